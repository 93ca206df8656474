"""A monitor per structure, run side by side."""

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..core.jobs import run_jobs
from ..core.options import Seed, draw_seed, make_rng
from ..io import read_table
from ..io.tables.columns import choose_features
from ._change.events import ChangeAlarm
from ._change.monitor import ChangeMonitor
from ._monitor import Alarm, DPMonitor

type Monitor = DPMonitor | ChangeMonitor
type Alarms = list[Alarm] | list[ChangeAlarm]


@dataclass(frozen=True)
class Fleet:
    """The result of ``monitor_fleet``. Each dict is by structure.

    Attributes
    ----------
    monitors : dict of DPMonitor or ChangeMonitor
        A structure that failed keeps the monitor it came with, if any.
    alarms : dict of list of Alarm or ChangeAlarm
        Those raised in this run.
    errors : dict of str
        Why each structure that failed did so.
    """

    monitors: dict[Any, Monitor]
    alarms: dict[Any, Alarms]
    errors: dict[Any, str]

    def summary(self) -> pd.DataFrame:
        """By structure: the rows seen, the new alarms, the latest state, or the error."""
        lines: dict[Any, dict] = {
            name: {
                "rows": m.n_rows_seen_,
                "alarms": len(self.alarms.get(name, ())),
                "state": m._present_state() if isinstance(m, ChangeMonitor) else m.states_[-1],
            }
            for name, m in self.monitors.items()
        }
        for name, error in self.errors.items():
            lines.setdefault(name, {})["error"] = error
        return pd.DataFrame(lines.values(), list(lines), ["rows", "alarms", "state", "error"])


def monitor_fleet(
    sources: Mapping[Any, Any],
    *,
    monitor: Monitor | None = None,
    resume: Mapping[Any, Monitor] | None = None,
    features: Sequence[str] | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    random_state: Seed = None,
) -> Fleet:
    """Run a monitor on each structure. One structure's bad file does not stop the rest.

    Parameters
    ----------
    sources : mapping of name to path, DataFrame or array
        Each structure's new rows. Timestamps, counters and text are not taken as features.
    monitor : DPMonitor or ChangeMonitor, optional
        The settings for new structures. By default, a ``DPMonitor``.
    resume : mapping of name to monitor, optional
        Monitors to continue, such as an earlier run's ``monitors``. They are not changed.
    features : list of str, optional
        A ``ChangeMonitor``'s covariates are taken too.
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
    if isinstance(template, DPMonitor) and template.random_state is None:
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
    monitor: Monitor, rows: Any, features: Sequence[str] | None
) -> tuple[Monitor, Alarms] | str:
    monitor = copy.copy(monitor)  # its state is never changed in place
    try:
        rows = read_table(rows) if isinstance(rows, str | os.PathLike) else rows
        if isinstance(rows, pd.DataFrame):
            rows = _chosen(monitor, rows, features)
        alarms = monitor.update(rows)
        if not monitor.__sklearn_is_fitted__():
            return "It has no rows."
    except (ValueError, TypeError, OSError) as error:
        return str(error)
    return monitor, alarms


def _chosen(monitor: Monitor, table: pd.DataFrame, features: Sequence[str] | None) -> pd.DataFrame:
    if (known := getattr(monitor, "feature_names_in_", None)) is not None:
        return choose_features(table, known.tolist()).X
    causes = getattr(monitor, "covariates", None)
    causes = [] if causes is None else np.atleast_1d(np.array(causes, dtype=object)).tolist()
    named = [name for name in causes if isinstance(name, str)]  # positions count the chosen columns
    return choose_features(table, features, covariates=named).X
