"""Rows of a stream that have no label yet."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Table


class Pool(NamedTuple):
    """Features, stream row numbers and the user's index."""

    X: np.ndarray
    rows: np.ndarray
    keys: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, first_row: int, source: Table | None = None) -> "Pool":
        rows = np.arange(first_row, first_row + len(values))
        index = source.index if isinstance(source, pd.DataFrame) else rows.tolist()
        return cls(values, rows, np.fromiter(index, dtype=object, count=len(rows)))

    def join(self, other: "Pool") -> "Pool":
        return Pool(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def take(self, which: np.ndarray) -> "Pool":
        which = np.flatnonzero(which) if which.dtype == bool else which
        return Pool(*(part.take(which, axis=0) for part in self))

    def positions_of(self, rows: Iterable[int]) -> np.ndarray:
        """Of those that are here, in order."""
        return np.flatnonzero(np.isin(self.rows, list(rows), kind="sort"))

    def without(self, positions: np.ndarray) -> "Pool":
        if not len(positions):
            return self
        keep = np.ones(len(self.rows), bool)
        keep[positions] = False
        return self.take(keep)

    def newest(self, count: int) -> "Pool":
        # A copy, so that a large batch is not kept alive behind a small view.
        size = len(self.rows)
        return self if size <= count else self.take(np.arange(size - count, size))
