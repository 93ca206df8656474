"""KBTL's draws, as ArviZ reads them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...core.idata import pooled, posterior_tree, with_elbo, with_engine_groups
from ...core.inference import Sampling
from ...core.options import make_rng
from .domains import domain_signs, output_names
from .reference.cavi import Variational
from .reference.posterior import Draws
from .state import KBTLFit

if TYPE_CHECKING:
    from xarray import DataTree


def posterior_of(fit: KBTLFit, options: Sampling) -> DataTree:
    source, chains = fit.posterior.source, options.chains
    if isinstance(source, Variational):
        draws = Draws.of_variational(source, chains * options.draws, make_rng(fit.seed))
    else:
        assert fit.trace is not None
        chains = fit.trace["posterior"].sizes["chain"]
        draws = Draws(*pooled(fit.trace, Draws._fields))
    draws = draws.aligned(fit.targets)
    separation = np.transpose([_separation(fit, draws, t) for t in range(len(fit.domains))])

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(chains, -1, *values.shape[1:])

    tree = posterior_tree(
        {
            "projection": (("basis", "component"), by_chain(draws.projection)),
            "weights": (("output", "component"), by_chain(draws.weights)),
            "bias": (("output",), by_chain(draws.bias)),
            "separation": (("domain",), by_chain(separation)),
        },
        {
            "basis": range(draws.projection.shape[1]),
            "component": range(fit.targets.shape[1]),
            "output": output_names(fit.classes),
            "domain": [str(domain.name) for domain in fit.domains],
        },
    )
    if isinstance(source, Variational):
        with_elbo(tree, source.elbo, source.converged)
    return with_engine_groups(tree, fit.trace)


def _separation(fit: KBTLFit, draws: Draws, position: int) -> np.ndarray:
    domain, posterior = fit.domains[position], fit.posterior
    signs = domain_signs(domain, fit.classes)
    # It is linear in the kernel, so the rows can be averaged first.
    latent = draws.latent(signs.T @ domain.kernel(domain.X) / len(signs), posterior.spans[position])
    sd = draws.outputs(latent, posterior.hyper)[1][:, 0]
    return (((latent * draws.weights).sum(axis=-1) + draws.bias * signs.mean(axis=0)) / sd).mean(1)
