"""Build the DataTrees that ArviZ reads."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pymc as pm
    from xarray import DataTree


def pooled(trace: DataTree, names: Iterable[str]) -> list[np.ndarray]:
    """Posterior variables with chains and draws in one leading dimension."""
    values = (np.asarray(trace["posterior"][name]) for name in names)
    return [value.reshape(-1, *value.shape[2:]) for value in values]


def posterior_tree(
    variables: Mapping[str, tuple[tuple[str, ...], np.ndarray]], coords: Mapping[str, Iterable]
) -> DataTree:
    """``variables`` maps a name to its own dims, and to values that lead with (chain, draw)."""
    import xarray as xr

    chains, draws = next(iter(variables.values()))[1].shape[:2]
    posterior = xr.Dataset(
        {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()},
        {"chain": np.arange(chains), "draw": np.arange(draws)}
        | {dim: list(labels) for dim, labels in coords.items()},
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


def with_engine_groups(tree: DataTree, trace: DataTree | None) -> DataTree:
    """For a posterior that was relabelled or rotated: the engine's own is ``raw_posterior``."""
    for name, group in ({} if trace is None else trace.children).items():
        tree["raw_posterior" if name == "posterior" else name] = group.copy(deep=True)
    return tree


def by_draw(tree: DataTree, dim: str, terms: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """A variable for ``with_variables``, from terms of shape (pooled draws, rows)."""
    return ("chain", "draw", dim), terms.reshape(
        tree["posterior"].sizes["chain"], -1, terms.shape[1]
    )


def with_coordinates(tree: DataTree, labels: Mapping[str, np.ndarray]) -> DataTree:
    """In every group that has such a dimension, of that length."""
    for name, group in tree.children.items():
        if own := {dim: v for dim, v in labels.items() if group.sizes.get(dim) == len(v)}:
            tree[name] = group.to_dataset().assign_coords(own)
    return tree


def with_elbo(tree: DataTree, elbo: np.ndarray, converged: bool) -> DataTree:
    from xarray import Dataset

    tree["optimisation"] = Dataset(
        {"elbo": ("step", elbo.copy())}, attrs={"converged": int(converged)}
    )
    return tree


def add_log_likelihood(tree: DataTree, model: pm.Model) -> None:
    import pymc as pm

    pm.compute_log_likelihood(tree, model=model, progressbar=False)
    _add_observed_data(tree, model)


def add_posterior_predictive(tree: DataTree, model: pm.Model, seed: int) -> None:
    import pymc as pm
    from pymc.backends.arviz import find_constants
    from xarray import Dataset, DataTree

    # Shown the data that it was fitted on, PyMC sees that nothing upstream has changed.
    fitted = DataTree.from_dict({"posterior": tree["posterior"].to_dataset()})
    constants = {
        name: (dims_of(model, name, np.ndim(v)), v) for name, v in find_constants(model).items()
    }
    fitted["constant_data"] = Dataset(constants, coords_of(model, constants))
    draws = pm.sample_posterior_predictive(fitted, model, random_seed=seed, progressbar=False)
    tree["posterior_predictive"] = draws["posterior_predictive"]
    _add_observed_data(tree, model)


def add_prior(tree: DataTree, model: pm.Model, count: int, seed: int) -> None:
    import pymc as pm

    draws = pm.sample_prior_predictive(count, model, random_seed=seed)
    tree["prior"], tree["prior_predictive"] = draws["prior"], draws["prior_predictive"]
    _add_observed_data(tree, model)


def dims_of(model: pm.Model, name: str, ndim: int) -> tuple[str, ...]:
    """A variable's dims, named as ArviZ would name those that the model does not."""
    given = (*model.named_vars_to_dims.get(name, ()), *[None] * ndim)
    return tuple(given[axis] or f"{name}_dim_{axis}" for axis in range(ndim))


def coords_of(model: pm.Model, variables: Mapping[str, tuple]) -> dict[str, list]:
    used = dict.fromkeys(dim for dims, _ in variables.values() for dim in dims)
    return {dim: list(model.coords[dim]) for dim in used if model.coords.get(dim) is not None}


def model_posterior(model: pm.Model, draws: Mapping[str, np.ndarray]) -> DataTree:
    """Draws that lead with (chain, draw), under the model's dims and coordinates."""
    variables = {name: (dims_of(model, name, v.ndim - 2), v) for name, v in draws.items()}
    return posterior_tree(variables, coords_of(model, variables))


def _add_observed_data(tree: DataTree, model: pm.Model) -> None:
    from pymc.backends.arviz import find_observations
    from xarray import Dataset

    observed = find_observations(model).items()
    variables = {name: (dims_of(model, name, np.ndim(v)), v) for name, v in observed}
    tree["observed_data"] = Dataset(variables, coords_of(model, variables))
