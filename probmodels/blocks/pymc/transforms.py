"""Unconstrained coordinates in which a mixture's posterior is close to a standard normal.

These are changes of variable with exact Jacobians. A poor ``Guess`` slows a sampler down, but
cannot change the model.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from ...core.priors import NIWPrior
from .matrix_ops import cholesky, invert_lower, log_diagonal_sum, product, whitener


class Guess(NamedTuple):
    """Roughly where K components lie, and how many rows support each."""

    means: np.ndarray
    covariances: np.ndarray
    size: np.ndarray

    @classmethod
    def from_rows(cls, X: np.ndarray, membership: np.ndarray, prior: NIWPrior) -> "Guess":
        """Weighted averages of the rows and the prior; ``membership`` has shape (n, K)."""
        means, covariances = [], []
        for share in membership.T:
            offsets = np.nan_to_num(X - prior.mean)
            shift = share @ offsets / (share @ ~np.isnan(X) + prior.kappa)
            residuals = np.nan_to_num(X - prior.mean - shift)
            scatter = (residuals.T * share) @ residuals + prior.kappa * np.outer(shift, shift)
            means.append(prior.mean + shift)
            covariances.append((prior.scale + scatter) / (prior.dof + share.sum()))
        return cls(np.array(means), np.array(covariances), membership.sum(axis=0))


class BartlettTransform(Transform):
    """``covariance = C inv(A) inv(A)' C'``, with A lower triangular and C a fixed root.

    Under InverseWishart(dof, C C') the entries of A are independent.
    """

    name = "bartlett"
    ndim_supp = 2

    def __init__(self, covariances: np.ndarray, dof: np.ndarray) -> None:
        self.d = d = covariances.shape[-1]
        self.root = np.linalg.cholesky(covariances * dof[:, None, None])
        self.rows, self.columns = np.tril_indices(d)
        self.on_diagonal = self.rows == self.columns
        # Each diagonal entry is chi-distributed; centre and scale its logarithm.
        chi_dof = dof[:, None] - d + 1 + self.rows
        self.shift, self.step = 0.5 * np.log(chi_dof), 1 / np.sqrt(2 * chi_dof)
        self.position = np.zeros((d, d), int)
        self.position[self.rows, self.columns] = np.arange(len(self.rows))

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        entries = product(whitener(value), self.root)[..., self.rows, self.columns]
        logs = pt.log(pt.where(self.on_diagonal, entries, 1.0))
        return pt.where(self.on_diagonal, (logs - self.shift) / self.step, entries)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        entries = pt.where(self.on_diagonal, pt.exp(self._logs(value)), value)
        root = product(self.root, invert_lower(entries[:, self.position]))
        return product(root, root.mT)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        d = self.d
        # The precision A'A brings A_ii^(i + 1), the exponential A_ii, inversion A_ii^(-2d - 2).
        power = self.rows + 2 - 2 * (d + 1)
        log_root = np.log(np.diagonal(self.root, axis1=1, axis2=2)).sum(-1)
        steps = (np.log(2 * self.step) * self.on_diagonal).sum(-1)
        return (self._logs(value) * power).sum(-1) + steps + (d + 1) * log_root

    def _logs(self, value: TensorVariable) -> TensorVariable:
        return (self.shift + self.step * value) * self.on_diagonal


class StandardErrorTransform(Transform):
    """``mean = centre + cholesky(covariance) z / sqrt(size)``, which removes the funnel.

    The variable's inputs are its size, then the covariance.
    """

    name = "standardised"
    ndim_supp = 1

    def __init__(self, centres: np.ndarray, size: np.ndarray) -> None:
        self.centres, self.step = centres, 1 / np.sqrt(size)[:, None]
        self.d = centres.shape[1]

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        offsets = (value - self.centres)[..., None, :]
        return (whitener(inputs[1]) * offsets).sum(-1) / self.step

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        root = cholesky(inputs[1])
        return self.centres + self.step * (root * value[..., None, :]).sum(-1)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        log_root = log_diagonal_sum(cholesky(inputs[1]))
        return log_root + self.d * np.log(self.step[:, 0])


def break_sticks(log_taken: TensorVariable, log_left: TensorVariable, count: int) -> TensorVariable:
    """Log weights from the shares taken and left at each of ``count - 1`` breaks."""
    taken = np.eye(count, count - 1) * log_taken[..., None, :]
    return (taken + np.tri(count, count - 1, -1) * log_left[..., None, :]).sum(axis=-1)


class StickTransform(Transform):
    """Weights as standardised log odds of successive breaks, independent under a Dirichlet."""

    name = "sticks"
    ndim_supp = 1

    def __init__(self, concentration: np.ndarray) -> None:
        self.count = len(concentration)
        self.later = np.tri(self.count, self.count - 1, -1).T
        own, rest = concentration[:-1], self.later @ concentration
        self.shift, self.step = np.log(own / rest), np.sqrt(1 / own + 1 / rest)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        rest = (self.later * value[..., None, :]).sum(axis=-1)
        return (pt.log(value[..., :-1] / rest) - self.shift) / self.step

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.exp(self._log_weights(value))

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return self._log_weights(value).sum(axis=-1) + np.log(self.step).sum()

    def _log_weights(self, value: TensorVariable) -> TensorVariable:
        odds = self.shift + self.step * value
        return break_sticks(-pt.softplus(-odds), -pt.softplus(odds), self.count)
