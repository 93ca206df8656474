"""``probmodels monitor``."""

from dataclasses import replace
from typing import Annotated

from typer import Option

from ..core.features import read_features
from ..io.tables.reader import read_with
from ..online import DPMonitor
from ._labelling import File
from ._options import FileOptions, check_output, with_file_options
from ._output import say, write_csv
from ._resuming import State, by_row, check_history, locked, new_rows, remember, resume
from ._watch import point_to_watch


@with_file_options
def monitor(
    options: FileOptions,
    file: File,
    state: State = None,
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

    with locked(state):
        contents = read_with(file, replace(options.reading(), whole_lines_only=state is not None))
        table = contents.table
        wanted, notes = options.feature_names(table), None
        if state is not None and state.exists():
            model, notes = resume(DPMonitor, state, settings, wanted)
            wanted = model.feature_names_in_.tolist()
        else:
            model = DPMonitor(random_state=options.seed).set_params(**settings)
        if realarm is not None:
            model.set_params(realarm=realarm)
        features = contents.features(wanted)
        X, seen = features.X, 0 if notes is None else model.n_rows_seen_
        read_features(X)  # so that an error counts rows from the top of the file
        if notes is not None:
            check_history(X, seen, notes, file)
        say(f"{file}: {len(X)} rows, {len(X) - seen} new. {features}")
        if X.index.name and not X.index[max(seen - 1, 0) :].dropna().is_monotonic_increasing:
            say(f"warning: {X.index.name!r} is not in order, but rows are taken as they stand.")
        if notes is None:
            point_to_watch(table.columns)

        alarms = model.update(X.iloc[seen:])
        for cluster, text in names:
            model.name_cluster(cluster, text)
        for alarm in alarms:
            say(alarm)
        if options.report:
            from ._monitor_report import monitor_report

            monitor_report(options.report, file, features, model)
        results = {
            "cluster": model.labels_[seen:],
            "state": model.states_[seen:],
            "novelty": model.novelty_[seen:].round(6),
            "alarm": by_row(alarms, seen, len(X)),
        }
        # The state goes last: if anything fails, the next run reports these rows again.
        write_csv(new_rows(X, seen, results), options.out)
        if state is not None:
            remember(model, state, X)


def _read_name(text: str) -> tuple[int, str]:
    cluster, _, name = text.partition("=")
    if not cluster.strip().isdecimal() or not name.strip():
        raise ValueError(f"--name takes a cluster's number and a name, as 7=frost; got {text!r}.")
    return int(cluster), name.strip()
