"""``probmodels watch``."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from shlex import quote
from typing import Annotated, Any

import pandas as pd
from typer import Option

from ..io.tables.columns import Features
from ..online import ChangeMonitor
from ._events import Event
from ._options import FileOptions, split_names, with_file_options
from ._running import Files, RunOptions, run_command
from ._structure import Standing, Tell, by_row

_TEMPERATURE = re.compile(
    r"(?<![a-z])temp(?!o|l)|temperat|(?-i:Temp)|°[CF]|deg_? ?[CF]\b|^t_?(air|amb|deck)", re.I
)


@with_file_options
def watch(
    options: FileOptions,
    run: RunOptions,
    file: Files,
    covariates: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Columns that hold causes, as temperature,load."),
    ] = None,
    accept: Annotated[
        bool, Option("--accept", help="After the new rows, make the present state the baseline.")
    ] = False,
    n_initial: Annotated[int | None, Option(help="Rows taken to be healthy; 30 at first.")] = None,
    false_alarm_rate: Annotated[
        float | None, Option(help="The most false alarms per row; 1e-5 at first.")
    ] = None,
    wander: Annotated[
        float | None, Option(help="Multiplies the slow drift that is let pass; 1 at first.")
    ] = None,
) -> None:
    """Raise an alarm for each change that the weather does not explain.

    The output has a line per new row: its number (the first is 0), timestamp if any, the
    probability that the structure has changed, and any alarm or sensor fault. These go to stderr
    too, with the present state. With --state, a rerun takes only the rows added since, so append
    its output to a log. With several files, each line starts with the structure.

    \b
    Examples:
      probmodels watch bridge.csv --covariates temperature --report report.html
      probmodels watch bridge.csv --covariates temperature --state bridge.nc >> log.csv
      probmodels watch bridge.csv --state bridge.nc --accept
      probmodels watch logs/*.dat --state states --jobs 4 --alarms alarms.jsonl --report fleet.html
    """
    if accept and (run.state is None or len(file) > 1):
        raise ValueError("--accept changes one saved state, so it needs --state and one file.")
    given = {"n_initial": n_initial, "false_alarm_rate": false_alarm_rate, "wander": wander}
    run_command(_Watch(given, covariates or (), accept), file, options, run)


@dataclass(frozen=True)
class _Watch:
    given: dict[str, Any]
    covariates: Sequence[str]
    accept: bool
    kind = ChangeMonitor

    def settings(self, columns: Sequence[str]) -> dict[str, Any]:
        given = self.given | {"covariates": split_names(self.covariates, columns) or None}
        return {key: value for key, value in given.items() if value is not None}

    def start(self, seed: int) -> ChangeMonitor:
        return ChangeMonitor()

    def advise(self, columns: Sequence[str], tell: Tell) -> None:
        if not self.covariates:
            point_to_watch(columns, tell)

    def update(
        self, model: ChangeMonitor, X: pd.DataFrame, tell: Tell
    ) -> tuple[list[Event], dict[str, Any]]:
        began = model.__sklearn_is_fitted__()
        seen, known = (model.n_rows_seen_, len(model.faults_)) if began else (0, 0)
        alarms, faults = model.update(X), model.faults_[known:]
        events: list[Event] = [*alarms, *faults]
        for event in sorted(events, key=attrgetter("row")):
            tell(event)
        if self.accept:
            model.accept()
        tell(model.describe())
        return events, {
            "changed": model.changed_[seen:].round(6),
            "alarm": by_row(alarms, seen, len(X)),
            "fault": by_row(faults, seen, len(X)),
        }

    def standing(self, model: ChangeMonitor) -> Standing:
        state, size = model._present_state(), float(model.changed_[-1])
        if state == "changed":
            table = model.summary()
            size = (table["shift"].abs() / model.baseline_.summary()["noise"]).max()
        return Standing({"changed": 2, "in doubt": 1}.get(state, 0), size, state, model.describe())

    def report(self, path: Path, file: Path, features: Features, model: ChangeMonitor) -> None:
        from ._watch_report import watch_report

        watch_report(path, file, features, model)


def point_to_watch(columns: Iterable[str], tell: Tell) -> None:
    if name := next(filter(_TEMPERATURE.search, columns), None):
        tell(
            f"note: {name!r} looks like a temperature. To tell damage from weather: "
            f"probmodels watch FILE --covariates {quote(name)}"
        )
