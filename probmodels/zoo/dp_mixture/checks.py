"""How the Dirichlet-process mixture is diagnosed, cross-checked and calibrated."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ...blocks.mixture.checks import (
    density_gap,
    prior_near_misses,
    require_fixed_prior,
    simulate_gaussians,
)
from ...core.arrays import Table, spaced
from ...core.checks import (
    EXACT,
    Allowance,
    Check,
    Checks,
    Gap,
    Quantities,
    Quantity,
    Recovery,
    nearly_exact,
)
from ...core.priors import GammaPrior
from .engines import MOST_OVERFLOW

if TYPE_CHECKING:
    from .estimator import DPMixture

_LIKELIHOOD_ROWS, _DENSITY_ROWS, _PAIR_ROWS = 500, 20, 8


class DPChecks(Checks["DPMixture"]):
    """Cluster numbers mean nothing across chains, so it is judged on what it predicts."""

    reference_engine = "gibbs"

    def quantities(self, fitted: DPMixture) -> Quantities:
        fit = fitted._fitted_state
        rows, partitions = spaced(len(fit.X), _LIKELIHOOD_ROWS), fit.draws.partitions
        densities = fit.by_chain(fit.draws.log_densities(fit.X[rows], fit.predictor.prior))
        found = {"mean log density": Quantity(densities.mean(axis=-1))}
        # Small clusters come and go more slowly than the density as a whole settles.
        for i in spaced(len(rows), _DENSITY_ROWS):
            found[f"log density[row {rows[i]}]"] = Quantity(densities[..., i], "caution")
        for a, b in combinations(spaced(len(fit.X), _PAIR_ROWS), 2):
            together = fit.by_chain(partitions[:, a] == partitions[:, b])
            found[f"together[rows {a}, {b}]"] = Quantity(together, None, "event")
        found["n_clusters"] = Quantity(fit.by_chain(fit.draws.n_clusters), "caution", "count")
        if isinstance(fit.alpha, GammaPrior):
            found["alpha"] = Quantity(fit.by_chain(fit.draws.alpha), "caution")
        return found

    def of_fit(self, fitted: DPMixture) -> Iterator[Check]:
        fit, advice = fitted._fitted_state, "The truncation binds. Raise truncation."
        if fit.trace is not None:
            limit, within = f"<= {MOST_OVERFLOW}", fit.overflow <= MOST_OVERFLOW
            yield Check("last component in use", fit.overflow, limit, within, advice)

    def allowance(self, reference: DPMixture, usual: Allowance) -> Allowance:
        if usual is EXACT:
            return nearly_exact("NUTS truncates the sticks and cannot reorder them")
        return usual

    def prediction_gaps(
        self, reference: DPMixture, other: DPMixture, X: Table, allowance: Allowance
    ) -> dict[str, Gap]:
        values = reference._read(X)
        rows = spaced(len(values), _LIKELIHOOD_ROWS)
        gap = np.abs(reference.co_clustering(rows[:200]) - other.co_clustering(rows[:200])).mean()
        return density_gap(reference, other, values[rows], allowance) | {
            "Mean gap in co-clustering": Gap(float(gap), allowance.probability)
        }

    def near_misses(self, fitted: DPMixture) -> dict[str, dict[str, object]]:
        return prior_near_misses(fitted.prior_)

    def check_simulable(self, estimator: DPMixture, truth: DPMixture) -> None:
        require_fixed_prior(truth)

    def recover(
        self, estimator: DPMixture, truth: DPMixture, n_rows: int, rng: np.random.Generator
    ) -> dict[str, Recovery]:
        alpha = truth.alpha
        alpha = rng.gamma(alpha.shape, alpha.scale) if isinstance(alpha, GammaPrior) else alpha
        labels = np.zeros(n_rows, int)
        for row in range(1, n_rows):
            is_new = rng.random() < alpha / (alpha + row)
            labels[row] = labels.max() + 1 if is_new else labels[rng.integers(row)]
        X, means, _ = simulate_gaussians(require_fixed_prior(truth), labels, rng)
        draws = estimator.fit(X)._fitted_state.draws
        first = draws.partitions[:, :1]
        sizes = (draws.partitions == first).sum(axis=1)
        centres = draws.components.means[draws.bounds[:-1] + first[:, 0], 0]
        found = {
            "n_clusters": Recovery(labels.max() + 1, draws.n_clusters),
            "size of a row's cluster": Recovery((labels == 0).sum(), sizes),
            "mean of a row's cluster": Recovery(means[0, 0], centres),
        }
        if isinstance(estimator.alpha, GammaPrior):
            found["alpha"] = Recovery(alpha, draws.alpha)
        return found
