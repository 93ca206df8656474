"""The quantities, gaps and simulations that the mixtures' checks share."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from ...core.arrays import Table, spaced
from ...core.checks import Allowance, Checks, Gap, Quantities, Quantity, Recovery, probability_gap
from ...core.priors import NIWPrior
from .estimator import ClassMixture

_COMPARED_ROWS = 500


class ClassMixtureChecks[Estimator: ClassMixture](Checks[Estimator]):
    """Labels name the classes, so the parameters themselves can be compared."""

    def quantities(self, fitted: Estimator) -> Quantities:
        posterior = fitted.to_idata()["posterior"].to_dataset()
        features, draws = posterior["feature"].values.tolist(), {}
        weights, means, covariances = (
            posterior[name].values for name in ("weights", "means", "covariances")
        )
        # A small class's covariance may have no finite variance; its logarithm and correlations do.
        sd = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
        for k, label in enumerate(fitted.classes_.tolist()):
            draws[f"weight[{label}]"] = weights[..., k]
            for j, feature in enumerate(features):
                draws[f"mean[{label}, {feature}]"] = means[..., k, j]
                draws[f"log sd[{label}, {feature}]"] = np.log(sd[..., k, j])
            for i, j in combinations(range(len(features)), 2):
                name = f"correlation[{label}, {features[i]}, {features[j]}]"
                draws[name] = covariances[..., k, i, j] / (sd[..., k, i] * sd[..., k, j])
        if "sharpness" in posterior:
            draws["log sharpness"] = np.log(posterior["sharpness"].values)
        return {name: Quantity(values) for name, values in draws.items()}

    def prediction_gaps(
        self, reference: Estimator, other: Estimator, X: Table, allowance: Allowance
    ) -> dict[str, Gap]:
        rows = reference._read(X)
        rows = rows[spaced(len(rows), _COMPARED_ROWS)]
        gap = probability_gap(reference.predict_proba(rows), other.predict_proba(rows))
        return density_gap(reference, other, rows, allowance) | {
            "Mean gap in probability": Gap(gap, allowance.probability)
        }

    def near_misses(self, fitted: Estimator) -> dict[str, dict[str, object]]:
        return prior_near_misses(fitted.prior_)

    def check_simulable(self, estimator: Estimator, truth: Estimator) -> None:
        require_fixed_prior(truth)


def density_gap(
    reference: Any, other: Any, rows: np.ndarray, allowance: Allowance
) -> dict[str, Gap]:
    gap = np.abs(reference.score_samples(rows) - other.score_samples(rows)).mean()
    return {"Mean gap in log density": Gap(float(gap), 4 * allowance.probability)}


def prior_near_misses(prior: NIWPrior) -> dict[str, dict[str, object]]:
    return {
        "four times the scale": {"prior": replace(prior, scale=4 * prior.scale)},
        "a mean worth five more rows": {"prior": replace(prior, kappa=prior.kappa + 5)},
    }


def require_fixed_prior(truth: Any) -> NIWPrior:
    if not isinstance(truth.prior, NIWPrior):
        raise ValueError(
            "Data cannot be simulated from a prior that follows them: give an NIWPrior."
        )
    return truth.prior


def simulate_gaussians(prior: NIWPrior, labels: np.ndarray, rng: np.random.Generator) -> tuple:
    """Rows, means and covariances, drawn with SciPy and not with our own samplers."""
    d, count = len(prior.mean), labels.max() + 1
    covariances = stats.invwishart.rvs(prior.dof, prior.scale, count, rng).reshape(count, d, d)
    means = np.array([rng.multivariate_normal(prior.mean, c / prior.kappa) for c in covariances])
    X = np.array([rng.multivariate_normal(means[k], covariances[k]) for k in labels])
    return X, means, covariances


def recover_two_classes(
    estimator: Any, truth: Any, n_rows: int, n_labelled: int, rng: np.random.Generator
) -> dict[str, Recovery]:
    labels = np.zeros(n_rows, int)
    while np.ptp(labels[:n_labelled]) == 0:  # conditioning on the data leaves the ranks uniform
        weight = rng.beta(truth.alpha, truth.alpha)
        labels = (rng.random(n_rows) > weight).astype(int)
    X, means, covariances = simulate_gaussians(truth.prior, labels, rng)
    y = [*labels[:n_labelled], *[None] * (n_rows - n_labelled)]
    draws = estimator.fit(X, y).to_idata()["posterior"]
    return {
        "weight": Recovery(weight, draws["weights"][..., 0]),
        "mean": Recovery(means[0, 0], draws["means"][..., 0, 0]),
        "variance": Recovery(covariances[1, -1, -1], draws["covariances"][..., 1, -1, -1]),
        "covariance": Recovery(covariances[0, 0, -1], draws["covariances"][..., 0, 0, -1]),
    }
