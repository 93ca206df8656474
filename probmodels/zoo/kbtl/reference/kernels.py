"""A domain's kernel: from its own features to similarities with its basis rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist, pdist
from sklearn.metrics.pairwise import pairwise_kernels

from ....blocks.conjugate.default_prior import pool
from ....blocks.conjugate.incomplete import draw_missing
from ....blocks.conjugate.labelled import LabelledStatistics, labelled_posterior
from ....blocks.conjugate.linalg import outer, whiten
from ....blocks.conjugate.moments import ColumnMoments, Moments
from ....core.arrays import spaced

type Kernel = str | Callable[[np.ndarray, np.ndarray], np.ndarray]

METRICS = ("auto", "standardised", "discriminant", "raw")
_MEDIAN_ROWS = 1000


@dataclass(frozen=True, eq=False)
class DomainKernel:
    """The mean of one kernel over each of several linear views of the features."""

    function: Kernel  # "rbf", "precomputed", a scikit-learn name or a callable
    basis: np.ndarray  # the basis rows; for a precomputed kernel, their positions
    centre: np.ndarray
    views: tuple[np.ndarray, ...] = ()
    gaussian: tuple[np.ndarray, np.ndarray] | None = None  # mean and whitener, to fill gaps
    norm: float = 1.0

    def __call__(self, X: np.ndarray) -> np.ndarray:
        if self.gaussian is None:
            return X[:, self.basis] / self.norm
        X, basis = _filled(X, *self.gaussian) - self.centre, self.basis - self.centre
        total = sum(self._similarity(X @ view, basis @ view) for view in self.views)
        return np.asarray(total) / self.norm

    @property
    def saw_labels(self) -> bool:
        """Only the discriminant view, which adds directions between the classes, is not square."""
        return any(view.shape[0] != view.shape[1] for view in self.views)

    def _similarity(self, X: np.ndarray, basis: np.ndarray) -> np.ndarray:
        if _is_named(self.function, "rbf"):
            return np.exp(-cdist(X, basis, "sqeuclidean"))
        if isinstance(self.function, str):
            return pairwise_kernels(X, basis, metric=self.function)
        values = np.asarray(self.function(X, basis), dtype=np.float64)
        if values.shape != (len(X), len(basis)) or not np.isfinite(values).all():
            raise ValueError(
                "A kernel function takes two tables, of n and m rows, and returns a finite n by m "
                f"matrix; given {len(X)} and {len(basis)} rows it returned shape {values.shape}."
            )
        return values


def fit_kernel(
    X: np.ndarray, codes: np.ndarray, function: Kernel, metric: str, n_basis: int
) -> tuple[DomainKernel, np.ndarray]:
    """The kernel, and its matrix on ``X``.

    It is scaled so that a row has unit length on average. Priors then mean the same in a domain
    of six rows as in one of six thousand.
    """
    rows = landmarks(codes, n_basis)
    if _is_named(function, "precomputed"):
        kernel = DomainKernel(function, rows, np.empty(0))
    else:
        columns, one_class = ColumnMoments.of(X), np.zeros(len(X), np.int64)
        overall = labelled_posterior(LabelledStatistics.of(X, one_class, 1), columns, "paper", 1.0)
        gaussian = overall.gaussians.mean, whiten(overall.gaussians.scale)[0]
        X = _filled(X, *gaussian)
        centre, views = _views(X, codes, columns, function, metric)
        if _is_named(function, "rbf"):
            views = [view / _median_distance((X - centre) @ view) for view in views]
        kernel = DomainKernel(function, X[rows], centre, tuple(views), gaussian)
    matrix = kernel(X)
    norm = float(np.linalg.norm(matrix) / np.sqrt(len(X))) or 1.0
    matrix /= norm
    return replace(kernel, norm=norm), matrix


def landmarks(codes: np.ndarray, count: int) -> np.ndarray:
    """Evenly spaced rows, shared equally among the classes as far as each has rows."""
    chosen: list[np.ndarray] = []
    by_size = sorted((np.flatnonzero(codes == code) for code in np.unique(codes)), key=len)
    for done, rows in enumerate(by_size):
        share = (count - sum(map(len, chosen))) // (len(by_size) - done)
        chosen.append(rows[spaced(len(rows), max(share, 1))])
    return np.sort(np.concatenate(chosen))


def _is_named(function: Kernel, name: str) -> bool:
    return isinstance(function, str) and function == name


def _filled(X: np.ndarray, mean: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """Each NaN replaced by its conditional mean."""
    if not np.isnan(X).any():
        return X
    return draw_missing(X, np.zeros(len(X), np.int64), mean, whitener, np.zeros(X.shape))


def _views(
    X: np.ndarray, codes: np.ndarray, columns: ColumnMoments, function: Kernel, metric: str
) -> tuple[np.ndarray, list[np.ndarray]]:
    if metric == "auto" and not _is_named(function, "rbf"):
        signed = isinstance(function, str) and function not in ("chi2", "additive_chi2")
        metric = "standardised" if signed else "raw"
    if metric == "raw":
        return np.zeros(X.shape[1]), [np.eye(X.shape[1])]
    standardise = np.diag(columns.varies / columns.spread)
    if metric == "standardised" or not columns.varies.any():
        return columns.mean, [standardise]
    varying = standardise[:, columns.varies]
    discriminant = varying @ _discriminant_view((X - columns.mean) @ varying, codes)
    return columns.mean, [discriminant] if metric == "discriminant" else [standardise, discriminant]


def _discriminant_view(X: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Whiten the scatter within classes, then stretch the directions between their means.

    Damage often shows in directions of little variance, which standardising leaves small.
    """
    classes, codes = np.unique(codes, return_inverse=True)
    size, means, scatter = Moments.of(X, codes, len(classes))
    whitener = whiten(pool(scatter, size - 1)[0][None])[0][0].T
    between = outer((means - means.mean(axis=0)) @ whitener).sum(axis=0)
    d, rank = X.shape[1], min(len(classes) - 1, X.shape[1])
    directions = np.linalg.eigh(between)[1][:, d - rank :]
    return whitener @ np.hstack([np.eye(d), directions * np.sqrt(d / max(rank, 1))])


def _median_distance(X: np.ndarray) -> float:
    distances = pdist(X[spaced(len(X), _MEDIAN_ROWS)])
    distances = distances[distances > 1e-9 * distances.max(initial=0)]  # duplicate rows
    return float(np.median(distances)) if len(distances) else 1.0
