"""A PyMC engine beside the closed-form one, on the same data and prior."""

import warnings
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from ..core.arrays import Labels, Table, spaced
from ..core.inference import PYMC_ENGINES
from ..core.options import Seed, check_choice, draw_seed, make_rng
from ..zoo import KBTL, DPMixture, MixtureClassifier, SemiSupervisedMixture
from ..zoo.kbtl.domains import by_name
from ._diagnose import Diagnosis, diagnose
from ._quantities import Quantities, invariant_draws, stack
from ._report import Report

_REFERENCES = {
    MixtureClassifier: "exact",
    SemiSupervisedMixture: "gibbs",
    DPMixture: "gibbs",
    KBTL: "cavi",
}
_FALSE_ALARM = 1e-3  # the chance that Monte Carlo error alone fails some quantity


class _Allowance(NamedTuple):
    """What an engine's known approximation may add to Monte Carlo error."""

    shift: float  # in posterior standard deviations
    spread: tuple[float, float]
    prediction: float
    reason: str = ""


_NONE = _Allowance(0.0, (0.75, 1.33), 0.02)


@dataclass(frozen=True, repr=False)
class CrossCheck(Report):
    """The result of ``crosscheck``. ``plots.crosscheck_overlay`` draws it.

    Attributes
    ----------
    passed : bool
    table : DataFrame
        By quantity: the posterior means of the ``reference`` and the PyMC ``engine``, ``z`` (their
        difference in Monte Carlo errors), ``shift`` (in posterior standard deviations),
        ``spread_ratio`` (of interquartile ranges, engine over reference) and ``passed``.
    predictions : DataFrame
        By measure of predictive disagreement: its ``value``, ``limit`` and ``passed``.
    seconds : Series
        The time of each fit, compilation included.
    reference, engine : the two fitted estimators
    diagnoses : dict of Diagnosis
        Of both. They must be ok for the check to pass.
    draws : dict
        For ``"reference"`` and ``"engine"``, each quantity's draws by chain.
    """

    table: pd.DataFrame
    predictions: pd.DataFrame
    seconds: pd.Series
    reference: Any
    engine: Any
    diagnoses: dict[str, Diagnosis]
    draws: dict[str, Quantities]
    allowance: str

    @property
    def passed(self) -> bool:
        sound = all(diagnosis.ok for diagnosis in self.diagnoses.values())
        return bool(sound and self.table["passed"].all() and self.predictions["passed"].all())

    def _parts(self) -> tuple[str, pd.DataFrame, list[str]]:
        headline = (
            f"{type(self.engine).__name__}, {self.engine.inference} against "
            f"{self.reference.inference}: {'passed' if self.passed else 'FAILED'}. "
            f"{self.table['passed'].sum()} of {len(self.table)} quantities agree; the furthest:"
        )
        worst = self.table.sort_values("z", key=np.abs, ascending=False)
        ratios = self.table["spread_ratio"]
        remarks = [
            f"Spread ratios run from {ratios.min():.2f} to {ratios.max():.2f}.",
            *(
                f"{name}: {value:.3g} (limit {limit:g})."
                for name, value, limit, _ in self.predictions.itertuples()
            ),
            f"Time: {self.seconds['reference']:.2g} s, against {self.seconds['engine']:.3g} s.",
            *(f"{d.title} is not ok. {d.advice[0]}" for d in self.diagnoses.values() if not d.ok),
            *filter(None, [self.allowance]),
        ]
        return headline, worst.sort_values("passed", kind="stable").head(8), remarks


def crosscheck(
    estimator: Any,
    X: Table,
    y: Labels | None = None,
    *,
    inference: str = "nuts",
    reference: Any = None,
    random_state: Seed = 0,
) -> CrossCheck:
    """Fit one model twice, in closed form and with PyMC, and compare the posteriors.

    The two share no inference code, so agreement is evidence for both. Classifiers are compared
    on their parameters, ``DPMixture`` on its density and co-clustering, and ``KBTL`` on its
    predictions. EM has no spread, so Gibbs sampling stands in for it.

    Parameters
    ----------
    estimator : MixtureClassifier, SemiSupervisedMixture, DPMixture or KBTL
        It is cloned, never changed.
    X, y
        As for its ``fit``.
    inference : {"nuts", "advi"}
    reference : estimator, optional
        Other settings for the closed-form side, such as more draws.
    random_state : int, Generator or None
        For estimators that have none of their own.
    """
    check_choice("inference", inference, PYMC_ENGINES)
    reference = estimator if reference is None else reference
    kind = next((kind for kind in _REFERENCES if isinstance(estimator, kind)), None)
    if kind is None or not isinstance(reference, kind):
        raise TypeError(
            f"estimator and reference must be the same one of {[k.__name__ for k in _REFERENCES]}."
        )
    fits, seconds, rng = {}, {}, make_rng(random_state)
    for side, source, name in (
        ("reference", reference, _REFERENCES[kind]),
        ("engine", estimator, inference),
    ):
        model, started = clone(source).set_params(inference=name), perf_counter()
        if model.random_state is None:
            model.set_params(random_state=draw_seed(rng))
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fits[side] = model.fit(X, y)  # the diagnoses report it instead
        seconds[side] = perf_counter() - started
    return compare(fits["reference"], fits["engine"], X, pd.Series(seconds))


def compare(reference: Any, engine: Any, X: Table, seconds: pd.Series) -> CrossCheck:
    fits, allowance = {"reference": reference, "engine": engine}, _allowance(reference, engine)
    draws = {side: invariant_draws(model) for side, model in fits.items()}
    shared = [name for name in draws["reference"] if name in draws["engine"]]
    draws = {side: {name: own[name] for name in shared} for side, own in draws.items()}
    table = _compare_draws(shared, stack(draws["reference"]), stack(draws["engine"]), allowance)
    gaps = _prediction_gaps(reference, engine, X)
    predictions = pd.DataFrame({"value": gaps, "limit": allowance.prediction})
    predictions.loc[predictions.index.str.contains("log density"), "limit"] *= 4
    predictions["passed"] = predictions["value"] <= predictions["limit"]
    diagnoses = {side: diagnose(model) for side, model in fits.items()}
    return CrossCheck(
        table, predictions, seconds, reference, engine, diagnoses, draws, allowance.reason
    )


def _allowance(reference: Any, engine: Any) -> _Allowance:
    if isinstance(reference, KBTL):
        reason = "CAVI is itself approximate, so only predictions count, to within 0.1."
        return _Allowance(0.0, (0.0, np.inf), 0.1, reason)
    if engine.inference == "advi":
        reason = "ADVI is allowed half a posterior sd, and spreads from 0.4 to 1.6."
        return _Allowance(0.5, (0.4, 1.6), 0.05, reason)
    if isinstance(reference, DPMixture):
        cause = "NUTS truncates the sticks and cannot reorder them"
    elif isinstance(reference, SemiSupervisedMixture) and 0 < reference.unlabelled_weight_ < 1:
        cause = "Gibbs sampling is approximate at a fractional weight"
    elif isinstance(reference, MixtureClassifier) and len(
        reference._fitted_state.statistics.incomplete.X
    ):
        cause = "The closed form is variational where features are missing"
    else:
        return _NONE
    reason = f"{cause}, so a quarter of a posterior sd is allowed, and spreads from 0.6 to 1.6."
    return _Allowance(0.25, (0.6, 1.6), 0.03, reason)


def _compare_draws(
    names: list[str], reference: np.ndarray, engine: np.ndarray, allowance: _Allowance
) -> pd.DataFrame:
    from arviz_stats.base import array_stats

    sides, axes = (reference, engine), (0, 1)
    first, second = (draws.mean(axes) for draws in sides)
    errors = [array_stats.mcse(draws, chain_axis=0, draw_axis=1) for draws in sides]
    error, gap, sd = np.hypot(*np.nan_to_num(errors)), second - first, reference.std(axes)
    spreads = [np.subtract(*np.quantile(draws, [0.75, 0.25], axes)) for draws in sides]
    # A probability near 0 or 1, or a count, has no spread worth comparing.
    chance = np.array([name.startswith(("together", "p(")) for name in names])
    discrete = np.array([name.startswith(("together", "n_clusters")) for name in names])
    with np.errstate(divide="ignore", invalid="ignore"):
        z, shift = (np.where(gap == 0, 0.0, gap / scale) for scale in (error, sd))
        ratio = np.where(discrete | (spreads[0] == 0), np.nan, spreads[1] / spreads[0])

    slack = np.maximum(allowance.shift * sd, allowance.prediction * chance)
    close = np.abs(gap) <= -ndtri(_FALSE_ALARM / 2 / len(names)) * error + slack
    alike = ~((ratio < allowance.spread[0]) | (ratio > allowance.spread[1]))
    columns = {"reference": first, "engine": second, "z": z, "shift": shift, "spread_ratio": ratio}
    table = pd.DataFrame(columns | {"passed": close & alike}, pd.Index(names, name="quantity"))
    # NUTS is not expected to mix over the count of tiny clusters; diagnose reports on that.
    return table.drop(index="n_clusters", errors="ignore")


def _prediction_gaps(reference: Any, engine: Any, X: Table) -> dict[str, float]:
    def distance(**where: Any) -> float:
        gap = reference.predict_proba(**where) - engine.predict_proba(**where)
        return float(np.abs(gap).sum(axis=1).mean() / 2)

    if isinstance(reference, KBTL):
        return {
            f"Mean gap in probability, {name}": distance(X=rows, domain=name)
            for name, rows in by_name(X, "X").items()
        }
    values = reference._read(X)
    rows = spaced(len(values), 500)
    density = np.abs(reference.score_samples(values[rows]) - engine.score_samples(values[rows]))
    gaps = {"Mean gap in log density": float(density.mean())}
    if isinstance(reference, DPMixture):
        together = np.abs(reference.co_clustering(rows[:200]) - engine.co_clustering(rows[:200]))
        return gaps | {"Mean gap in co-clustering": float(together.mean())}
    return gaps | {"Mean gap in probability": distance(X=values[rows])}
