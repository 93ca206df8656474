"""How KBTL is diagnosed, cross-checked and calibrated."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import Tables, spaced
from ...core.checks import (
    Allowance,
    Checks,
    Gap,
    Objective,
    Quantities,
    Quantity,
    Recovery,
    probability_gap,
)
from ...core.idata import pooled
from ...core.priors import GammaPrior
from .domains import by_name
from .reference.cavi import Variational
from .reference.posterior import Draws, class_log_proba

if TYPE_CHECKING:
    from .estimator import KBTL

_LABEL_ROWS = 200


class KBTLChecks(Checks["KBTL"]):
    """The shared space can be rotated freely, so it is judged on what it predicts."""

    reference_engine = "cavi"

    def quantities(self, fitted: KBTL) -> Quantities:
        fit, idata, found = fitted._fitted_state, fitted.to_idata(), {}
        draws, hyper = Draws(*pooled(idata, Draws._fields)), fit.posterior.hyper
        for domain, span in zip(fit.domains, fit.posterior.spans, strict=True):
            for code in np.unique(domain.codes):
                rows = np.flatnonzero(domain.codes == code)
                kernel = domain.kernel(domain.X[rows[spaced(len(rows), _LABEL_ROWS)]])
                outputs = draws.outputs(draws.latent(kernel, span), hyper)
                own = np.exp(class_log_proba(*outputs, hyper.margin)[..., code]).mean(axis=1)
                own = own.reshape(idata["posterior"].sizes["chain"], -1)
                name = f"p(own label)[{domain.name}, {fit.classes[code]}]"
                found[name] = Quantity(own, kind="probability")
        return found

    def objective(self, fitted: KBTL) -> Objective | None:
        source = fitted._fitted_state.posterior.source
        if isinstance(source, Variational):
            return Objective("ELBO", source.elbo, source.converged)
        return None

    def allowance(self, reference: KBTL, usual: Allowance) -> Allowance:
        reason = "CAVI is itself approximate, so only predictions count, to within 0.1."
        return Allowance(0.0, (0.0, np.inf), 0.1, reason)

    def prediction_gaps(
        self, reference: KBTL, other: KBTL, X: Tables, allowance: Allowance
    ) -> dict[str, Gap]:
        gaps = {}
        for name, rows in by_name(X, "X").items():
            gap = probability_gap(*(m.predict_proba(rows, domain=name) for m in (reference, other)))
            gaps[f"Mean gap in probability, {name}"] = Gap(gap, allowance.probability)
        return gaps

    def check_simulable(self, estimator: KBTL, truth: KBTL) -> None:
        if truth.margin:
            raise ValueError("With a margin, KBTL is not a distribution over labels. Set margin=0.")

    def recover(
        self, estimator: KBTL, truth: KBTL, n_rows: int, rng: np.random.Generator
    ) -> dict[str, Recovery]:
        def normal(prior: GammaPrior, *shape: int) -> np.ndarray:
            return rng.standard_normal(shape) / np.sqrt(rng.gamma(prior.shape, prior.scale, shape))

        points, size, f = rng.standard_normal(n_rows), truth.n_components or 2, np.ones(1)
        kernel = np.exp(-((points[:, None] - points) ** 2))
        kernel /= np.linalg.norm(kernel) / np.sqrt(n_rows)  # as KBTL will scale it
        while np.ptp(np.sign(f)) == 0:
            projection = normal(truth.projection_prior, n_rows, size)
            weights, (bias,) = normal(truth.weight_prior, size), normal(truth.bias_prior, 1)
            f = rng.normal(rng.normal(kernel @ projection, truth.latent_sd) @ weights + bias)
        estimator.set_params(kernel="precomputed", n_landmarks=None)
        draws = Draws(*pooled(estimator.fit([kernel], [f > 0]).to_idata(), Draws._fields))
        own = draws.weights[:, 0]
        first = (kernel[0] @ draws.projection * own).sum(axis=-1)
        length = float(np.linalg.norm(weights))
        return {
            "bias": Recovery(bias, draws.bias),
            "length of the weights": Recovery(length, np.linalg.norm(own, axis=-1)),
            "a row's output": Recovery(kernel[0] @ projection @ weights, first),
        }
