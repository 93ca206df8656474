"""Priors that follow the data. They depend on sufficient statistics alone, and not on units.

docs/classifier.md describes the method.
"""

import math

import numpy as np

from .linalg import exact_kernel, outer, whiten
from .moments import ColumnMoments, Moments
from .niw import NIW

# A class's variance as a share of the overall variance, until rows say otherwise.
_WITHIN_SHARE = 0.25
# Candidate strengths, in rows: of "features are uncorrelated", and of "classes are alike".
_DIAGONAL_STRENGTHS = np.logspace(-7, 3, 31)
_POOLING_STRENGTHS = np.logspace(-0.5, 3, 15)
_POOLING_LOG_PRIOR = -0.5 * (np.log(_POOLING_STRENGTHS / 2) / 1.5) ** 2


def unit_prior(columns: ColumnMoments) -> NIW:
    """The paper's: after normalising, each class is expected to be a standard Gaussian."""
    return NIW.single(columns.mean, 1.0, len(columns.mean) + 2, np.diag(columns.spread**2))


def learnt_prior(classes: Moments, columns: ColumnMoments, informative: np.ndarray) -> NIW:
    """Expect each class to resemble the others, as far as the evidence supports that."""
    return learnt_prior_and_dof(classes, columns, informative)[0]


def learnt_prior_and_dof(
    classes: Moments, columns: ColumnMoments, informative: np.ndarray
) -> tuple[NIW, float]:
    """With the number of rows, real and imagined, behind the prior's covariance."""
    spread, seen = columns.spread, classes.size > 0
    within = _WITHIN_SHARE * np.eye(len(spread))
    kappa, strength, pooled_dof = 1.0, 2.0, np.inf
    if informative.any():
        offsets = ((classes.mean[seen] - columns.mean) / spread)[:, informative]
        scatter = (classes.scatter[seen] / outer(spread))[:, informative][:, :, informative]
        shared, strength, pooled_dof = _pool(scatter, np.maximum(classes.size[seen] - 1, 0))
        within[np.ix_(informative, informative)] = shared
        separation = np.mean((offsets @ whiten(shared[None])[0][0].T) ** 2)
        kappa = 1 / (1 + separation)
    scale = strength * within * outer(spread)
    return NIW.single(columns.mean, kappa, len(spread) + strength, scale), pooled_dof


def informative_columns(complete: Moments, columns: ColumnMoments) -> np.ndarray:
    """Mask out columns that are constant, or exact linear functions of earlier ones.

    Along such a direction a class's posterior narrows with every row, so keeping it would favour
    the largest class whatever the measurement.
    """
    scatter = complete.total_scatter() / outer(columns.spread)
    return _independent_columns(scatter, columns.varies, complete.size.sum())


def pool(scatter: np.ndarray, dof: np.ndarray) -> tuple[np.ndarray, float]:
    """The covariance that classes share, and how many rows the sharing is worth."""
    return _pool(scatter, dof)[:2]


def _pool(scatter: np.ndarray, dof: np.ndarray) -> tuple[np.ndarray, float, float]:
    d = scatter.shape[1]
    pooled, pooled_dof = scatter.sum(0), dof.sum()
    squares = np.diag(pooled)
    typical = (squares.mean() + _WITHIN_SHARE) / (pooled_dof + 1)
    variances = (squares + 2 * typical) / (pooled_dof + 2)

    eigenvalues = np.linalg.eigvalsh(pooled / outer(np.sqrt(variances)))
    log_prior = -0.5 * np.abs(np.log(_DIAGONAL_STRENGTHS / d))
    diagonal = _strength(eigenvalues[None], pooled_dof[None], _DIAGONAL_STRENGTHS, log_prior)
    pooled, pooled_dof = pooled + diagonal * np.diag(variances), pooled_dof + diagonal

    # Each class is judged against the others: against a pool that includes it, it always fits.
    whitener = whiten((pooled - scatter) / (pooled_dof - dof)[:, None, None])[0]
    eigenvalues = np.linalg.eigvalsh(whitener @ scatter @ whitener.mT)
    strength = _strength(eigenvalues, dof, _POOLING_STRENGTHS, _POOLING_LOG_PRIOR)
    return pooled / pooled_dof, strength, pooled_dof


@exact_kernel
def _strength(
    eigenvalues: np.ndarray, dof: np.ndarray, grid: np.ndarray, log_prior: np.ndarray
) -> float:
    """The posterior's geometric mean of s, where covariance ~ InverseWishart(d + s, s I).

    The data are scatter matrices with these eigenvalues. Unlike the best grid point, the mean
    moves smoothly with them.
    """
    d, scores, best = eigenvalues.shape[1], log_prior.copy(), -np.inf
    for g in range(len(grid)):
        for k in range(len(dof)):
            before, after = (d + grid[g]) / 2, (d + grid[g] + dof[k]) / 2
            scores[g] -= dof[k] * d / 2 * math.log(grid[g])
            for j in range(d):
                scores[g] += math.lgamma(after - j / 2) - math.lgamma(before - j / 2)
                scores[g] -= after * math.log1p(max(eigenvalues[k, j], 0.0) / grid[g])
        best = max(best, scores[g])
    total = weighted = 0.0
    for g in range(len(grid)):
        total += math.exp(scores[g] - best)
        weighted += math.exp(scores[g] - best) * math.log(grid[g])
    return math.exp(weighted / total)


@exact_kernel
def _independent_columns(scatter: np.ndarray, varies: np.ndarray, n_rows: float) -> np.ndarray:
    keep, residual, rank = varies.copy(), scatter.copy(), 0
    for j in range(len(keep)):
        # n rows span n - 1 directions, so beyond those a dependence shows nothing.
        if not keep[j] or rank >= n_rows - 1 or scatter[j, j] <= 0:
            continue
        if residual[j, j] < 1e-10 * scatter[j, j]:
            keep[j] = rank >= n_rows - 2 and rank > 1
            continue
        rank += 1
        for a in range(j + 1, len(keep)):
            for b in range(j + 1, len(keep)):
                residual[a, b] -= residual[a, j] * residual[j, b] / residual[j, j]
    return keep
