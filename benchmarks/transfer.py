"""A structure with few damage labels or none, and what sharing costs in time."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from probmodels import KBTL, PopulationMixture, datasets, studies
from probmodels.datasets import Population

from .common import timed


def gardners_buildings() -> Population:
    parts = datasets.fetch_shear_buildings()
    return Population(*({k: v for k, v in part.items() if k != "rig"} for part in parts))


def _dealt(tables: dict[str, tuple[pd.DataFrame, Any]]) -> Population:
    """Rows go by turns to training and to test."""
    halves = [
        {name: pair[part][first::2] for name, pair in tables.items()}
        for first in (0, 1)
        for part in (0, 1)
    ]
    return Population(*halves)


def _wings() -> Population:
    """No wing is whole in these data, so the first panel stands in for the healthy state."""
    sets = datasets.fetch_gnat_piper().items()
    return _dealt({k: (v.drop(columns="panel"), v["panel"].to_numpy()) for k, v in sets})


def _simulated_bridges() -> Population:
    """Frost counts as healthy, and the second bridge has fewer modes."""
    tables = {}
    for seed, (name, modes) in enumerate({"old": 4, "new": 3}.items()):
        table = datasets.simulate_bridge(2000, random_state=seed)
        labels = np.where(table["state"] == "damage", "damage", "normal")
        tables[name] = table.iloc[:, :modes], labels
    return _dealt(tables)


def _z24_twice() -> Population:
    """One real bridge in both parts, which flatters the likeness but not the weather."""
    table = datasets.load_z24()
    X, labels = table.iloc[:, :4], np.where(table["state"] == "damage", "damage", "normal")
    return _dealt({"old": (X[::2], labels[::2]), "new": (X.iloc[1::2, :3], labels[1::2])})


def _trials() -> Iterator[tuple[str, Population, dict[str, Any]]]:
    storeys = partial(datasets.simulate_cracked_storeys, random_state=0)
    bridge = {"healthy": "normal", "n_healthy": 8, "n_damaged": [0, 1], "domains": ["new"]}
    absent = {"healthy": "normal", "n_damaged": [5], "absent": "storey 2", "n_repeats": 1}
    unalike = {"healthy": "normal", "n_damaged": [1, 5], "n_repeats": 1}
    yield "three cracks, one absent", storeys(), absent
    yield "unalike buildings", storeys(unalike=True), unalike
    yield "two simulated bridges", _simulated_bridges(), bridge | {"n_repeats": 8}
    yield "Z24 as two bridges", _z24_twice(), bridge | {"n_repeats": 8}
    yield "wings, one panel absent", _wings(), absent | {"healthy": 1, "absent": 3}


def _means(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.groupby("damage labels").mean()


def on_gardners_buildings() -> pd.DataFrame:
    return _means(studies.scarce_label_study(gardners_buildings(), healthy=-1))


def on_other_populations() -> pd.DataFrame:
    return pd.concat(
        {
            name: _means(studies.scarce_label_study(population, **options))
            for name, population, options in _trials()
        }
    )


def seconds() -> pd.DataFrame:
    """On three of the paper's buildings. NUTS's second fit is timed, so that it has compiled."""
    three = {f"building{i}": datasets.PAPER_BUILDINGS[f"building{i}"] for i in (1, 5, 4)}
    Xs, ys, _, _ = datasets.simulate_shear_buildings(three, random_state=0)
    model, (*others, last) = PopulationMixture(random_state=0), Xs

    def add() -> float:
        model.fit({name: Xs[name] for name in others}, {name: ys[name] for name in others})
        return timed(lambda: model.add_domain(Xs[last], ys[last], domain=last), 1)[0]

    nuts = PopulationMixture(inference="nuts", draws=300, random_state=0).fit(Xs, ys)
    times = {
        "Gibbs": timed(lambda: model.fit(Xs, ys), 3)[0],
        "add_domain": min(add(), add()),
        "NUTS, as many draws": timed(lambda: nuts.fit(Xs, ys), 1)[0],
        "KBTL": timed(lambda: KBTL().fit(Xs, ys), 3)[0],
    }
    table = pd.Series(times).to_frame("seconds")
    return table.assign(ratio=table["seconds"] / times["Gibbs"])


SUITES = {
    "scarce": on_gardners_buildings,
    "scarce-elsewhere": on_other_populations,
    "population-speed": seconds,
}
