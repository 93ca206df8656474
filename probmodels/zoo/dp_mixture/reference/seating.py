"""The inner loop of the online sampler: seat each new row, then reseat a few recent ones.

The labels' prior is a Chinese restaurant process with a memory. After N rows, the next joins::

    cluster k  as  (its rows) + N persistence / (1 - persistence) (its share of the last 5)
    a new one  as  alpha max(1, N / 1000)

Every step here is an exact Gibbs update of one label under that prior.
"""

import math

import numpy as np

from ....blocks.conjugate.linalg import kernel
from .cluster_table import PRIOR, SIZE, reassign, reassign_incomplete

REVISITS = 8
_NEIGHBOURS = 5  # earlier rows whose clusters a row leans to
_HORIZON = 1000  # rows beyond which a longer past makes a new state no less likely

# Columns of the register, which has a row for each slot of the cluster table.
ID, FIRST_ROW, ESTABLISHED, PINNED = range(4)
NEVER = np.iinfo(np.int64).max


@kernel
def absorb(
    table: np.ndarray,
    register: np.ndarray,
    next_id: int,
    measured: np.ndarray,
    filled: np.ndarray,
    slots: np.ndarray,
    first_new: int,
    min_size: int,
    log_alpha: float,
    persistence: float,
    two_sided: bool,
    kappa: float,
    dof: float,
    rng: np.random.Generator,
    novelty: np.ndarray,
) -> tuple[int, int, bool]:
    """Stop early, and say so, when a cluster has grown to ``min_size`` or slots run short."""
    weights, work, levels = np.empty(len(table)), np.empty(filled.shape[1]), np.empty(0)
    top, earlier = 1, np.empty(len(table))
    for slot in range(len(table)):
        top = slot + 1 if register[slot, ID] >= 0 else top
    for new in range(first_new, len(slots)):
        for visit in range(min(REVISITS, new) + 1):
            # Recent rows are revisited most: they were seated on the least evidence.
            row = new if visit == 0 else new - 1 - int(new * rng.random() ** 3)
            before, x, gaps = slots[row], filled[row], False
            for value in measured[row]:
                gaps |= math.isnan(value)
            seated = slots[: new + 1]
            if two_sided:
                _two_sided_factors(table, top, seated, row, log_alpha, persistence, weights)
            else:
                seating_factors(table, top, seated, row, log_alpha, persistence, weights, earlier)
            if gaps:
                slot = reassign_incomplete(
                    table, top, before, x, measured[row], kappa, dof, rng, weights
                )
            else:
                uniform = rng.random()
                slot = reassign(table, top, before, x, kappa, dof, levels, uniform, weights, work)
            if visit == 0:
                known, other = 0.0, weights[PRIOR]
                for k in range(1, top):
                    known += weights[k] * register[k, ESTABLISHED]
                    other += weights[k] * (1 - register[k, ESTABLISHED])
                novelty[new - first_new] = other / (known + other)
            if slot != before and table[slot, SIZE] == 1:
                register[slot, ID], register[slot, FIRST_ROW] = next_id, NEVER
                register[slot, ESTABLISHED] = register[slot, PINNED] = 0
                next_id += 1
            slots[row], top = slot, max(top, slot + 1)
        urgent = top + REVISITS + 1 > len(table)
        for k in range(1, top):
            urgent |= table[k, SIZE] >= min_size and register[k, ESTABLISHED] == 0
        if urgent:
            return new + 1, next_id, True
    return len(slots), next_id, False


@kernel
def seating_factors(
    table: np.ndarray,
    top: int,
    slots: np.ndarray,
    row: int,
    log_alpha: float,
    persistence: float,
    weights: np.ndarray,
    earlier: np.ndarray,
) -> None:
    """Write log p(all labels, with ``row`` in each slot), less the log of that cluster's size.

    Moving a row changes its own arrival, and that of each later row of the cluster it joins.
    ``earlier`` is scratch space.
    """
    total = 0.0
    for k in range(top):
        earlier[k], weights[k] = table[k, SIZE] - (k == slots[row]), 1.0
        total += earlier[k]
    odds, alpha = persistence / (1 - persistence), math.exp(log_alpha)
    for later in range(len(slots) - 1, row, -1):
        k, first = slots[later], max(0, later - _NEIGHBOURS)
        earlier[k], alike = earlier[k] - 1, 0
        for other in range(first, later):
            alike += other != row and slots[other] == k
        lean = odds * total / (later - first)
        without = earlier[k] + lean * alike if earlier[k] else _opening(alpha, total, persistence)
        weights[k] *= (earlier[k] + 1 + lean * (alike + (row >= first))) / without
        total -= 1
    first, opening = max(0, row - _NEIGHBOURS), _opening(alpha, total, persistence)
    for other in range(first, row):
        earlier[slots[other]] += odds * total / (row - first)
    for k in range(1, top):
        size = max(table[k, SIZE] - (k == slots[row]), 1)
        ratio = weights[k] * (earlier[k] or opening) / size
        weights[k] = math.log(ratio) if ratio != 1 else 0.0
    weights[PRIOR] = math.log(opening)


@kernel
def _opening(alpha: float, n_rows: float, persistence: float) -> float:
    return alpha * max(1.0, n_rows / _HORIZON) if persistence else alpha


@kernel
def _two_sided_factors(
    table: np.ndarray,
    top: int,
    slots: np.ndarray,
    row: int,
    log_alpha: float,
    persistence: float,
    weights: np.ndarray,
) -> None:
    """An approximation, kept so that a stream saved in format 1 carries on as it began."""
    total, count = 0.0, 0
    for k in range(top):
        total += table[k, SIZE]
        weights[k] = 0.0
    for other in range(max(0, row - _NEIGHBOURS), min(len(slots), row + _NEIGHBOURS + 1)):
        if other != row:
            weights[slots[other]] += 1
            count += 1
    odds = persistence / (1 - persistence)
    for k in range(1, top):
        if weights[k] > 0:
            size = table[k, SIZE] - (k == slots[row])
            weights[k] = math.log(1 + odds * weights[k] / count * total / size)
    weights[PRIOR] = log_alpha + (math.log(max(1, total / _HORIZON)) if persistence else 0.0)
