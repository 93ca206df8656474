"""Student-t densities on transposed blocks of rows, whose inner loops vectorise."""

import math

import numpy as np

from ._linalg import complete_offset, find_missing, kernel, squared_distance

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

    gaps = False
    for r in range(size):
        gaps |= math.isnan(distance[r])
        value[r] = constant[d] + _log_kernel(distance[r], dof, d)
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
    return -0.5 * (dof + observed) * math.log(1.0 + distance / dof)
