"""Build the DataTrees that ArviZ reads."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.features import Columns
from ..conjugate.niw import Parameters

if TYPE_CHECKING:
    from xarray import DataTree


def pooled(trace: DataTree, names: Iterable[str]) -> list[np.ndarray]:
    """Posterior variables with chains and draws in one leading dimension."""
    values = (np.asarray(trace["posterior"][name]) for name in names)
    return [value.reshape(-1, *value.shape[2:]) for value in values]


def mixture_trace(draws: Parameters, columns: Columns, dim: str, names: Any) -> DataTree:
    """``draws`` has leading dimensions (chain, draw)."""
    import xarray as xr

    sample = ("chain", "draw", dim)
    posterior = xr.Dataset(
        {
            "weights": (sample, draws.weights),
            "means": ((*sample, "feature"), draws.means),
            "covariances": ((*sample, "feature", "feature_bis"), draws.covariances),
        },
        coords={
            "chain": np.arange(draws.weights.shape[0]),
            "draw": np.arange(draws.weights.shape[1]),
            dim: np.asarray(names).tolist(),
            "feature": columns.labels,
            "feature_bis": columns.labels,
        },
    )
    return xr.DataTree.from_dict({"posterior": posterior})


def with_variables(trace: DataTree, group: str, **variables: tuple) -> DataTree:
    """Add ``name=(dims, values)`` to a group, sharing the posterior's coordinates."""
    import xarray as xr

    known = trace["posterior"].coords
    shared = {dim: known[dim] for dims, _ in variables.values() for dim in dims if dim in known}
    data = trace[group].to_dataset() if group in trace else xr.Dataset(coords=shared)
    trace[group] = data.assign(variables)
    return trace


def with_groups(
    trace: DataTree,
    estimator: Any,
    seed: int,
    *,
    log_likelihood: bool,
    posterior_predictive: bool,
    prior: bool,
) -> DataTree:
    """A copy of the trace, with the groups that need the PyMC model if they are asked for."""
    idata = trace.copy(deep=True)
    if not (log_likelihood or posterior_predictive or prior):
        return idata
    import pymc as pm
    from pymc.backends.arviz import find_observations
    from xarray import Dataset

    with estimator.to_pymc() as model:
        if log_likelihood:
            pm.compute_log_likelihood(idata, progressbar=False)
        if posterior_predictive:
            predictive = pm.sample_posterior_predictive(idata, random_seed=seed, progressbar=False)
            idata["posterior_predictive"] = predictive["posterior_predictive"]
        if prior:
            draws = pm.sample_prior_predictive(estimator.draws or 1000, random_seed=seed)
            idata["prior"], idata["prior_predictive"] = draws["prior"], draws["prior_predictive"]
    dims = model.named_vars_to_dims
    idata["observed_data"] = Dataset(
        {name: (dims[name], value) for name, value in find_observations(model).items()},
        coords={dim: list(model.coords[dim]) for rv in model.observed_RVs for dim in dims[rv.name]},
    )
    return idata
