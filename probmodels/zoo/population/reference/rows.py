"""The pass over the rows: draw what is hidden in each, and add up what they then say.

A Student-t row is a Gaussian one whose precision is multiplied by a Gamma weight.
"""

import math
from typing import NamedTuple

import numpy as np

from ....blocks.conjugate.linalg import complete_offset, exact_kernel, find_missing
from ..problem import Prior, Rows


class Sums(NamedTuple):
    """By chain, structure and state. Offsets are from the means that the pass was given."""

    n_rows: np.ndarray
    n_unlabelled: np.ndarray
    weight: np.ndarray
    offset: np.ndarray  # (..., d), weighted
    square: np.ndarray  # (..., d, d), weighted

    @property
    def mean_offset(self) -> np.ndarray:
        """Zero for a state without rows."""
        return self.offset / np.maximum(self.weight, 1e-300)[..., None]


def draw_sums(
    rows: Rows,
    prior: Prior,
    means: np.ndarray,
    whiteners: np.ndarray,
    shares: np.ndarray,
    rng: np.random.Generator,
    states: np.ndarray | None = None,
) -> Sums:
    """``states``, by chain and row, replaces the labels; rows without one still count as such."""
    shape = means.shape[:3]
    sums = Sums(*map(np.zeros, (shape, shape, shape, means.shape, whiteners.shape)))
    diagonal = np.where(prior.present[:, None], np.diagonal(whiteners, 0, -2, -1), 1.0)
    log_weight = np.log(np.maximum(shares, 1e-300)) + np.log(diagonal).sum(axis=-1)
    given = rows.state[None] if states is None else states
    widths = prior.present.sum(axis=1)
    _add_rows(*rows, given, widths, means, whiteners, log_weight, prior.dof, rng, *sums)
    return sums


@exact_kernel
def _add_rows(
    values: np.ndarray,
    structure: np.ndarray,
    label: np.ndarray,
    given: np.ndarray,
    widths: np.ndarray,
    means: np.ndarray,
    whiteners: np.ndarray,
    log_weight: np.ndarray,
    dof: float,
    rng: np.random.Generator,
    n_rows: np.ndarray,
    n_unlabelled: np.ndarray,
    weight: np.ndarray,
    offset: np.ndarray,
    square: np.ndarray,
) -> None:
    n_chains, _, n_states, width = means.shape
    gaps, work = np.empty((n_states, width)), np.empty((n_states, width + 1, width))
    distance, score = np.empty(n_states), np.empty(n_states)
    missing, noise = np.empty(width, np.int64), np.empty(width)
    for row in range(len(values)):
        s = structure[row]
        d = widths[s]
        n_missing = find_missing(values[row, :d], missing)
        shape = (dof + d - n_missing) / 2
        for c in range(n_chains):
            state = given[c % len(given), row]
            first, last = (0, n_states) if state < 0 else (state, state + 1)
            best = -np.inf
            for k in range(first, last):
                for i in range(d):
                    gaps[k, i] = values[row, i] - means[c, s, k, i]
                score[k], distance[k] = log_weight[c, s, k], 0.0
                if n_missing:
                    white = whiteners[c, s, k]
                    score[k] -= complete_offset(gaps[k, :d], missing, n_missing, white, work[k])
                for i in range(d):
                    along = 0.0
                    for j in range(i + 1):
                        along += whiteners[c, s, k, i, j] * gaps[k, j]
                    distance[k] += along * along
                if state < 0:
                    score[k] -= shape * math.log1p(distance[k] / dof)
                    best = max(best, score[k])
            if state < 0:
                total = 0.0
                for k in range(n_states):
                    total += math.exp(score[k] - best)
                    score[k] = total
                state, target = 0, rng.random() * total
                while state < n_states - 1 and score[state] < target:
                    state += 1

            own = 2 * rng.standard_gamma(shape) / (dof + distance[state])
            for a in range(n_missing - 1, -1, -1):
                noise[a] = rng.standard_normal() / math.sqrt(own)
                for b in range(a + 1, n_missing):
                    noise[a] -= work[state, b, a] * noise[b]
                noise[a] /= work[state, a, a]
                gaps[state, missing[a]] += noise[a]
            n_rows[c, s, state] += 1
            n_unlabelled[c, s, state] += label[row] < 0
            weight[c, s, state] += own
            for i in range(d):
                weighted = own * gaps[state, i]
                offset[c, s, state, i] += weighted
                for j in range(d):
                    square[c, s, state, i, j] += weighted * gaps[state, j]
