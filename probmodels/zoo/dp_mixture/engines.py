"""The Dirichlet-process mixture's engines, by name."""

from __future__ import annotations

import math
import warnings
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ...blocks.conjugate.expectation import UNLABELLED, expect
from ...blocks.conjugate.niw import NIW, Parameters
from ...blocks.mixture.draws import pooled_draws
from ...blocks.mixture.priors import (
    as_priors,
)
from ...core.features import Columns
from ...core.inference import PYMC_ENGINES, Run, Sampling
from ...core.jobs import run_jobs
from ...core.limits import affordable_draws, check_draws
from ...core.options import check_count
from ...core.priors import GammaPrior
from .reference import gibbs
from .reference.draws import DPDraws
from .reference.partitions import representative

if TYPE_CHECKING:
    import pymc as pm
    from xarray import DataTree

BUDGETED_CLUSTERS = 10  # for the size limits, which apply before the number is known
MOST_OVERFLOW = 0.1  # beyond this share of draws on the last stick, the truncation binds
_MOST_ROWS_TO_EXTEND = 500


class ClusterModel(NamedTuple):
    """The rows, and all that defines their model."""

    X: np.ndarray
    columns: Columns
    prior: NIW
    alpha: float | GammaPrior


class Result(NamedTuple):
    draws: DPDraws
    chains: int
    truncation: int  # of the PyMC model
    overflow: float = 0.0  # the share of draws that use its last stick
    trace: DataTree | None = None


def declare(model: ClusterModel, truncation: int, labels: np.ndarray) -> pm.Model:
    from .model import dp_mixture

    X, prior = model.columns.wrap(model.X), as_priors(model.prior)[0]
    return dp_mixture(X, prior=prior, alpha=model.alpha, truncation=truncation, start=labels)


def _gibbs(run: Run, model: ClusterModel, rng: np.random.Generator) -> Result:
    options = _options(run, model, int(np.clip(1000 * (150 / len(model.X)) ** 1.4, 24, 1000)))
    draws = _collapsed_draws(run, model, options, rng)
    return Result(draws, options.chains, _truncation(run, draws))


def _by_pymc(run: Run, model: ClusterModel, rng: np.random.Generator) -> Result:
    X, options = model.X, _options(run, model, 1000)
    pilot = _collapsed_draws(run, model, options._replace(draws=40, tune=40, chains=1), rng)
    labels, truncation = representative(pilot.partitions), _truncation(run, pilot)
    start = {"sticks": _sticks(labels, truncation, pilot.alpha.mean()), "alpha": pilot.alpha.mean()}
    extendable = run.estimator.draws is None and len(X) <= _MOST_ROWS_TO_EXTEND
    too_short = partial(_mixes_slowly, X) if extendable else None
    trace = run.sample(declare(model, truncation, labels), start, too_short, options)

    posterior, chains = trace["posterior"], trace["posterior"].sizes["chain"]
    alphas = np.asarray(posterior["alpha"] if isinstance(model.alpha, GammaPrior) else model.alpha)
    alphas = np.resize(alphas, chains * posterior.sizes["draw"])
    draws, overflow = DPDraws.of_parameters(X, pooled_draws(trace), alphas, rng)
    _warn_if_truncated(overflow, truncation)
    return Result(draws, chains, truncation, overflow, trace)


def _options(run: Run, model: ClusterModel, draws: int) -> Sampling:
    d, chains = model.columns.count, check_count("chains", run.estimator.chains)
    draws = min(draws, affordable_draws(BUDGETED_CLUSTERS, d) // chains)
    options = Sampling.of(run.estimator, draws, max(draws // 2, 20))
    check_draws(options.chains * options.draws, BUDGETED_CLUSTERS, d)
    return options


def _collapsed_draws(
    run: Run, model: ClusterModel, options: Sampling, rng: np.random.Generator
) -> DPDraws:
    moves = check_count("split_merge", run.estimator.split_merge, at_least=0)
    chains = [
        (gibbs.Chain(model.X, model.prior, model.alpha, moves, own), options.tune, options.draws)
        for own in rng.spawn(options.chains)
    ]
    runs = run_jobs(
        gibbs.sample_chain,
        chains,
        "Gibbs",
        run.estimator.n_jobs,
        options.progress,
        steps=options.tune + options.draws,
        prefer="threads",
    )
    return DPDraws.of_partitions([state for run in runs for state in run], model.prior, rng)


def _truncation(run: Run, draws: DPDraws) -> int:
    if run.estimator.truncation is not None:
        return check_count("truncation", run.estimator.truncation, at_least=2)
    # Each spare stick leaves alpha / (1 + alpha) of the rest, which starts near alpha rows.
    alpha = draws.alpha.mean()
    spare = math.log(max(alpha, 0.1) / 0.02) / math.log1p(1 / alpha)
    return int(np.quantile(draws.n_clusters, 0.1)) + min(math.ceil(spare), 40) + 1


def _mixes_slowly(X: np.ndarray, trace: DataTree) -> bool:
    """NUTS splits and merges clusters only rarely, which shows in the likelihood."""
    from arviz_stats.base import array_stats

    codes, draws = np.full(len(X), UNLABELLED), zip(*pooled_draws(trace), strict=True)
    scores = [expect(X, codes, Parameters(*draw), 1.0, np.inf).log_likelihood for draw in draws]
    return bool(array_stats.ess(np.reshape(scores, (trace["posterior"].sizes["chain"], -1))) < 150)


def _sticks(labels: np.ndarray, truncation: int, alpha: float) -> np.ndarray:
    """Their posterior means given a partition."""
    size = np.bincount(np.minimum(labels, truncation - 1), minlength=truncation)
    from_here_on = size[::-1].cumsum()[::-1]
    return ((1 + size) / (1 + alpha + from_here_on))[:-1]


def _warn_if_truncated(overflow: float, truncation: int) -> None:
    if overflow > MOST_OVERFLOW:
        warnings.warn(
            f"The last of {truncation} components holds rows in {overflow:.0%} of the draws, so "
            "the truncation binds. Raise truncation.",
            ConvergenceWarning,
            stacklevel=4,
        )


ENGINES = {"gibbs": _gibbs} | dict.fromkeys(PYMC_ENGINES, _by_pymc)
