"""Choose how far to trust the unlabelled rows.

Plain EM fits the shape of the unlabelled cloud. Where classes are not Gaussian it will split that
cloud into core and tails, whatever the labels say. So the tails are learnt, the unlabelled rows
are let in by stages, and held-out labels pick the stage. docs/semi-supervised.md has the method.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from ....blocks.conjugate.expectation import UNLABELLED, Expectation
from ....blocks.conjugate.labelled import (
    LabelledPosterior,
    LabelledStatistics,
    PriorRule,
    labelled_posterior,
    resolve_prior,
)
from ....blocks.conjugate.moments import ColumnMoments
from ....blocks.conjugate.niw import Parameters, update
from ....blocks.conjugate.student import StudentMixture
from ....core.arrays import spaced
from .em import Mode, Problem

# At each stage, all the unlabelled rows together are worth this many times the labelled ones.
STAGES = (0.0, 1.0, 3.0, 10.0, 30.0, np.inf)
N_FOLDS = 3
_TAIL_DOFS = np.array([2.0, 3, 4, 6, 9, 14, 25])
_STEPS_PER_STAGE = 30
_MOST_ROWS = 2000  # of each kind, while choosing
# What each further stage must earn on the held-out labels, in nats, by how much the classes
# overlap. Distinct classes cannot be pulled far, so there the unlabelled rows get the benefit of
# the doubt.
_OVERLAPS, _TOLLS = (0.03, 0.1), (-0.6, 0.25)
_CLEAR_CASE = 3.0  # nats


class Settings(NamedTuple):
    """What the user fixed. None is left to the evidence."""

    n_classes: int
    rule: PriorRule
    alpha: float
    weight: float | None
    tail_dof: float | None


class Stage(NamedTuple):
    problem: Problem
    parameters: Parameters
    predictive: StudentMixture


def labelled_fit(X: np.ndarray, codes: np.ndarray, settings: Settings) -> LabelledPosterior:
    known = codes != UNLABELLED
    statistics = LabelledStatistics.of(X[known], codes[known], settings.n_classes)
    # Unlabelled rows lend their scale only to a column in which the labelled ones have none.
    own, every = ColumnMoments.of(X[known]), ColumnMoments.of(X)
    columns = ColumnMoments(*np.where(own.varies, own, every))
    return labelled_posterior(statistics, columns, settings.rule, settings.alpha)


def labelled_stage(X: np.ndarray, codes: np.ndarray, settings: Settings) -> Stage:
    posterior = labelled_fit(X, codes, settings)
    problem = Problem(X, codes, posterior.prior, settings.alpha, 0.0, settings.tail_dof or np.inf)
    classes = posterior.classes
    start = Parameters(posterior.weights, classes.mean, classes.scale / classes.dof[:, None, None])
    return Stage(problem, start, posterior.predictive())


def choose(
    X: np.ndarray, codes: np.ndarray, settings: Settings, advance: Callable[[int], None]
) -> Stage:
    """The model to fit to all rows, and where to start."""
    rows = thin(codes)
    few_X, few_codes = X[rows], codes[rows]
    ratio = (codes != UNLABELLED).sum() / (codes == UNLABELLED).sum()
    if settings.weight is not None:
        final = np.inf if settings.weight == 1 else settings.weight / ratio
        stages = _path(few_X, few_codes, settings, [*(s for s in STAGES if s < final), final])
        best, weight = len(stages) - 1, settings.weight
    else:
        stages = _path(few_X, few_codes, settings, STAGES)
        advance(1)
        score = _held_out_scores(few_X, few_codes, settings, advance)
        moderate = stages[len(STAGES) // 2].predictive.log_joint(few_X[few_codes == UNLABELLED])
        overlap = 1 - softmax(moderate, axis=1).max(axis=1).mean()
        toll = np.interp(overlap, _OVERLAPS, _TOLLS)
        best = int(np.argmax(score - toll * np.arange(len(STAGES))))
        weight = min(1.0, STAGES[best] * ratio)
    if weight == 0:
        return labelled_stage(X, codes, settings)
    problem = stages[best].problem._replace(X=X, codes=codes, weight=weight)
    return stages[best]._replace(problem=problem)


def thin(codes: np.ndarray) -> np.ndarray:
    """Evenly spaced rows: a bounded number of unlabelled ones, and of labelled ones by class."""
    share = min(1.0, _MOST_ROWS / (codes != UNLABELLED).sum())
    kept = []
    for code in np.unique(codes):
        rows = np.flatnonzero(codes == code)
        count = _MOST_ROWS if code == UNLABELLED else max(10, round(share * len(rows)))
        kept.append(rows[spaced(len(rows), count)])
    return np.sort(np.concatenate(kept))


def settle(stage: Stage, weight: float, settings: Settings, columns: ColumnMoments) -> Stage:
    """Some EM steps at this weight, in which the prior and the tails adapt as well."""
    problem, parameters = stage.problem._replace(weight=weight), stage.parameters
    everything, expectation = np.ones(len(columns.mean), bool), problem.expect(parameters)
    for step in range(_STEPS_PER_STAGE):
        if step % 3 == 0:
            classes = expectation.moments._replace(size=expectation.size)
            prior = resolve_prior(settings.rule, classes, columns, everything)
            tail_dof = settings.tail_dof or _best_tails(problem, expectation)
            problem = problem._replace(prior=prior, tail_dof=tail_dof)
        parameters, before = _centre_of_posterior(problem, expectation), expectation.probabilities
        expectation = problem.expect(parameters)
        if step >= 3 and np.abs(expectation.probabilities - before).max() < 2e-3:
            break
    return Stage(problem, parameters, problem.predictive(expectation))


def predictive_near(problem: Problem, mode: Mode) -> StudentMixture:
    """The predictive density that goes with EM's answer.

    With heavy tails, the mode's narrow covariances make ordinary rows look like outliers, which
    narrows them further. A few steps with expected precisions undo that.
    """
    expectation = mode.expectation
    for _ in range(_STEPS_PER_STAGE if np.isfinite(problem.tail_dof) else 0):
        expectation = problem.expect(_centre_of_posterior(problem, expectation))
    return problem.predictive(expectation)


def _centre_of_posterior(problem: Problem, expectation: Expectation) -> Parameters:
    """With expected precisions. The mode is too narrow for a small class, which then shrinks."""
    posterior = update(problem.prior, expectation.moments, expectation.size)
    counts = expectation.size + problem.alpha
    covariances = posterior.scale / posterior.dof[:, None, None]
    return Parameters(counts / counts.sum(), posterior.mean, covariances)


def _path(
    X: np.ndarray, codes: np.ndarray, settings: Settings, worths: tuple | list
) -> list[Stage]:
    ratio, columns = (codes != UNLABELLED).sum() / (codes == UNLABELLED).sum(), ColumnMoments.of(X)
    stages = [labelled_stage(X, codes, settings)]
    for worth in worths[1:]:
        last = stages[-1]
        full = last.problem.weight == 1
        stages.append(last if full else settle(last, min(1.0, worth * ratio), settings, columns))
    return stages


def _held_out_scores(
    X: np.ndarray, codes: np.ndarray, settings: Settings, advance: Callable[[int], None]
) -> np.ndarray:
    """For each stage, the log probability of labels that were hidden from the whole path."""
    fold = np.full(len(codes), -1)
    for code in range(settings.n_classes):
        rows = np.flatnonzero(codes == code)
        if len(rows) > 1:
            fold[rows] = (code + np.arange(len(rows))) % N_FOLDS
    if (fold < 0).all():  # nothing can be held out, so lean to a middle stage
        return -0.5 * np.abs(np.arange(len(STAGES)) - 2)
    score = np.zeros(len(STAGES))
    for held in (fold == number for number in range(N_FOLDS)):
        if held.any():
            path = _path(X, np.where(held, UNLABELLED, codes), settings, STAGES)
            for position, stage in enumerate(path):
                proba = softmax(stage.predictive.log_joint(X[held]), axis=1)
                # The floor keeps one wrong label from deciding alone.
                score[position] += np.log(proba[np.arange(len(proba)), codes[held]] + 0.02).sum()
        advance(1)
    return score


def _best_tails(problem: Problem, expectation: Expectation) -> float:
    """The most likely degrees of freedom; Gaussian unless heavy tails are clearly better."""
    d, distance = problem.X.shape[1], expectation.distance
    if expectation.size.mean() < 2 * d:  # an overfitted covariance would pass for heavy tails
        return np.inf
    weight = np.where(problem.codes == UNLABELLED, problem.weight, 1.0)
    observed, half_dof = (~np.isnan(problem.X)).sum(axis=1), _TAIL_DOFS[:, None] / 2
    half = np.arange(d + 1) / 2
    constant = gammaln(half_dof + half) - gammaln(half_dof) - half * np.log(half_dof)
    kernel = (half_dof + observed / 2) * np.log1p(distance / (2 * half_dof))
    gain = constant @ np.bincount(observed, weight, d + 1) - (kernel - distance / 2) @ weight
    return float(_TAIL_DOFS[gain.argmax()]) if gain.max() > _CLEAR_CASE else np.inf
