"""Notice a sensor that repeats itself or falls silent, judged by its own past."""

import math
from typing import NamedTuple

import numpy as np

from ...core.kernels import kernel

STATES = ("ok", "stuck", "dead")
_OK, _STUCK, _DEAD = range(3)
_LAST, _RUN, _RUN_FROM, _LONGEST_RUN, _MOVES, _REPEATS, _GAP, _LONGEST_GAP, _STATE = range(9)
_SURPRISE = 14.0  # a run of repeats is stuck once its chance is below about one in a million
_SHORTEST_GAP = 24


class Sensors(NamedTuple):
    table: np.ndarray  # (columns, 9)
    patience: np.ndarray  # moves to see before calling a column stuck

    @classmethod
    def start(cls, count: int, covariates: list[int]) -> "Sensors":
        """A covariate may rightly stay put, as a set point does, unless it is known to vary."""
        table, patience = np.zeros((count, 9)), np.zeros(count)
        table[:, _LAST], patience[covariates] = np.nan, 20
        return cls(table, patience)

    @property
    def states(self) -> np.ndarray:
        return self.table[:, _STATE].astype(np.int64)

    def advanced(
        self, values: np.ndarray, first_row: int
    ) -> tuple["Sensors", np.ndarray, np.ndarray, np.ndarray]:
        """By row and column: the values without those that are stuck, the state, and the row at
        which the present run of repeats or of gaps began."""
        new, values = self._replace(table=self.table.copy()), values.copy()
        states, since = np.empty((2, *values.shape), np.int64)
        _screen(values, first_row, *new, states, since)
        return new, values, states, since

    def open_rows(self, next_row: int) -> set[int]:
        """Those at which a fault that is not yet known may have begun."""
        return {int(row) for own in self.table for row in (own[_RUN_FROM], next_row - own[_GAP])}


@kernel
def _screen(
    values: np.ndarray,
    first_row: int,
    table: np.ndarray,
    patience: np.ndarray,
    states: np.ndarray,
    since: np.ndarray,
) -> None:
    for j in range(len(table)):
        own = table[j]
        for t in range(len(values)):
            x, row = values[t, j], first_row + t
            if x != x:
                own[_GAP] += 1
                if own[_MOVES] >= 8 and own[_GAP] >= max(_SHORTEST_GAP, 2 * own[_LONGEST_GAP]):
                    own[_STATE] = _DEAD
            else:
                if own[_MOVES]:
                    own[_LONGEST_GAP] = max(own[_LONGEST_GAP], own[_GAP])
                own[_GAP] = 0
                chance = (own[_REPEATS] + 1) / (own[_REPEATS] + own[_MOVES] + 2)
                if x == own[_LAST]:
                    own[_RUN] += 1
                    stuck = (
                        own[_MOVES] >= patience[j]
                        and own[_RUN] >= max(4, 3 * own[_LONGEST_RUN])
                        and own[_RUN] * -math.log(chance) > _SURPRISE
                    )
                    own[_STATE] = _STUCK if stuck else _OK
                    if stuck or chance < 0.1:
                        values[t, j] = np.nan
                else:
                    if own[_STATE] != _STUCK or chance >= 0.1:
                        own[_REPEATS] += own[_RUN]
                        own[_LONGEST_RUN] = max(own[_LONGEST_RUN], own[_RUN])
                    own[_LAST], own[_RUN], own[_RUN_FROM], own[_STATE] = x, 0.0, row, _OK
                    own[_MOVES] += 1
            states[t, j] = own[_STATE]
            since[t, j] = row + 1 - own[_GAP] if own[_STATE] == _DEAD else own[_RUN_FROM]
