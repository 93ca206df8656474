"""What the Gaussian-mixture estimators share: priors, predictions and conversions of draws."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin

from ...core.arrays import Table
from ...core.features import Columns
from ...core.fitted import TableModel
from ...core.priors import NIWPrior
from ..conjugate import niw
from ..conjugate.default_prior import informative_columns
from ..conjugate.labelled import LabelledStatistics, PriorRule
from ..conjugate.moments import ColumnMoments
from ..conjugate.niw import NIW, Parameters
from ..conjugate.student import StudentMixture
from .idata import pooled

if TYPE_CHECKING:
    from xarray import DataTree

_PREDICTION_DRAWS = 1000


def prior_rule(prior: Any, columns: Columns) -> PriorRule:
    if prior is None or (isinstance(prior, str) and prior == "paper"):
        return prior
    if not isinstance(prior, NIWPrior):
        raise ValueError(f"prior must be None, 'paper' or an NIWPrior; got {prior!r}.")
    if len(prior.mean) != columns.count:
        raise ValueError(f"The prior has {len(prior.mean)} features, but X has {columns.count}.")
    return NIW.single(prior.mean, prior.kappa, prior.dof, prior.scale)


def as_priors(stack: NIW) -> list[NIWPrior]:
    return [
        NIWPrior(mean=mean, kappa=kappa, dof=dof, scale=scale)
        for mean, kappa, dof, scale in zip(*stack, strict=True)
    ]


def warn_of_empty_columns(moments: ColumnMoments, columns: Columns) -> None:
    if not moments.size.all():
        names = [columns.labels[j] for j in np.flatnonzero(moments.size == 0)]
        warnings.warn(f"Every value of {names} is missing, so nothing is learnt.", stacklevel=3)


def pooled_draws(trace: DataTree) -> Parameters:
    return Parameters(*pooled(trace, Parameters._fields))


def mean_of(draws: Parameters) -> Parameters:
    return Parameters(*(part.mean(axis=0) for part in draws))


def thinned(draws: Parameters) -> Parameters:
    step = max(1, len(draws.weights) // _PREDICTION_DRAWS)
    return Parameters(*(part[::step] for part in draws))


def predictive_of(draws: Parameters, tail_dof: float = np.inf) -> StudentMixture:
    return StudentMixture.of_draws(thinned(draws), tail_dof)


def modelled_columns(X: np.ndarray, rule: PriorRule) -> np.ndarray:
    """Under an automatic prior, a model of unlabelled rows leaves redundant columns out."""
    everything = np.ones(X.shape[1], bool)
    if isinstance(rule, NIW):
        return everything
    complete = LabelledStatistics.of(X, np.zeros(len(X), np.int64), 1).complete
    informative = informative_columns(complete, ColumnMoments.of(X))
    return informative if informative.any() else everything


def take_columns(X: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return X if mask.all() else np.ascontiguousarray(X[:, mask])


def pad_columns(summary: Parameters, modelled: np.ndarray) -> Parameters:
    """Put NaN in the places of the columns that were left out."""
    count, d = len(summary.weights), len(modelled)
    means, covariances = np.full((count, d), np.nan), np.full((count, d, d), np.nan)
    means[:, modelled] = summary.means
    covariances[:, *np.ix_(modelled, modelled)] = summary.covariances
    return Parameters(summary.weights, means, covariances)


@dataclass(frozen=True, eq=False)
class Predictor:
    """A fitted mixture's answers about new rows."""

    mixture: StudentMixture
    prior: NIW
    modelled: np.ndarray  # mask of the columns that the mixture is over
    informative: np.ndarray  # mask of those among them that tell groups apart
    unseen_share: float  # the prior probability that the next row is of a new group

    def log_joint(self, X: np.ndarray) -> np.ndarray:
        """log p(group, informative columns), up to a constant."""
        return self._classifier.log_joint(self._informative_part(X))

    def probabilities(self, X: np.ndarray) -> np.ndarray:
        return self._classifier.posterior(self._informative_part(X))[0]

    def probabilities_and_density(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._classifier is self.mixture:
            return self.mixture.posterior(take_columns(X, self.modelled))
        return self.probabilities(X), self.log_density(X)

    def _informative_part(self, X: np.ndarray) -> np.ndarray:
        return take_columns(take_columns(X, self.modelled), self.informative)

    def log_density(self, X: np.ndarray) -> np.ndarray:
        return self.mixture.log_density(take_columns(X, self.modelled))

    def log_joint_unseen(self, X: np.ndarray) -> np.ndarray:
        """log p(x, and that it is of a new group drawn from the prior)."""
        return self._unseen.log_joint(take_columns(X, self.modelled))[:, 0]

    @cached_property
    def _unseen(self) -> StudentMixture:
        return niw.predictive(self.prior, np.array([self.unseen_share]))

    @cached_property
    def _classifier(self) -> StudentMixture:
        return self.mixture if self.informative.all() else self.mixture.marginal(self.informative)


@dataclass(frozen=True, eq=False)
class MixtureFit:
    columns: Columns
    predictor: Predictor
    summary: Parameters


@dataclass(frozen=True, eq=False)
class ClassFit(MixtureFit):
    classes: np.ndarray


class Mixture[State: MixtureFit](TableModel[State]):
    """A fitted mixture's parameters."""

    @property
    def prior_(self) -> NIWPrior:
        return as_priors(self._fitted_state.predictor.prior)[0]

    @property
    def weights_(self) -> np.ndarray:
        return self._fitted_state.summary.weights.copy()

    @property
    def means_(self) -> np.ndarray:
        return self._fitted_state.summary.means.copy()

    @property
    def covariances_(self) -> np.ndarray:
        return self._fitted_state.summary.covariances.copy()

    def _summary(self, index: pd.Index, **counts: np.ndarray) -> pd.DataFrame:
        table = counts | {"weight": self.weights_}
        spreads = np.sqrt(np.diagonal(self.covariances_, axis1=1, axis2=2))
        for name, mean, spread in zip(self._columns.labels, self.means_.T, spreads.T, strict=True):
            table |= {f"mean {name}": mean, f"sd {name}": spread}
        return pd.DataFrame(table, index)


class ClassMixture[State: ClassFit](ClassifierMixin, Mixture[State]):
    """A mixture with one Gaussian per named class."""

    @property
    def classes_(self) -> np.ndarray:
        return self._fitted_state.classes

    def predict(self, X: Table) -> np.ndarray:
        """The most probable class of each row, shape (n,)."""
        fit = self._fitted_state
        return fit.classes[fit.predictor.log_joint(self._read(X)).argmax(axis=1)]

    def predict_proba(self, X: Table) -> np.ndarray:
        """Class probabilities, shape (n, K), in the order of ``classes_``."""
        return self._fitted_state.predictor.probabilities(self._read(X))

    def predict_log_proba(self, X: Table) -> np.ndarray:
        """Logarithms of the class probabilities, shape (n, K)."""
        return log_softmax(self._fitted_state.predictor.log_joint(self._read(X)), axis=1)

    def score_samples(self, X: Table) -> np.ndarray:
        """Log predictive density of each row's observed features, in the data's units."""
        return self._fitted_state.predictor.log_density(self._read(X))
