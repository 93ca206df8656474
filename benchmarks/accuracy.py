"""The case studies' scores on real data, with default settings."""

import numpy as np
import pandas as pd

from probmodels import (
    KBTL,
    DPMonitor,
    datasets,
    studies,
)

from .common import gaussians, z24


def active_learning() -> pd.DataFrame:
    names = ("balanced", "paper", "entropy", "likelihood", "random")
    return studies.active_learning_study(*z24(), strategies=names, n_jobs=-1).scores


def monitoring() -> pd.DataFrame:
    table, parts = datasets.load_z24(), {}
    monitors = {"default": DPMonitor(), "paper's model": DPMonitor(prior="paper", persistence=0)}
    for name, monitor in monitors.items():
        scores = studies.monitoring_study(table.iloc[:, :4], table["state"], monitor=monitor).scores
        scores["alarms on 20,000 Gaussian rows"] = [
            len(monitor.set_params(random_state=seed).fit(gaussians(20_000, 4, 1)[0]).alarms_)
            for seed in scores.index
        ]
        parts[name] = scores.agg(["median", "min", "max"])
    return pd.concat(parts)


def transfer() -> pd.DataFrame:
    population, lines = datasets.fetch_shear_buildings(), {}
    runs = [("cavi", 0), *(("advi", seed) for seed in range(3))]  # CAVI is deterministic
    for engine, seed in runs:
        study = studies.transfer_study(population, model=KBTL(inference=engine, random_state=seed))
        lines[f"{engine}, seed {seed}"] = study.scores["KBTL"], study.log_loss.mean()
    lines |= {name: (study.scores[name], np.nan) for name in study.scores.columns[1:]}
    rows = [(f1.mean(), f1.drop("rig").mean(), f1["rig"], loss) for f1, loss in lines.values()]
    return pd.DataFrame(rows, list(lines), ["all seven", "six simulated", "rig", "log loss"])
