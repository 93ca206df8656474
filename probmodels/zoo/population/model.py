"""A population of structures whose states are partly pooled, as a PyMC model."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...blocks.pymc.niw import _inverse_wishart
from ...core.compiled import swappable
from .coordinates import GivenRows, RoughMoments
from .observed import student_rows
from .problem import GAIN_SPREAD_SD, HEALTHY_MEAN_SD, ODDNESS_SD, PATTERN_SPREAD_SD, Prior, Rows


def population_mixture(
    rows: Rows,
    prior: Prior,
    centre: np.ndarray,
    unit: np.ndarray,
    coords: Mapping[str, Sequence],
    guessed_states: np.ndarray | None = None,
) -> pm.Model:
    """Every structure has a slot for every feature here, and its rows hold NaN for those it lacks.

    ``rows`` are in the data's units, and all but ``means`` and ``covariances`` in each structure's
    ``unit`` about its ``centre``. ``guessed_states`` only places the sampler's coordinates.
    """
    shape, d = prior.scatter.shape, prior.n_features
    rough = RoughMoments.of(rows, centre, unit, prior, guessed_states)
    size, unit_error = swappable(prior.size[:, None]), swappable(prior.unit_error)
    strength = prior.strength.ravel()

    with pm.Model(coords=coords) as model:
        # The population: what each state does, and how alike the structures are.
        effect = pm.Normal("effect", 0, size, shape=(shape[1] - 1, d), dims=("damage", "feature"))
        pattern_spread = pm.LogNormal(
            "pattern_spread", swappable(np.log(prior.pattern_spread)), PATTERN_SPREAD_SD
        )
        gain_spread = pm.LogNormal(
            "gain_spread", swappable(np.log(prior.gain_spread)), GAIN_SPREAD_SD
        )

        # Each structure: how strongly it responds, and how far it departs from the pattern.
        gain_sd = pt.sqrt(gain_spread**2 + unit_error**2)
        gain = pm.LogNormal("gain", 0, gain_sd, shape=shape[0], dims="domain")
        oddness = pm.LogNormal("oddness", 0, ODDNESS_SD, shape=shape[0], dims="domain")
        departure = pt.sqrt((pattern_spread * oddness) ** 2 + unit_error**2)
        healthy_mean = pm.Normal(
            "healthy_mean",
            0,
            HEALTHY_MEAN_SD,
            shape=(shape[0], d),
            dims=("domain", "feature"),
            transform=GivenRows(rough.mean[:, 0], rough.precision[:, 0]),
        )
        shift = pm.Normal(
            "shift",
            gain[:, None, None] * effect,
            (gain * departure)[:, None, None] * size,
            shape=(shape[0], shape[1] - 1, d),
            dims=("domain", "damage", "feature"),
            transform=GivenRows(rough.mean[:, 1:] - rough.mean[:, :1], rough.precision[:, 1:]),
        )
        scatter = _inverse_wishart(
            "scatter",
            swappable(d + strength),
            swappable(strength[:, None, None] * prior.scatter.reshape(-1, d, d)),
            rough.guess,
            ("group", "feature", "feature_bis"),
        ).reshape(shape)
        shares = pm.Dirichlet(
            "shares", swappable(prior.shares), shape=shape[:2], dims=("domain", "state")
        )

        # Its rows, in its own units.
        means = healthy_mean[:, None] + pt.concatenate([pt.zeros((shape[0], 1, d)), shift], axis=1)
        means = swappable(centre[:, None]) + swappable(unit[:, None]) * means
        covariances = scatter * swappable(unit[:, None, :, None] * unit[:, None, None, :])
        dims = ("domain", "state", "feature", "feature_bis")
        means = pm.Deterministic("means", means, dims=dims[:3])
        covariances = pm.Deterministic("covariances", covariances, dims=dims)
        student_rows("x", rows, shares, means, covariances, prior.dof)
    return model
