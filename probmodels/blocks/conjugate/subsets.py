"""Subsets of labelled rows that need no random choice."""

import numpy as np

from ...core.arrays import spaced
from .expectation import UNLABELLED

NEVER_HELD_OUT = -1


def thin(codes: np.ndarray, most: int, fewest_of_a_class: int) -> np.ndarray:
    """Evenly spaced rows: at most so many unlabelled ones, and about as many labelled ones."""
    share = min(1.0, most / (codes != UNLABELLED).sum())
    kept = []
    for code in np.unique(codes):
        rows = np.flatnonzero(codes == code)
        count = most if code == UNLABELLED else max(fewest_of_a_class, round(share * len(rows)))
        kept.append(rows[spaced(len(rows), count)])
    return np.sort(np.concatenate(kept))


def deal_folds(codes: np.ndarray, n_folds: int, in_blocks: bool = False) -> np.ndarray:
    """Each row's fold: by turns within its class, or in blocks. A class's only row has none."""
    fold = np.full(len(codes), NEVER_HELD_OUT)
    for code in np.unique(codes[codes != UNLABELLED]):
        rows = np.flatnonzero(codes == code)
        if len(rows) > 1:
            place = np.arange(len(rows))
            fold[rows] = (code + (place * n_folds // len(rows) if in_blocks else place)) % n_folds
    return fold
