"""Sequentially allocated split-merge moves (Dahl 2003), which move many rows at once.

Clusters are picked uniformly. Picking rows would spend nearly every move on the largest few,
where moves cost most, and leave the middling ones stuck.
"""

import math

import numpy as np

from ....blocks.conjugate.linalg import cholesky_in_place, kernel
from .cluster_table import (
    HALF_LOG_DET,
    MEAN,
    PRIOR,
    SIZE,
    free_slot,
    log_cluster,
    log_weight,
    move_row,
)

_LEFT, _RIGHT, _BOTH = 1, 2, 3
_SPLIT_SHARE = 0.1  # most merges are refused at once, so more are proposed


@kernel
def split_or_merge(
    table: np.ndarray,
    X: np.ndarray,
    slots: np.ndarray,
    log_alpha: float,
    kappa: float,
    dof: float,
    levels: np.ndarray,
    rng: np.random.Generator,
) -> int:
    """One Metropolis-Hastings move. It returns the highest slot that it filled, or 0.

    Two rows anchor it. To split, the others are dealt between them one at a time. A merge is
    weighed against the chance of dealing them as they stand.
    """
    d, occupied, n_clusters = X.shape[1], np.empty(len(table), np.int64), 0
    for slot in range(1, len(table)):
        occupied[n_clusters] = slot
        n_clusters += table[slot, SIZE] > 0
    splitting, pick = rng.random() < _SPLIT_SHARE, int(rng.random() * n_clusters)
    other = (pick + 1 + int(rng.random() * (n_clusters - 1))) % n_clusters
    left, right = occupied[pick], occupied[pick if splitting else other]
    if (table[left, SIZE] < 2) if splitting else (left == right):
        return 0

    trial, threshold, merge_gain = np.zeros((4, table.shape[1])), math.log(1 - rng.random()), 0.0
    _copy(table, PRIOR, trial, PRIOR)
    _copy(table, left, trial, _BOTH)
    if not splitting:
        _unite(table, left, right, kappa, d, trial[_BOTH])
        merge_gain = log_cluster(trial, _BOTH, kappa, dof, d) - log_alpha
        merge_gain -= log_cluster(table, left, kappa, dof, d)
        merge_gain -= log_cluster(table, right, kappa, dof, d)
        merge_gain -= _log_picking_odds(table[left, SIZE], table[right, SIZE], n_clusters)
        if merge_gain < threshold:
            return 0

    members = _shuffled_members(slots, left, right, int(trial[_BOTH, SIZE]), rng)
    work, log_proposal, goes_right = np.empty(d), 0.0, np.zeros(len(members), np.bool_)
    for m in range(len(members)):
        x, chance = X[members[m]], float(m)  # the anchors' sides are certain
        if m > 1:
            odds = log_weight(trial, _RIGHT, False, x, kappa, dof, levels, work)
            odds -= log_weight(trial, _LEFT, False, x, kappa, dof, levels, work)
            chance = 1 / (1 + math.exp(-min(max(odds, -35.0), 35.0)))
        goes_right[m] = rng.random() < chance if splitting else slots[members[m]] == right
        log_proposal += math.log(chance if goes_right[m] else 1 - chance)
        if not splitting and merge_gain + log_proposal < threshold:
            return 0  # the proposal's probability can only fall
        move_row(trial, _RIGHT if goes_right[m] else _LEFT, x, 1.0, kappa, work)

    if not splitting:
        _copy(trial, _BOTH, table, left)
        table[right, SIZE] = 0
        for row in members:
            slots[row] = left
        return 0
    gain = log_cluster(trial, _LEFT, kappa, dof, d) + log_cluster(trial, _RIGHT, kappa, dof, d)
    gain += _log_picking_odds(trial[_LEFT, SIZE], trial[_RIGHT, SIZE], n_clusters + 1)
    if gain + log_alpha - log_cluster(trial, _BOTH, kappa, dof, d) - log_proposal < threshold:
        return 0
    right = free_slot(table)
    _copy(trial, _LEFT, table, left)
    _copy(trial, _RIGHT, table, right)
    for m in range(len(members)):
        slots[members[m]] = right if goes_right[m] else left
    return right


@kernel
def _log_picking_odds(left: float, right: float, n_clusters: int) -> float:
    """Of picking two anchors for a merge among ``n_clusters``, against for the split it undoes."""
    both, kinds = left + right, (1 - _SPLIT_SHARE) / _SPLIT_SHARE
    return math.log(kinds * both * (both - 1) / (n_clusters * left * right))


@kernel
def _shuffled_members(
    slots: np.ndarray, left: int, right: int, size: int, rng: np.random.Generator
) -> np.ndarray:
    """The anchors come first: a random row of each cluster, or two of the one."""
    members, count = np.empty(size, np.int64), 0
    for row in range(len(slots)):
        if slots[row] == left or slots[row] == right:
            members[count] = row
            count += 1
    for m in range(size - 1):
        swap = m + int(rng.random() * (size - m))
        while m < 2 and slots[members[swap]] != (right if m else left):
            swap = m + int(rng.random() * (size - m))
        members[m], members[swap] = members[swap], members[m]
    return members


@kernel
def _unite(table: np.ndarray, left: int, right: int, kappa: float, d: int, out: np.ndarray) -> None:
    """The posterior of two clusters' rows together: theirs, less one copy of the prior."""
    out[SIZE] = table[left, SIZE] + table[right, SIZE]
    scale, total = np.zeros((d, d)), kappa + out[SIZE]
    parts = ((left, 1.0), (right, 1.0), (np.int64(PRIOR), -1.0))
    for slot, sign in parts[1:]:
        share = sign * (kappa + table[slot, SIZE]) / total
        for i in range(d):
            out[MEAN + i] += share * (table[slot, MEAN + i] - table[left, MEAN + i])
    for slot, sign in parts:
        own, strength = table[slot], kappa + table[slot, SIZE]
        for i in range(d):
            for j in range(i + 1):
                value = strength * (own[MEAN + i] - out[MEAN + i]) * (own[MEAN + j] - out[MEAN + j])
                for m in range(j + 1):
                    value += own[MEAN + d + i * d + m] * own[MEAN + d + j * d + m]
                scale[i, j] += sign * value
    out[HALF_LOG_DET] = cholesky_in_place(scale, d)
    for i in range(d):
        for j in range(d):
            out[MEAN + d + i * d + j] = scale[i, j]


@kernel
def _copy(source: np.ndarray, source_slot: int, target: np.ndarray, target_slot: int) -> None:
    for column in range(source.shape[1]):
        target[target_slot, column] = source[source_slot, column]
