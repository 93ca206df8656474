"""One object of each kind that can be saved. Run it once per format version, to write its files."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from helpers import PRIOR, blobs, hide, with_gaps

import probmodels as pm
from probmodels.io.saving.codec import RECORDS, record_fields
from probmodels.io.saving.files import FORMAT_VERSION

FOLDER = Path(__file__).parent / "saved"
X, y = blobs((14, 10), separation=6)
FRAME = pd.DataFrame(X, pd.date_range("2024", periods=24, tz="Europe/Zurich"), ["f1", "f2", "ε"])
NAMES = np.array(["normal", "Schäden"])[y]
COSTS = {"wait": {"normal": 0, "Schäden": 90}, "repair": {"normal": 9, "Schäden": 9}}


def build():
    learner = pm.ActiveLearner(strategy=pm.strategies.RiskBased(COSTS, inspection_cost=0))
    learner.set_params(random_state=0).fit(FRAME[:12], NAMES[:12]).query(FRAME[12:], n=3)
    monitor = pm.DPMonitor(min_size=4, n_initial=8, window=5, random_state=0)
    alpha, few = pm.GammaPrior(shape=2, scale=1), {"draws": 8, "chains": 1, "random_state": 0}
    with warnings.catch_warnings(action="ignore"):  # so few draws keep the files small
        return {
            "classifier": pm.MixtureClassifier(prior=PRIOR).fit(with_gaps(X, 0.1), NAMES),
            "em": pm.SemiSupervisedMixture().fit(FRAME, hide(y, 3)),
            "gibbs": pm.SemiSupervisedMixture(inference="gibbs", **few).fit(FRAME, hide(y, 3)),
            "clusters": pm.DPMixture(alpha=alpha, **few).fit(FRAME),
            "transfer": pm.KBTL(n_landmarks=6).fit({"tower": FRAME}, {"tower": y > 0}),
            "alignment": pm.NormalConditionAlignment(source=FRAME * 2).fit(X),
            "learner": learner,
            "monitor": monitor.fit(FRAME.iloc[np.argsort(y)]).name_cluster(0, "calm"),
        }


def answers(model):
    """What a loaded object must still say."""
    if isinstance(model, pm.DPMonitor):
        return [*model.novelty_, *model.labels_, *(alarm.row for alarm in model.alarms_)]
    if isinstance(model, pm.NormalConditionAlignment):
        return model.transform(X).tolist()
    return model.predict_proba(X).tolist()


def schema():
    return {
        name: sorted(kind().get_params()) if hasattr(kind, "get_params") else record_fields(kind)
        for name, kind in RECORDS.items()
    }


if __name__ == "__main__":
    folder, models = FOLDER / f"v{FORMAT_VERSION}", build()
    folder.mkdir(parents=True)  # never rewrite a released version's files
    for name, model in models.items():
        pm.save(model, folder / f"{name}.nc")
    expected = {"schema": schema(), "answers": {name: answers(m) for name, m in models.items()}}
    (folder / "expected.json").write_text(json.dumps(expected, default=int))
