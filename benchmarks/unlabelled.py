"""Do unlabelled rows help, and do no harm? Real and simulated sets, skewed and heavy-tailed too."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from sklearn import datasets as sklearn_data
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.semi_supervised import LabelSpreading

from probmodels import SemiSupervisedMixture, datasets, studies

NOISE: dict[str, Callable[[np.random.Generator, tuple[int, int]], np.ndarray]] = {
    "Gaussian": lambda rng, shape: rng.standard_normal(shape),
    "Student-t(3)": lambda rng, shape: (
        rng.standard_normal(shape) / np.sqrt(rng.chisquare(3, (shape[0], 1)) / 3)
    ),
    "gamma(2)": lambda rng, shape: (rng.gamma(2, size=shape) - 2) / np.sqrt(2),
    "log-normal": lambda rng, shape: (rng.lognormal(0, 0.5, shape) - 1.13) / 0.6,
    "uniform": lambda rng, shape: rng.uniform(-1.73, 1.73, shape),
}


def simulated(noise: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """2 to 6 classes of unequal size and shape in 2 to 12 features, 2.5 to 5 deviations apart."""
    rng = np.random.default_rng([seed, list(NOISE).index(noise)])
    n_classes, d = rng.integers(2, 7), rng.integers(2, 13)
    centres = rng.standard_normal((n_classes, d)) * rng.uniform(2.5, 5) / np.sqrt(2 * d)
    shapes = np.eye(d) + rng.uniform(0, 0.5) * rng.standard_normal((n_classes, d, d)) / np.sqrt(d)
    y = np.repeat(np.arange(n_classes), rng.integers(90, 400, n_classes))
    return centres[y] + np.einsum("nij,nj->ni", shapes[y], NOISE[noise](rng, (len(y), d))), y


def tables() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    measured = {"Z24": datasets.load_z24().drop(columns="temperature")}
    measured |= datasets.fetch_gnat_piper()
    measured["simulated wing"] = datasets.simulate_wing(random_state=0)
    for name, table in measured.items():
        yield name, table.iloc[:, :-1].to_numpy(), table.iloc[:, -1].to_numpy()
    for name in ("iris", "wine", "breast_cancer"):
        yield name, *getattr(sklearn_data, f"load_{name}")(return_X_y=True)
    X, y = sklearn_data.load_digits(return_X_y=True)
    yield "digits, 15 components", PCA(15, random_state=0).fit_transform(X), y
    for noise in NOISE:
        for seed in range(6):
            yield f"simulated {noise}", *simulated(noise, seed)


def run() -> pd.DataFrame:
    methods = {
        "default": SemiSupervisedMixture(missing_label=-1),
        "plain EM": SemiSupervisedMixture(safeguards=False),
        "LabelSpreading": make_pipeline(StandardScaler(), LabelSpreading(kernel="knn")),
    }
    lines = []
    for name, X, y in tables():
        with np.errstate(invalid="ignore"):  # LabelSpreading divides by zero far from any label
            study = studies.semi_supervised_study(X, y, labels_per_class=(3, 10), methods=methods)
        lines.append(study.scores.assign(data=name, labels=(3, 10)))
    scores = pd.concat(lines)
    scores["worst gain"] = scores["default"] - scores["supervised"]
    scores = pd.concat([scores, scores.assign(data=f"all {len(lines)} sets")])
    summary = dict.fromkeys(["supervised", *methods], "mean") | {"worst gain": "min"}
    return scores.groupby(["data", "labels"], sort=False).agg(summary)
