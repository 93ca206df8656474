"""The normal-inverse-Wishart building block.

``pm.Wishart`` rounds its degrees of freedom, and a batched ``pm.MvNormal`` fails on an inverted
matrix, so both halves are declared here.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import multigammaln

from ...core.priors import NIWPrior
from .matrix_ops import cholesky, invert_lower, log_diagonal_sum, product, whitener
from .transforms import BartlettTransform, Guess, StandardErrorTransform


def normal_inverse_wishart(
    prior: NIWPrior,
    *,
    dim: str = "class",
    X: np.ndarray | None = None,
    membership: np.ndarray | None = None,
) -> tuple[TensorVariable, TensorVariable]:
    """Declare ``means`` and ``covariances`` in the current model, one pair along ``dim``.

    The model needs the coordinates ``dim``, ``"feature"`` and ``"feature_bis"``.

    Parameters
    ----------
    prior : NIWPrior
    dim : str
    X : ndarray of shape (n, d), optional
    membership : ndarray of shape (n, K), optional
        Rows, and a rough share of each in each component. They only place the sampler's
        coordinates and starting point; the density does not depend on them.

    Returns
    -------
    means, covariances : random variables of shapes (K, d) and (K, d, d)
    """
    count, d = len(pm.modelcontext(None).coords[dim]), len(prior.mean)
    if X is None or membership is None:
        X, membership = np.empty((0, d)), np.empty((0, count))
    guess = Guess.from_rows(X, membership, prior)
    covariances = _inverse_wishart("covariances", prior, guess, (dim, "feature", "feature_bis"))
    return _normal_given("means", covariances, prior, guess, (dim, "feature")), covariances


def _inverse_wishart(
    name: str, prior: NIWPrior, guess: Guess, dims: tuple[str, ...]
) -> TensorVariable:
    d, root = len(prior.mean), np.linalg.cholesky(prior.scale)
    constant = prior.dof * np.log(np.diag(root) / np.sqrt(2)).sum() - multigammaln(prior.dof / 2, d)

    def logp(value: TensorVariable, scale: TensorVariable) -> TensorVariable:
        white = whitener(value)
        trace = (product(white.mT, white) * prior.scale).sum((-2, -1))
        return constant + (prior.dof + d + 1) * log_diagonal_sum(white) - trace / 2

    def draw(scale: TensorVariable, size: Any) -> TensorVariable:
        count = len(guess.size)
        chi_squared = pm.ChiSquared.dist(prior.dof - d + 1 + np.arange(d), shape=(count, 1, d))
        below = pm.Normal.dist(shape=(count, d, d)) * np.tri(d, k=-1)
        bartlett = below + pt.sqrt(chi_squared) * np.eye(d)
        factor = product(np.tile(root, (count, 1, 1)), invert_lower(bartlett))
        return product(factor, factor.mT)

    return pm.CustomDist(
        name,
        prior.scale,
        logp=logp,
        dist=draw,
        support_point=lambda *_: pt.as_tensor(guess.covariances),
        signature="(d,d)->(d,d)",
        class_name="InverseWishart",
        default_transform=BartlettTransform(guess.covariances, prior.dof + guess.size),
        shape=guess.covariances.shape,
        dims=dims,
    )


def _normal_given(
    name: str, covariances: TensorVariable, prior: NIWPrior, guess: Guess, dims: tuple[str, ...]
) -> TensorVariable:
    d = len(prior.mean)

    def logp(value: TensorVariable, covariance: TensorVariable) -> TensorVariable:
        white = whitener(covariance)
        distance = ((white * (value - prior.mean)[..., None, :]).sum(-1) ** 2).sum(-1)
        constant = d / 2 * np.log(prior.kappa / (2 * np.pi))
        return constant + log_diagonal_sum(white) - prior.kappa / 2 * distance

    def draw(covariance: TensorVariable, size: Any) -> TensorVariable:
        noise = pm.Normal.dist(shape=(len(guess.size), 1, d))
        return prior.mean + (cholesky(covariance) * noise).sum(-1) / np.sqrt(prior.kappa)

    return pm.CustomDist(
        name,
        covariances,
        logp=logp,
        dist=draw,
        support_point=lambda *_: pt.as_tensor(guess.means),
        signature="(d,d)->(d)",
        class_name="MvNormal",
        default_transform=StandardErrorTransform(guess.means, prior.kappa + guess.size),
        shape=guess.means.shape,
        dims=dims,
    )
