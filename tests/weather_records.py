"""Small records whose truth is plain to see."""

import numpy as np
import pandas as pd

NOISE, SLOPE = 0.005, -0.01


def record(n=500, d=2, seed=0):
    """Each feature falls by 0.01 a degree, so the weather is ten times the noise."""
    rng, t = np.random.default_rng(seed), np.arange(n)
    temperature = 10 + 6 * np.sin(t / 3.82) + 4 * np.sin(t / 30) + rng.normal(0, 0.5, n)
    features = np.arange(4, 4 + d) + SLOPE * temperature[:, None] + rng.normal(0, NOISE, (n, d))
    return pd.DataFrame(features, columns=[f"f{j + 1}" for j in range(d)]).assign(T=temperature)


def shifted(X, name, start, by, stop=None):
    X = X.copy()
    X.iloc[start:stop, X.columns.get_loc(name)] += by
    return X


def replaced(X, name, start, value, stop=None):
    X = X.copy()
    X.iloc[start:stop, X.columns.get_loc(name)] = value
    return X


def hourly(X, **options):
    return X.set_axis(pd.date_range("2024-03-20", periods=len(X), freq="h", name="time", **options))
