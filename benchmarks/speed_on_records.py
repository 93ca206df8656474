"""Speed beside a peer for weather, regimes and populations, each on a real or public record."""

from functools import partial

import numpy as np
from sklearn.metrics import f1_score, log_loss
from sklearn.model_selection import train_test_split

from probmodels import Baseline, MixtureClassifier, PopulationMixture

from . import change_peers, peers, transfer, weather
from .common import Result, real, timed


def baseline_fit() -> Result:
    """Fit Z24's first 2500 rows, and predict its other healthy ones from the temperature."""
    X, n = weather.z24_table()[: weather.Z24_ONSET], 2500
    runs = [
        timed(lambda: np.asarray(Baseline(covariates=["temperature"]).fit(X[:n]).predict(X[n:]))),
        timed(partial(change_peers.state_space, X, n), 2),
    ]
    truth = X[weather.FREQUENCIES].to_numpy()[n:]
    errors = [np.nanmean((run[1] - truth) ** 2) ** 0.5 for run in runs]
    return Result("statsmodels UnobservedComponents", runs[0][0], runs[1][0], "RMSE, Hz", *errors)


def change_stream() -> Result:
    """All of Z24. The peer's limit is the one that finds as many planted drops as we do."""
    X = weather.z24_table()
    runs = [
        timed(partial(watch, X)) for watch in (weather.ours, partial(change_peers.focus, limit=200))
    ]
    false_alarms = [sum(row < weather.Z24_ONSET for row in run[1]) for run in runs]
    return Result("regression and FOCuS", runs[0][0], runs[1][0], "false alarms", *false_alarms)


def components_fit() -> Result:
    """The hydraulic rig's accumulator, with a third held out."""
    table = real("hydraulic.csv")
    X, y = table.iloc[:, :17].to_numpy(), table["accumulator"].to_numpy()
    X, new, y, truth = train_test_split(X, y, test_size=1 / 3, stratify=y, random_state=0)
    runs = [
        timed(lambda: MixtureClassifier(n_components="auto").fit(X, y).predict_proba(new), 2),
        timed(lambda: peers.mixture_per_class(X, y)(new), 2),
    ]
    losses = [log_loss(truth, run[1]) for run in runs]
    return Result("GaussianMixture per class, by BIC", runs[0][0], runs[1][0], "log loss", *losses)


def population_fit() -> Result:
    """Each of Gardner's simulated buildings in turn has 20 healthy rows and no damage label."""
    (Xs, ys, tests, truths), totals = transfer.gardners_buildings(), np.zeros((2, 2))

    def ours(Xs: dict, ys: dict, healthy: int, name: str) -> partial:
        model = PopulationMixture(healthy=healthy, random_state=0).fit(Xs, ys)
        return partial(model.predict, domain=name)

    for name in Xs:
        kept = np.flatnonzero(np.asarray(ys[name]) == -1)[:20]
        cut = Xs | {name: Xs[name].iloc[kept]}, ys | {name: np.asarray(ys[name])[kept]}
        for side, fit in enumerate((ours, peers.aligned_and_pooled)):
            seconds, predict = timed(partial(fit, *cut, -1, name), 2)
            totals[side] += seconds, f1_score(truths[name], predict(tests[name]), average="macro")
    times, scores = totals.T / len(Xs)
    return Result("alignment and logistic regression", *times, "macro-F1", *scores)


JOBS = baseline_fit, change_stream, components_fit, population_fit
