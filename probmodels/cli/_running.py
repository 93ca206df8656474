"""A run of ``watch`` or ``monitor``, on one file or many."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import joblib
import pandas as pd
from typer import Exit

from ..core.jobs import run_jobs
from ..io.atomic import append
from ..io.tables.findings import counted
from ._events import event_line
from ._locking import locked
from ._options import ALARM_STATUS, FileOptions, RunOptions, check_output
from ._output import beside, write_csv
from ._say import say
from ._staleness import read_duration
from ._states import remember, resume, structure_names
from ._structure import Command, Structure, Task

_STDOUT = Path("-")


def run_command(command: Command, files: list[Path], options: FileOptions, run: RunOptions) -> None:
    alone = len(files) == 1 and not (run.state and run.state.is_dir())
    task = Task(command, options, run.carry_on, read_duration(run.stale_after), alone)
    options.reading()  # wrong options are no one file's fault
    structures = _structures(files, options, run, alone)
    with ExitStack() as locks:
        for structure in structures:
            with _excused(structure, alone):
                _open(structure, task, locks)
        if alone and not run.scheduler:
            try:
                task.advance(structures[0], files[0].expanduser(), say)
            except (ValueError, OSError) as error:
                structures[0].error = str(error)
        else:
            structures = _side_by_side(structures, task, run)
        _write(structures, task, run)
        # States go last: if anything fails, the next run reports these rows again.
        for own in structures:
            if own.state and own.model and own.history and not own.error:
                with _excused(own, alone):
                    remember(own.model, own.history, own.state)
    _finish(structures, run, alone)


def _structures(
    files: list[Path], options: FileOptions, run: RunOptions, alone: bool
) -> list[Structure]:
    folder = None if alone else run.state
    if run.jobs == 0:
        raise ValueError("--jobs must be at least 1, or -1.")
    if folder is not None:
        if folder.is_file():
            raise ValueError(f"With several files, --state is a folder, but {folder} is a file.")
        folder.mkdir(exist_ok=True)
    structures = [
        Structure(name, file, folder / f"{name}.nc" if folder else run.state)
        for name, file in zip(structure_names(files, folder), files, strict=True)
    ]
    kept = [*files, *(own.state for own in structures if own.state)]
    if alone and run.state:
        check_output("--state", run.state, files)
    if run.alarms not in (None, _STDOUT) and run.alarms and not run.alarms.is_char_device():
        check_output("--alarms", run.alarms, kept)
        kept.append(run.alarms)
    options.check_outputs(*kept)
    return structures


@contextmanager
def _excused(structure: Structure, alone: bool) -> Iterator[None]:
    """One structure's trouble does not stop the others."""
    try:
        yield
    except (ValueError, OSError) as error:
        if alone:
            raise
        structure.model, structure.error = None, str(error)


def _open(structure: Structure, task: Task, locks: ExitStack) -> None:
    if (state := structure.state) is None:
        return
    locks.enter_context(locked(state))
    if state.exists():
        structure.model, structure.history = resume(task.command.kind, state)
        # In a folder, only its name ties a state to a file.
        before = Path(structure.history.path)
        is_another = before.is_file() and before.resolve() != structure.file.resolve()
        if is_another and not (task.alone or task.carry_on):
            raise ValueError(
                f"{state} follows {before}, not {structure.file}. Rename the file, or pass "
                "--carry-on if it is the same structure's."
            )


def _side_by_side(structures: list[Structure], task: Task, run: RunOptions) -> list[Structure]:
    jobs = [(own, Path.cwd()) for own in structures if not own.error]
    with _cluster(run.scheduler):
        n_jobs = -1 if run.scheduler else run.jobs if len(jobs) > 1 else 1
        done = {own.name: own for own in run_jobs(task.attempt, jobs, "Structures", n_jobs, True)}
    for own in done.values():
        for text in own.messages:
            say(text if task.alone or str(own.file) in text else f"{own.name}: {text}")
    return [done.get(own.name, own) for own in structures]


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask. Install probmodels's dask extra.") from None
    with Client(address), joblib.parallel_config(backend="dask"):
        yield


def _write(structures: list[Structure], task: Task, run: RunOptions) -> None:
    options, ran = task.options, [own for own in structures if not own.error]
    if options.report and not task.alone:
        from ._fleet_report import fleet_report

        fleet_report(options.report, structures, task.command)
    elif options.report and ran and ran[0].features:
        task.command.report(options.report, ran[0].file, ran[0].features, ran[0].model)
    if ran and (options.out or run.alarms != _STDOUT):
        write_csv(ran[0].rows if task.alone else pd.concat(map(_among_others, ran)), options.out)
    if run.alarms is None:
        return
    lines = [
        event_line(own.name, own.file, event)
        for own in structures
        for event in (*own.events, ("stale", own.stale or ""), ("error", own.error or ""))
        if not isinstance(event, tuple) or event[1]
    ]
    if run.alarms == _STDOUT:
        sys.stdout.writelines(lines)
        sys.stdout.flush()
    else:
        append(run.alarms, "".join(lines).encode())


def _among_others(structure: Structure) -> pd.DataFrame:
    """The same columns for every structure, whatever it calls its timestamps, if it has any."""
    rows, dated = structure.rows, bool(structure.history and structure.history.time)
    assert rows is not None
    times = rows.iloc[:, 1].astype(object) if dated else None
    first = pd.DataFrame({"structure": structure.name, "row": rows["row"], "time": times})
    return beside(first, dict(rows.iloc[:, 1 + dated :].items()))


def _finish(structures: list[Structure], run: RunOptions, alone: bool) -> None:
    failed, alarmed = (
        [own for own in structures if own.error],
        [own for own in structures if own.n_alarms],
    )
    if not alone:
        names = f" ({', '.join(own.name for own in alarmed)})" * bool(alarmed)
        total = counted(len(structures), "structure")
        say(f"{total}: {len(alarmed)} with a new alarm{names}, {len(failed)} failed.")
    for own in failed:
        say(f"error: {own.error}" if alone else f"error: {own.name}: {own.error}")
    # An alarm is raised only once, and a failure will be seen again.
    if status := ALARM_STATUS if alarmed and run.fail_on_alarm else int(bool(failed)):
        raise Exit(status)
