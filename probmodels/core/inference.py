"""Run NUTS or ADVI on a ``pm.Model`` and return a DataTree. Private: estimators call it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .options import check_count, check_number
from .progress import can_show_progress, progress_bar

if TYPE_CHECKING:
    import pymc as pm
    from xarray import DataTree

type Start = dict[str, Any]

_WINDOW = 250  # ADVI steps between looks at the ELBO
_IMPORTANCE_DRAWS = 2000
_LEARNING_RATES = (0.08, 0.02, 0.004, 0.0006)


class Sampling(NamedTuple):
    """The options that every estimator passes on to its engine."""

    draws: int
    tune: int
    chains: int
    target_accept: float
    advi_steps: int
    progress: bool

    @classmethod
    def of(cls, estimator: Any, draws: int = 1000, tune: int = 500) -> Sampling:
        """``draws`` and ``tune`` stand in where the estimator has None."""
        return cls(
            check_count("draws", draws if estimator.draws is None else estimator.draws),
            check_count("tune", tune if estimator.tune is None else estimator.tune),
            check_count("chains", estimator.chains),
            check_number("target_accept", estimator.target_accept, above=0, below=1),
            check_count("advi_steps", estimator.advi_steps),
            bool(estimator.progress),
        )


@dataclass(frozen=True)
class Run:
    """One fit's engine and seed, and the estimator whose options it follows."""

    engine: str
    seed: int
    estimator: Any

    @property
    def options(self) -> Sampling:
        return Sampling.of(self.estimator)

    def sample(
        self,
        model: pm.Model,
        start: Start | None = None,
        too_short: Callable[[DataTree], bool] | None = None,
        options: Sampling | None = None,
    ) -> DataTree:
        """By a PyMC engine. Names in ``start`` that are not free variables are ignored.

        If ``too_short`` says so of NUTS's draws, it is run again for four times as many.
        """
        free = {variable.name for variable in model.free_RVs}
        start = {name: value for name, value in (start or {}).items() if name in free}
        return PYMC_ENGINES[self.engine](
            model, options or self.options, self.seed, start, too_short
        )


def _nuts_until_sound(
    model: pm.Model,
    options: Sampling,
    seed: int,
    start: Start,
    too_short: Callable[[DataTree], bool] | None,
) -> DataTree:
    import nutpie

    compiled = nutpie.compile_pymc_model(model, freeze_model=True, initial_points=start)
    # Sampling costs less than compiling, so a short or divergent run is repeated, once.
    trace = _nuts(compiled, options, seed)
    if too_short is not None and too_short(trace):
        options = options._replace(draws=4 * options.draws)
        trace = _nuts(compiled, options, seed)
    if trace["sample_stats"]["diverging"].any():
        options = options._replace(target_accept=1 - (1 - options.target_accept) / 5)
        trace = _nuts(compiled, options, seed)
    return trace


def _nuts(compiled: Any, options: Sampling, seed: int) -> DataTree:
    import nutpie

    trace = nutpie.sample(
        compiled,
        draws=options.draws,
        tune=options.tune,
        chains=options.chains,
        target_accept=options.target_accept,
        seed=seed,
        save_warmup=False,
        progress_bar=options.progress and can_show_progress(),
    )
    # nutpie answers Ctrl-C with the draws it has, which must not pass for a finished fit.
    if "posterior" not in trace or trace["posterior"].sizes["draw"] < options.draws:
        raise KeyboardInterrupt
    trace["sample_stats"].attrs["target_accept"] = options.target_accept
    return trace


def _advi(model: pm.Model, options: Sampling, seed: int, start: Start, *_: object) -> DataTree:
    """Adam, with the step size cut each time the ELBO levels off."""
    import pymc as pm
    import pytensor
    import xarray as xr

    rate = pytensor.shared(_LEARNING_RATES[0])
    with model:
        advi = pm.ADVI(random_seed=seed, start=start)
        step = advi.objective.step_function(obj_optimizer=pm.adam(learning_rate=rate), score=True)

    elbo: list[float] = []
    stage, stage_start = 0, 0
    with progress_bar("ADVI", options.advi_steps, options.progress) as advance:
        while stage < len(_LEARNING_RATES) and len(elbo) < options.advi_steps:
            rate.set_value(_LEARNING_RATES[stage])
            count = min(_WINDOW, options.advi_steps - len(elbo))
            elbo += [-float(step()) for _ in range(count)]
            advance(count)
            if not math.isfinite(elbo[-1]):
                raise FloatingPointError(
                    "ADVI diverged: its objective is not finite. Check the prior's scale against "
                    "the data, or use another inference engine."
                )
            if len(elbo) - stage_start >= 4 * _WINDOW and _has_levelled(elbo[stage_start:]):
                stage, stage_start = stage + 1, len(elbo)

    # With no step, the objective is log p - log q at a fresh draw: an importance ratio.
    rate.set_value(0.0)
    log_ratio = [-float(step()) for _ in range(_IMPORTANCE_DRAWS)]
    with model:
        trace = advi.approx.sample(options.draws * options.chains, random_seed=seed)
    converged = int(stage == len(_LEARNING_RATES))
    optimisation = xr.Dataset(
        {"elbo": ("step", elbo), "log_ratio": ("proposal", log_ratio)},
        attrs={"converged": converged},
    )
    return xr.DataTree.from_dict(
        {"posterior": trace["posterior"].to_dataset(), "optimisation": optimisation}
    )


def _has_levelled(elbo: list[float]) -> bool:
    """Whether the last quarter is no better than the one before, beyond one window's noise."""
    span = max(2 * _WINDOW, len(elbo) // 4)
    before, after = np.array(elbo[-2 * span : -span]), np.array(elbo[-span:])
    noise = after.std() / math.sqrt(_WINDOW)
    return bool(np.median(after) - np.median(before) < noise)


PYMC_ENGINES: dict[str, Callable[..., DataTree]] = {"nuts": _nuts_until_sound, "advi": _advi}
