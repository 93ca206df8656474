"""Sequentially allocated split-merge moves (Dahl 2003), which move many rows at once."""

import math

import numpy as np

from ....blocks.conjugate.linalg import kernel
from .cluster_table import PRIOR, SIZE, free_slot, log_cluster, log_weight, move_row

_LEFT, _RIGHT, _BOTH = 1, 2, 3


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

    Two random rows anchor it. If they share a cluster, the others are dealt between them one at
    a time; if not, the merge is weighed against the chance of dealing them as they stand.
    """
    n, d = X.shape
    first = int(rng.random() * n)
    second = (first + 1 + int(rng.random() * (n - 1))) % n
    left, right = slots[first], slots[second]
    splitting, work = left == right, np.empty(d)
    members, count = np.empty(n, np.int64), 0
    for row in range(n):
        if (slots[row] == left or slots[row] == right) and row != first and row != second:
            swap = int(rng.random() * (count + 1))  # shuffle while collecting
            members[count] = members[swap]
            members[swap] = row
            count += 1

    trial = np.zeros((4, table.shape[1]))
    _copy(table, PRIOR, trial, PRIOR)
    threshold = math.log(1 - rng.random())
    _copy(table, left if table[left, SIZE] >= table[right, SIZE] else right, trial, _BOTH)
    merge_gain = 0.0
    if not splitting:
        smaller = right if table[left, SIZE] >= table[right, SIZE] else left
        for row in range(n):
            if slots[row] == smaller:
                move_row(trial, _BOTH, X[row], 1.0, kappa, work)
        merge_gain = log_cluster(trial, _BOTH, kappa, dof, d) - log_alpha
        merge_gain -= log_cluster(table, left, kappa, dof, d)
        merge_gain -= log_cluster(table, right, kappa, dof, d)

    move_row(trial, _LEFT, X[first], 1.0, kappa, work)
    move_row(trial, _RIGHT, X[second], 1.0, kappa, work)
    log_proposal, goes_right = 0.0, np.zeros(count, np.bool_)
    for m in range(count):
        if not splitting and merge_gain + log_proposal < threshold:
            return 0  # the proposal's probability can only fall
        x = X[members[m]]
        odds = log_weight(trial, _RIGHT, False, x, kappa, dof, levels, work)
        odds -= log_weight(trial, _LEFT, False, x, kappa, dof, levels, work)
        chance = 1 / (1 + math.exp(-min(max(odds, -35.0), 35.0)))
        goes_right[m] = rng.random() < chance if splitting else slots[members[m]] == right
        log_proposal += math.log(chance if goes_right[m] else 1 - chance)
        move_row(trial, _RIGHT if goes_right[m] else _LEFT, x, 1.0, kappa, work)

    if not splitting:
        if merge_gain + log_proposal >= threshold:
            _copy(trial, _BOTH, table, left)
            table[right, SIZE] = 0
            for row in range(n):
                slots[row] = left if slots[row] == right else slots[row]
        return 0
    gain = log_cluster(trial, _LEFT, kappa, dof, d) + log_cluster(trial, _RIGHT, kappa, dof, d)
    if gain + log_alpha - log_cluster(trial, _BOTH, kappa, dof, d) - log_proposal < threshold:
        return 0
    right = slots[second] = free_slot(table)
    _copy(trial, _LEFT, table, left)
    _copy(trial, _RIGHT, table, right)
    for m in range(count):
        slots[members[m]] = right if goes_right[m] else left
    return right


@kernel
def _copy(source: np.ndarray, source_slot: int, target: np.ndarray, target_slot: int) -> None:
    for column in range(source.shape[1]):
        target[target_slot, column] = source[source_slot, column]
