"""Observed rows from Gaussian components, with missing features integrated out exactly."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ._matrix_ops import cholesky, log_diagonal_sum, product, whitener


def labelled_rows(
    name: str,
    labels: TensorVariable,
    means: TensorVariable,
    covariances: TensorVariable,
    *,
    observed: np.ndarray,
    dims: tuple[str, str],
) -> TensorVariable:
    """Row i ~ Normal(means[labels[i]], covariances[labels[i]])."""

    def logp(value: TensorVariable, label: Any, mean: Any, covariance: Any) -> TensorVariable:
        each = _component_log_densities(value, mean, covariance, observed)
        return (each * pt.eq(label[:, None], pt.arange(each.shape[1]))).sum(-1)

    def draw(label: TensorVariable, mean: Any, covariance: Any, size: Any) -> TensorVariable:
        return _draw_rows(label, mean, covariance, observed.shape)

    return pm.CustomDist(
        name,
        labels,
        means,
        covariances,
        logp=logp,
        dist=draw,
        signature="(),(k,d),(k,d,d)->(d)",
        class_name="MvNormal",
        observed=_unmasked(observed),
        dims=dims,
    )


def _unmasked(X: np.ndarray) -> TensorVariable:
    # Given an array with NaNs, PyMC would add a latent variable for each.
    return pt.constant(X)


def _draw_rows(
    labels: TensorVariable, means: Any, covariances: Any, shape: tuple[int, ...]
) -> TensorVariable:
    noise = pm.Normal.dist(shape=shape)[:, None, :]
    return means[labels] + (cholesky(covariances)[labels] * noise).sum(-1)


def _component_log_densities(
    value: TensorVariable, means: TensorVariable, covariances: TensorVariable, X: np.ndarray
) -> TensorVariable:
    """Shape (n, K). A Gaussian's log density is linear in ``(x x', x, 1)``: one matrix product."""
    n, d = X.shape
    present = ~np.isnan(X)
    # Expanding the square is only accurate about a point near the data.
    centre = np.nansum(X, axis=0) / np.maximum(present.sum(axis=0), 1)
    x = pt.where(present, value - centre, 0.0)
    squares = (x[:, :, None] * x[:, None, :]).reshape((n, d * d))
    statistics = pt.concatenate([squares, x, np.ones((n, 1))], axis=1)
    constant = -0.5 * np.log(2 * np.pi) * present.sum(axis=1, keepdims=True)
    densities = statistics @ _natural_parameters(means - centre, covariances).T

    gaps = np.flatnonzero(~present.all(axis=1))
    if len(gaps):
        # A missing feature is swapped for an independent standard normal, observed at zero.
        masks, pattern = np.unique(present[gaps], axis=0, return_inverse=True)
        pairs = (masks[:, :, None] & masks[:, None, :])[:, None]
        marginals = _natural_parameters(
            ((means - centre) * masks[:, None]).reshape((-1, d)),
            pt.where(pairs, covariances, np.eye(d)).reshape((-1, d, d)),
        ).reshape((len(masks), -1, d * d + d + 1))
        densities = densities[gaps].set((marginals[pattern] * statistics[gaps, None]).sum(-1))
    return densities + constant


def _natural_parameters(means: TensorVariable, covariances: TensorVariable) -> TensorVariable:
    white = whitener(covariances)
    precision = product(white.mT, white)
    pull = (precision * means[:, None, :]).sum(-1)
    level = log_diagonal_sum(white) - 0.5 * (pull * means).sum(-1)
    return pt.concatenate([-0.5 * precision.flatten(2), pull, level[:, None]], axis=1)
