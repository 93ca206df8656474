"""The collapsed Gibbs step for a Dirichlet-process mixture (Neal 2000, algorithm 3).

Clusters are the rows of one float array, because Numba pays for every array that a hot function
takes. A row holds a cluster's size, half the log determinant of its posterior scale, its
posterior mean, and that scale's Cholesky factor. Row ``PRIOR`` is the empty cluster, and any other
row of size zero is a free slot.
"""

import math

import numpy as np
from scipy.special import gammaln

from ....blocks.conjugate.linalg import (
    complete_offset,
    find_missing,
    inner_kernel,
    invert_lower,
    kernel,
    squared_distance,
)
from ....blocks.conjugate.niw import NIW
from ....blocks.conjugate.vector_math import exp, log

SIZE, HALF_LOG_DET, MEAN = 0, 1, 2
PRIOR = 0
UNASSIGNED = -1


def build_table(prior: NIW, clusters: NIW, size: np.ndarray, capacity: int) -> np.ndarray:
    """Cluster k goes to slot k + 1."""
    d, count = prior.mean.shape[1], len(size) + 1
    lower = np.linalg.cholesky(np.concatenate([prior.scale, clusters.scale]))
    table = np.zeros((capacity, MEAN + d + d * d))
    table[1:count, SIZE] = size
    table[:count, HALF_LOG_DET] = np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
    table[:count, MEAN : MEAN + d] = np.concatenate([prior.mean, clusters.mean])
    table[:count, MEAN + d :] = lower.reshape(count, -1)
    return table


def unpack_table(table: np.ndarray, d: int) -> dict[str, np.ndarray]:
    table = table.reshape(len(table), MEAN + d + d * d)
    return {
        "size": table[:, SIZE],
        "half_log_det": table[:, HALF_LOG_DET],
        "mean": table[:, MEAN : MEAN + d],
        "cholesky": table[:, MEAN + d :].reshape(-1, d, d),
    }


def pack_table(
    size: np.ndarray, half_log_det: np.ndarray, mean: np.ndarray, cholesky: np.ndarray
) -> np.ndarray:
    factors = cholesky.reshape(len(size), mean.shape[1] ** 2)
    return np.ascontiguousarray(np.column_stack([size, half_log_det, mean, factors]))


def level_table(kappa: float, dof: float, d: int, largest: int) -> np.ndarray:
    """``log_level`` for each size up to ``largest``, to keep gamma functions out of the loop."""
    size = np.arange(largest + 1)
    gammas = gammaln((dof + size + 1) / 2) - gammaln((dof + size + 1 - d) / 2)
    return gammas - d / 2 * np.log(np.pi * (1 + 1 / (kappa + size))) + np.log(np.maximum(size, 1))


@inner_kernel
def log_level(size: float, kappa: float, dof: float, d: int, observed: int) -> float:
    """The part of log(size * predictive density) that depends on the size alone."""
    half_dof = (dof + size + 1 - d) / 2
    gammas = math.lgamma(half_dof + observed / 2) - math.lgamma(half_dof)
    spread = observed / 2 * math.log(math.pi * (1 + 1 / (kappa + size)))
    return gammas - spread + math.log(max(size, 1))


@inner_kernel
def log_weight(
    table: np.ndarray,
    slot: int,
    member: bool,
    x: np.ndarray,
    kappa: float,
    dof: float,
    levels: np.ndarray,
    white: np.ndarray,
) -> float:
    """log(size * predictive density) of a complete row. A member is left out of its cluster."""
    d, distance = len(x), 0.0
    for i in range(d):
        value, row = x[i] - table[slot, MEAN + i], MEAN + d + i * d
        for j in range(i):
            value -= table[slot, row + j] * white[j]
        white[i] = value / table[slot, row + i]
        distance += white[i] * white[i]
    size = table[slot, SIZE]
    others, strength = int(size) - member, kappa + size
    level = levels[others] if others < len(levels) else log_level(others, kappa, dof, d, d)
    if member:  # the determinant lemma, so that a row that stays costs no update
        power, change = dof + size - 1, max(1 - distance * strength / (strength - 1), 1e-300)
    else:
        power, change = -(dof + size + 1), min(1 + distance * strength / (strength + 1), 1e300)
    return level - table[slot, HALF_LOG_DET] + power / 2 * log(change)


@inner_kernel
def move_row(
    table: np.ndarray, slot: int, x: np.ndarray, sign: float, kappa: float, work: np.ndarray
) -> None:
    """Add (``sign=1``) or remove (-1) a row, by a rank-one update of the Cholesky factor."""
    d = len(x)
    if table[slot, SIZE] == 0:
        for column in range(table.shape[1]):
            table[slot, column] = table[PRIOR, column]
    before = kappa + table[slot, SIZE]
    table[slot, SIZE] += sign
    stretch, growth = math.sqrt(before / (before + sign)), 1.0
    for i in range(d):
        gap = x[i] - table[slot, MEAN + i]
        table[slot, MEAN + i] += sign * gap / (before + sign)
        work[i] = stretch * gap
    for j in range(d):
        corner = MEAN + d + j * d + j
        sine = work[j] / table[slot, corner]
        cosine = math.sqrt(max(1 + sign * sine * sine, 1e-14))
        table[slot, corner] *= cosine
        growth *= cosine
        for i in range(j + 1, d):
            entry = MEAN + d + i * d + j
            table[slot, entry] = (table[slot, entry] + sign * sine * work[i]) / cosine
            work[i] = cosine * work[i] - sine * table[slot, entry]
    table[slot, HALF_LOG_DET] += math.log(growth)


@inner_kernel
def free_slot(table: np.ndarray) -> int:
    slot = 1
    while table[slot, SIZE] > 0:
        slot += 1
    return slot


@inner_kernel
def choose(weights: np.ndarray, count: int, uniform: float) -> int:
    """Draw from log weights, which are replaced by unnormalised probabilities."""
    top, total, best = weights[0], 0.0, 0
    for k in range(1, count):
        if weights[k] > top:
            top, best = weights[k], k
    for k in range(count):
        weights[k] = exp(weights[k] - top)
        total += weights[k]
    remaining = uniform * total
    for k in range(count):
        remaining -= weights[k]
        if remaining < 0:
            return k
    return best


@inner_kernel
def reassign(
    table: np.ndarray,
    top: int,
    slot: int,
    x: np.ndarray,
    kappa: float,
    dof: float,
    levels: np.ndarray,
    uniform: float,
    weights: np.ndarray,
    work: np.ndarray,
) -> int:
    """Resample a complete row's cluster. Slots from ``top`` on are free, and one must exist.

    ``weights`` comes in holding a log factor for each slot (log alpha for ``PRIOR``, else usually
    zero), and goes out holding unnormalised probabilities.
    """
    alone = slot != UNASSIGNED and table[slot, SIZE] == 1
    for k in range(top):
        if k == PRIOR or table[k, SIZE] > (k == slot):
            weights[k] += log_weight(table, k, k == slot, x, kappa, dof, levels, work)
        else:
            weights[k] = -np.inf
    chosen = choose(weights, top, uniform)
    if chosen == PRIOR:
        chosen = slot if alone else free_slot(table)
    if chosen != slot:
        if slot != UNASSIGNED:
            move_row(table, slot, x, -1.0, kappa, work)
        move_row(table, chosen, x, 1.0, kappa, work)
    return chosen


@kernel
def reassign_incomplete(
    table: np.ndarray,
    top: int,
    slot: int,
    x: np.ndarray,
    measured: np.ndarray,
    kappa: float,
    dof: float,
    rng: np.random.Generator,
    weights: np.ndarray,
) -> int:
    """Choose a cluster with the NaNs of ``measured`` integrated out, then redraw them in ``x``."""
    d = len(x)
    offset, missing, work = np.empty(d), np.empty(d, np.int64), np.empty((d + 1, d))
    whitener, count = np.zeros((d, d)), find_missing(measured, missing)
    if slot != UNASSIGNED:
        move_row(table, slot, x, -1.0, kappa, offset)

    def condition(k: int) -> tuple[float, float]:
        invert_lower(table[k, MEAN + d :].reshape(d, d), d, whitener)
        for j in range(d):
            offset[j] = measured[j] - table[k, MEAN + j]
        half_log_det = complete_offset(offset, missing, count, whitener, work)
        inflation = 1 + 1 / (kappa + table[k, SIZE])
        return half_log_det, min(inflation + squared_distance(offset, whitener), 1e300)

    for k in range(top):
        size = table[k, SIZE]
        if k == PRIOR or size > 0:
            half_log_det, spread = condition(k)
            level = log_level(size, kappa, dof, d, d - count) - table[k, HALF_LOG_DET]
            misfit = math.log(spread / (1 + 1 / (kappa + size)))
            weights[k] += level - half_log_det - (dof + size + 1 - count) / 2 * misfit
        else:
            weights[k] = -np.inf
    chosen = choose(weights, top, rng.random())

    spread = condition(chosen)[1]
    scale = math.sqrt(spread / rng.chisquare(dof + table[chosen, SIZE] + 1 - count))
    invert_lower(work, count, whitener)
    for j in missing[:count]:
        x[j] = table[chosen, MEAN + j] + offset[j]
    for c in range(count):
        noise = scale * rng.standard_normal()
        for a in range(c + 1):
            x[missing[a]] += whitener[c, a] * noise
    if chosen == PRIOR:
        chosen = slot if slot != UNASSIGNED and table[slot, SIZE] == 0 else free_slot(table)
    move_row(table, chosen, x, 1.0, kappa, offset)
    return chosen


@inner_kernel
def log_cluster(table: np.ndarray, slot: int, kappa: float, dof: float, d: int) -> float:
    """A cluster's factor in the joint density, but for alpha: its evidence times (size - 1)!."""
    size = table[slot, SIZE]
    value = math.lgamma(size) + dof * table[PRIOR, HALF_LOG_DET]
    value -= (dof + size) * table[slot, HALF_LOG_DET]
    for j in range(d):
        value += math.lgamma((dof + size - j) / 2) - math.lgamma((dof - j) / 2)
    return value + d / 2 * (math.log(kappa / (kappa + size)) - size * math.log(math.pi))
