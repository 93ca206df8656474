"""Time and memory at ten times the rows."""

import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from probmodels import (
    KBTL,
    ActiveLearner,
    DPMixture,
    DPMonitor,
    MixtureClassifier,
    SemiSupervisedMixture,
)

from .common import gaussians, timed


def _learn(X: np.ndarray, y: np.ndarray) -> None:
    learner = ActiveLearner(random_state=0).fit(X[:40], y[:40])
    for start in range(40, len(X), 40):
        rows = learner.query(X[start : start + 40], n=2)
        learner.teach(rows, y[rows])


def _monitor(X: np.ndarray, y: np.ndarray) -> None:
    monitor = DPMonitor(max_history=1000, random_state=0)
    for start in range(0, len(X), 1000):
        monitor.update(X[start : start + 1000])


JOBS: dict[str, tuple[int, Callable[[np.ndarray, np.ndarray], object]]] = {
    "MixtureClassifier": (100_000, lambda X, y: MixtureClassifier().fit(X, y)),
    "SemiSupervisedMixture": (
        20_000,
        lambda X, y: SemiSupervisedMixture().fit(X, np.where(np.arange(len(y)) < 60, y, -1)),
    ),
    # Gibbs runs until it has mixed, so its time says more of the table's shape than of its size.
    "DPMixture, cavi": (20_000, lambda X, y: DPMixture(inference="cavi", random_state=0).fit(X)),
    "KBTL, 500 landmarks": (2000, lambda X, y: KBTL().fit([X], [y == 0])),
    "ActiveLearner": (10_000, _learn),
    "DPMonitor": (100_000, _monitor),
}


def _cost(job: Callable, n: int) -> tuple[float, float]:
    X, y = gaussians(n, 4, 3)
    seconds = timed(lambda: job(X, y), 2)[0]
    tracemalloc.start()  # in a run of its own, since tracing slows Python down
    job(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def run() -> pd.DataFrame:
    lines = {}
    with warnings.catch_warnings(action="ignore"):
        for name, (n, job) in JOBS.items():
            job(*gaussians(500, 4, 3))
            small, large = _cost(job, n), _cost(job, 10 * n)
            lines[name] = (10 * n, *large, *np.divide(large, small))
    columns = ["rows", "seconds", "peak MB", "time ratio", "memory ratio"]
    return pd.DataFrame(lines.values(), list(lines), columns)
