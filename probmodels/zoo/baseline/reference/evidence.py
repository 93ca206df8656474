"""One feature's marginal likelihood, and the search for the settings that raise it.

The noise's shape is four logarithms: the memory's variance over the white noise's, the memory's
time, the wander's variance per reading over both, and the time for which the wander keeps its
slope. The overall variance and the coefficients are maximised and integrated out.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv, dtrtri

from ....core.kernels import kernel

# A weak prior, which matters on short records: half the noise remembers five readings, and the
# wander takes a thousand readings to match it.
USUAL_SHAPE = np.array([0.0, 1.6, -7.0, 2.3])
_SHAPE_SD = np.array([2.0, 1.2, 2.5, 1.2])
_GRID = np.array([1.0, 0.6, 1.5, 1.0])
# The wander has a floor. Over years the likelihood takes it to nothing, and then no part of the
# model is left for spells of a few hundred readings.
_LOWEST, _HIGHEST = np.array([-4, -0.5, -8.5, -1]), np.array([7, 5.3, 5, 4.6])
LEAST_VARIANCE = 1e-7  # of a feature's own, which keeps the filter's arithmetic sound


class Series(NamedTuple):
    """A feature's usable readings. Variances are shares of the overall one."""

    elapsed: np.ndarray
    volatility: np.ndarray
    restless: np.ndarray
    excess: np.ndarray
    freedom: np.ndarray
    step: float


class Gram(NamedTuple):
    """Products of the columns, the feature being last, once the noise has been made white."""

    products: np.ndarray
    log_det: float
    n: int


class Regression(NamedTuple):
    log_evidence: float
    variance: float
    mean: np.ndarray
    cholesky: np.ndarray


def noise_of(shape: np.ndarray, step: float) -> np.ndarray:
    """As ``Settings.noise``, for an overall variance of 1.

    That is roughly the variance of a forecast, which the data fix whatever the shape. So whatever
    is given as a share of it keeps its size during a search.
    """
    memory, memory_time, wander, wander_time = np.exp(shape).tolist()
    wander *= 1 + memory
    fresh = -memory * math.expm1(-2 / memory_time) - wander * math.expm1(-1 / wander_time)
    total = 1 + (fresh + math.sqrt(fresh**2 + 4 * fresh)) / 2
    return np.array(
        [1 / total, memory / total, step * memory_time, wander / total / step, step * wander_time]
    )


def log_prior(shape: np.ndarray) -> np.ndarray:
    return -0.5 * (((shape - USUAL_SHAPE) / _SHAPE_SD) ** 2).sum(axis=-1)


def gram(columns: np.ndarray, series: Series, shape: np.ndarray) -> Gram:
    white, states = np.empty_like(columns), np.zeros((3, columns.shape[1]))
    log_det = _whiten(columns, *series[:-1], noise_of(shape, series.step), states, white)
    return Gram(white.T @ white, log_det, len(columns))


def regress(sums: Gram, prior: np.ndarray) -> Regression:
    """``prior`` holds the coefficients' variances, as shares of the overall one."""
    products, freedom, p = sums.products, sums.n - 1, len(prior)
    factor, mean, left = np.empty((0, 0)), np.empty(0), products[p, p]
    if p:
        precision = products[:p, :p] + np.diag(1 / prior + 1e-11 * products.diagonal()[:p])
        factor, mean, _ = dposv(precision, products[:p, p], lower=True)
        left -= mean @ products[:p, p]
    variance = max(left / freedom, LEAST_VARIANCE)
    log_det = sums.log_det + 2 * np.log(factor.diagonal()).sum() + np.log(prior).sum()
    return Regression(-0.5 * (log_det + freedom * math.log(variance)), variance, mean, factor)


def relevance(
    sums: Gram,
    learnt: np.ndarray,
    floor: np.ndarray,
    group: np.ndarray,
    variance: float,
    rounds: int,
) -> tuple[np.ndarray, float]:
    """MacKay's updates of each coefficient's variance, drawn towards its group's.

    The prior variance is ``learnt + floor``. Returns ``learnt`` and the overall variance.
    """
    for _ in range(rounds):
        total = learnt + floor
        fit = regress(sums, total / variance)
        if not len(total):
            return learnt, fit.variance
        left = (np.tril(dtrtri(fit.cholesky, lower=True)[0]) ** 2).sum(axis=0) * variance
        variance, share = fit.variance, learnt / total
        known, square = (1 - left / total).clip(0, 1) * share, (fit.mean * share) ** 2
        usual = (np.bincount(group, square) + 0.02) / (np.bincount(group, known) + 0.5)
        learnt = (square + usual[group]) / (known + 1)
    return learnt, variance


def best_shape(
    columns: np.ndarray, series: Series, shape: np.ndarray, sums: Gram, prior: np.ndarray
) -> tuple[np.ndarray, Gram]:
    """Climb a grid from ``shape``, whose Gram matrix is ``sums``, one direction at a time."""
    best, tried = regress(sums, prior).log_evidence + log_prior(shape), {tuple(shape.round(6))}
    for _ in range(4):
        before = best
        for axis, sign in ((axis, sign) for axis in (2, 0, 1, 3) for sign in (1, -1)):
            while True:
                trial = shape + sign * _GRID * (np.arange(4) == axis)
                if (key := tuple(trial.round(6))) in tried or not (
                    _LOWEST[axis] <= trial[axis] <= _HIGHEST[axis]
                ):
                    break
                tried.add(key)
                new = gram(columns, series, trial)
                score = regress(new, prior).log_evidence + log_prior(trial)
                if not score > best:
                    break
                best, shape, sums = score, trial, new
        if best - before < 1:
            break
    return shape, sums


@kernel
def _whiten(
    columns: np.ndarray,
    elapsed: np.ndarray,
    volatility: np.ndarray,
    restless: np.ndarray,
    excess: np.ndarray,
    freedom: np.ndarray,
    noise: np.ndarray,
    states: np.ndarray,
    out: np.ndarray,
) -> float:
    """Pass every column through the filter of level (l), slope (s) and memory (r) alone."""
    p = columns.shape[1]
    level, slope, memory = states[0], states[1], states[2]
    ll, ls, lr, ss, sr, rr = 1e6, 0.0, 0.0, 0.0, 0.0, 0.0
    log_det, dt, f, g, h = 0.0, -1.0, 0.0, 0.0, 0.0
    for t in range(len(columns)):
        if elapsed[t] != dt:
            dt = elapsed[t]
            f, g = math.exp(-dt / noise[2]), math.exp(-dt / noise[4])
            h = math.sqrt(noise[3] * dt * (1 - g) / (1 + g)) if dt < np.inf else 0.0
        ss = g * g * ss + (1 - g * g) * volatility[t] * restless[t]
        rr = f * f * rr + (1 - f * f) * volatility[t] * restless[t] * noise[1]
        ls, sr, lr = ls * g, sr * g * f, lr * f
        ll += 2 * h * ls + h * h * ss + freedom[t]
        ls, lr = ls + h * ss, lr + h * sr
        cl, cs, cr = ll + lr, ls + sr, lr + rr
        variance = max(cl + cr, 0.0) + noise[0] * volatility[t] + excess[t]
        weight = 1 / variance
        kl, ks, kr, root = cl * weight, cs * weight, cr * weight, math.sqrt(weight)
        log_det += math.log(variance)
        ll, ls, lr = ll - kl * cl, ls - kl * cs, lr - kl * cr
        ss, sr, rr = ss - ks * cs, sr - ks * cr, rr - kr * cr
        for k in range(p):
            s, r = g * slope[k], f * memory[k]
            moved = level[k] + h * s
            error = columns[t, k] - moved - r
            level[k], slope[k], memory[k] = moved + kl * error, s + ks * error, r + kr * error
            out[t, k] = error * root
    return log_det
