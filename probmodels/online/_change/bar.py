"""How much evidence an alarm needs. It is never less than the threshold."""

import math
from typing import NamedTuple

import numpy as np

_SUSPICIOUS = 0.03  # of the threshold
_WARY, _FORGET = 8.0, 1000.0  # how far a scare may raise the logarithm, and for how many rows
_FREE_SCARES = 6


class Bar(NamedTuple):
    """A scare is evidence that passed the bar, failed its trial, and then faded."""

    threshold: float
    handicap: float = 1.0  # the Bayes factor of the last trial's refit
    scare: float = 0.0  # how far the open one has passed the threshold, in logarithms
    wary: float = 0.0  # the same, of those that are over
    wary_since: int = 0
    scares: int = 0

    def height(self, tick: np.ndarray) -> np.ndarray:
        # More scares than the model allows mean that the record's tails are heavier than its own.
        excess = np.maximum(self.scares / (_FREE_SCARES + tick / self.threshold), 1.0)
        return self.threshold * self.handicap * excess**3 * np.exp(self._wariness(tick))

    @property
    def suspicious(self) -> float:
        """The evidence from which the rows in question teach nothing, and a scare is not over."""
        return _SUSPICIOUS * self.threshold

    def scared(self, evidence: float) -> "Bar":
        passed = math.log(max(evidence / self.threshold, 1.0))
        return self._replace(scare=max(self.scare, passed, 1e-9))

    def calmed(self, tick: int) -> "Bar":
        wary = max(float(self._wariness(np.array(tick))), min(self.scare, _WARY))
        return Bar(self.threshold, wary=wary, wary_since=tick, scares=self.scares + 1)

    def cleared(self) -> "Bar":
        """The doubt was a change after all."""
        return self._replace(handicap=1.0, scare=0.0)

    def _wariness(self, tick: np.ndarray) -> np.ndarray:
        return self.wary * np.exp((self.wary_since - tick) / _FORGET)
