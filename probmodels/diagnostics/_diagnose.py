"""Convergence diagnostics, each where it has a meaning."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.convergence import r_hat
from ..zoo import KBTL, DPMixture, MixtureClassifier, SemiSupervisedMixture
from ..zoo.dp_mixture.state import MOST_OVERFLOW
from ._quantities import Quantities, invariant_draws, stack
from ._report import Report

_R_HAT, _ESS = 1.05, 100


@dataclass(frozen=True, repr=False)
class Diagnosis(Report):
    """The result of ``diagnose``.

    Attributes
    ----------
    ok : bool
        Whether no check failed.
    table : DataFrame
        By check: its ``value``, the ``limit``, a ``status`` of pass, caution or fail, and
        ``where`` the worst value was found. A caution limits what the fit can be used for.
    advice : list of str
    """

    title: str
    table: pd.DataFrame
    advice: list[str]

    @property
    def ok(self) -> bool:
        return not (self.table["status"] == "fail").any()

    def _parts(self) -> tuple[str, pd.DataFrame, list[str]]:
        return f"{self.title}: {'ok' if self.ok else 'NOT ok'}", self.table, self.advice


class _Check(NamedTuple):
    name: str
    value: float
    limit: str
    passed: bool
    advice: str
    severity: str = "fail"
    where: str = ""


def diagnose(estimator: Any) -> Diagnosis:
    """Judge whether a fit has converged, and say what to do if not.

    Samplers get R-hat and effective sample sizes, on quantities that label switching and KBTL's
    symmetries cannot touch; NUTS also its divergences and energy. ADVI gets its ELBO's convergence
    and Pareto k, and EM and CAVI their objective. None of this says that the model suits the data.

    Parameters
    ----------
    estimator : a fitted estimator, or an ActiveLearner around one
    """
    estimator = estimator.estimator_ if hasattr(type(estimator), "estimator_") else estimator
    if not isinstance(estimator, MixtureClassifier | SemiSupervisedMixture | DPMixture | KBTL):
        raise TypeError(
            "diagnose takes a MixtureClassifier, SemiSupervisedMixture, DPMixture or KBTL; got "
            f"{type(estimator).__name__}."
        )
    engine, trace = _engine(estimator), estimator._fitted_state.trace
    notes = [_NOTES[engine]] if engine in _NOTES else []
    checks: list[_Check] = []
    if engine in ("gibbs", "nuts"):
        checks += _mixing(invariant_draws(estimator))
    if engine == "nuts":
        checks += _hamiltonian(trace["sample_stats"])  # type: ignore[index]
    if engine == "advi":
        checks += _advi(trace["optimisation"])  # type: ignore[index]
    checks += _of_model(estimator, engine)

    lines = {
        c.name: (c.value, c.limit, "pass" if c.passed else c.severity, c.where) for c in checks
    }
    table = pd.DataFrame(lines.values(), list(lines), ["value", "limit", "status", "where"])
    advice = list(dict.fromkeys(check.advice for check in checks if not check.passed)) + notes
    title = f"{type(estimator).__name__} by {engine}"
    return Diagnosis(title, table, advice or ["The chains agree, and nothing calls for action."])


_NOTES = {
    "exact": "The posterior is in closed form and its draws are independent: nothing has to mix.",
    "em": "EM gives a point estimate with no spread. For one, use inference='gibbs'.",
    "cavi": "Mean-field spreads tend to be too narrow. crosscheck shows by how much.",
    "advi": "Mean-field spreads tend to be too narrow. crosscheck shows by how much.",
}


def _engine(estimator: Any) -> str:
    """From the fit itself, since the option may have been changed after it."""
    trace = estimator._fitted_state.trace
    if trace is None:
        defaults = {MixtureClassifier: "exact", SemiSupervisedMixture: "em", DPMixture: "gibbs"}
        return next(
            (name for kind, name in defaults.items() if isinstance(estimator, kind)), "cavi"
        )
    return "advi" if "optimisation" in trace else "nuts" if "sample_stats" in trace else "gibbs"


def _mixing(quantities: Quantities) -> Iterator[_Check]:
    from arviz_stats.base import array_stats

    # Small clusters come and go more slowly than the density as a whole settles.
    detail = ("n_clusters", "alpha", "log density[")
    slow = {n: v for n, v in quantities.items() if n.startswith(detail)}
    main = {n: v for n, v in quantities.items() if not n.startswith((*detail, "together"))}
    more = "Raise draws and tune. If that does not help, the posterior has several modes."
    caution = "Fine detail has not settled. Raise draws before you report p(K) or small clusters."
    for suffix, group, severity, advice in (
        ("", main, "fail", f"The chains have not mixed. {more}"),
        (" of fine detail", slow, "caution", caution),
    ):
        if not group:
            continue
        names, draws = list(group), stack(group)
        values = r_hat(draws)
        worst, where = values.max(), names[values.argmax()]
        yield _Check(
            f"R-hat{suffix}", worst, f"< {_R_HAT}", worst < _R_HAT, advice, severity, where
        )
        for kind, options in (("bulk", {}), ("tail", {"prob": (0.05, 0.95)}))[: 2 - bool(suffix)]:
            sizes = np.zeros(len(names))
            if draws.shape[1] >= 4:
                sizes = array_stats.ess(draws, chain_axis=0, draw_axis=1, method=kind, **options)
            least, where = float(sizes.min()), names[sizes.argmin()]
            name = f"{kind} ESS{suffix}"
            level = "caution" if kind == "tail" else severity
            words = "Raise draws before you report intervals." if kind == "tail" else advice
            yield _Check(name, least, f"> {_ESS}", least > _ESS, words, level, where)


def _hamiltonian(stats: Any) -> Iterator[_Check]:
    from arviz_stats.base import array_stats

    count = int(stats["diverging"].sum())
    advice = "Divergences bias the draws. Raise target_accept, or use a more informative prior."
    yield _Check("divergences", count, "0", count == 0, advice)
    energy = float(array_stats.bfmi(stats["energy"].values).min())
    advice = "NUTS explores the tails poorly. Raise tune, or use a more informative prior."
    yield _Check("energy (E-BFMI)", energy, "> 0.3", energy > 0.3, advice)
    deep = float(stats["maxdepth_reached"].mean())
    advice = "Many trajectories were cut short, which is slow but not biased."
    yield _Check("share at full tree depth", deep, "< 0.05", deep < 0.05, advice, "caution")


def _advi(optimisation: Any) -> Iterator[_Check]:
    from arviz_stats.base import array_stats

    advice = "ADVI stopped before its ELBO levelled off. Raise advi_steps."
    converged = bool(optimisation.attrs["converged"])
    yield _Check("ELBO steps", optimisation.sizes["step"], "until level", converged, advice)
    k = float(array_stats.psislw(-optimisation["log_ratio"].values)[1])
    advice = (
        "The approximation misses part of the posterior: use its predictions, not its intervals."
    )
    yield _Check("Pareto k", k, "< 0.7", k < 0.7, advice, "caution")


def _ascent(name: str, objective: np.ndarray, converged: bool) -> Iterator[_Check]:
    advice = f"The {name} was still rising. Raise max_iter."
    yield _Check(f"{name} iterations", len(objective), "until level", converged, advice)
    fall = max(0.0, -np.diff(objective).min(initial=0))
    sound = bool(np.isfinite(objective).all() and fall <= 1e-8 * (1 + np.abs(objective).max()))
    advice = f"The {name} fell, which points to lost precision. Look for near-duplicate columns."
    yield _Check(f"largest fall of the {name}", fall, "rounding", sound, advice)


def _of_model(estimator: Any, engine: str) -> Iterator[_Check]:
    fit = estimator._fitted_state
    if engine == "em":
        yield from _ascent("objective", estimator.objective_, estimator.converged_)
    if engine == "cavi":
        yield from _ascent("ELBO", estimator.elbo_, estimator.converged_)
    if engine == "exact":
        change = fit.posterior.last_change
        advice = "So much of a feature is missing that its estimate has not settled. Use 'nuts'."
        yield _Check("last step on missing values", change, "< 0.001", change < 1e-3, advice)
        fewest = int(fit.posterior.size.min())
        advice = "A class with so few rows takes its shape mostly from the prior."
        where = str(fit.classes[fit.posterior.size.argmin()])
        yield _Check(
            "rows in the smallest class", fewest, "> 2", fewest > 2, advice, "caution", where
        )
    if isinstance(estimator, SemiSupervisedMixture):
        count = int(fit.unseen.sum())
        advice = "Some rows may be of a state that has no label. Inspect one of unseen_."
        yield _Check("rows of an unseen state", count, "0", count == 0, advice, "caution")
    if isinstance(estimator, DPMixture) and engine != "gibbs":
        advice = "The truncation binds. Raise truncation."
        yield _Check(
            "last component in use",
            fit.overflow,
            f"<= {MOST_OVERFLOW}",
            fit.overflow <= MOST_OVERFLOW,
            advice,
        )
