"""A fitted KBTL model's state, and its DataTree."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...blocks.mixture.idata import pooled, with_variables
from ...core.inference import Sampling
from ...core.options import make_rng
from .domains import Domain
from .reference.cavi import Variational
from .reference.posterior import Draws, Posterior

if TYPE_CHECKING:
    from xarray import DataTree


@dataclass(frozen=True, eq=False)
class KBTLFit:
    domains: list[Domain]
    classes: np.ndarray
    targets: np.ndarray  # (C, R): where each output's class lies in the shared space
    posterior: Posterior
    seed: int
    trace: DataTree | None


def kbtl_trace(fit: KBTLFit, options: Sampling) -> DataTree:
    import xarray as xr

    source, idata = fit.posterior.source, xr.DataTree()
    if isinstance(source, Variational):
        chains = options.chains
        draws = Draws.of_variational(source, chains * options.draws, make_rng(fit.seed))
        converged = {"converged": int(source.converged)}
        idata["optimisation"] = xr.Dataset({"elbo": ("step", source.elbo)}, attrs=converged)
    else:
        assert fit.trace is not None
        chains, draws = fit.trace["posterior"].sizes["chain"], trace_draws(fit.trace)
        for name, group in fit.trace.children.items():
            idata["raw_posterior" if name == "posterior" else name] = group.copy(deep=True)
    draws = draws.aligned(fit.targets)
    separation = np.transpose([_separation(fit, draws, t) for t in range(len(fit.domains))])

    idata["posterior"] = xr.Dataset(
        coords={
            "chain": range(chains),
            "draw": range(len(separation) // chains),
            "basis": range(draws.projection.shape[1]),
            "component": range(fit.targets.shape[1]),
            "output": output_names(fit.classes),
            "domain": [str(domain.name) for domain in fit.domains],
        }
    )
    dims = [("basis", "component"), ("output", "component"), ("output",), ("domain",)]
    for name, values, own in zip(
        (*Draws._fields, "separation"), (*draws, separation), dims, strict=True
    ):
        shaped = values.reshape(chains, -1, *values.shape[1:])
        with_variables(idata, "posterior", **{name: (("chain", "draw", *own), shaped)})
    return idata


def output_names(classes: np.ndarray) -> list[Any]:
    return classes.tolist()[1:] if len(classes) == 2 else classes.tolist()


def domain_signs(domain: Domain, classes: np.ndarray) -> np.ndarray:
    return (2 * np.eye(len(classes)) - 1)[domain.codes, -len(output_names(classes)) :]


def _separation(fit: KBTLFit, draws: Draws, position: int) -> np.ndarray:
    domain, posterior = fit.domains[position], fit.posterior
    signs = domain_signs(domain, fit.classes)
    # It is linear in the kernel, so the rows can be averaged first.
    latent = draws.latent(signs.T @ domain.kernel(domain.X) / len(signs), posterior.spans[position])
    sd = draws.outputs(latent, posterior.hyper)[1][:, 0]
    return (((latent * draws.weights).sum(axis=-1) + draws.bias * signs.mean(axis=0)) / sd).mean(1)


def trace_draws(trace: Any) -> Draws:
    return Draws(*pooled(trace, Draws._fields))
