"""The attributes and predictions that the Gaussian-mixture estimators share."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin

from ...core.arrays import Table
from ...core.family import Family
from ...core.fitted import TableModel
from ...core.priors import NIWPrior
from .priors import as_priors
from .state import ClassFit, MixtureFit


class Mixture[State: MixtureFit](Family[State], TableModel[State]):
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

    def _probabilities_and_density(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a learner, whose rows are checked already: both in one pass."""
        return self._fitted_state.predictor.probabilities_and_density(X)

    def _novelty(self, X: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return self._fitted_state.predictor.novelty(X, log_density)
