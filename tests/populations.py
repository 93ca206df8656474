"""Small simulated populations, for the tests of PopulationMixture."""

import numpy as np
import pandas as pd

from probmodels import PopulationMixture

EFFECTS = {"normal": [0, 0, 0, 0], "crack": [-6, -4, -2, 0], "scour": [0, 2, -4, -6]}
FEATURES = ["f1", "f2", "f3", "f4"]


def structure(seed, features=FEATURES, gain=1.0, effects=EFFECTS, **counts):
    """A table in units of its own, which ``seed`` fixes, and its labels."""
    own = np.random.default_rng(seed)
    centre, unit = own.uniform(5, 50, 4), 10 ** own.uniform(-3, 1, 4)
    rng = np.random.default_rng([seed, *counts.values()])
    labels = np.repeat(np.array(list(counts), dtype=object), list(counts.values()))
    noise = 0.8 * rng.standard_normal((len(labels), 4)) + 0.6 * rng.standard_normal(
        (len(labels), 1)
    )
    rows = centre + unit * (gain * np.array([effects[label] for label in labels]) + noise)
    return pd.DataFrame(rows, columns=FEATURES)[features], labels


def population(**structures):
    """``(Xs, ys)`` of two structures that have had every state, and these."""
    known = {
        "tower": structure(0, normal=40, crack=15, scour=15),
        "mast": structure(1, FEATURES[:3], 1.2, normal=40, crack=15, scour=15),
    }
    return tuple({name: pair[i] for name, pair in (known | structures).items()} for i in (0, 1))


def with_unlabelled(known, more):
    return pd.concat([known[0], more[0]], ignore_index=True), [*known[1], *[None] * len(more[1])]


def brief(**options):
    short = {"healthy": "normal", "draws": 25, "tune": 15, "random_state": 0}
    return PopulationMixture(**short | options)
