"""Mixtures of Student-t densities: the form that every engine's predictive takes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from .linalg import kernel, whiten
from .row_blocks import BLOCK, block_density, load_block, normalise_block
from .sharpness import Sharpness
from .vector_math import exp, log

_AS_IT_IS = Sharpness(np.empty(0), np.empty(0))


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
    def of_draws(
        cls, parameters: Iterable[np.ndarray], dof: float = np.inf, owner: np.ndarray | None = None
    ) -> "StudentMixture":
        """Average over draws; weights, means and covariances may have a leading draw axis."""
        weights, means, covariances = parameters
        n_groups, d = means.shape[-2:]
        draws = weights.size // n_groups
        return cls(
            np.log(np.maximum(weights.ravel(), 1e-300) / draws),
            means.reshape(-1, d),
            covariances.reshape(-1, d, d),
            np.full(draws * n_groups, float(dof)),
            np.tile(np.arange(n_groups) if owner is None else owner, draws),
        )

    def log_joint(self, X: np.ndarray) -> np.ndarray:
        """log p(x, group), shape (n, groups), with each row's NaNs integrated out."""
        return self._evaluate(X, False, _AS_IT_IS)[0]

    def posterior(
        self, X: np.ndarray, sharpness: Sharpness | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """p(group | x), shape (n, groups), and log p(x), which ``sharpness`` does not touch."""
        return self._evaluate(X, True, sharpness or _AS_IT_IS)

    def probabilities(self, X: np.ndarray, sharpness: Sharpness | None = None) -> np.ndarray:
        return self._evaluate(X, sharpness is None, sharpness or _AS_IT_IS)[0]

    def log_density(self, X: np.ndarray) -> np.ndarray:
        return self.posterior(X)[1]

    def _evaluate(
        self, X: np.ndarray, normalise: bool, sharpness: Sharpness
    ) -> tuple[np.ndarray, np.ndarray]:
        *arguments, n_groups = self.kernel_arguments
        # NumPy's allocator asks for huge pages, which matters at a million rows; Numba's does not.
        by_group, log_density = np.empty((len(X), n_groups)), np.empty(len(X) * normalise)
        _evaluate(X, *arguments, *sharpness, by_group, log_density)
        return by_group, log_density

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
def _evaluate(
    X: np.ndarray,
    whitener: np.ndarray,
    constant: np.ndarray,
    mean: np.ndarray,
    dof: np.ndarray,
    group: np.ndarray,
    sharpness: np.ndarray,
    chance: np.ndarray,
    by_group: np.ndarray,
    log_density: np.ndarray,
) -> None:
    """Write the log joint; or, with a sharpness or room in ``log_density``, the probabilities."""
    (n, d), n_groups = X.shape, by_group.shape[1]
    block, offsets, joint = np.empty((d, BLOCK)), np.empty((d, BLOCK)), np.empty((n_groups, BLOCK))
    distance, value, begun = np.empty(BLOCK), np.empty(BLOCK), np.empty(n_groups)
    soft, blend = np.empty((n_groups, BLOCK)), np.empty((n_groups, BLOCK))
    for start in range(0, n, BLOCK):
        size = load_block(X, start, block)
        for k in range(n_groups):
            begun[k] = 0
        for c in range(len(dof)):
            so_far = joint[group[c]]
            target = value if begun[group[c]] else so_far
            block_density(
                block, size, mean[c], whitener[c], constant[c], dof[c], offsets, distance, target
            )
            if begun[group[c]]:
                for r in range(size):
                    so_far[r] = max(so_far[r], value[r]) + log(1 + exp(-abs(so_far[r] - value[r])))
            begun[group[c]] = 1
        for s in range(len(sharpness)):
            for k in range(n_groups):
                for r in range(size):
                    soft[k, r] = sharpness[s] * joint[k, r]
            normalise_block(soft, size, value, distance)
            for k in range(n_groups):
                for r in range(size):
                    blend[k, r] = chance[s] * soft[k, r] + (blend[k, r] if s else 0.0)
        if len(log_density):
            normalise_block(joint, size, log_density[start:], distance)
        result = blend if len(sharpness) else joint
        for k in range(n_groups):
            for r in range(size):
                by_group[start + r, k] = result[k, r]
