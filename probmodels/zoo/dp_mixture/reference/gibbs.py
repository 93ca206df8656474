"""Collapsed Gibbs sampling of a Dirichlet-process Gaussian mixture."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....blocks.conjugate import niw
from ....blocks.conjugate.linalg import kernel
from ....blocks.conjugate.moments import Moments
from ....blocks.conjugate.niw import NIW
from ....core.priors import GammaPrior
from .blocked import blocked_sweeps
from .cluster_table import (
    PRIOR,
    SIZE,
    UNASSIGNED,
    build_table,
    level_table,
    log_cluster,
    reassign,
    reassign_incomplete,
)
from .split_merge import split_or_merge


class Partition(NamedTuple):
    """One state of the sampler."""

    labels: np.ndarray  # (n,) numbered from 0 without gaps
    clusters: Moments  # of the rows, with their missing values as last drawn
    alpha: float
    log_joint: float  # log p(rows, partition | alpha)


class Chain:
    """A sampler's state. It starts by seating the rows one by one, in random order."""

    def __init__(
        self,
        X: np.ndarray,
        prior: NIW,
        alpha: float | GammaPrior,
        split_merge: int,
        rng: np.random.Generator,
        blocked: int = 0,
    ) -> None:
        self.blocked = blocked
        self.measured, self.filled, self.gaps = X, X.copy(), np.isnan(X).any(axis=1)
        self.alpha_prior = alpha if isinstance(alpha, GammaPrior) else None
        self.split_merge, self.rng = split_merge * (len(X) > 1), rng
        start = alpha.shape * alpha.scale if isinstance(alpha, GammaPrior) else alpha
        labels = np.full(len(X), UNASSIGNED)
        self.state = Partition(labels, Moments.of(X[:0], labels[:0], 0), start, -np.inf)
        self.use_prior(prior)

    def use_prior(self, prior: NIW) -> None:
        n, d = self.measured.shape
        self.prior, self.levels = prior, level_table(prior.kappa[0], prior.dof[0], d, n)

    def sweep(self, gibbs: bool = True) -> Partition:
        """The blocked sweeps; each row, unless ``gibbs`` is false; and the split-merge moves."""
        labels, clusters, alpha, _ = self.state
        n, prior, rng = len(labels), self.prior, self.rng
        if self.blocked and len(clusters.size) > 1:
            labels = blocked_sweeps(self.filled, labels, prior, self.blocked, rng)
            clusters = Moments.of(self.filled, labels, len(clusters.size))
        # Building the table afresh each sweep keeps rounding from piling up in the updates.
        count = len(clusters.size)
        table = build_table(prior, niw.update(prior, clusters), clusters.size, count + 8)
        order = np.arange(n * gibbs) if count else rng.permutation(n)
        slots = labels + 1 if count else labels.copy()
        labels, count, log_clusters = _sweep(
            table,
            count + 1,
            self.filled,
            self.measured,
            self.gaps,
            slots,
            order,
            math.log(alpha),
            prior.kappa[0],
            prior.dof[0],
            self.levels,
            self.split_merge,
            rng,
        )
        if self.alpha_prior is not None:
            alpha = _draw_alpha(alpha, count, n, self.alpha_prior, rng)
        seating = count * math.log(alpha) + math.lgamma(alpha) - math.lgamma(alpha + n)
        moments = Moments.of(self.filled, labels, count)
        self.state = Partition(labels, moments, alpha, log_clusters + seating)
        return self.state


def sample_chain(
    chain: Chain, tune: int, draws: int, advance: Callable[[int], None] = lambda steps: None
) -> list[Partition]:
    kept = []
    for sweep in range(tune + draws):
        state = chain.sweep()
        if sweep >= tune:
            compact = state.labels.astype(np.min_scalar_type(len(state.clusters.size)))
            kept.append(state._replace(labels=compact))
        advance(1)
    return kept


def _draw_alpha(
    alpha: float, count: int, n: int, prior: GammaPrior, rng: np.random.Generator
) -> float:
    """Escobar and West 1995, section 6."""
    rate = 1 / prior.scale - math.log(rng.beta(alpha + 1, n))
    odds = (prior.shape + count - 1) / (n * rate)
    shape = prior.shape + count - (rng.random() > odds / (1 + odds))
    return max(rng.gamma(shape, 1 / rate), 1e-300)


@kernel
def _sweep(
    table: np.ndarray,
    top: int,
    filled: np.ndarray,
    measured: np.ndarray,
    gaps: np.ndarray,
    slots: np.ndarray,
    order: np.ndarray,
    log_alpha: float,
    kappa: float,
    dof: float,
    levels: np.ndarray,
    split_merge: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, int, float]:
    n, d = filled.shape
    weights, work = np.empty(len(table)), np.empty(d)
    for step in range(len(order) + split_merge):
        if top == len(table):
            table, weights = np.concatenate((table, np.zeros(table.shape))), np.empty(2 * top)
        if step >= len(order):
            slot = split_or_merge(table, filled, slots, log_alpha, kappa, dof, levels, rng)
        else:
            row = order[step]
            slot, x = slots[row], filled[row]
            for k in range(top):
                weights[k] = log_alpha if k == PRIOR else 0.0
            if gaps[row]:
                slot = reassign_incomplete(
                    table, top, slot, x, measured[row], kappa, dof, rng, weights
                )
            else:
                slot = reassign(
                    table, top, slot, x, kappa, dof, levels, rng.random(), weights, work
                )
            slots[row] = slot
        top = max(top, slot + 1)

    label_of_slot, count, total = np.zeros(top, np.int64), 0, 0.0
    for slot in range(1, top):
        if table[slot, SIZE] > 0:
            label_of_slot[slot], count = count, count + 1
            total += log_cluster(table, slot, kappa, dof, d)
    for row in range(n):
        slots[row] = label_of_slot[slots[row]]
    return slots, count, total
