"""``probmodels monitor``, and the state file that lets it run from cron."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout
from typer import Option

from ..core.features import read_features
from ..io.saving.files import load_with_notes, save_with_notes
from ..io.tables.columns import choose_features
from ..io.tables.reader import read_with
from ..online import DPMonitor
from ._labelling import File
from ._options import FileOptions, check_output, with_file_options
from ._output import beside, say, write_csv


@with_file_options
def monitor(
    options: FileOptions,
    file: File,
    state: Annotated[Path | None, Option(help="Continue from this file, and update it.")] = None,
    name: Annotated[
        list[str] | None, Option(metavar="ID=NAME", help="Name a cluster, as 7=frost; repeatable.")
    ] = None,
    alpha: Annotated[float | None, Option(help="Readiness to open clusters; 10 at first.")] = None,
    min_size: Annotated[int | None, Option(help="Rows needed for an alarm; 50 at first.")] = None,
) -> None:
    """Cluster the rows, and raise an alarm for each new state.

    The output has a line per new row: its number (the first is 0), timestamp if any, cluster,
    state, novelty, and the alarm if it raised one. Alarms also go to stderr. With --state, a rerun
    takes only the rows added since, so append its output to a log.

    \b
    Examples:
      probmodels monitor bridge.csv --report report.html
      probmodels monitor bridge.csv --state bridge.nc >> log.csv
      probmodels monitor bridge.csv --state bridge.nc --name 7=frost
    """
    options.check_outputs(file, state)
    if state is not None:
        check_output("--state", state, [file])
    names = [_read_name(text) for text in name or ()]
    given = {"alpha": alpha, "min_size": min_size}
    settings = {key: value for key, value in given.items() if value is not None}

    with _locked(state):
        table = read_with(file, options.reading(whole_lines_only=state is not None))
        wanted, notes = options.feature_names(table), None
        if state is not None and state.exists():
            model, notes = _resume(state, settings, wanted)
            wanted = model.feature_names_in_.tolist()
        else:
            model = DPMonitor(random_state=options.seed).set_params(**settings)
        features = choose_features(table, wanted)
        X, seen = features.X, 0 if notes is None else model.n_rows_seen_
        read_features(X)  # so that an error counts rows from the top of the file
        if notes is not None:
            _check_history(X, seen, notes, file)
        say(f"{file}: {len(X)} rows, {len(X) - seen} new. {features}")
        if X.index.name and not X.index[max(seen - 1, 0) :].dropna().is_monotonic_increasing:
            say(f"warning: {X.index.name!r} is not in order, but rows are taken as they stand.")

        alarms = model.update(X.iloc[seen:])
        for cluster, text in names:
            model.name_cluster(cluster, text)
        for alarm in alarms:
            say(alarm)
        if options.report:
            from ._chapters import monitor_report

            monitor_report(options.report, file, features, model)
        # The state goes last: if anything fails, the next run reports these rows again.
        write_csv(_new_rows(model, X, seen, alarms), options.out)
        if state is not None:
            save_with_notes(model, state, {"history": _fingerprints(X)})


def _read_name(text: str) -> tuple[int, str]:
    cluster, _, name = text.partition("=")
    if not cluster.strip().isdecimal() or not name.strip():
        raise ValueError(f"--name takes a cluster's number and a name, as 7=frost; got {text!r}.")
    return int(cluster), name.strip()


@contextmanager
def _locked(state: Path | None) -> Iterator[None]:
    """The system releases the lock when a process dies, so a kill leaves none behind."""
    if state is None:
        yield
        return
    try:
        with FileLock(f"{state.resolve()}.lock", timeout=0):
            yield
    except Timeout:
        raise OSError(f"{state} is locked by another run. Try again when it has ended.") from None


def _resume(
    state: Path, settings: dict[str, Any], features: list[str] | None
) -> tuple[DPMonitor, dict[str, Any]]:
    model, notes = load_with_notes(state)
    if not isinstance(model, DPMonitor) or "history" not in notes:
        raise ValueError(f"{state} was not written by probmodels monitor. Name a new state file.")
    began = model.get_params() | {"features": model.feature_names_in_.tolist()}
    for key, value in (settings | ({"features": features} if features else {})).items():
        if began[key] != value:
            raise ValueError(
                f"{state} began with --{key.replace('_', '-')} {began[key]}, not {value}. Leave "
                "that option out, or start a new state file."
            )
    return model, notes


_BLOCK = 1000


def _fingerprints(X: pd.DataFrame) -> list[str]:
    """Of the features and timestamps, by blocks of rows, so that a change can be located."""
    values = X.to_numpy(dtype=np.float64, na_value=np.nan) + 0.0  # -0.0 is 0.0
    values[np.isnan(values)] = np.nan  # NaN has many bit patterns
    columns = values.astype("<f8").view("<i8")
    if X.index.name:
        columns = np.column_stack([columns, X.index.as_unit("us").asi8.astype("<i8")])
    blocks = (columns[start : start + _BLOCK] for start in range(0, len(X), _BLOCK))
    return [hashlib.sha256(block.tobytes()).hexdigest()[:16] for block in blocks]


def _check_history(X: pd.DataFrame, seen: int, notes: dict[str, Any], file: Path) -> None:
    remedy = "Its history was rewritten: restore it, or start a new state file."
    if len(X) < seen:
        raise ValueError(f"{file} has {len(X)} rows, but {seen} were already taken. {remedy}")
    for block, (now, then) in enumerate(
        zip(_fingerprints(X.iloc[:seen]), notes["history"], strict=True)
    ):
        if now != then:
            first, last = block * _BLOCK, min((block + 1) * _BLOCK, seen) - 1
            raise ValueError(f"{file} has changed between rows {first} and {last}. {remedy}")


def _new_rows(model: DPMonitor, X: pd.DataFrame, seen: int, alarms: list) -> pd.DataFrame:
    rows, texts = np.arange(seen, len(X)), {alarm.row: str(alarm) for alarm in alarms}
    table = pd.DataFrame({"row": rows})
    columns = {X.index.name: X.index[seen:]} if X.index.name else {}
    results = {
        "cluster": model.labels_[seen:],
        "state": model.states_[seen:],
        "novelty": model.novelty_[seen:].round(6),
        "alarm": [texts.get(row, "") for row in rows.tolist()],
    }
    return beside(beside(table, columns), results)
