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
from .em import Mode, RowsAndModel

# At each stage, all the unlabelled rows together are worth this many times the labelled ones.
UNLABELLED_WORTHS = (0.0, 1.0, 3.0, 10.0, 30.0, np.inf)
N_FOLDS = 3
_TAIL_DOFS = np.array([2.0, 3, 4, 6, 9, 14, 25])
_STEPS_PER_TRIAL = 30
_MOST_ROWS = 2000  # of each kind, while choosing
# What each further stage must earn on the held-out labels, in nats, by how much the classes
# overlap. Distinct classes cannot be pulled far, so there the unlabelled rows get the benefit of
# the doubt.
_OVERLAPS, _REQUIRED_GAINS = (0.03, 0.1), (-0.6, 0.25)
_GAIN_FOR_HEAVY_TAILS = 3.0  # nats


class FixedByUser(NamedTuple):
    """What the user fixed. None is left to the evidence."""

    n_classes: int
    rule: PriorRule
    alpha: float
    weight: float | None
    tail_dof: float | None


class TrialFit(NamedTuple):
    """A rough fit at one weight on the unlabelled rows."""

    model: RowsAndModel
    parameters: Parameters
    predictive: StudentMixture


def labelled_fit(X: np.ndarray, codes: np.ndarray, fixed: FixedByUser) -> LabelledPosterior:
    known = codes != UNLABELLED
    statistics = LabelledStatistics.of(X[known], codes[known], fixed.n_classes)
    # Unlabelled rows lend their scale only to a column in which the labelled ones have none.
    own, every = ColumnMoments.of(X[known]), ColumnMoments.of(X)
    columns = ColumnMoments(*np.where(own.varies, own, every))
    return labelled_posterior(statistics, columns, fixed.rule, fixed.alpha)


def supervised_trial(X: np.ndarray, codes: np.ndarray, fixed: FixedByUser) -> TrialFit:
    posterior = labelled_fit(X, codes, fixed)
    model = RowsAndModel(X, codes, posterior.prior, fixed.alpha, 0.0, fixed.tail_dof or np.inf)
    classes = posterior.classes
    start = Parameters(posterior.weights, classes.mean, classes.scale / classes.dof[:, None, None])
    return TrialFit(model, start, posterior.predictive())


def choose(
    X: np.ndarray, codes: np.ndarray, fixed: FixedByUser, advance: Callable[[int], None]
) -> TrialFit:
    """The model to fit to all rows, and where to start."""
    rows = thin(codes)
    few_X, few_codes = X[rows], codes[rows]
    ratio = (codes != UNLABELLED).sum() / (codes == UNLABELLED).sum()
    if fixed.weight is not None:
        final = np.inf if fixed.weight == 1 else fixed.weight / ratio
        trials = _trials_by_worth(
            few_X, few_codes, fixed, [*(s for s in UNLABELLED_WORTHS if s < final), final]
        )
        best, weight = len(trials) - 1, fixed.weight
    else:
        trials = _trials_by_worth(few_X, few_codes, fixed, UNLABELLED_WORTHS)
        advance(1)
        score = _held_out_scores(few_X, few_codes, fixed, advance)
        moderate = trials[len(UNLABELLED_WORTHS) // 2].predictive.log_joint(
            few_X[few_codes == UNLABELLED]
        )
        overlap = 1 - softmax(moderate, axis=1).max(axis=1).mean()
        required_gain = np.interp(overlap, _OVERLAPS, _REQUIRED_GAINS)
        best = int(np.argmax(score - required_gain * np.arange(len(UNLABELLED_WORTHS))))
        weight = min(1.0, UNLABELLED_WORTHS[best] * ratio)
    if weight == 0:
        return supervised_trial(X, codes, fixed)
    model = trials[best].model._replace(X=X, codes=codes, weight=weight)
    return trials[best]._replace(model=model)


def thin(codes: np.ndarray) -> np.ndarray:
    """Evenly spaced rows: a bounded number of unlabelled ones, and of labelled ones by class."""
    share = min(1.0, _MOST_ROWS / (codes != UNLABELLED).sum())
    kept = []
    for code in np.unique(codes):
        rows = np.flatnonzero(codes == code)
        count = _MOST_ROWS if code == UNLABELLED else max(10, round(share * len(rows)))
        kept.append(rows[spaced(len(rows), count)])
    return np.sort(np.concatenate(kept))


def settle(trial: TrialFit, weight: float, fixed: FixedByUser, columns: ColumnMoments) -> TrialFit:
    """Some EM steps at this weight, in which the prior and the tails adapt as well."""
    model, parameters = trial.model._replace(weight=weight), trial.parameters
    everything, expectation = np.ones(len(columns.mean), bool), model.expect(parameters)
    for step in range(_STEPS_PER_TRIAL):
        if step % 3 == 0:
            classes = expectation.moments._replace(size=expectation.size)
            prior = resolve_prior(fixed.rule, classes, columns, everything)
            tail_dof = fixed.tail_dof or _best_tails(model, expectation)
            model = model._replace(prior=prior, tail_dof=tail_dof)
        parameters, before = _centre_of_posterior(model, expectation), expectation.probabilities
        expectation = model.expect(parameters)
        if step >= 3 and np.abs(expectation.probabilities - before).max() < 2e-3:
            break
    return TrialFit(model, parameters, model.predictive(expectation))


def predictive_near(model: RowsAndModel, mode: Mode) -> StudentMixture:
    """The predictive density that goes with EM's answer.

    With heavy tails, the mode's narrow covariances make ordinary rows look like outliers, which
    narrows them further. A few steps with expected precisions undo that.
    """
    expectation = mode.expectation
    for _ in range(_STEPS_PER_TRIAL if np.isfinite(model.tail_dof) else 0):
        expectation = model.expect(_centre_of_posterior(model, expectation))
    return model.predictive(expectation)


def _centre_of_posterior(model: RowsAndModel, expectation: Expectation) -> Parameters:
    """With expected precisions. The mode is too narrow for a small class, which then shrinks."""
    posterior = update(model.prior, expectation.moments, expectation.size)
    counts = expectation.size + model.alpha
    covariances = posterior.scale / posterior.dof[:, None, None]
    return Parameters(counts / counts.sum(), posterior.mean, covariances)


def _trials_by_worth(
    X: np.ndarray, codes: np.ndarray, fixed: FixedByUser, worths: tuple | list
) -> list[TrialFit]:
    ratio, columns = (codes != UNLABELLED).sum() / (codes == UNLABELLED).sum(), ColumnMoments.of(X)
    trials = [supervised_trial(X, codes, fixed)]
    for worth in worths[1:]:
        last = trials[-1]
        full = last.model.weight == 1
        trials.append(last if full else settle(last, min(1.0, worth * ratio), fixed, columns))
    return trials


def _held_out_scores(
    X: np.ndarray, codes: np.ndarray, fixed: FixedByUser, advance: Callable[[int], None]
) -> np.ndarray:
    """For each stage, the log probability of labels that were hidden from the whole path."""
    fold = np.full(len(codes), -1)
    for code in range(fixed.n_classes):
        rows = np.flatnonzero(codes == code)
        if len(rows) > 1:
            fold[rows] = (code + np.arange(len(rows))) % N_FOLDS
    if (fold < 0).all():  # nothing can be held out, so lean to a middle stage
        return -0.5 * np.abs(np.arange(len(UNLABELLED_WORTHS)) - 2)
    score = np.zeros(len(UNLABELLED_WORTHS))
    for held in (fold == number for number in range(N_FOLDS)):
        if held.any():
            path = _trials_by_worth(X, np.where(held, UNLABELLED, codes), fixed, UNLABELLED_WORTHS)
            for position, trial in enumerate(path):
                proba = softmax(trial.predictive.log_joint(X[held]), axis=1)
                # The floor keeps one wrong label from deciding alone.
                score[position] += np.log(proba[np.arange(len(proba)), codes[held]] + 0.02).sum()
        advance(1)
    return score


def _best_tails(model: RowsAndModel, expectation: Expectation) -> float:
    """The most likely degrees of freedom; Gaussian unless heavy tails are clearly better."""
    d, distance = model.X.shape[1], expectation.distance
    if expectation.size.mean() < 2 * d:  # an overfitted covariance would pass for heavy tails
        return np.inf
    weight = np.where(model.codes == UNLABELLED, model.weight, 1.0)
    observed, half_dof = (~np.isnan(model.X)).sum(axis=1), _TAIL_DOFS[:, None] / 2
    half = np.arange(d + 1) / 2
    constant = gammaln(half_dof + half) - gammaln(half_dof) - half * np.log(half_dof)
    kernel = (half_dof + observed / 2) * np.log1p(distance / (2 * half_dof))
    gain = constant @ np.bincount(observed, weight, d + 1) - (kernel - distance / 2) @ weight
    return float(_TAIL_DOFS[gain.argmax()]) if gain.max() > _GAIN_FOR_HEAVY_TAILS else np.inf
