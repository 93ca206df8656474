"""A monitor per structure, run side by side."""

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from sklearn.base import clone

from ..core.jobs import run_jobs
from ..core.options import Seed, draw_seed, make_rng
from ..io import read_table
from ..io.tables.columns import choose_features
from ._monitor import Alarm, DPMonitor


@dataclass(frozen=True)
class Fleet:
    """The result of ``monitor_fleet``. Each dict is by structure.

    Attributes
    ----------
    monitors : dict of DPMonitor
        A structure that failed keeps the monitor it came with, if any.
    alarms : dict of list of Alarm
        Those raised in this run.
    errors : dict of str
        Why each structure that failed did so.
    """

    monitors: dict[Any, DPMonitor]
    alarms: dict[Any, list[Alarm]]
    errors: dict[Any, str]

    def summary(self) -> pd.DataFrame:
        """By structure: the rows seen, the new alarms, the latest state, or the error."""
        lines: dict[Any, dict] = {
            name: {
                "rows": m.n_rows_seen_,
                "alarms": len(self.alarms.get(name, ())),
                "state": m.states_[-1],
            }
            for name, m in self.monitors.items()
        }
        for name, error in self.errors.items():
            lines.setdefault(name, {})["error"] = error
        return pd.DataFrame(lines.values(), list(lines), ["rows", "alarms", "state", "error"])


def monitor_fleet(
    sources: Mapping[Any, Any],
    *,
    monitor: DPMonitor | None = None,
    resume: Mapping[Any, DPMonitor] | None = None,
    features: Sequence[str] | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    random_state: Seed = None,
) -> Fleet:
    """Run a ``DPMonitor`` on each structure. One structure's bad file does not stop the rest.

    Parameters
    ----------
    sources : mapping of name to path, DataFrame or array
        Each structure's new rows. Timestamps, counters and text are not taken as features.
    monitor : DPMonitor, optional
        The settings for new structures.
    resume : mapping of name to DPMonitor, optional
        Monitors to continue, such as an earlier run's ``monitors``. They are not changed.
    features : list of str, optional
    n_jobs : int, optional
        Through joblib, and so on a Dask cluster under its backend. Results do not depend on it.
    progress : bool
    random_state : int, Generator or None
        For new monitors that have none of their own.
    """
    if not isinstance(sources, Mapping):
        raise ValueError("sources must be a dict of each structure's name and its file or table.")
    template, monitors = (
        clone(monitor or DPMonitor()).set_params(progress=False),
        dict(resume or {}),
    )
    if template.random_state is None:
        template.set_params(random_state=draw_seed(make_rng(random_state)))
    jobs = [
        (monitors.get(name) or clone(template), rows, features) for name, rows in sources.items()
    ]
    fleet = Fleet(monitors, {}, {})
    for name, result in zip(
        sources, run_jobs(_update_one, jobs, "Fleet", n_jobs, progress), strict=True
    ):
        if isinstance(result, str):
            fleet.errors[name] = result
        else:
            fleet.monitors[name], fleet.alarms[name] = result
    return fleet


def _update_one(
    monitor: DPMonitor, rows: Any, features: Sequence[str] | None
) -> tuple[DPMonitor, list[Alarm]] | str:
    monitor = copy.copy(monitor)  # its state is never changed in place
    try:
        rows = read_table(rows) if isinstance(rows, str | os.PathLike) else rows
        if isinstance(rows, pd.DataFrame):
            known = getattr(monitor, "feature_names_in_", None)
            rows = choose_features(rows, features if known is None else known.tolist()).X
        alarms = monitor.update(rows)
        if not monitor.__sklearn_is_fitted__():
            return "It has no rows."
    except (ValueError, TypeError, OSError) as error:
        return str(error)
    return monitor, alarms
