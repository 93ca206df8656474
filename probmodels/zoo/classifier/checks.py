"""How the classifier is diagnosed, cross-checked and calibrated."""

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
    Recovery,
    nearly_exact,
)

if TYPE_CHECKING:
    from .estimator import MixtureClassifier


class ClassifierChecks(ClassMixtureChecks["MixtureClassifier"]):
    reference_engine = "exact"

    def of_fit(self, fitted: MixtureClassifier) -> Iterator[Check]:
        fit = fitted._fitted_state
        if fit.trace is not None:
            return
        change = fit.posterior.last_change
        advice = "So much of a feature is missing that its estimate has not settled. Use 'nuts'."
        yield Check("last step on missing values", change, "< 0.001", change < 1e-3, advice)
        fewest = int(fit.posterior.size.min())
        advice = "A class with so few rows takes its shape mostly from the prior."
        where = str(fit.classes[fit.posterior.size.argmin()])
        yield Check(
            "rows in the smallest class", fewest, "> 2", fewest > 2, advice, "caution", where
        )

    def allowance(self, reference: MixtureClassifier, usual: Allowance) -> Allowance:
        if usual is EXACT and len(reference._fitted_state.training.statistics.incomplete.X):
            return nearly_exact("The closed form is variational where features are missing")
        return usual

    def recover(
        self,
        estimator: MixtureClassifier,
        truth: MixtureClassifier,
        n_rows: int,
        rng: np.random.Generator,
    ) -> dict[str, Recovery]:
        return recover_two_classes(estimator, truth, n_rows, n_rows, rng)
