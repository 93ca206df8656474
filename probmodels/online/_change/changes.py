"""The changes found so far, as the freedom that they give the filter."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...zoo.baseline.reference.filter import Freedom

_SETTLED = 30.0  # settling times, after which a change adds exactly nothing
_ALONE = 1.5  # the log odds at which one feature decides alone
_NEARLY_BACK = 0.25  # of a change's size
_SHARP = 3.0  # a Gaussian's tail is too long for "nearly back": a whole change would stay in doubt


class Changes(NamedTuple):
    """A row for each. Variances are by feature, in the data's units."""

    began: np.ndarray  # a row number
    before: np.ndarray  # the time of the last row without it
    found: np.ndarray
    settling: np.ndarray  # the time for which it may go on moving
    accepted: np.ndarray  # it is part of the baseline now
    size: np.ndarray  # of the features that it surely moved
    jump: np.ndarray  # at its onset
    growth: np.ndarray  # from then until it was found
    after: np.ndarray  # while it settles

    @classmethod
    def none(cls, d: int) -> "Changes":
        return cls._make([*np.empty((4, 0)), np.empty(0, bool), *np.empty((4, 0, d))])

    def plus(self, *change: float | np.ndarray) -> "Changes":
        return Changes(*(np.concatenate([a, [b]]) for a, b in zip(self, change, strict=True)))

    def all_accepted(self) -> "Changes":
        return self._replace(accepted=np.ones_like(self.accepted))

    def freedom(self, previous: float, time: np.ndarray) -> Freedom:
        """For rows at ``time``, which follow one at ``previous``."""
        freedom = Freedom(*np.zeros((2, len(time), self.jump.shape[1])))
        time = np.r_[previous, time]
        for i in np.flatnonzero(previous < self.found + (_SETTLED + 1) * self.settling):
            length = max(self.found[i] - self.before[i], 1e-9)
            shares = (
                (time > self.before[i]) * 1.0,
                ((time - self.before[i]) / length).clip(0, 1),
                -np.exp(-((time - self.found[i]) / self.settling[i]).clip(0, _SETTLED)),
            )
            target = freedom.level if self.accepted[i] else freedom.offset
            for share, total in zip(shares, (self.jump, self.growth, self.after), strict=True):
                target += np.diff(share)[:, None] * total[i]
        return freedom

    def away(self, offset: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """By row: the probability that the offsets are as large as the changes, not nearly nil."""
        size = self.size[~self.accepted].max(axis=0, initial=0)
        if not size.any():
            return np.zeros(len(offset))
        back = np.maximum(variance, 0) + (_NEARLY_BACK * size) ** 2 + (size == 0)
        gone = back + size**2
        log_odds = (offset**2 * (1 / back - 1 / gone) + np.log(back / gone)) / 2
        # Features that have come back must not outvote one that plainly has not.
        return expit(_SHARP * np.maximum(log_odds.sum(axis=1), log_odds.max(axis=1) - _ALONE))
