"""The report of ``probmodels watch``."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..io.tables.columns import Features
from ..online import ChangeMonitor
from ..studies._chapter import Chapter
from ..studies._weather import history_figure, response_figure
from ._report import with_units, write_report

_MOST_FEATURES, _MOST_COVARIATES, _MOST_DOTS = 4, 3, 20_000


def watch_report(path: Path, file: Path, features: Features, model: ChangeMonitor) -> None:
    chapters = [Chapter("Present state", model.describe(), pd.DataFrame(), {})]
    if model._present_state() != "learning":
        chapters += _chapters(features, model)
    write_report(path, f"Watching {file.name}", chapters)


def _chapters(features: Features, model: ChangeMonitor) -> list[Chapter]:
    X, table, baseline = features.X, model.summary(), model.baseline_
    first = model.n_rows_seen_ - len(X)  # earlier rows were in files that have been rotated away

    def label(row: int) -> object:
        return X.index[row - first] if X.index.name and row >= first else f"row {row}"

    def by_feature(own: pd.DataFrame) -> pd.DataFrame:
        return own.rename(index=features.with_unit).rename_axis(None)

    sureness = (table["shift"].abs() / (table["high"] - table["shift"])).fillna(0)
    shown = sureness.sort_values(ascending=False, kind="stable").index[:_MOST_FEATURES].tolist()
    alarms = pd.DataFrame(
        [
            (
                a.index,
                a.began_index,
                a.kind + ", back to the baseline" * a.restored,
                a.describe_shift(),
            )
            for a in model.alarms_
        ],
        range(1, len(model.alarms_) + 1),
        ["raised at", "began at", "kind", "what moved, with 95 % intervals"],
    )
    chapters = [
        Chapter(
            "Measured against expected",
            "Expected is what the structure should have read in its baseline state, give or take "
            "the band. Shading runs from a change's onset to its alarm.",
            pd.DataFrame(),
            {
                "history": with_units(
                    history_figure(model, X if len(X) else model.history(), shown), features
                )
            },
        ),
        Chapter("Alarms", f"Alarms in {model.n_rows_seen_} rows: {len(alarms)}.", alarms, {}),
    ]
    if model._present_state() == "changed":
        text = "From the baseline, now, with a 95 % interval."
        chapters.append(Chapter("Shifts", text, by_feature(table), {}))
    if model.faults_:
        faults = pd.DataFrame(
            [
                (f.column, f.kind, f.began_index, "" if f.ended is None else label(f.ended))
                for f in model.faults_
            ],
            range(1, len(model.faults_) + 1),
            ["column", "fault", "from", "until"],
        )
        chapters.append(Chapter("Sensor faults", "These readings were not used.", faults, {}))

    basis, figures = baseline._fitted_state.settings.basis, {}
    if varied := [features.covariates[i] for i in np.flatnonzero(basis.high > basis.low)]:
        healthy = X.iloc[: max(model.alarms_[0].began - first, 0) if model.alarms_ else None][
            -_MOST_DOTS:
        ]
        figure = response_figure(model, healthy, shown, varied[:_MOST_COVARIATES])
        figures["response"] = with_units(figure, features)
    text = (
        f"{features}\nEffects, noise and wander (over 1000 rows) are standard deviations, in each "
        "feature's units. Peers are other features that help to explain it."
    )
    return [*chapters, Chapter("The baseline", text, by_feature(baseline.summary()), figures)]
