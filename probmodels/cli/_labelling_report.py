"""The reports of ``classify`` and ``query``."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from .. import plots
from ..diagnostics import diagnose
from ..online import ActiveLearner
from ..studies._chapter import Chapter, new_figure
from ..zoo import SemiSupervisedMixture
from ._report import write_report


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
        "may be misclassified. random: it keeps the labels representative. representative: there "
        "is no label yet, and the row is typical of the share of the file in its score."
    )
    model = learner if len(learner.classes_) else None
    figures = _class_figures(source.features.X, model, source.labels, log.index, "queried")
    chapter = Chapter(
        "Inspect these rows", summary, log, figures, diagnose(model) if model else None
    )
    write_report(path, f"Next inspections for {source.file.name}", [chapter])


def _class_figures(
    X: pd.DataFrame, model: Any, labels: Any, ringed: Any, word: str
) -> dict[str, Figure]:
    figures = {"history": new_figure(10, 3.4)}
    plots.query_history(X, labels, queried=ringed, ax=figures["history"].subplots())
    if X.shape[1] > 1 and model is not None:
        figures["classes"] = new_figure(7, 4.4)
        plots.class_ellipses(model, X, labels, queried=ringed, ax=figures["classes"].subplots())
    for figure in figures.values():
        if len(ringed):
            figure.axes[0].get_legend().get_texts()[-1].set_text(word)  # type: ignore[union-attr]
    return figures
