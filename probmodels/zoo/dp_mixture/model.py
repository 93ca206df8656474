"""The Dirichlet-process mixture, as a PyMC model."""

import numpy as np
import pymc as pm

from ...blocks.pymc.mixture import _centre, _coords, _read
from ...blocks.pymc.niw import normal_inverse_wishart
from ...blocks.pymc.rows import Components, mixture_rows
from ...blocks.pymc.transforms import break_sticks
from ...core.arrays import Table
from ...core.options import check_count, check_number
from ...core.priors import GammaPrior, NIWPrior


def dp_mixture(
    X: Table,
    *,
    prior: NIWPrior,
    alpha: float | GammaPrior = 1.0,
    truncation: int = 20,
    start: np.ndarray | None = None,
) -> pm.Model:
    """A Dirichlet-process mixture by truncated stick-breaking, with assignments summed out.

    ::

        sticks_k               ~ Beta(1, alpha)
        weights_k              = sticks_k prod_{j<k} (1 - sticks_j)
        means_k, covariances_k ~ NIW(prior)
        x_i                    ~ sum_k weights_k Normal(means_k, covariances_k)

    Parameters
    ----------
    X : array-like of shape (n, d)
    prior : NIWPrior
    alpha : float or GammaPrior
    truncation : int
        The number of components. The last takes what is left of the stick.
    start : ndarray of shape (n,), optional
        A rough clustering, numbered from the largest cluster, from which a sampler starts.
    """
    X, columns = _read(X, prior)
    count = check_count("truncation", truncation, at_least=2)
    membership = None if start is None else np.eye(count)[np.minimum(start, count - 1)]
    coords = {"component": range(count), "stick": range(count - 1), "row": range(len(X))}

    with pm.Model(coords=_coords(columns) | coords) as model:
        if isinstance(alpha, GammaPrior):
            concentration = pm.Gamma("alpha", alpha=alpha.shape, beta=1 / alpha.scale)
        else:
            concentration = check_number("alpha", alpha, above=0)
        sticks = pm.Beta("sticks", 1.0, concentration, dims="stick")
        log_weights = break_sticks(pm.math.log(sticks), pm.math.log1p(-sticks), count)
        weights = pm.Deterministic("weights", pm.math.exp(log_weights), dims="component")
        means, covariances = normal_inverse_wishart(
            prior, dim="component", X=X, membership=membership
        )
        gaussians = Components(means, covariances, _centre(X))
        mixture_rows("x", weights, gaussians, observed=X, dim="row")
    return model
