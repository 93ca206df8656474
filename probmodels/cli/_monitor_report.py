"""The report of the ``monitor`` command."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from .. import plots
from ..io.tables.columns import Features
from ..online import DPMonitor
from ..plots._style import time_axis
from ..studies._chapter import Chapter, new_figure
from ._report import with_units, write_report

_MOST_PANELS = 4


def _history(features: Features, model: DPMonitor) -> Figure:
    X, shown = features.X, features.X.columns[:_MOST_PANELS]
    figure = new_figure(10, 1.6 * len(shown) + 2)
    *panels, last = figure.subplots(len(shown) + 1, sharex=True)
    for ax, name in zip(panels, shown, strict=True):
        plots.cluster_history(model, X, features=[name], legend=ax is panels[0], ax=ax)
        ax.label_outer()
    times = time_axis(X, last, model.n_rows_seen_ - len(X))
    last.plot(times, model.novelty_[-len(X) :], ".", color="black", ms=2)
    last.set(ylabel="novelty", ylim=(-0.05, 1.05))
    return with_units(figure, features)


def monitor_report(path: Path, file: Path, features: Features, model: DPMonitor) -> None:
    count = model.n_rows_seen_
    alarms = pd.DataFrame(
        [(a.index, a.cluster, a.began_index, a.describe_shift()) for a in model.alarms_],
        pd.Index([alarm.row for alarm in model.alarms_], name="row"),
        ["raised at", "cluster", "began at", "what moved"],
    )
    small = count - model.summary()["size"].sum()
    health = (
        f"Diagnostics: {small} rows ({small / count:.1%}) are in clusters too small for an alarm, "
        f"and {(model.novelty_[-model.min_size :] > 0.5).sum()} of the last "
        f"{min(count, model.min_size)} looked novel. Many of either means a new state is forming, "
        "or that alpha is too high."
    )
    chapters = [
        Chapter(
            "Alarms",
            f"{features}\nAlarms in {count} rows: {len(alarms)}.",
            alarms,
            {"history": _history(features, model)} if len(features.X) else {},
        ),
        Chapter("Clusters", health, model.summary(), {}),
    ]
    write_report(path, f"Monitoring {file.name}", chapters)
