"""Time and memory at ten times the rows, beside a peer's time on the same rows."""

import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.cluster import Birch
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from sklearn.svm import SVC

from probmodels import (
    KBTL,
    ActiveLearner,
    Baseline,
    DPMixture,
    DPMonitor,
    MixtureClassifier,
    PopulationMixture,
    SemiSupervisedMixture,
    datasets,
)

from . import change_peers, peers, weather
from .common import gaussians, timed


def _classes(n: int) -> tuple:
    return gaussians(n, 4, 3)


def _regimes(n: int) -> tuple:
    X, regime = gaussians(n, 4, 6)
    return X, regime % 2


def _record(n: int) -> tuple:
    table = datasets.simulate_bridge_in_weather(n, hours=1, damage_start=1, random_state=0)
    return (table.drop(columns="state"),)


def _structures(n: int) -> tuple:
    X, y = _classes(n)
    return tuple({str(s): own[s::4] for s in range(4)} for own in (X, y))


def _learn(X: np.ndarray, y: np.ndarray) -> None:
    learner = ActiveLearner(random_state=0).fit(X[:40], y[:40])
    for start in range(40, len(X), 40):
        rows = learner.query(X[start : start + 40], n=2)
        learner.teach(rows, y[rows])


def _by_thousands(update: Callable[[np.ndarray], object], X: np.ndarray) -> None:
    for start in range(0, len(X), 1000):
        update(X[start : start + 1000])


class Job(NamedTuple):
    rows: int  # the smaller number
    data: Callable[[int], tuple]
    ours: Callable[..., object]
    peer_name: str
    peer: Callable[..., object]


JOBS = {
    "MixtureClassifier": Job(
        100_000, _classes, MixtureClassifier().fit, "QDA", QuadraticDiscriminantAnalysis().fit
    ),
    'MixtureClassifier, "auto"': Job(
        10_000,
        _regimes,
        MixtureClassifier(n_components="auto").fit,
        "GaussianMixture per class",
        peers.mixture_per_class,
    ),
    "SemiSupervisedMixture": Job(
        20_000,
        _classes,
        lambda X, y: SemiSupervisedMixture().fit(X, np.where(np.arange(len(y)) < 60, y, -1)),
        "GaussianMixture",
        GaussianMixture(3, random_state=0).fit,
    ),
    # Gibbs runs until it has mixed, so its time says more of the table's shape than of its size.
    "DPMixture, cavi": Job(
        20_000,
        _classes,
        DPMixture(inference="cavi", random_state=0).fit,
        "BayesianGaussianMixture",
        BayesianGaussianMixture(n_components=10, random_state=0).fit,
    ),
    "KBTL, 500 landmarks": Job(
        2000,
        _classes,
        lambda X, y: KBTL().fit([X], [y == 0]),
        "SVC",
        lambda X, y: SVC().fit(X, y == 0),
    ),
    # By default it learns from a bounded number of rows, and its time would be level.
    "PopulationMixture, every row": Job(
        2000,
        _structures,
        PopulationMixture(healthy=0, max_rows=None, random_state=0).fit,
        "alignment and logistic regression",
        partial(peers.aligned_and_pooled, healthy=0, name="0"),
    ),
    "Baseline": Job(
        2000,
        _record,
        Baseline(covariates=["temperature"]).fit,
        "statsmodels UnobservedComponents",
        lambda X: change_peers.state_space(X, len(X) - 1),
    ),
    "ChangeMonitor": Job(
        20_000,
        _record,
        weather.ours,
        "regression and FOCuS",
        partial(change_peers.focus, limit=200),
    ),
    "ActiveLearner": Job(
        10_000, _classes, _learn, "scikit-activeml", partial(peers.activeml_stream, size=40, seed=0)
    ),
    "DPMonitor": Job(
        100_000,
        _classes,
        lambda X, y: _by_thousands(DPMonitor(max_history=1000, random_state=0).update, X),
        "Birch",
        lambda X, y: _by_thousands(Birch(threshold=1.5, n_clusters=None).partial_fit, X),
    ),
}


def _cost(job: Job, n: int) -> tuple[float, float, float]:
    data = job.data(n)
    seconds = timed(partial(job.ours, *data), 2)[0]
    tracemalloc.start()  # in a run of its own, since tracing slows Python down
    job.ours(*data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6, timed(partial(job.peer, *data), 1 + (n == job.rows))[0]


def run() -> pd.DataFrame:
    lines = {}
    with warnings.catch_warnings(action="ignore"):
        for name, job in JOBS.items():
            small, large = _cost(job, job.rows), _cost(job, 10 * job.rows)
            (seconds, peak, peers_seconds), (time, memory, peers_time) = (
                large,
                np.divide(large, small),
            )
            lines[name] = {
                "rows": 10 * job.rows,
                "seconds": seconds,
                "peak MB": peak,
                "time ratio": time,
                "memory ratio": memory,
                "peer": job.peer_name,
                "its seconds": peers_seconds,
                "its time ratio": peers_time,
            }
    return pd.DataFrame(lines.values(), list(lines))
