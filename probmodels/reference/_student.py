"""Mixtures of Student-t densities: the form that every engine's predictive takes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from ._blocks import BLOCK, block_density, load_block
from ._linalg import kernel, whiten


@dataclass(frozen=True, eq=False)
class StudentMixture:
    """C weighted components, each of which belongs to a group (a class or a cluster).

    An exact posterior has one component per class. A sampled one has a Gaussian (``dof=inf``)
    per class and draw.
    """

    log_weight: np.ndarray  # (C,)
    mean: np.ndarray  # (C, d)
    scale: np.ndarray  # (C, d, d)
    dof: np.ndarray  # (C,)
    group: np.ndarray  # (C,)

    @classmethod
    def of_draws(cls, parameters: Iterable[np.ndarray], dof: float = np.inf) -> "StudentMixture":
        """Average over draws; weights, means and covariances may have a leading draw axis."""
        weights, means, covariances = parameters
        n_groups, d = means.shape[-2:]
        draws = weights.size // n_groups
        return cls(
            np.log(np.maximum(weights.ravel(), 1e-300) / draws),
            means.reshape(-1, d),
            covariances.reshape(-1, d, d),
            np.full(draws * n_groups, float(dof)),
            np.tile(np.arange(n_groups), draws),
        )

    def log_joint(self, X: np.ndarray) -> np.ndarray:
        """log p(x, group), shape (n, groups), with each row's NaNs integrated out."""
        return _log_joint(X, *self.kernel_arguments)

    def log_density(self, X: np.ndarray) -> np.ndarray:
        return normalise_in_place(self.log_joint(X))

    def marginal(self, keep: np.ndarray) -> "StudentMixture":
        """The mixture over the columns in a boolean mask."""
        scale = self.scale[:, keep][:, :, keep]
        return StudentMixture(self.log_weight, self.mean[:, keep], scale, self.dof, self.group)

    @cached_property
    def kernel_arguments(self) -> tuple:
        whitener, half_log_det = whiten(np.ascontiguousarray(self.scale))
        observed = np.arange(self.mean.shape[1] + 1) / 2
        gaussian = np.isinf(self.dof)[:, None]
        half_dof = np.where(gaussian, 1.0, self.dof[:, None] / 2)
        tails = gammaln(half_dof + observed) - gammaln(half_dof) - observed * np.log(half_dof)
        # One constant for each number of observed features.
        constant = (
            np.where(gaussian, 0.0, tails)
            - observed * math.log(2 * math.pi)
            + (self.log_weight - half_log_det)[:, None]
        )
        arrays = map(np.array, (np.ascontiguousarray(self.mean), self.dof, self.group))
        return (whitener, constant, *arrays, int(self.group.max()) + 1)


@kernel
def normalise_in_place(log_joint: np.ndarray) -> np.ndarray:
    """Turn each row of log p(x, group) into p(group | x); return log p(x)."""
    n, n_groups = log_joint.shape
    log_density = np.empty(n)
    for row in range(n):
        top = log_joint[row, 0]
        for k in range(1, n_groups):
            top = max(top, log_joint[row, k])
        total = 0.0
        for k in range(n_groups):
            gap = log_joint[row, k] - top
            log_joint[row, k] = 1.0 if gap == 0 else math.exp(gap)
            total += log_joint[row, k]
        for k in range(n_groups):
            log_joint[row, k] /= total
        log_density[row] = top + math.log(total)
    return log_density


@kernel
def _log_joint(
    X: np.ndarray,
    whitener: np.ndarray,
    constant: np.ndarray,
    mean: np.ndarray,
    dof: np.ndarray,
    group: np.ndarray,
    n_groups: int,
) -> np.ndarray:
    n, d = X.shape
    out = np.full((n, n_groups), -np.inf)
    block, offsets = np.empty((d, BLOCK)), np.empty((d, BLOCK))
    distance, value = np.empty(BLOCK), np.empty(BLOCK)
    for start in range(0, n, BLOCK):
        size = load_block(X, start, block)
        for c in range(len(dof)):
            block_density(
                block, size, mean[c], whitener[c], constant[c], dof[c], offsets, distance, value
            )
            k = group[c]
            for r in range(size):
                so_far = out[start + r, k]
                if so_far < value[r] - 40:
                    out[start + r, k] = value[r]
                elif value[r] > so_far - 40:
                    top = max(so_far, value[r])
                    out[start + r, k] = top + math.log(1.0 + math.exp(-abs(so_far - value[r])))
    return out
