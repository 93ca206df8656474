"""The usual way to allow for weather: a regression, then a chart of what it leaves.

Both charts get the same residuals. The regression is on temperature, its moving average and a hinge
at 0 degrees C, and is fitted again on all earlier rows each time that they grow by a fifth. After
an alarm a chart rests for 50 rows, and then takes their mean as its new zero.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

_FIRST, _REST, _SMOOTHING = 100, 50, 0.1


def _design(X: pd.DataFrame) -> np.ndarray:
    terms = [np.ones(len(X))]
    if "temperature" in X:
        for series in (X["temperature"], X["temperature"].ewm(halflife=6).mean()):
            terms += [series, series.clip(upper=0)]
    return np.column_stack(terms)


def state_space(X: pd.DataFrame, n_fitted: int) -> np.ndarray:
    """statsmodels' regression with a wandering level and AR(1) errors, a feature at a time.

    Returns its forecast of the rows after the first ``n_fitted``, from their temperature.
    """
    from statsmodels.tsa.api import UnobservedComponents

    design, forecasts = _design(X)[:, 1:], []
    for y in X.drop(columns="temperature").to_numpy()[:n_fitted].T:
        centre, sd = np.nanmean(y), np.nanstd(y)
        options = {"autoregressive": 1, "exog": design[:n_fitted], "mle_regression": False}
        fit = UnobservedComponents((y - centre) / sd, "llevel", **options).fit(disp=False)
        forecasts.append(centre + sd * fit.forecast(len(X) - n_fitted, exog=design[n_fitted:]))
    return np.transpose(forecasts)


def residuals(X: pd.DataFrame) -> np.ndarray:
    """Whitened by the earlier rows' covariance. A gap is 0."""
    y = X.drop(columns="temperature", errors="ignore").to_numpy()
    design, white, start = _design(X), np.zeros(y.shape), _FIRST
    while start < len(y):
        stop, left = round(1.2 * start), []
        for column in y.T:
            read = np.flatnonzero(~np.isnan(column[:start]))
            slopes = np.linalg.lstsq(design[read], column[read])[0]
            left.append(np.nan_to_num(column[:stop] - design[:stop] @ slopes))
        errors = np.array(left)
        root = np.linalg.cholesky(np.atleast_2d(np.cov(errors[:, :start])))
        white[start:stop], start = np.linalg.solve(root, errors[:, start:]).T, stop
    return white


def mewma(X: pd.DataFrame, limit: float) -> list[int]:
    """``limit`` is on the chart's T-squared for each feature."""

    def chart(d: int) -> Callable[[np.ndarray], float]:
        mean = np.zeros(d)

        def update(row: np.ndarray) -> float:
            mean[:] += _SMOOTHING * (row - mean)
            return mean @ mean * (2 - _SMOOTHING) / _SMOOTHING / d

        return update

    return _alarms(residuals(X), chart, limit)


def focus(X: pd.DataFrame, limit: float) -> list[int]:
    """changepoint-online's FOCuS by feature; ``limit`` is on the largest log likelihood ratio."""
    from changepoint_online import Focus, Gaussian

    def chart(d: int) -> Callable[[np.ndarray], float]:
        detectors = [Focus(Gaussian()) for _ in range(d)]

        def update(row: np.ndarray) -> float:
            for detector, value in zip(detectors, row.tolist(), strict=True):
                detector.update(value)
            return max(detector.statistic() for detector in detectors)

        return update

    return _alarms(residuals(X), chart, limit)


def level_season_time(before: pd.DataFrame, after: pd.DataFrame, features: list[str]) -> np.ndarray:
    """The hydrostatic-season-time regression of dam engineering."""

    def design(table: pd.DataFrame) -> np.ndarray:
        level = (table["Water_Level"].ffill() - 220) / 10
        years = (table.index - before.index[0]).days.to_numpy() / 365.25
        waves = [wave(2 * np.pi * k * years) for k in (1, 2) for wave in (np.sin, np.cos)]
        return np.column_stack([*(level**k for k in range(5)), *waves, years])

    fits = [
        np.linalg.lstsq(design(before)[before[name].notna()], before[name].dropna())[0]
        for name in features
    ]
    return design(after) @ np.transpose(fits)


def _alarms(white: np.ndarray, chart: Callable, limit: float) -> list[int]:
    rows, zero, update, t = [], 0.0, chart(white.shape[1]), _FIRST
    while t < len(white):
        if update(white[t] - zero) > limit:
            rows.append(t)
            zero, update, t = white[t : t + _REST].mean(axis=0), chart(white.shape[1]), t + _REST
        t += 1
    return rows
