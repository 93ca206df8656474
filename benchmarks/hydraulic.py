"""Probabilities, several Gaussians a class and active learning, on a hydraulic rig."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score, log_loss
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from probmodels import MixtureClassifier, SemiSupervisedMixture, UnseenStateWarning, studies

from .common import real

FAULTS = ("cooler", "valve", "pump_leak", "accumulator")
_BLOCK = 30  # consecutive cycles, of a minute each
_PEERS = {
    "logistic regression": make_pipeline(StandardScaler(), LogisticRegression(max_iter=2000)),
    "extra trees": ExtraTreesClassifier(300, random_state=0),
}
_AUTO = MixtureClassifier(n_components="auto")


def _faults() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    table = real("hydraulic.csv")
    for fault in FAULTS:
        yield fault, table.iloc[:, :17].to_numpy(), table[fault].to_numpy()


def _at_random(y: np.ndarray) -> Iterator[list[np.ndarray]]:
    for seed in range(5):
        yield train_test_split(np.arange(len(y)), test_size=1 / 3, stratify=y, random_state=seed)


def _by_blocks_of_time(y: np.ndarray) -> Iterator[list[np.ndarray]]:
    turn = np.arange(len(y)) // _BLOCK % 3
    for held in range(3):
        yield [np.flatnonzero(turn != held), np.flatnonzero(turn == held)]


def _scores(model: MixtureClassifier, X: np.ndarray, y: np.ndarray) -> dict[str, float]:
    loss = log_loss(y, model.predict_proba(X), labels=model.classes_)
    return {"log loss": loss, "macro-F1": f1_score(y, model.predict(X), average="macro")}


def _semi_supervised(X: np.ndarray, y: np.ndarray) -> SemiSupervisedMixture:
    with warnings.catch_warnings(action="ignore", category=UnseenStateWarning):  # other faults
        return SemiSupervisedMixture().fit(X, y)


def probabilities() -> pd.DataFrame:
    """Ten labels a class. The log loss is a share of guessing's."""
    lines = []
    for fault, X, y in _faults():
        for train, test in _at_random(y):
            known = pd.Series(y[train]).groupby(y[train]).cumcount().to_numpy() < 10
            few = X[train[known]], y[train[known]]
            models = {"MixtureClassifier": MixtureClassifier().fit(*few)}
            models["no sharpness"] = MixtureClassifier(
                prior=models["MixtureClassifier"].prior_
            ).fit(*few)
            models["semi-supervised"] = _semi_supervised(X[train], np.where(known, y[train], -1))
            models |= {
                name: clone(own).fit(*few) for name, own in ({"auto": _AUTO} | _PEERS).items()
            }
            for name, model in models.items():
                scores = _scores(model, X[test], y[test])
                scores["log loss"] /= np.log(len(model.classes_))
                lines.append({"fault": fault, "method": name} | scores)
    return pd.DataFrame(lines).pivot_table(index="method", columns="fault", sort=False)


def components() -> pd.DataFrame:
    """Every training row has its label. The log loss is in nats."""
    lines = []
    methods = {
        "one Gaussian": MixtureClassifier(),
        "auto": _AUTO,
        "extra trees": _PEERS["extra trees"],
    }
    for fault, X, y in _faults():
        for split, parts in (("at random", _at_random), ("by blocks", _by_blocks_of_time)):
            for train, test in parts(y):
                for name, method in methods.items():
                    scores = _scores(clone(method).fit(X[train], y[train]), X[test], y[test])
                    lines.append({"fault": fault, "split": split, "method": name} | scores)
    return pd.DataFrame(lines).pivot_table(index=["split", "method"], columns="fault", sort=False)


def streams() -> pd.DataFrame:
    scores = {
        fault: studies.active_learning_study(X, y, batch_sizes=[16], n_jobs=-1).scores.iloc[0]
        for fault, X, y in _faults()
    }
    return pd.DataFrame(scores).T


SUITES = {"probabilities": probabilities, "components": components, "active-hydraulic": streams}
