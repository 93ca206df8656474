"""The semi-supervised mixture's engines, by name. Each starts from EM's mode."""

from __future__ import annotations

from dataclasses import astuple
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...blocks.conjugate.expectation import UNLABELLED
from ...blocks.conjugate.gibbs import sample_chain
from ...blocks.conjugate.niw import Parameters
from ...blocks.conjugate.rows_and_model import RowsAndModel
from ...blocks.conjugate.sharpness import HeldOut
from ...blocks.conjugate.student import StudentMixture
from ...blocks.mixture.draws import mean_of, mixture_trace, pooled_draws, predictive_of, thinned
from ...blocks.mixture.priors import (
    as_priors,
)
from ...core.convergence import warn_if_unsound
from ...core.features import Columns
from ...core.inference import PYMC_ENGINES, Run
from ...core.jobs import run_jobs
from ...core.limits import check_draws
from ...core.options import make_rng

if TYPE_CHECKING:
    import pymc as pm
    from xarray import DataTree


class Result(NamedTuple):
    predictive: StudentMixture
    summary: Parameters
    probabilities: np.ndarray | None = None  # of the training rows, averaged over draws
    trace: DataTree | None = None


class Problem(NamedTuple):
    """What is settled before an engine runs, so that all of them fit one model."""

    model: RowsAndModel
    mode: Parameters
    predictive: StudentMixture  # EM's
    held_out: HeldOut | None
    columns: Columns
    classes: np.ndarray

    def declare(self) -> pm.Model:
        from .model import semi_supervised_mixture

        model, unlabelled = self.model, self.model.codes == UNLABELLED
        row_weight = np.where(unlabelled, model.weight, 1)[:, None]
        return semi_supervised_mixture(
            self.columns.wrap(model.X),
            np.where(unlabelled, np.array(None), self.classes.astype(object)[model.codes]),
            prior=as_priors(model.prior)[0],
            alpha=model.alpha,
            missing_label=None,
            unlabelled_weight=model.weight,
            tail_dof=model.tail_dof,
            start=model.expect(self.mode).probabilities * row_weight,
            held_out=self.held_out and astuple(self.held_out),
        )


def _em(run: Run, problem: Problem) -> Result:
    return Result(problem.predictive, problem.mode)


def _gibbs(run: Run, problem: Problem) -> Result:
    options, (model, mode, *_, columns, classes) = run.options, problem
    check_draws(options.chains * options.draws, len(classes), columns.count)
    jobs = [
        (model, mode, options.tune, options.draws, rng)
        for rng in make_rng(run.seed).spawn(options.chains)
    ]
    sweeps, n_jobs = options.tune + options.draws, run.estimator.n_jobs
    chains = run_jobs(sample_chain, jobs, "Gibbs", n_jobs, options.progress, steps=sweeps)
    draws, probabilities = zip(*chains, strict=True)
    stacked = Parameters(*map(np.array, zip(*draws, strict=True)))
    trace = mixture_trace(stacked, columns, "class", classes)
    return _of_trace(trace, model, np.mean(probabilities, axis=0))


def _by_pymc(run: Run, problem: Problem) -> Result:
    model, mode = problem.model, problem.mode
    check_draws(run.options.chains * run.options.draws, *mode.means.shape)
    trace = run.sample(problem.declare(), {"weights": mode.weights})
    draws = thinned(pooled_draws(trace))
    each = (model.expect(Parameters(*draw)).probabilities for draw in zip(*draws, strict=True))
    return _of_trace(trace, model, sum(each, np.zeros(1)) / len(draws.weights))


def _of_trace(trace: DataTree, model: RowsAndModel, probabilities: np.ndarray) -> Result:
    warn_if_unsound(trace, np.asarray(trace["posterior"]["means"]))
    draws = pooled_draws(trace)
    return Result(predictive_of(draws, model.tail_dof), mean_of(draws), probabilities, trace)


ENGINES = {"em": _em, "gibbs": _gibbs} | dict.fromkeys(PYMC_ENGINES, _by_pymc)
