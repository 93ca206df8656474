"""Blocked Gibbs sweeps among the existing clusters, at a tenth of a collapsed sweep's cost.

Large overlapping clusters trade rows in a slow random walk, which only many sweeps can cover. Given
weights and parameters the rows are independent, so these sweeps vectorise.

Letting a cluster empty while none can open would bias the count. So the rows are put in a random
order, each cluster keeps its first row, and a row may join only a cluster that began before it.
Within that set the partition's prior is exactly that of Dirichlet(1, ..., 1) weights.
"""

import math

import numpy as np

from ....blocks.conjugate.linalg import cholesky_in_place, invert_lower, kernel
from ....blocks.conjugate.niw import NIW
from ....blocks.conjugate.row_blocks import BLOCK
from ....blocks.conjugate.vector_math import exp


def blocked_sweeps(
    X: np.ndarray, labels: np.ndarray, prior: NIW, count: int, rng: np.random.Generator
) -> np.ndarray:
    """New labels for complete rows ``X``. The clusters stay the same in number."""
    order, centre = rng.permutation(len(X)), X.mean(axis=0)
    columns, shuffled = np.ascontiguousarray((X[order] - centre).T), labels[order].astype(np.int64)
    first = np.unique(shuffled, return_index=True)[1]
    parameters = prior.mean[0] - centre, prior.kappa[0], prior.dof[0], prior.scale[0].copy()
    _sweeps(columns, shuffled, first, *parameters, count, rng)
    result = np.empty_like(shuffled)
    result[order] = shuffled
    return result


@kernel
def _sweeps(
    columns: np.ndarray,
    labels: np.ndarray,
    first: np.ndarray,
    mean: np.ndarray,
    kappa: float,
    dof: float,
    scale: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> None:
    (d, n), n_clusters = columns.shape, len(first)
    # A cluster's sums are about its first row, so that little cancels. The last entry counts rows.
    sums = np.zeros((n_clusters, d + 1, d + 1))
    whitener, offset = np.zeros((n_clusters, d, d)), np.zeros((n_clusters, d))
    level, share = np.zeros(n_clusters), np.zeros((n_clusters, BLOCK))
    work, gap, scratch = np.zeros((3, BLOCK)), np.ones(d + 1), np.zeros((2, d, d))
    for row in range(n):
        _tally(columns, row, first[labels[row]], 1.0, gap, sums[labels[row]])
    for _ in range(count):
        for k in range(n_clusters):
            origin = columns[:, first[k]]
            level[k] = _draw_cluster(
                sums[k], origin, mean, kappa, dof, scale, rng, scratch, whitener[k], offset[k]
            )
        for start in range(0, n, BLOCK):
            size = min(BLOCK, n - start)
            for r in range(size):
                work[2, r] = rng.random()
            _choose(columns, start, size, first, whitener, offset, level, share, work)
            for r in range(size):
                row, new = start + r, int(work[0, r])
                old = labels[row]
                if new != old and row != first[old] and row > first[new]:
                    _tally(columns, row, first[old], -1.0, gap, sums[old])
                    _tally(columns, row, first[new], 1.0, gap, sums[new])
                    labels[row] = new


@kernel
def _tally(
    columns: np.ndarray, row: int, origin: int, sign: float, gap: np.ndarray, sums: np.ndarray
) -> None:
    for i in range(len(columns)):
        gap[i] = columns[i, row] - columns[i, origin]
    for i in range(len(gap)):
        for j in range(i + 1):
            sums[i, j] += sign * gap[i] * gap[j]


@kernel
def _draw_cluster(
    sums: np.ndarray,
    origin: np.ndarray,
    mean: np.ndarray,
    kappa: float,
    dof: float,
    scale: np.ndarray,
    rng: np.random.Generator,
    scratch: np.ndarray,
    whitener: np.ndarray,
    offset: np.ndarray,
) -> float:
    """Write W and W times the mean, by Bartlett's decomposition; return log(weight det W)."""
    d, size, posterior, inverse = len(mean), sums[-1, -1], scratch[0], scratch[1]
    strength = kappa + size
    for i in range(d):
        offset[i] = (kappa * (mean[i] - origin[i]) + sums[d, i]) / strength
        for j in range(i + 1):
            pull = kappa * (mean[i] - origin[i]) * (mean[j] - origin[j])
            posterior[i, j] = scale[i, j] + sums[i, j] + pull - strength * offset[i] * offset[j]
    cholesky_in_place(posterior, d)
    invert_lower(posterior, d, inverse)
    level = math.log(rng.standard_gamma(size))
    for i in range(d - 1, -1, -1):  # so that each row of W still finds the posterior mean it needs
        chi = math.sqrt(2 * rng.standard_gamma((dof + size - d + 1 + i) / 2))
        for j in range(i + 1):
            whitener[i, j] = chi * inverse[i, j]
        for m in range(i):
            noise = rng.standard_normal()
            for j in range(m + 1):
                whitener[i, j] += noise * inverse[m, j]
        total = rng.standard_normal() / math.sqrt(strength)
        for j in range(i + 1):
            total += whitener[i, j] * (origin[j] + offset[j])
        offset[i] = total
        level += math.log(whitener[i, i])
    return level


@kernel
def _choose(
    columns: np.ndarray,
    start: int,
    size: int,
    first: np.ndarray,
    whitener: np.ndarray,
    offset: np.ndarray,
    level: np.ndarray,
    share: np.ndarray,
    work: np.ndarray,
) -> None:
    """Given uniform numbers in ``work[2]``, write each row's cluster in ``work[0]``."""
    value, top, uniform = work[0], work[1], work[2]
    for r in range(size):
        top[r] = -1e300
    for k in range(len(level)):
        own, constant, began = share[k], level[k], first[k] - start
        for r in range(size):
            own[r] = constant if r >= began else -1e300
        for i in range(len(columns)):
            shift = offset[k, i]
            for r in range(size):
                value[r] = -shift
            for j in range(i + 1):
                factor, column = whitener[k, i, j], columns[j, start:]
                for r in range(size):
                    value[r] += factor * column[r]
            for r in range(size):
                own[r] -= 0.5 * value[r] * value[r]
        for r in range(size):
            top[r] = max(top[r], own[r])
    for r in range(size):
        value[r] = 0.0
    for k in range(len(level)):
        own = share[k]
        for r in range(size):
            value[r] += exp(own[r] - top[r])
            own[r] = value[r]
    for r in range(size):
        uniform[r], value[r] = uniform[r] * value[r], 0.0
    for k in range(len(level) - 1):
        own = share[k]
        for r in range(size):
            value[r] += own[r] <= uniform[r]
