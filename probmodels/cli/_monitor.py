"""``probmodels monitor``."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from typer import Option

from ..io.tables.columns import Features
from ..online import DPMonitor
from ._events import Event
from ._options import FileOptions, with_file_options
from ._running import Files, RunOptions, run_command
from ._structure import Standing, Tell, by_row
from ._watch import point_to_watch


@with_file_options
def monitor(
    options: FileOptions,
    run: RunOptions,
    file: Files,
    name: Annotated[
        list[str] | None, Option(metavar="ID=NAME", help="Name a cluster, as 7=frost; repeatable.")
    ] = None,
    alpha: Annotated[float | None, Option(help="Readiness to open clusters; 10 at first.")] = None,
    min_size: Annotated[int | None, Option(help="Rows needed for an alarm; 50 at first.")] = None,
    realarm: Annotated[
        bool | None,
        Option(help="Alarm again when an unnamed state returns; a state file keeps it."),
    ] = None,
) -> None:
    """Cluster the rows, and raise an alarm for each new state.

    The output has a line per new row: its number (the first is 0), timestamp if any, cluster,
    state, novelty, and the alarm if it raised one. Alarms also go to stderr. With --state, a rerun
    takes only the rows added since, so append its output to a log. With several files, each line
    starts with the structure.

    \b
    Examples:
      probmodels monitor bridge.csv --report report.html
      probmodels monitor bridge.csv --state bridge.nc >> log.csv
      probmodels monitor bridge.csv --state bridge.nc --name 7=frost
      probmodels monitor logs/*.dat --state states --fail-on-alarm --report fleet.html
    """
    if name and len(file) > 1:
        raise ValueError("--name is for one structure's cluster, so it needs one file.")
    names = [_read_name(text) for text in name or ()]
    run_command(
        _Monitor({"alpha": alpha, "min_size": min_size}, names, realarm), file, options, run
    )


@dataclass(frozen=True)
class _Monitor:
    given: dict[str, Any]
    names: list[tuple[int, str]]
    realarm: bool | None
    kind = DPMonitor

    def settings(self, columns: Sequence[str]) -> dict[str, Any]:
        return {key: value for key, value in self.given.items() if value is not None}

    def start(self, seed: int) -> DPMonitor:
        return DPMonitor(random_state=seed)

    def advise(self, columns: Sequence[str], tell: Tell) -> None:
        point_to_watch(columns, tell)

    def update(
        self, model: DPMonitor, X: pd.DataFrame, tell: Tell
    ) -> tuple[list[Event], dict[str, Any]]:
        seen = model.n_rows_seen_ if model.__sklearn_is_fitted__() else 0
        if self.realarm is not None:
            model.set_params(realarm=self.realarm)
        alarms = model.update(X)
        for cluster, text in self.names:
            model.name_cluster(cluster, text)
        for alarm in alarms:
            tell(alarm)
        return [*alarms], {
            "cluster": model.labels_[seen:],
            "state": model.states_[seen:],
            "novelty": model.novelty_[seen:].round(6),
            "alarm": by_row(alarms, seen, len(X)),
        }

    def standing(self, model: DPMonitor) -> Standing:
        """By the cluster that holds most of the last rows. One with a name has been looked into."""
        if model.n_rows_seen_ < model.n_initial:
            return Standing(0, 0.0, "learning", f"It needs {model.n_initial} rows.")
        recent = slice(-min(model.min_size, 20), None)
        cluster = int(np.bincount(model.labels_[recent].clip(0)).argmax())
        name = model.clusters_["name"].get(cluster)
        alarm = next((own for own in reversed(model.alarms_) if own.cluster == cluster), None)
        novelty = float(model.novelty_[recent].mean())
        if alarm and not name:
            detail = f"Cluster {cluster}, since {alarm.began_index}: {alarm.describe_shift()}."
            return Standing(2, max(map(abs, alarm.shift_in_sd.values())), "changed", detail)
        if cluster and not name:
            return Standing(1, novelty, "in doubt", f"Cluster {cluster}, too small for an alarm.")
        return Standing(0, novelty, name or "baseline", f"Cluster {cluster}.")

    def report(self, path: Path, file: Path, features: Features, model: DPMonitor) -> None:
        from ._monitor_report import monitor_report

        monitor_report(path, file, features, model)


def _read_name(text: str) -> tuple[int, str]:
    cluster, _, name = text.partition("=")
    if not cluster.strip().isdecimal() or not name.strip():
        raise ValueError(f"--name takes a cluster's number and a name, as 7=frost; got {text!r}.")
    return int(cluster), name.strip()
