"""Each labelled row's class scores under the posterior without that row, in closed form."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .labelled import LabelledPosterior
from .linalg import whiten
from .sharpness import GOLDEN, HeldOut

MOST_ROWS = 4096
_MOST_ENTRIES = 2**21  # of one temporary array


class RowSample(NamedTuple):
    """A bounded number of rows, spread evenly over a stream however it was cut into batches."""

    X: np.ndarray
    codes: np.ndarray
    position: np.ndarray  # in the stream

    @classmethod
    def of(cls, X: np.ndarray, codes: np.ndarray, most: int = MOST_ROWS) -> "RowSample":
        return cls(X[:0], codes[:0], np.arange(0)).add(X, codes, 0, most)

    def add(
        self, X: np.ndarray, codes: np.ndarray, n_before: int, most: int = MOST_ROWS
    ) -> "RowSample":
        new = RowSample(X, codes, np.arange(n_before, n_before + len(X)))._thinned(most)
        return RowSample(*map(np.concatenate, zip(self, new, strict=True)))._thinned(most)

    def _thinned(self, most: int) -> "RowSample":
        if len(self.X) <= most:
            return self
        turns = self.position * GOLDEN
        kept = np.sort(np.argpartition(turns - np.floor(turns), most)[:most])
        return RowSample(*(part[kept] for part in self))


def leave_one_out(posterior: LabelledPosterior, X: np.ndarray, codes: np.ndarray) -> HeldOut:
    """For rows that are in the posterior. A class's only row says nothing, and is skipped.

    The row leaves the learnt prior's pooled covariance as well as its own class. With few labels
    that is most of its influence, and leaving it there would make every row look easy.
    """
    present = ~np.isnan(X) & posterior.informative
    usable = (posterior.size[codes] > 1) & present.any(axis=1)
    X, codes, present = X[usable], codes[usable], present[usable]
    scores = np.empty((len(X), len(posterior.size)))
    step = max(1, _MOST_ENTRIES // posterior.gaussians.mean.size)
    for rows in _by_pattern(present):
        for start in range(0, len(rows), step):
            own = rows[start : start + step]
            scores[own] = _scores(posterior, X[own], codes[own], present[own[0]]).T
    return HeldOut.of(scores + np.log(posterior.weights), codes)


def _by_pattern(present: np.ndarray) -> list[np.ndarray]:
    if (present == present[:1]).all():
        return [np.arange(len(present))]
    kind = np.unique(np.packbits(present, axis=1), axis=0, return_inverse=True)[1]
    return np.split(np.argsort(kind, kind="stable"), np.bincount(kind).cumsum()[:-1])


def _scores(
    posterior: LabelledPosterior, X: np.ndarray, codes: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Student-t log densities on these columns, shape (K, n), after two rank-one downdates."""
    prior, (mean, kappa, dof, scale), size = posterior.prior, posterior.gaussians, posterior.size
    d, p, rest = len(columns), columns.sum(), posterior.pooled_dof - 1
    scale = (scale + prior.scale / rest)[:, columns][:, :, columns]
    whitener, half_log_det = whiten(np.ascontiguousarray(scale))
    row_mean = mean + (prior.kappa / np.maximum(size, 1))[:, None] * (mean - prior.mean)
    offset = whitener @ (X[:, columns].T - mean[:, columns, None])
    residual = whitener @ (X - row_mean[codes])[:, columns].T

    # Out of the pooled scatter, which every class's prior holds.
    share = (prior.dof - d) / rest * size[codes] / (size[codes] - 1)
    left = np.maximum(1 - share * (residual**2).sum(axis=1), 1e-12)
    distance = (offset**2).sum(axis=1) + share * (offset * residual).sum(axis=1) ** 2 / left

    # Out of its own class.
    own = np.arange(len(size))[:, None] == codes
    kappa, half_dof = kappa[:, None] - own, (dof[:, None] - d + 1 - own) / 2
    reach = 1 + own / kappa
    own_left = np.maximum(1 - own * reach * distance, 1e-12)
    distance *= reach**2 / own_left

    both = (dof[:, None] - d + 1 - np.arange(2)) / 2
    gammas = gammaln(both + p / 2) - gammaln(both)
    level = np.where(own, gammas[:, 1:], gammas[:, :1]) - half_log_det[:, None]
    level -= (p * np.log(np.pi * (1 + 1 / kappa)) + np.log(left * own_left)) / 2
    return level - (half_dof + p / 2) * np.log1p(distance / (1 + 1 / kappa))
