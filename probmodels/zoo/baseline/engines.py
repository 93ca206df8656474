"""The baseline's engines, by name. Each takes the closed form's fit, and returns its own."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.convergence import warn_if_unsound
from ...core.idata import pooled, posterior_tree, with_variables
from ...core.inference import PYMC_ENGINES, Run
from .reference.filter import EXCESS, MEAN, VOLATILITY, WEIGHT
from .reference.posterior import Posterior, prior_variances
from .reference.settings import SCALE_PRIOR
from .state import BaselineFit

if TYPE_CHECKING:
    import pymc as pm
    from xarray import DataTree

MOST_PYMC_ROWS = 5000  # its covariance matrices are dense


def term_names(fit: BaselineFit) -> list[str]:
    basis, names, hinge = fit.settings.basis, [], 0
    for i, k, side in zip(basis.covariate, basis.lag, basis.side, strict=True):
        name = fit.layout.covariate_names[i] + (f" over {fit.averages.lags[k]:g}" if k else "")
        hinge = hinge + 1 if side else 0
        names.append(f"{name}, hinge {hinge}" if side else name)
    return names + [f"peer {k + 1}" for k in range(fit.settings.peers.shape[1])]


def declare(fit: BaselineFit) -> pm.Model:
    if fit.rows is None or fit.report is None:
        raise ValueError(
            f"The PyMC model needs a Baseline that was fitted on at most {MOST_PYMC_ROWS} rows "
            "with readings. Fit one on fewer rows, or keep to inference='exact'."
        )
    from .model import Channel, baseline

    settings, rows, report = fit.settings, fit.rows, fit.report
    used, design = report[:, :, WEIGHT] > 0, settings.basis.design(rows.lagged)
    filled = np.where(used, settings.scaled(rows.features), report[:, :, MEAN])
    restless = settings.restless(rows.lagged)
    channels = {}
    for j in np.sort(settings.order):
        white, memory, memory_time, wander, wander_time = settings.noise[j]
        unit, peers = settings.unit[j], settings.peers[j]
        size = report[:, j, VOLATILITY] * unit**2
        channels[fit.layout.feature_names[j]] = Channel(
            np.where(used[:, j], rows.features[:, j], np.nan),
            np.column_stack([design, filled[:, peers] * (peers >= 0)]),
            settings.center[j],
            np.sqrt(prior_variances(settings)[j]) * unit,
            white * size + report[:, j, EXCESS] * unit**2,
            memory * size * restless,
            memory_time,
            wander * size * restless,
            wander_time,
        )
    return baseline(channels, rows.time, terms=term_names(fit), scale_prior=SCALE_PRIOR)


def exact_draws(fit: BaselineFit, chains: int, draws: int) -> DataTree:
    settings, j = fit.settings, np.sort(fit.settings.order)
    coefficients, factor = fit.posterior.draws(chains * draws, np.random.default_rng(fit.seed))
    coefficients = coefficients * settings.unit[:, None]
    coefficients[:, :, 0] += settings.center
    variables = {
        "coefficients": (
            ("feature", "term"),
            coefficients[:, j].reshape(chains, draws, len(j), -1),
        ),
        "noise_scale": (("feature",), factor[:, j].reshape(chains, draws, -1)),
    }
    features = [fit.layout.feature_names[own] for own in j]
    return posterior_tree(variables, {"feature": features, "term": ["level", *term_names(fit)]})


def with_components(tree: DataTree, model: pm.Model) -> DataTree:
    """Add the variable that PyMC samples, which the closed form has no use for."""
    offsets = np.asarray(tree["posterior"]["coefficients"]) - model["origin"].get_value()
    values = np.einsum("fat,cdft->cdfa", np.linalg.inv(model["axes"].get_value()), offsets)
    return with_variables(
        tree, "posterior", components=(("chain", "draw", "feature", "axis"), values)
    )


def _exact(run: Run, fit: BaselineFit) -> BaselineFit:
    return fit


def _by_pymc(run: Run, fit: BaselineFit) -> BaselineFit:
    model = declare(fit)
    trace = run.sample(model, {"components": np.zeros_like(model["origin"].get_value())})
    warn_if_unsound(trace, np.asarray(trace["posterior"]["coefficients"]))

    # Predictions need only the draws' moments, in the form that the closed form has them.
    settings, j = fit.settings, np.sort(fit.settings.order)
    draws, factor = pooled(trace, ["coefficients", "noise_scale"])
    first = np.arange(draws.shape[2]) == 0
    draws = (draws - settings.center[j, None] * first) / settings.unit[j, None]
    posterior, centred = Posterior(*map(np.copy, fit.posterior)), draws - draws.mean(axis=0)
    products = np.einsum("ndq,ndr->dqr", centred, centred) / len(draws)
    posterior.mean[j] = draws.mean(axis=0)
    posterior.covariance[j] = products / factor.mean(axis=0)[:, None, None]
    posterior.rate[j] = factor.mean(axis=0) * (posterior.shape[j] - 1)
    return replace(fit, posterior=posterior, trace=trace)


ENGINES = {"exact": _exact} | dict.fromkeys(PYMC_ENGINES, _by_pymc)
