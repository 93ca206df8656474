"""The state file that lets ``watch`` and ``monitor`` run from cron."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout
from typer import Option

from ..io.saving.files import load_with_notes, save_with_notes
from ..online import ChangeMonitor, DPMonitor
from ._output import beside

State = Annotated[Path | None, Option(help="Continue from this file, and update it.")]
_COMMANDS = {DPMonitor: "monitor", ChangeMonitor: "watch"}
_BLOCK = 1000


@contextmanager
def locked(state: Path | None) -> Iterator[None]:
    """The system releases the lock when a process dies, so a kill leaves none behind."""
    if state is None:
        yield
        return
    try:
        with FileLock(f"{state.resolve()}.lock", timeout=0):
            yield
    except Timeout:
        raise OSError(f"{state} is locked by another run. Try again when it has ended.") from None


def resume[Monitor: (DPMonitor, ChangeMonitor)](
    kind: type[Monitor], state: Path, settings: dict[str, Any], features: list[str] | None
) -> tuple[Monitor, dict[str, Any]]:
    """``settings`` and ``features`` are those given now, which must be those it began with."""
    model, notes = load_with_notes(state)
    if not isinstance(model, kind) or "history" not in notes:
        raise ValueError(
            f"{state} was not written by probmodels {_COMMANDS[kind]}. Name a new state file."
        )
    began = model.get_params()
    causes = began.get("covariates") or ()
    began["features"] = [name for name in model.feature_names_in_.tolist() if name not in causes]
    for key, value in (settings | ({"features": features} if features else {})).items():
        if began[key] != value:
            raise ValueError(
                f"{state} began with --{key.replace('_', '-')} {began[key]}, not {value}. Leave "
                "that option out, or start a new state file."
            )
    return model, notes


def remember(model: DPMonitor | ChangeMonitor, state: Path, X: pd.DataFrame) -> None:
    save_with_notes(model, state, {"history": _fingerprints(X)})


def check_history(X: pd.DataFrame, seen: int, notes: dict[str, Any], file: Path) -> None:
    remedy = "Its history was rewritten: restore it, or start a new state file."
    if len(X) < seen:
        raise ValueError(f"{file} has {len(X)} rows, but {seen} were already taken. {remedy}")
    for block, (now, then) in enumerate(
        zip(_fingerprints(X.iloc[:seen]), notes["history"], strict=True)
    ):
        if now != then:
            first, last = block * _BLOCK, min((block + 1) * _BLOCK, seen) - 1
            raise ValueError(f"{file} has changed between rows {first} and {last}. {remedy}")


def new_rows(X: pd.DataFrame, seen: int, results: dict[str, Any]) -> pd.DataFrame:
    """Each new row's number and timestamp, then its results."""
    times = {X.index.name: X.index[seen:]} if X.index.name else {}
    return beside(beside(pd.DataFrame({"row": np.arange(seen, len(X))}), times), results)


def by_row(events: list, seen: int, count: int) -> list[str]:
    """What each new row raised, in words."""
    texts = [""] * (count - seen)
    for event in events:
        at = max(event.row - seen, 0)
        texts[at] = f"{texts[at]} {event}".lstrip()
    return texts


def _fingerprints(X: pd.DataFrame) -> list[str]:
    """Of the features and timestamps, by blocks of rows, so that a change can be located."""
    values = X.to_numpy(dtype=np.float64, na_value=np.nan) + 0.0  # -0.0 is 0.0
    values[np.isnan(values)] = np.nan  # NaN has many bit patterns
    columns = values.astype("<f8").view("<i8")
    if X.index.name:
        columns = np.column_stack([columns, X.index.as_unit("us").asi8.astype("<i8")])
    blocks = (columns[start : start + _BLOCK] for start in range(0, len(X), _BLOCK))
    return [hashlib.sha256(block.tobytes()).hexdigest()[:16] for block in blocks]
