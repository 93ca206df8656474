"""Draws of quantities that mean the same in every chain and engine.

Cluster numbers and the orientation of KBTL's shared space do not, so those models are judged on
what they predict.
"""

from itertools import combinations
from typing import Any

import numpy as np

from ..blocks.mixture.idata import pooled
from ..core.arrays import spaced
from ..core.priors import GammaPrior
from ..zoo import KBTL, DPMixture
from ..zoo.kbtl.reference.posterior import Draws, class_log_proba

type Quantities = dict[str, np.ndarray]  # each of shape (chain, draw)

_LIKELIHOOD_ROWS, _DENSITY_ROWS, _PAIR_ROWS, _LABEL_ROWS = 500, 20, 8, 200


def invariant_draws(estimator: Any) -> Quantities:
    if isinstance(estimator, DPMixture):
        return _of_clusters(estimator)
    return _of_transfer(estimator) if isinstance(estimator, KBTL) else _of_classes(estimator)


def stack(quantities: Quantities) -> np.ndarray:
    return np.stack(list(quantities.values()), axis=-1).astype(float)


def _of_classes(estimator: Any) -> Quantities:
    posterior = estimator.to_idata()["posterior"]
    features, quantities = posterior["feature"].values.tolist(), {}
    weights, means, covariances = (posterior[v].values for v in ("weights", "means", "covariances"))
    # A small class's covariance may have no finite variance; its logarithm and correlations do.
    sd = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    for k, label in enumerate(estimator.classes_.tolist()):
        quantities[f"weight[{label}]"] = weights[..., k]
        for j, feature in enumerate(features):
            quantities[f"mean[{label}, {feature}]"] = means[..., k, j]
            quantities[f"log sd[{label}, {feature}]"] = np.log(sd[..., k, j])
        for i, j in combinations(range(len(features)), 2):
            name = f"correlation[{label}, {features[i]}, {features[j]}]"
            quantities[name] = covariances[..., k, i, j] / (sd[..., k, i] * sd[..., k, j])
    return quantities


def _of_clusters(estimator: DPMixture) -> Quantities:
    fit = estimator._fitted_state
    rows, partitions = spaced(len(fit.X), _LIKELIHOOD_ROWS), fit.draws.partitions
    densities = fit.draws.log_densities(fit.X[rows], fit.predictor.prior)
    quantities = {"mean log density": densities.mean(axis=1)}
    for i in spaced(len(rows), _DENSITY_ROWS):
        quantities[f"log density[row {rows[i]}]"] = densities[:, i]
    for a, b in combinations(spaced(len(fit.X), _PAIR_ROWS), 2):
        quantities[f"together[rows {a}, {b}]"] = partitions[:, a] == partitions[:, b]
    quantities["n_clusters"] = fit.draws.n_clusters
    if isinstance(fit.alpha, GammaPrior):
        quantities["alpha"] = fit.draws.alpha
    return {name: values.reshape(fit.chains, -1) for name, values in quantities.items()}


def _of_transfer(estimator: KBTL) -> Quantities:
    fit, idata, quantities = estimator._fitted_state, estimator.to_idata(), {}
    draws, hyper = Draws(*pooled(idata, Draws._fields)), fit.posterior.hyper
    for domain, span in zip(fit.domains, fit.posterior.spans, strict=True):
        for code in np.unique(domain.codes):
            rows = np.flatnonzero(domain.codes == code)
            kernel = domain.kernel(domain.X[rows[spaced(len(rows), _LABEL_ROWS)]])
            outputs = draws.outputs(draws.latent(kernel, span), hyper)
            own = np.exp(class_log_proba(*outputs, hyper.margin)[..., code]).mean(axis=1)
            name = f"p(own label)[{domain.name}, {fit.classes[code]}]"
            quantities[name] = own.reshape(idata["posterior"].sizes["chain"], -1)
    return quantities
