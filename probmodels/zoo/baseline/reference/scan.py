"""The evidence that a step, a ramp or a passing pulse began at each of many rows.

The filter is linear, so a supposed change of unit size can be passed through it beside the data.
What the filter has not absorbed of it, times the change's unknown size, is what the forecast errors
would show. Each candidate learns that size as it goes, and its evidence is the product of its own
forecast densities over the filter's. With no change, that product has a mean of 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ....core.kernels import kernel
from .filter import LEVEL, MEMORY, OFFSET, SLOPE, TERMS, VARIANCE, WEIGHT, Pass
from .settings import Settings

STEP, RAMP, PULSE = range(3)
SIZE, SIZE_VARIANCE, RATIO, SEEN = range(4)
_USUAL_SIZE = 3.0  # the prior sd of a change, in a feature's scatter
_MANY, _EACH = 0.2, 0.7  # the chance that a change moves many features, and then each of them


class Candidates(NamedTuple):
    """Slots, each of which starts a new candidate at row ``first`` and every ``period`` rows."""

    kind: np.ndarray
    first: np.ndarray
    period: np.ndarray
    reach: np.ndarray  # the rows in which a ramp grows to the usual size, or a pulse fades


class Evidence(NamedTuple):
    """By row and slot."""

    factor: np.ndarray  # the Bayes factor against no change
    age: np.ndarray  # rows since the candidate began
    shape: np.ndarray  # what a change of unit size has come to


class Scan(NamedTuple):
    absorbed: np.ndarray  # (d, states, slots)
    belief: np.ndarray  # (d, 4, slots)
    before: np.ndarray  # (slots,): the time of the row before each began

    @classmethod
    def start(cls, settings: Settings, slots: int) -> "Scan":
        d, size = len(settings.center), TERMS + settings.prior.shape[1]
        belief = np.zeros((d, 4, slots))
        belief[:, RATIO] = 1.0
        return cls(np.zeros((d, size, slots), np.float32), belief, np.zeros(slots))

    def advanced(
        self,
        settings: Settings,
        candidates: Candidates,
        run: Pass,
        first_row: int,
        time: np.ndarray,
        width: float = 1.0,
    ) -> tuple["Scan", Evidence]:
        """``time`` starts with that of the row before. ``width`` widens the prior on sizes."""
        new, d = Scan(*(array.copy() for array in self)), max(len(settings.order), 1)
        size = (len(time) - 1, len(candidates.kind))
        age, shape = np.empty(size, np.int64), np.empty(size, np.float32)
        _shapes(*candidates, first_row, time, settings.step.min(), new.before, age, shape)
        one, many = np.zeros(size), np.ones(size)
        out = one, many, np.zeros(size[1], np.float32), np.zeros(size[1])
        prior = (_USUAL_SIZE * width * settings.scatter) ** 2
        for j in settings.order:
            own = (run.terms[j], run.gain[j], run.motion[j], new.absorbed[j], new.belief[j])
            _scan(j, run.error, run.report, *own, prior[j], settings.tails[j], age, shape, *out)
        # What features share is never all explained, so their joint evidence is tempered.
        none = (1 - _EACH) ** d
        many = (np.maximum(many - none, 0) / (1 - none)) ** (d**-0.5)
        return new, Evidence((1 - _MANY) / d * one + _MANY * many, age, shape)

    def moved(self, slot: int) -> np.ndarray:
        """By feature, the probability that this candidate moved it."""
        ratio = self.belief[:, RATIO, slot]
        return ratio / (ratio + len(ratio) - 1 + 1e-300)


@kernel
def _shapes(
    kind: np.ndarray,
    first: np.ndarray,
    period: np.ndarray,
    reach: np.ndarray,
    first_row: int,
    time: np.ndarray,
    step: float,
    before: np.ndarray,
    age: np.ndarray,
    shape: np.ndarray,
) -> None:
    for c in range(len(kind)):
        since = (first_row - first[c]) % period[c]
        for t in range(len(age)):
            if since == 0:
                before[c] = time[t]
            if kind[c] == STEP:
                shape[t, c] = 1.0
            elif kind[c] == RAMP:
                shape[t, c] = (time[t + 1] - before[c]) / (step * reach[c])
            else:
                shape[t, c] = math.exp(-since / reach[c])
            age[t, c] = since
            since = since + 1 if since + 1 < period[c] else 0


@kernel
def _scan(
    j: int,
    error: np.ndarray,
    report: np.ndarray,
    terms: np.ndarray,
    gain: np.ndarray,
    motion: np.ndarray,
    absorbed: np.ndarray,
    belief: np.ndarray,
    prior: float,
    tails: float,
    age: np.ndarray,
    shape: np.ndarray,
    one: np.ndarray,
    many: np.ndarray,
    left: np.ndarray,
    odds: np.ndarray,
) -> None:
    states, slots = absorbed.shape
    size, doubt, ratio, seen = belief[SIZE], belief[SIZE_VARIANCE], belief[RATIO], belief[SEEN]
    level, slope = absorbed[LEVEL], absorbed[SLOPE]
    memory, offset = absorbed[MEMORY], absorbed[OFFSET]
    thin, outlying = 1 / (tails - 2), 1 / (tails + 4)
    for t in range(len(error)):
        for c in range(slots):
            if age[t, c] == 0:
                for k in range(states):
                    absorbed[k, c] = 0.0
                size[c], doubt[c], ratio[c], seen[c] = 0.0, prior, 1.0, 0.0
        f, g, h = np.float32(motion[t, 0]), np.float32(motion[t, 1]), np.float32(motion[t, 2])
        for c in range(slots):
            slope[c] *= g
            memory[c] *= f
        for c in range(slots):
            level[c] += h * slope[c]

        if report[t, j, WEIGHT]:
            for c in range(slots):
                left[c] = shape[t, c] - level[c] - memory[c] - offset[c]
            for k in range(TERMS, states):
                x = np.float32(terms[t, k - TERMS])
                if x != 0:
                    for c in range(slots):
                        left[c] -= x * absorbed[k, c]
            for k in range(states):
                x = gain[t, k]
                if x != 0:
                    for c in range(slots):
                        absorbed[k, c] += x * left[c]

            e, variance = error[t, j], report[t, j, VARIANCE]
            null = 1 + e * e / variance * thin
            for c in range(slots):
                sign = np.float64(left[c])
                miss, spread = e - sign * size[c], variance + sign * sign * doubt[c]
                weight = 1 / spread
                square = miss * miss * weight
                odds[c] = null / (1 + square * thin)
                ratio[c] *= math.sqrt(variance * weight)
                # A first reading far out means a large change; a later one is an outlier.
                wide = doubt[c] * max(1.0, square * (1 - seen[c]))
                noise = variance + seen[c] * spread * max(0.0, (tails + square) * outlying - 1)
                share = wide / (noise + sign * sign * wide)
                size[c] += share * sign * miss
                doubt[c], seen[c] = share * noise, 1.0
            power = 1.0
            while 2 * power < tails + 1:  # Student's exponent, by squaring
                power *= 2
                for c in range(slots):
                    odds[c] = min(odds[c] * odds[c], 1e100)
            for c in range(slots):
                ratio[c] = min(max(ratio[c] * odds[c], 1e-100), 1e100)
        for c in range(slots):
            one[t, c] += ratio[c]
            many[t, c] = min(many[t, c] * (1 - _EACH + _EACH * ratio[c]), 1e200)
