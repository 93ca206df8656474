"""One pass over partly labelled rows: class probabilities and expected statistics."""

import math
from typing import NamedTuple

import numpy as np

from .incomplete import add_conditional_covariance
from .linalg import complete_offset, find_missing, kernel, outer
from .moments import Moments
from .niw import Parameters
from .row_blocks import BLOCK, block_density, load_block, normalise_block
from .student import StudentMixture

UNLABELLED = -1


class Expectation(NamedTuple):
    log_likelihood: float
    probabilities: np.ndarray  # (n, K)
    distance: np.ndarray  # (n,) squared distance from the most probable class
    size: np.ndarray  # (K,) weighted rows per class
    moments: Moments  # also weighted by each row's expected precision, if tails are heavy

    def draw_labels(self, rng: np.random.Generator) -> np.ndarray:
        uniform = rng.random((len(self.probabilities), 1))
        return (self.probabilities.cumsum(axis=1)[:, :-1] <= uniform).sum(axis=1)


def expect(
    X: np.ndarray,
    codes: np.ndarray,
    parameters: Parameters,
    weight: float,
    tail_dof: float,
    owner: np.ndarray | None = None,
) -> Expectation:
    """``weight`` is that of an unlabelled row; a labelled one has weight 1.

    ``owner`` is each component's class, where that is not its position.
    """
    mixture = StudentMixture.of_draws(parameters, tail_dof, owner)
    whitener, constant, means, _, owner, _ = mixture.kernel_arguments
    total, probabilities, distance, size, mass, first, second = _expect(
        X, codes, whitener, constant, means, owner, float(weight), float(tail_dof)
    )
    # The sums are about the current means, so little cancels here.
    shift = first / np.maximum(mass, 1e-300)[:, None]
    moments = Moments(mass, means + shift, second - mass[:, None, None] * outer(shift))
    return Expectation(total, probabilities, distance, size, moments)


@kernel
def _expect(
    X: np.ndarray,
    codes: np.ndarray,
    whitener: np.ndarray,
    constant: np.ndarray,
    means: np.ndarray,
    owner: np.ndarray,
    weight: float,
    dof: float,
) -> tuple:
    (n, d), n_classes = X.shape, len(means)
    probabilities, nearest, total = np.zeros((n, n_classes)), np.empty(n), 0.0
    size, mass = np.zeros(n_classes), np.zeros(n_classes)
    first, second = np.zeros((n_classes, d)), np.zeros((n_classes, d, d))
    block, offsets = np.empty((d, BLOCK)), np.empty((n_classes, d, BLOCK))
    distance, share = np.empty((n_classes, BLOCK)), np.empty((n_classes, BLOCK))
    observed, scaled, log_density = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)

    for start in range(0, n, BLOCK):
        rows = load_block(X, start, block)
        for k in range(n_classes):
            block_density(
                block,
                rows,
                means[k],
                whitener[k],
                constant[k],
                dof,
                offsets[k],
                distance[k],
                share[k],
            )
        for r in range(rows):
            if codes[start + r] != UNLABELLED:
                for k in range(n_classes):
                    share[k, r] = share[k, r] if owner[k] == codes[start + r] else -np.inf
        normalise_block(share, rows, log_density, scaled)
        for r in range(rows):
            best, row_weight = 0, weight if codes[start + r] == UNLABELLED else 1.0
            for k in range(n_classes):
                best = k if share[k, r] > share[best, r] else best
            total += row_weight * log_density[r]
            nearest[start + r] = distance[best, r]
            for k in range(n_classes):
                probabilities[start + r, k] = share[k, r]
                # Products of tiny shares would be subnormal numbers, which are slow.
                share[k, r] *= row_weight * (share[k, r] > 1e-30)
                size[k] += share[k, r]
            observed[r] = d
            for j in range(d):
                observed[r] -= math.isnan(block[j, r])
            if observed[r] < d:
                _add_gap_variance(X[start + r], share, r, whitener, second)
        for k in range(n_classes):
            if dof != np.inf:  # a row far out in the tails counts for less
                for r in range(rows):
                    share[k, r] *= (dof + observed[r]) / (dof + distance[k, r])
            mass[k] += _accumulate(offsets[k], share[k], rows, scaled, first[k], second[k])
    return total, probabilities, nearest, size, mass, first, second


@kernel
def _accumulate(
    offsets: np.ndarray,
    weight: np.ndarray,
    rows: int,
    scaled: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> float:
    for i in range(len(first)):
        total = 0.0
        for r in range(rows):
            scaled[r] = weight[r] * offsets[i, r]
            total += scaled[r]
        first[i] += total
        for j in range(i + 1):
            total = 0.0
            for r in range(rows):
                total += scaled[r] * offsets[j, r]
            second[i, j] += total
            second[j, i] = second[i, j]
    total = 0.0
    for r in range(rows):
        total += weight[r]
    return total


@kernel
def _add_gap_variance(
    row: np.ndarray, share: np.ndarray, r: int, whitener: np.ndarray, second: np.ndarray
) -> None:
    d = len(row)
    missing, work, root = np.empty(d, np.int64), np.empty((d + 1, d)), np.zeros((d, d))
    count, offset = find_missing(row, missing), np.zeros(d)
    for k in range(len(share)):
        if share[k, r] > 0:
            complete_offset(offset, missing, count, whitener[k], work)
            add_conditional_covariance(work, missing, count, share[k, r], root, second[k])
