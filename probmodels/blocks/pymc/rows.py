"""Observed rows from Gaussian or Student-t components, with missing features integrated out."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaln

from .matrix_ops import cholesky, log_diagonal_sum, product, whitener


class Components(NamedTuple):
    """K distributions for a row. ``tail_dof=inf`` makes them Gaussian."""

    means: TensorVariable
    covariances: TensorVariable
    centre: np.ndarray  # expanding a square is only accurate about a point near the data
    tail_dof: float = np.inf


def labelled_rows(
    name: str, labels: TensorVariable, components: Components, *, observed: np.ndarray, dim: str
) -> TensorVariable:
    """Row i comes from component ``labels[i]``."""

    def combine(each: TensorVariable, label: TensorVariable) -> TensorVariable:
        return (each * pt.eq(label[:, None], pt.arange(each.shape[1]))).sum(-1)

    return _rows(name, labels, "()", combine, lambda label: label, components, observed, dim)


def mixture_rows(
    name: str,
    weights: TensorVariable,
    components: Components,
    *,
    observed: np.ndarray,
    dim: str,
    power: float = 1.0,
) -> TensorVariable:
    """Each row's component is summed out. The likelihood is raised to ``power``."""

    def combine(each: TensorVariable, weight: TensorVariable) -> TensorVariable:
        return power * pt.logsumexp(each + pt.log(weight), axis=-1)

    def choose(weight: TensorVariable) -> TensorVariable:
        return pm.Categorical.dist(weight, shape=len(observed))

    return _rows(name, weights, "(k)", combine, choose, components, observed, dim)


def _rows(
    name: str,
    selector: TensorVariable,
    selector_shape: str,
    combine: Any,
    choose: Any,
    components: Components,
    observed: np.ndarray,
    dim: str,
) -> TensorVariable:
    dof = components.tail_dof

    def logp(value: TensorVariable, selector: Any, means: Any, covariances: Any) -> TensorVariable:
        current = components._replace(means=means, covariances=covariances)
        return combine(_log_densities(value, current, ~np.isnan(observed)), selector)

    def draw(selector: Any, means: Any, covariances: Any, size: Any) -> TensorVariable:
        labels, noise = choose(selector), pm.Normal.dist(shape=observed.shape)
        if np.isfinite(dof):
            noise /= pt.sqrt(pm.Gamma.dist(dof / 2, dof / 2, shape=(len(observed), 1)))
        return means[labels] + (cholesky(covariances)[labels] * noise[:, None, :]).sum(-1)

    family = "MvNormal" if np.isinf(dof) else "MvStudentT"
    return pm.CustomDist(
        name,
        selector,
        components.means,
        components.covariances,
        logp=logp,
        dist=draw,
        signature=f"{selector_shape},(k,d),(k,d,d)->(d)",
        class_name=family if selector_shape == "()" else f"{family}Mixture",
        observed=pt.constant(observed),  # given an array, PyMC makes each NaN a latent variable
        dims=(dim, "feature"),
    )


def _log_densities(
    value: TensorVariable, components: Components, present: np.ndarray
) -> TensorVariable:
    """Shape (n, K). A squared distance is linear in ``(x x', x, 1)``: one matrix product."""
    (n, d), dof = present.shape, components.tail_dof
    means, covariances = components.means - components.centre, components.covariances
    x = pt.where(present, value - components.centre, 0.0)
    squares = (x[:, :, None] * x[:, None, :]).reshape((n, d * d))
    statistics = pt.concatenate([squares, x, np.ones((n, 1))], axis=1)

    if present.all():
        coefficients, level = _expand(means, covariances)
        distance = statistics @ coefficients.T
    else:
        # A missing feature is swapped for an independent standard normal, observed at zero.
        masks, pattern = np.unique(present, axis=0, return_inverse=True)
        pairs = (masks[:, :, None] & masks[:, None, :])[:, None]
        coefficients, level = _expand(
            (means * masks[:, None]).reshape((-1, d)),
            pt.where(pairs, covariances, np.eye(d)).reshape((-1, d, d)),
        )
        coefficients = coefficients.reshape((len(masks), -1, d * d + d + 1))
        distance = (coefficients[pattern] * statistics[:, None]).sum(-1)
        level = level.reshape((len(masks), -1))[pattern]

    half = present.sum(axis=1, keepdims=True) / 2
    if np.isinf(dof):
        return level - distance / 2 - half * np.log(2 * np.pi)
    constant = gammaln(dof / 2 + half) - gammaln(dof / 2) - half * np.log(dof * np.pi)
    return level - (dof / 2 + half) * pt.log1p(distance / dof) + constant


def _expand(
    means: TensorVariable, covariances: TensorVariable
) -> tuple[TensorVariable, TensorVariable]:
    """The squared distance's coefficients, and half the precision's log determinant."""
    white = whitener(covariances)
    precision = product(white.mT, white)
    pull = (precision * means[:, None, :]).sum(-1)
    parts = [precision.flatten(2), -2 * pull, (pull * means).sum(-1, keepdims=True)]
    return pt.concatenate(parts, axis=1), log_diagonal_sum(white)
