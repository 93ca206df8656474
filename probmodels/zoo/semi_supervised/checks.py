"""How the semi-supervised mixture is diagnosed, cross-checked and calibrated."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...blocks.mixture.checks import (
    ClassMixtureChecks,
    recover_two_classes,
)
from ...core.checks import (
    EXACT,
    Allowance,
    Check,
    Objective,
    Recovery,
    nearly_exact,
)

if TYPE_CHECKING:
    from .estimator import SemiSupervisedMixture


class SemiSupervisedChecks(ClassMixtureChecks["SemiSupervisedMixture"]):
    reference_engine = "gibbs"  # EM has no spread

    def objective(self, fitted: SemiSupervisedMixture) -> Objective | None:
        fit = fitted._fitted_state
        return Objective("objective", fit.objective, fit.converged) if fit.trace is None else None

    def of_fit(self, fitted: SemiSupervisedMixture) -> Iterator[Check]:
        count = int(fitted.unseen_.sum())
        advice = "Some rows may be of a state that has no label. Inspect one of unseen_."
        yield Check("rows of an unseen state", count, "0", count == 0, advice, "caution")

    def allowance(self, reference: SemiSupervisedMixture, usual: Allowance) -> Allowance:
        if usual is EXACT and 0 < reference.unlabelled_weight_ < 1:
            return nearly_exact("Gibbs sampling is approximate at a fractional weight")
        return usual

    def check_simulable(
        self, estimator: SemiSupervisedMixture, truth: SemiSupervisedMixture
    ) -> None:
        if estimator.inference == "em":
            raise ValueError("EM gives no draws to rank among. Set inference='gibbs'.")
        super().check_simulable(estimator, truth)

    def recover(
        self,
        estimator: SemiSupervisedMixture,
        truth: SemiSupervisedMixture,
        n_rows: int,
        rng: np.random.Generator,
    ) -> dict[str, Recovery]:
        estimator.set_params(safeguards=False, missing_label=None)
        return recover_two_classes(estimator, truth, n_rows, n_rows // 2, rng)
