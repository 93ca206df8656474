"""The classifier's engines, by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...blocks.conjugate.labelled import LabelledPosterior
from ...blocks.conjugate.niw import Parameters
from ...blocks.conjugate.sharpness import HeldOut
from ...blocks.conjugate.student import StudentMixture
from ...blocks.mixture.draws import mean_of, pooled_draws, predictive_of
from ...blocks.mixture.priors import (
    as_priors,
)
from ...core.convergence import warn_if_unsound
from ...core.features import Columns
from ...core.inference import PYMC_ENGINES, Run
from ...core.limits import check_draws
from . import reference
from .state import KeptRows

if TYPE_CHECKING:
    import pymc as pm
    from xarray import DataTree


class Result(NamedTuple):
    predictive: StudentMixture
    summary: Parameters
    trace: DataTree | None


def require_rows(rows: KeptRows | None) -> tuple[np.ndarray, ...]:
    if rows is None:
        raise ValueError(
            "This needs the training rows, and they were not kept. If there were more than "
            "keep_rows, fit again with keep_rows=None."
        )
    return rows.table.arrays()


class Problem(NamedTuple):
    """What is settled before an engine runs, so that all of them fit one model."""

    columns: Columns
    classes: np.ndarray
    rows: KeptRows | None
    posterior: LabelledPosterior
    score_held_out: Callable[[], HeldOut] | None

    def declare(self) -> pm.Model:
        from .model import mixture_classifier

        X, labels = require_rows(self.rows)
        held_out = self.score_held_out and self.score_held_out()
        return mixture_classifier(
            self.columns.wrap(X),
            labels,
            prior=as_priors(self.posterior.prior)[0],
            alpha=self.posterior.alpha,
            classes=self.classes,
            held_out=held_out and astuple(held_out),
        )


def _exact(run: Run, problem: Problem) -> Result:
    return Result(problem.posterior.predictive(), reference.mean(problem.posterior), None)


def _by_pymc(run: Run, problem: Problem) -> Result:
    check_draws(run.options.chains * run.options.draws, len(problem.classes), problem.columns.count)
    trace = run.sample(problem.declare(), {"weights": problem.posterior.weights})
    warn_if_unsound(trace, np.asarray(trace["posterior"]["means"]))
    draws = pooled_draws(trace)
    return Result(predictive_of(draws), mean_of(draws), trace)


ENGINES = {"exact": _exact} | dict.fromkeys(PYMC_ENGINES, _by_pymc)
