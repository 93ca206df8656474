"""A mixture's draws: to and from a DataTree, and as a predictive density."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ...core.features import Columns
from ...core.idata import pooled, posterior_tree
from ..conjugate.niw import Parameters
from ..conjugate.student import StudentMixture

if TYPE_CHECKING:
    from xarray import DataTree


def mixture_trace(draws: Parameters, columns: Columns, dim: str, names: Iterable) -> DataTree:
    """``draws`` has leading dimensions (chain, draw)."""
    variables = {
        "weights": ((dim,), draws.weights),
        "means": ((dim, "feature"), draws.means),
        "covariances": ((dim, "feature", "feature_bis"), draws.covariances),
    }
    labels = {dim: np.asarray(names).tolist(), "feature": columns.labels}
    return posterior_tree(variables, labels | {"feature_bis": columns.labels})


_PREDICTION_DRAWS = 1000


def pooled_draws(trace: DataTree) -> Parameters:
    return Parameters(*pooled(trace, Parameters._fields))


def mean_of(draws: Parameters) -> Parameters:
    return Parameters(*(part.mean(axis=0) for part in draws))


def thinned(draws: Parameters) -> Parameters:
    step = max(1, len(draws.weights) // _PREDICTION_DRAWS)
    return Parameters(*(part[::step] for part in draws))


def predictive_of(draws: Parameters, tail_dof: float = np.inf) -> StudentMixture:
    return StudentMixture.of_draws(thinned(draws), tail_dof)
