"""What all estimators share: remembered columns, and a fit that is replaced in one step."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from .._features import Columns

if TYPE_CHECKING:
    from xarray import DataTree


class Fitted[State](BaseEstimator):
    """Everything learnt lives in one immutable ``_state``, so a failed call changes nothing."""

    _state: State

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in self.__dict__

    @property
    def _fit(self) -> State:
        try:
            return self._state
        except AttributeError:
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit first."
            ) from None


class TableModel[State](Fitted[State]):
    """A model of one table, whose state has ``columns``."""

    @property
    def _columns(self) -> Columns:
        return self._fit.columns  # type: ignore[attr-defined]

    @property
    def n_features_in_(self) -> int:
        return self._columns.count

    @property
    def feature_names_in_(self) -> np.ndarray:
        if self._columns.names is None:
            raise AttributeError("The training data had no column names.")
        return np.array(self._columns.names, dtype=object)

    def _read(self, X: Any) -> np.ndarray:
        return self._columns.read(X, type(self).__name__)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def warn_about_trace(trace: DataTree) -> None:
    if "optimisation" in trace and not trace["optimisation"].attrs["converged"]:
        warnings.warn(
            "ADVI stopped before its ELBO levelled off. Raise advi_steps.",
            ConvergenceWarning,
            stacklevel=4,
        )
    if "sample_stats" in trace and (count := int(trace["sample_stats"]["diverging"].sum())):
        warnings.warn(
            f"NUTS had {count} divergences, so its draws may be biased. Raise target_accept.",
            ConvergenceWarning,
            stacklevel=4,
        )
