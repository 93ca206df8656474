"""Simulation-based calibration (Talts et al. 2018).

Parameters are drawn from the prior with SciPy, and data from them. If a sampler is right, each
true value's rank among the posterior draws is uniform.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

from ..core.arrays import spaced
from ..core.jobs import run_jobs
from ..core.options import Seed, check_count, draw_seed, make_rng
from ..core.priors import GammaPrior, NIWPrior
from ..zoo import KBTL, DPMixture, MixtureClassifier, SemiSupervisedMixture
from ._report import Report

N_RANKS = 50  # a true value is ranked among one draw fewer
_FALSE_ALARM = 0.01

type _Pairs = dict[str, tuple[float, np.ndarray]]  # the true value, and the draws


@dataclass(frozen=True, repr=False)
class Calibration(Report):
    """The result of ``calibrate``. ``plots.calibration_ranks`` draws it.

    Attributes
    ----------
    passed : bool
    ranks : DataFrame
        A row per simulation and a column per quantity, from 0 to 49.
    table : DataFrame
        By quantity: the ``p_value`` of a chi-squared test of uniformity on five bins, and whether
        it ``passed`` at an overall level of 0.01.
    """

    ranks: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        counts = [np.bincount(5 * ranks // N_RANKS, minlength=5) for ranks in self.ranks.T.values]
        table = pd.DataFrame(
            {"p_value": stats.chisquare(counts, axis=1).pvalue}, self.ranks.columns
        )
        return table.assign(passed=table["p_value"] > _FALSE_ALARM / len(table))

    @property
    def passed(self) -> bool:
        return bool(self.table["passed"].all())

    def _parts(self) -> tuple[str, pd.DataFrame, list[str]]:
        verdict = "passed" if self.passed else "FAILED"
        return f"Calibration over {len(self.ranks)} simulations: {verdict}", self.table, []


def calibrate(
    estimator: Any,
    *,
    n_simulations: int = 200,
    n_rows: int = 20,
    truth: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
    random_state: Seed = 0,
) -> Calibration:
    """Check an engine by simulation-based calibration.

    Each simulation is a whole fit, and under NUTS or ADVI also a compilation.

    Parameters
    ----------
    estimator : MixtureClassifier, SemiSupervisedMixture, DPMixture or KBTL
        A mixture needs a fixed ``NIWPrior``. Classifiers get two classes, and the semi-supervised
        one is run without its safeguards on rows of which half have labels.
    n_simulations, n_rows : int
    truth : estimator, optional
        Simulate from this one's prior, to see what a wrong prior does.
    n_jobs : int, optional
        Simulations to run at once, through joblib. The result does not depend on it.
    progress : bool
    random_state : int, Generator or None
    """
    truth = estimator if truth is None else truth
    if not isinstance(estimator, MixtureClassifier | SemiSupervisedMixture | DPMixture | KBTL):
        raise TypeError(f"calibrate cannot simulate for a {type(estimator).__name__}.")
    if estimator.inference == "em":
        raise ValueError("EM gives no draws to rank among. Set inference='gibbs'.")
    if not isinstance(estimator, KBTL) and not isinstance(truth.prior, NIWPrior):
        raise ValueError(
            "Data cannot be simulated from a prior that follows them: give an NIWPrior."
        )
    if isinstance(estimator, KBTL) and truth.margin:
        raise ValueError("With a margin, KBTL is not a distribution over labels. Set margin=0.")
    check_count("n_rows", n_rows, at_least=4)
    streams = make_rng(random_state).spawn(check_count("n_simulations", n_simulations, at_least=25))
    jobs = [(estimator, truth, n_rows, rng) for rng in streams]
    lines = run_jobs(_ranks, jobs, "Calibrating", n_jobs, progress)
    return Calibration(pd.DataFrame(lines))


def _ranks(estimator: Any, truth: Any, n: int, rng: np.random.Generator) -> dict[str, int]:
    model = clone(estimator).set_params(random_state=draw_seed(rng), progress=False)
    simulate = {DPMixture: _clusters, KBTL: _transfer}.get(type(model), _classes)
    with warnings.catch_warnings(action="ignore"):  # a poor fit shows in its ranks
        pairs = simulate(model, truth, n, rng)
    ranks = {}
    for name, (value, draws) in pairs.items():
        draws = np.ravel(draws)
        if len(draws) < N_RANKS - 1:
            raise ValueError(f"Calibration needs {N_RANKS - 1} draws or more; raise draws.")
        draws = draws[spaced(len(draws), N_RANKS - 1)]
        ranks[name] = int((draws < value).sum() + rng.integers((draws == value).sum() + 1))
    return ranks


def _gaussians(prior: NIWPrior, labels: np.ndarray, rng: np.random.Generator) -> tuple:
    d, count = len(prior.mean), labels.max() + 1
    covariances = stats.invwishart.rvs(prior.dof, prior.scale, count, rng).reshape(count, d, d)
    means = np.array([rng.multivariate_normal(prior.mean, c / prior.kappa) for c in covariances])
    X = np.array([rng.multivariate_normal(means[k], covariances[k]) for k in labels])
    return X, means, covariances


def _classes(model: Any, truth: Any, n: int, rng: np.random.Generator) -> _Pairs:
    labelled = n if isinstance(model, MixtureClassifier) else n // 2
    labels = np.zeros(n, int)
    while np.ptp(labels[:labelled]) == 0:  # conditioning on the data leaves the ranks uniform
        weight = rng.beta(truth.alpha, truth.alpha)
        labels = (rng.random(n) > weight).astype(int)
    X, means, covariances = _gaussians(truth.prior, labels, rng)
    if labelled < n:
        model.set_params(safeguards=False, missing_label=None)
    y = [*labels[:labelled], *[None] * (n - labelled)]
    draws = model.fit(X, y).to_idata()["posterior"]
    return {
        "weight": (weight, draws["weights"][..., 0]),
        "mean": (means[0, 0], draws["means"][..., 0, 0]),
        "variance": (covariances[1, -1, -1], draws["covariances"][..., 1, -1, -1]),
        "covariance": (covariances[0, 0, -1], draws["covariances"][..., 0, 0, -1]),
    }


def _clusters(model: Any, truth: Any, n: int, rng: np.random.Generator) -> _Pairs:
    alpha = truth.alpha
    alpha = rng.gamma(alpha.shape, alpha.scale) if isinstance(alpha, GammaPrior) else alpha
    labels = np.zeros(n, int)
    for row in range(1, n):
        is_new = rng.random() < alpha / (alpha + row)
        labels[row] = labels.max() + 1 if is_new else labels[rng.integers(row)]
    X, means, _ = _gaussians(truth.prior, labels, rng)
    draws = model.fit(X)._fitted_state.draws
    first = draws.partitions[:, :1]
    pairs = {
        "n_clusters": (labels.max() + 1, draws.n_clusters),
        "size of a row's cluster": ((labels == 0).sum(), (draws.partitions == first).sum(axis=1)),
        "mean of a row's cluster": (
            means[0, 0],
            draws.components.means[draws.bounds[:-1] + first[:, 0], 0],
        ),
    }
    return pairs | ({"alpha": (alpha, draws.alpha)} if isinstance(model.alpha, GammaPrior) else {})


def _transfer(model: Any, truth: Any, n: int, rng: np.random.Generator) -> _Pairs:
    def normal(prior: GammaPrior, *shape: int) -> np.ndarray:
        return rng.standard_normal(shape) / np.sqrt(rng.gamma(prior.shape, prior.scale, shape))

    points = rng.standard_normal(n)
    kernel, size, f = (
        np.exp(-((points[:, None] - points) ** 2)),
        truth.n_components or 2,
        np.ones(1),
    )
    kernel /= np.linalg.norm(kernel) / np.sqrt(n)  # as KBTL will scale it
    while np.ptp(np.sign(f)) == 0:
        projection = normal(truth.projection_prior, n, size)
        weights, (bias,) = normal(truth.weight_prior, size), normal(truth.bias_prior, 1)
        f = rng.normal(rng.normal(kernel @ projection, truth.latent_sd) @ weights + bias)
    model.set_params(kernel="precomputed", n_landmarks=None)
    draws = model.fit([kernel], [f > 0]).to_idata()["posterior"]
    own = draws["weights"].values[..., 0, :]
    first = (kernel[0] @ draws["projection"].values * own).sum(axis=-1)
    return {
        "bias": (bias, draws["bias"]),
        "length of the weights": (float(np.linalg.norm(weights)), np.linalg.norm(own, axis=-1)),
        "a row's output": (kernel[0] @ projection @ weights, first),
    }
