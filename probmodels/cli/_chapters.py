"""What each command puts in its report."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from .. import plots
from ..diagnostics import diagnose
from ..io.tables.columns import Features
from ..online import ActiveLearner, DPMonitor
from ..plots._style import time_axis
from ..studies._chapter import Chapter, new_figure
from ..zoo import KBTL, SemiSupervisedMixture
from ._report import write_report

_MOST_PANELS = 4


def classify_report(path: Path, source: Any, model: SemiSupervisedMixture) -> None:
    known = source.labels.notna().to_numpy()
    summary = (
        f"{source.features}\n{known.sum()} labels were given and {(~known).sum()} inferred. Each "
        f"unlabelled row had a weight of {model.unlabelled_weight_:.2g}. Rings mark given labels."
    )
    figures = _class_figures(
        source.features.X, model, model.transduction_, known.nonzero()[0], "given"
    )
    chapter = Chapter("Classes", summary, model.summary(), figures, diagnose(model))
    doubt = pd.DataFrame(model.label_distributions_, source.features.X.index, model.classes_)
    doubt = doubt.iloc[doubt.max(axis=1).to_numpy().argsort()[: min(10, (~known).sum())]]
    least = Chapter("Least certain rows", "Their class probabilities.", doubt.round(3), {})
    write_report(path, f"Labels for {source.file.name}", [chapter, least])


def query_report(path: Path, source: Any, learner: ActiveLearner) -> None:
    log = learner.log_.set_index("row")[["index", "reason", "score", "predicted"]]
    summary = (
        f"{source.features}\nnovelty: the row may be of a state with no label yet. uncertain: it "
        "may be misclassified. random: it keeps the labels representative."
    )
    figures = _class_figures(source.features.X, learner, source.labels, log.index, "queried")
    chapter = Chapter("Inspect these rows", summary, log, figures, diagnose(learner))
    write_report(path, f"Next inspections for {source.file.name}", [chapter])


def transfer_report(path: Path, sources: dict[str, Any], model: KBTL) -> None:
    space, bound = new_figure(8.5, 5), new_figure(6.4, 3)
    plots.shared_space(model, {n: s.features.X for n, s in sources.items()}, ax=space.subplots())
    plots.objective_history(model, ax=bound.subplots())
    summary = "\n".join(f"{name}. {source.features}" for name, source in sources.items())
    figures = {"the shared space": space, "convergence": bound}
    chapter = Chapter("Structures", summary, model.summary(), figures, diagnose(model))
    write_report(path, f"Transfer across {len(sources)} structures", [chapter])


def monitor_report(path: Path, file: Path, features: Features, model: DPMonitor) -> None:
    X, shown = features.X, features.X.columns[:_MOST_PANELS]
    figure = new_figure(10, 1.6 * len(shown) + 2)
    *panels, last = figure.subplots(len(shown) + 1, sharex=True)
    for ax, name in zip(panels, shown, strict=True):
        plots.cluster_history(model, X, features=[name], legend=ax is panels[0], ax=ax)
        ax.label_outer()
    last.plot(time_axis(X, last), model.novelty_, ".", color="black", ms=2)
    last.set(ylabel="novelty", ylim=(-0.05, 1.05))
    alarms = pd.DataFrame(
        [(a.index, a.cluster, a.began_index, a.describe_shift()) for a in model.alarms_],
        pd.Index([alarm.row for alarm in model.alarms_], name="row"),
        ["raised at", "cluster", "began at", "what moved"],
    )
    small = model.n_rows_seen_ - model.summary()["size"].sum()
    health = (
        f"Diagnostics: {small} rows ({small / len(X):.1%}) are in clusters too small for an alarm, "
        f"and {(model.novelty_[-model.min_size :] > 0.5).sum()} of the last "
        f"{min(len(X), model.min_size)} looked novel. Many of either means a new state is forming, "
        "or that alpha is too high."
    )
    chapters = [
        Chapter(
            "Alarms",
            f"{features}\nAlarms in {len(X)} rows: {len(alarms)}.",
            alarms,
            {"history": figure},
        ),
        Chapter("Clusters", health, model.summary(), {}),
    ]
    write_report(path, f"Monitoring {file.name}", chapters)


def _class_figures(
    X: pd.DataFrame, model: Any, labels: Any, ringed: Any, word: str
) -> dict[str, Figure]:
    figures = {"history": new_figure(10, 3.4)}
    plots.query_history(X, labels, queried=ringed, ax=figures["history"].subplots())
    if X.shape[1] > 1:
        figures["classes"] = new_figure(7, 4.4)
        plots.class_ellipses(model, X, labels, queried=ringed, ax=figures["classes"].subplots())
    for figure in figures.values():
        if len(ringed):
            figure.axes[0].get_legend().get_texts()[-1].set_text(word)  # type: ignore[union-attr]
    return figures
