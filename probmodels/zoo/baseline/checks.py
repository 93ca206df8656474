"""How the baseline is diagnosed, cross-checked and calibrated."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import clone

from ...core.checks import Allowance, Check, Checks, Gap, Quantities, Quantity, Recovery
from .reference.filter import MEAN, VARIANCE, WEIGHT
from .reference.posterior import condition, prior_variances, simulate
from .reference.settings import SCALE_PRIOR

if TYPE_CHECKING:
    from .estimator import Baseline

_MOST_FEATURES = 6
_PLACES = {"below its range": -0.1, "low": 0.1, "high": 0.9}


class BaselineChecks(Checks["Baseline"]):
    reference_engine = "exact"

    def quantities(self, fitted: Baseline) -> Quantities:
        """Single coefficients depend on the basis. Levels and responses do not."""
        fit, posterior = fitted._fitted_state, fitted._posterior()["posterior"]
        basis, quantities = fit.settings.basis, {}
        steady = np.repeat(basis.middle[None, :, None], len(fit.averages.lags), axis=2)
        contrasts = {}
        for i in np.flatnonzero(basis.high > basis.low):
            for place, share in _PLACES.items():
                for word, lags in (("long", slice(None)), ("suddenly", 0)):
                    moved = steady.copy()
                    moved[0, i, lags] = basis.low[i] + share * (basis.high[i] - basis.low[i])
                    name = f"{fit.layout.covariate_names[i]} {word} {place}"
                    contrasts[name] = (basis.design(moved) - basis.design(steady))[0]
        for feature in np.asarray(posterior["feature"])[:_MOST_FEATURES].tolist():
            draws = np.asarray(posterior["coefficients"].sel(feature=feature))
            scale = np.asarray(posterior["noise_scale"].sel(feature=feature))
            terms, j = draws[:, :, 1 : 1 + len(basis.side)], fit.layout.feature_names.index(feature)
            quantities[f"level of {feature}"] = Quantity(
                draws[:, :, 0] + terms @ basis.design(steady)[0]
            )
            quantities[f"noise_scale of {feature}"] = Quantity(scale)
            for name, contrast in contrasts.items():
                quantities[f"{feature} with {name}"] = Quantity(terms @ contrast)
            for k, peer in enumerate(fit.settings.peers[j][fit.settings.peers[j] >= 0]):
                name = f"{feature} on {fit.layout.feature_names[peer]}"
                quantities[name] = Quantity(draws[:, :, 1 + len(basis.side) + k])
        return quantities

    def of_fit(self, fitted: Baseline) -> Iterator[Check]:
        fit = fitted._fitted_state
        if fit.rows is None or fit.report is None:
            return
        names, wild, echo = np.array(fit.layout.feature_names)[fit.settings.order], [], []
        for j in fit.settings.order:
            y, report = fit.settings.scaled(fit.rows.features)[:, j], fit.report[:, j]
            used = report[:, WEIGHT] > 0
            z = (y - report[:, MEAN])[used] / np.sqrt(report[used, VARIANCE])
            wild.append(1 - used.sum() / (~np.isnan(y)).sum())
            echo.append(abs(z[1:] @ z[:-1]) / (z @ z + 1e-300) - 2 / np.sqrt(len(z) + 1))
        advice = (
            "Many readings were too wild to use. Look for a faulty sensor or a missing-value code."
        )
        where = str(names[np.argmax(wild)])
        yield Check(
            "readings set aside", max(wild), "< 0.05", max(wild) < 0.05, advice, "caution", where
        )
        advice = "Forecast errors follow one another, so intervals are too narrow. Add a covariate."
        worst, where = max(*echo, 0.0), str(names[np.argmax(echo)])
        yield Check(
            "correlation left in errors", worst, "< 0.2", worst < 0.2, advice, "caution", where
        )

    def prediction_gaps(
        self, reference: Baseline, other: Baseline, X: Any, allowance: Allowance
    ) -> dict[str, Gap]:
        first, second = (own._forecast(*own._rows(X)) for own in (reference, other))
        j = reference._fitted_state.settings.order
        shift = np.abs(first.mean - second.mean)[:, j] / np.sqrt(first.curve_variance[:, j])
        width = np.abs(np.log(second.variance[:, j] / first.variance[:, j])) / 2
        return {
            "shift of predictions, in their sd": Gap(float(shift.mean()), 0.15 + allowance.shift),
            "log ratio of intervals": Gap(float(width.mean()), 0.03 + allowance.shift / 5),
        }

    def near_misses(self, fitted: Baseline) -> dict[str, dict[str, object]]:
        misses: dict[str, dict[str, object]] = {"more wander": {"wander": 20 * fitted.wander + 1}}
        if fitted._fitted_state.layout.covariates and len(fitted.lags):
            misses["no thermal lag"] = {"lags": ()}
        if (fitted._fitted_state.settings.peers >= 0).any():
            misses["independent features"] = {"max_peers": 0}
        return misses

    def recover(
        self, estimator: Baseline, truth: Baseline, n_rows: int, rng: np.random.Generator
    ) -> dict[str, Recovery]:
        """The settings are learnt from a pilot record and then held, so that they are a prior."""
        n = max(n_rows, 20)
        cause, shared = rng.standard_normal(n).cumsum(), rng.standard_normal((n, 1))
        pilot = np.c_[np.outer(cause, [1, 2]) + shared + 0.3 * rng.standard_normal((n, 2)), cause]
        source, fit = (
            clone(own).set_params(covariates=[2], inference="exact").fit(pilot)._fitted_state
            for own in (truth, estimator)
        )
        assert source.rows is not None
        assert fit.rows is not None
        factor = SCALE_PRIOR[1] / rng.gamma(SCALE_PRIOR[0], size=2)
        variances = prior_variances(source.settings) * factor[:, None]
        coefficients = np.sqrt(variances) * rng.standard_normal(variances.shape)
        features, level = simulate(source.settings, source.rows, coefficients, factor, rng, False)

        rows, run = fit.rows._replace(features=features), estimator._new_run()
        posterior, report = condition(fit.settings, rows, robust=False)
        fit = replace(
            fit, engine=run.engine, seed=run.seed, rows=rows, report=report, posterior=posterior
        )
        estimator._state = estimator._engines[run.engine](run, fit)
        draws, unit = estimator._posterior()["posterior"], source.settings.unit
        found, scale = np.asarray(draws["coefficients"]), np.asarray(draws["noise_scale"])
        recoveries = {}
        for j in range(2):
            last = level[j] * unit[j] + source.settings.center[j]
            recoveries[f"level {j}"] = Recovery(last, found[:, :, j, 0])
            recoveries[f"slope {j}"] = Recovery(coefficients[j, 1] * unit[j], found[:, :, j, 1])
            recoveries[f"noise_scale {j}"] = Recovery(factor[j], scale[:, :, j])
        return recoveries
