"""``probmodels watch``."""

import re
from collections.abc import Iterable
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from shlex import quote
from typing import Annotated

import pandas as pd
from typer import Option

from ..core.features import read_features
from ..io.tables.columns import Features
from ..io.tables.reader import read_with
from ..online import ChangeMonitor
from ._labelling import File
from ._options import FileOptions, check_output, split_names, with_file_options
from ._output import say, write_csv
from ._resuming import State, by_row, check_history, locked, new_rows, remember, resume

_TEMPERATURE = re.compile(
    r"(?<![a-z])temp(?!o|l)|temperat|(?-i:Temp)|°[CF]|deg_? ?[CF]\b|^t_?(air|amb|deck)", re.I
)


@with_file_options
def watch(
    options: FileOptions,
    file: File,
    covariates: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Columns that hold causes, as temperature,load."),
    ] = None,
    state: State = None,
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
    its output to a log.

    \b
    Examples:
      probmodels watch bridge.csv --covariates temperature --report report.html
      probmodels watch bridge.csv --covariates temperature --state bridge.nc >> log.csv
      probmodels watch bridge.csv --state bridge.nc --accept
    """
    options.check_outputs(file, state)
    if state is not None:
        check_output("--state", state, [file])
    elif accept:
        raise ValueError("--accept changes a saved state, so it needs --state.")

    with locked(state):
        contents = read_with(file, replace(options.reading(), whole_lines_only=state is not None))
        table = contents.table
        given = {"n_initial": n_initial, "false_alarm_rate": false_alarm_rate, "wander": wander}
        settings = {key: value for key, value in given.items() if value is not None} | (
            {"covariates": split_names(covariates, table)} if covariates else {}
        )
        wanted, notes = options.feature_names(table), None
        if state is not None and state.exists():
            model, notes = resume(ChangeMonitor, state, settings, wanted)
            wanted = model.feature_names_in_.tolist()
        else:
            model = ChangeMonitor().set_params(**settings)
        features = contents.features(wanted, covariates=model.get_params()["covariates"] or ())
        read_features(features.X)  # so that an error counts rows from the top of the file
        features = _in_order(features, file)
        X, seen = features.X, 0 if notes is None else model.n_rows_seen_
        if notes is not None:
            check_history(X, seen, notes, file)
        say(f"{file}: {len(X)} rows, {len(X) - seen} new. {features}")
        if notes is None and not covariates:
            point_to_watch(table.columns)

        known = 0 if notes is None else len(model.faults_)
        alarms = model.update(X.iloc[seen:])
        faults = model.faults_[known:]
        for event in sorted([*alarms, *faults], key=attrgetter("row")):
            say(event)
        if accept:
            model.accept()
        say(model.describe())
        if options.report:
            from ._watch_report import watch_report

            watch_report(options.report, file, features, model)
        results = {
            "changed": model.changed_[seen:].round(6),
            "alarm": by_row(alarms, seen, len(X)),
            "fault": by_row(faults, seen, len(X)),
        }
        # The state goes last: if anything fails, the next run reports these rows again.
        write_csv(new_rows(X, seen, results), options.out)
        if state is not None:
            remember(model, state, X)


def point_to_watch(columns: Iterable[str]) -> None:
    if name := next(filter(_TEMPERATURE.search, columns), None):
        say(
            f"note: {name!r} looks like a temperature. To tell damage from weather: "
            f"probmodels watch FILE --covariates {quote(name)}"
        )


def _in_order(features: Features, file: Path) -> Features:
    X = features.X
    if not isinstance(X.index, pd.DatetimeIndex):
        return features
    if X.index.hasnans:
        say(f"warning: {X.index.isna().sum()} rows of {file} have no time, and are left out.")
        X = X[X.index.notna()]
    if not X.index.is_monotonic_increasing:
        say(f"warning: {X.index.name!r} is not in order, so rows are sorted and numbered by it.")
        X = X.sort_index(kind="stable")
    return features._replace(X=X)
