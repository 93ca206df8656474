"""The demo: each study on its data, with its scores and figures."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from .. import datasets, plots
from ..diagnostics import diagnose
from ._active_learning import active_learning_study
from ._chapter import Chapter, new_figure
from ._monitoring import cluster_count_study, monitoring_study
from ._semi_supervised import semi_supervised_study
from ._transfer import transfer_study
from ._weather import history_figure, response_figure, weather_study

_FEATURES = ["f1", "f2", "f3", "f4"]


def run_demo(z24: Path | None, gardner: bool, seed: int) -> Iterator[Chapter]:
    if z24 is None:
        bridge, name = datasets.simulate_bridge(2000, random_state=seed), "a simulated bridge"
    else:
        bridge, name = datasets.load_z24(z24), "the Z24 bridge"
    n_seeds = 3 if z24 is None else 10
    outdoors = datasets.simulate_bridge_in_weather(random_state=seed) if z24 is None else bridge
    yield _weather(outdoors, name, seed)
    yield _active_learning(bridge, name, n_seeds, seed)
    wing = datasets.simulate_wing(random_state=seed)
    yield _semi_supervised(wing.iloc[:, :-1], wing["panel"], "a simulated wing", "wing", seed)
    if z24 is not None:
        yield _semi_supervised(bridge[_FEATURES], bridge["state"], name, "z24", seed)
    if gardner:
        for key, table in datasets.fetch_gnat_piper().items():
            if key.startswith("gnat"):
                title = f"Gardner's five-panel set {key}"
                yield _semi_supervised(table.iloc[:, :-1], table["panel"], title, key, seed)
    yield _monitoring(bridge, name, n_seeds, seed)
    if gardner:
        yield _transfer(datasets.fetch_shear_buildings(), "Gardner's shear buildings")
    else:
        yield _transfer(datasets.simulate_shear_buildings(random_state=seed), "simulated buildings")


def _weather(bridge: pd.DataFrame, name: str, seed: int) -> Chapter:
    X, onset = bridge[[*_FEATURES, "temperature"]], int((bridge["state"] == "damage").argmax())
    study = weather_study(X, onset, random_state=seed)
    history = history_figure(study.monitor, X, ["f2"])
    history.suptitle(f"The second frequency of {name}, in Hz")
    responses = response_figure(study.monitor, X[:onset], _FEATURES, ["temperature"])
    alarms = "".join(f"\n{alarm}" for alarm in study.monitor.alarms_)
    return Chapter(
        f"Damage under weather on {name}",
        f"The damage began at {X.index[onset]}. Delays are in rows.{alarms}\n"
        + study.monitor.describe(),
        study.scores,
        {"weather-history": history, "weather-response": responses},
    )


def _active_learning(bridge: pd.DataFrame, name: str, n_seeds: int, seed: int) -> Chapter:
    X, y = bridge[_FEATURES], bridge["state"]
    study = active_learning_study(X, y, n_seeds=n_seeds, random_state=seed)
    budgets = study.scores.index
    learner = study.learners["balanced", budgets.min()]
    queried = learner.log_["index"].to_numpy()
    share = f"{100 * budgets.min():g} % of the stream"

    history, curves, ellipses = new_figure(10, 3.6), new_figure(12, 3.8), new_figure(7, 4.6)
    ax = plots.query_history(X, y, queried=queried, feature="f2", ax=history.subplots())
    ax.set(title=f"Queries on {name}: {share}", ylabel="f2 (Hz)")
    for ax, budget in zip(curves.subplots(1, len(budgets), sharey=True), budgets, strict=True):
        plots.score_curves(study.curves[study.curves["budget"] == budget], ax=ax)
        ax.set_title(f"{100 * budget:g} % labelled")
    curves.suptitle(f"Test score on {name}, as the rows arrive")
    known = y.where(pd.RangeIndex(len(y)).isin(queried))
    ax = plots.class_ellipses(learner, X, known, ax=ellipses.subplots())
    ax.set(title=f"Classes of {name}, from {share}", xlabel="f1 (Hz)", ylabel="f2 (Hz)")

    return Chapter(
        f"Active learning on {name}",
        f"Macro-F1 on held-out rows, mean over batches and {n_seeds} seeds. 'balanced' is the "
        "default.",
        study.scores.rename(index=lambda budget: f"{100 * budget:g} %"),
        {"active-queries": history, "active-f1": curves, "active-ellipses": ellipses},
        diagnose(learner),
    )


def _semi_supervised(X: pd.DataFrame, y: pd.Series, name: str, key: str, seed: int) -> Chapter:
    n_seeds = 3
    study = semi_supervised_study(X, y, n_seeds=n_seeds, random_state=seed)
    curves, ellipses = new_figure(11, 4), new_figure(12, 4.6)
    left, right = curves.subplots(1, 2)
    plots.score_curves(study.curves, x="share", by="method", ax=left)
    plots.score_gain(study.curves, ax=right)
    for ax in (left, right):
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g} %")
    curves.suptitle(f"Unlabelled rows on {name}")
    panels = ellipses.subplots(1, 2, sharex=True, sharey=True)
    for ax, method in zip(panels, ("supervised", "semi-supervised"), strict=True):
        plots.class_ellipses(study.models[method], *study.training, prob=0.8, ax=ax)
        ax.set_title(method)
    ellipses.suptitle(f"Classes of {name}, from {study.training[1].notna().sum()} labels")
    return Chapter(
        f"Semi-supervised learning on {name}",
        f"Macro-F1 on a held-out third, mean of {n_seeds} splits.",
        study.scores.rename(index=lambda share: f"{100 * share:.1f} %"),
        {f"semi-{key}-f1": curves, f"semi-{key}-ellipses": ellipses},
        diagnose(study.models["semi-supervised"]),
    )


def _monitoring(bridge: pd.DataFrame, name: str, n_seeds: int, seed: int) -> Chapter:
    X = bridge[_FEATURES]
    study = monitoring_study(X, bridge["state"], n_seeds=n_seeds, random_state=seed)
    history, counts = new_figure(10, 7.5), new_figure(6.4, 4)
    for ax, feature in zip(history.subplots(4, sharex=True), _FEATURES, strict=True):
        plots.cluster_history(study.monitor, X, features=[feature], legend=feature == "f1", ax=ax)
        ax.set_ylabel(f"{feature} (Hz)")
        ax.label_outer()
    history.suptitle(f"Clusters found on {name} without labels, and named afterwards")
    ax = plots.cluster_counts(cluster_count_study(X[::8], random_state=seed), ax=counts.subplots())
    ax.set_title(f"Clusters in every eighth row of {name}")
    alarms = "".join(f"\n{alarm}" for alarm in study.monitor.alarms_)
    return Chapter(
        f"Dirichlet-process monitoring of {name}",
        f"Rows from the onset of damage to its alarm, earlier alarms, and macro-F1 of the named "
        f"clusters, over {n_seeds} seeds. The first seed's alarms:{alarms}",
        study.scores.agg(["median", "min", "max"]),
        {"monitor-history": history, "monitor-cluster-counts": counts},
    )


def _transfer(population: datasets.Population, name: str) -> Chapter:
    study = transfer_study(population)
    space, scores = new_figure(8, 5), new_figure(8, 4)
    ax = plots.shared_space(study.model, population.X_test, population.y_test, ax=space.subplots())
    ax.set_title(f"Test rows of {name}: -1 healthy, 1 damaged")
    plots.domain_scores(study.scores, ax=scores.subplots()).set_title(f"Test scores on {name}")
    harmed = ", ".join(f"{key} ({-loss:.3f})" for key, loss in study.negative_transfer.items())
    absent = "" if "RVM" in study.scores else " Install fastrvm to add the paper's RVM."
    return Chapter(
        f"Transfer across {name}",
        f"Macro-F1 on each structure; all but KBTL learn from that structure alone.{absent} "
        f"Negative transfer: {harmed or 'none'}.",
        pd.concat([study.scores, study.scores.agg(["mean"])]),
        {"transfer-shared-space": space, "transfer-f1": scores},
        diagnose(study.model),
    )
