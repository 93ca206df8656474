"""Student-t densities on transposed blocks of rows, whose inner loops vectorise."""

import math

import numpy as np

from .linalg import complete_offset, find_missing, kernel, squared_distance
from .vector_math import exp, log

BLOCK = 256


@kernel
def load_block(X: np.ndarray, start: int, block: np.ndarray) -> int:
    size = min(BLOCK, len(X) - start)
    for r in range(size):
        for j in range(X.shape[1]):
            block[j, r] = X[start + r, j]
    return size


@kernel
def block_density(
    block: np.ndarray,
    size: int,
    mean: np.ndarray,
    whitener: np.ndarray,
    constant: np.ndarray,
    dof: float,
    offsets: np.ndarray,
    distance: np.ndarray,
    value: np.ndarray,
) -> None:
    """Write each row's offset from the mean, squared distance and log density.

    NaNs are integrated out, and their offsets filled with conditional means. ``constant`` has an
    entry for each number of observed features.
    """
    d = len(mean)
    for r in range(size):
        distance[r] = 0.0
    for i in range(d):
        centre = mean[i]
        for r in range(size):
            offsets[i, r] = block[i, r] - centre
            value[r] = 0.0
        for j in range(i + 1):
            factor = whitener[i, j]
            for r in range(size):
                value[r] += factor * offsets[j, r]
        for r in range(size):
            distance[r] += value[r] * value[r]

    gaps, level = 0, constant[d]
    for r in range(size):
        gaps += distance[r] != distance[r]
    if dof == np.inf:
        for r in range(size):
            value[r] = level - 0.5 * min(distance[r], 1e300)
    else:
        for r in range(size):
            value[r] = level - 0.5 * (dof + d) * log(min(1.0 + distance[r] * (1 / dof), 1e300))
    if gaps:
        offset, missing, work = np.empty(d), np.empty(d, np.int64), np.empty((d + 1, d))
        for r in range(size):
            if math.isnan(distance[r]):
                for j in range(d):
                    offset[j] = offsets[j, r]
                count = find_missing(offset, missing)
                half_log_det = complete_offset(offset, missing, count, whitener, work)
                distance[r] = squared_distance(offset, whitener)
                kernel_value = _log_kernel(distance[r], dof, d - count)
                value[r] = constant[d - count] - half_log_det + kernel_value
                for j in range(d):
                    offsets[j, r] = offset[j]


@kernel
def _log_kernel(distance: float, dof: float, observed: int) -> float:
    distance = min(distance, 1e300)
    if dof == np.inf:
        return -0.5 * distance
    return -0.5 * (dof + observed) * log(min(1.0 + distance / dof, 1e300))


@kernel
def normalise_block(
    joint: np.ndarray, size: int, log_density: np.ndarray, total: np.ndarray
) -> None:
    """Turn log p(group, row), shape (groups, BLOCK), into p(group | row), and write log p(row)."""
    for r in range(size):
        log_density[r], total[r] = joint[0, r], 0.0
    for k in range(1, len(joint)):
        for r in range(size):
            log_density[r] = max(log_density[r], joint[k, r])
    for k in range(len(joint)):
        for r in range(size):
            joint[k, r] = exp(joint[k, r] - log_density[r])
            total[r] += joint[k, r]
    for k in range(len(joint)):
        for r in range(size):
            joint[k, r] /= total[r]
    for r in range(size):
        log_density[r] += log(total[r])
