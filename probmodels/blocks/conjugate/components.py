"""Which class each Gaussian belongs to, and the Dirichlet algebra of their weights.

::

    weights  ~ Dirichlet(alpha)    over classes
    shares_k ~ Dirichlet(1)        over the components of class k

A component's weight is its class's weight times its share.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from .linalg import outer
from .niw import Parameters, log_label_evidence


@dataclass(frozen=True, eq=False)
class Components:
    counts: np.ndarray  # (K,) of each class. Its components lie side by side.

    @classmethod
    def one_each(cls, n_classes: int) -> "Components":
        return cls(np.ones(n_classes, np.int64))

    @cached_property
    def owner(self) -> np.ndarray:
        """Each component's class."""
        return np.arange(len(self.counts)).repeat(self.counts)

    @cached_property
    def starts(self) -> np.ndarray:
        return self.counts.cumsum() - self.counts

    @property
    def numbers(self) -> np.ndarray:
        """Each component's place within its class."""
        return np.arange(len(self.owner)) - self.starts[self.owner]

    @property
    def several(self) -> bool:
        return len(self.owner) > len(self.counts)

    def totals(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        return np.add.reduceat(values, self.starts, axis=axis) if self.several else values

    def shares(self, values: np.ndarray) -> np.ndarray:
        return values / self.totals(values)[..., self.owner]

    def mean_weights(self, size: np.ndarray, alpha: float) -> np.ndarray:
        return self._weights(self.totals(size) + alpha, size + 1)

    def modal_weights(self, size: np.ndarray, alpha: float) -> np.ndarray:
        by_class = np.maximum(self.totals(size) + alpha - 1, 1e-12)
        return self._weights(by_class, np.maximum(size, 1e-12))

    def draw_weights(
        self, size: np.ndarray, alpha: float, shape: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        weights = rng.dirichlet(self.totals(size) + alpha, shape)
        if not self.several:
            return weights
        return weights[..., self.owner] * self.shares(rng.gamma(size + 1, size=(*shape, len(size))))

    def expected_log_shares(self, size: np.ndarray) -> np.ndarray:
        return digamma(size + 1) - digamma(self.totals(size + 1))[self.owner]

    def log_prior(self, weights: np.ndarray, alpha: float) -> float:
        each = xlogy(alpha - 1, self.totals(weights)) - gammaln(alpha) + gammaln(self.counts)
        return float(gammaln(alpha * len(self.counts)) + each.sum())

    def log_share_evidence(self, size: np.ndarray) -> float:
        """log p(which component each row is of | the rows' classes)."""
        return sum(log_label_evidence(own, 1.0) for own in np.split(size, self.starts[1:]))

    def by_class(self, parameters: Parameters) -> Parameters:
        """Each class's weight, overall mean and overall covariance."""
        if not self.several:
            return parameters
        weights, means, covariances = parameters
        shares = self.shares(np.maximum(weights, 1e-300))[..., None]
        centres = self.totals(shares * means, axis=-2)
        spread = covariances + outer(means - centres[..., self.owner, :])
        return Parameters(
            self.totals(weights), centres, self.totals(shares[..., None] * spread, -3)
        )

    def _weights(self, by_class: np.ndarray, by_component: np.ndarray) -> np.ndarray:
        weights = by_class / by_class.sum()
        return weights[self.owner] * self.shares(by_component) if self.several else weights
