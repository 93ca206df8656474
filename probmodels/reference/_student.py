"""Mixtures of Student-t densities: the form that every engine's predictive takes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from ._linalg import complete_offset, find_missing, kernel, squared_distance, whiten

_BLOCK = 256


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
    def of_gaussians(
        cls, weights: np.ndarray, means: np.ndarray, covariances: np.ndarray
    ) -> "StudentMixture":
        """Average over draws; the arguments have leading shape (draws, groups)."""
        draws, n_groups, d = means.shape
        return cls(
            np.log(np.maximum(weights.ravel(), 1e-300) / draws),
            means.reshape(-1, d),
            covariances.reshape(-1, d, d),
            np.full(draws * n_groups, np.inf),
            np.tile(np.arange(n_groups), draws),
        )

    def log_joint(self, X: np.ndarray) -> np.ndarray:
        """log p(x, group), shape (n, groups), with each row's NaNs integrated out."""
        return _log_joint(X, *self._prepared)

    def marginal(self, keep: np.ndarray) -> "StudentMixture":
        """The mixture over the columns in a boolean mask."""
        scale = self.scale[:, keep][:, :, keep]
        return StudentMixture(self.log_weight, self.mean[:, keep], scale, self.dof, self.group)

    @cached_property
    def _prepared(self) -> tuple:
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
    # Rows are handled in transposed blocks, so that the inner loops vectorise.
    block, offsets = np.empty((d, _BLOCK)), np.empty((d, _BLOCK))
    white, distance = np.empty(_BLOCK), np.empty(_BLOCK)
    offset, missing, work = np.empty(d), np.empty(d, np.int64), np.empty((d + 1, d))
    for start in range(0, n, _BLOCK):
        size = min(_BLOCK, n - start)
        for r in range(size):
            for j in range(d):
                block[j, r] = X[start + r, j]
        for c in range(len(dof)):
            for r in range(size):
                distance[r] = 0.0
            for i in range(d):
                centre = mean[c, i]
                for r in range(size):
                    offsets[i, r] = block[i, r] - centre
                    white[r] = 0.0
                for j in range(i + 1):
                    factor = whitener[c, i, j]
                    for r in range(size):
                        white[r] += factor * offsets[j, r]
                for r in range(size):
                    distance[r] += white[r] * white[r]
            k, nu = group[c], dof[c]
            for r in range(size):
                squared, observed, value = distance[r], d, 0.0
                if math.isnan(squared):
                    for j in range(d):
                        offset[j] = offsets[j, r]
                    count = find_missing(offset, missing)
                    value = -complete_offset(offset, missing, count, whitener[c], work)
                    squared, observed = squared_distance(offset, whitener[c]), d - count
                squared = min(squared, 1e300)
                value += constant[c, observed]
                if nu == np.inf:
                    value -= 0.5 * squared
                else:
                    value -= 0.5 * (nu + observed) * math.log(1.0 + squared / nu)
                so_far = out[start + r, k]
                if so_far < value - 40:
                    out[start + r, k] = value
                elif value > so_far - 40:
                    top = max(so_far, value)
                    out[start + r, k] = top + math.log(1.0 + math.exp(-abs(so_far - value)))
    return out
