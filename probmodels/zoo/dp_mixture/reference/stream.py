"""Online collapsed Gibbs sampling: new rows are seated, and recent ones reseated.

Rows stay in a window for a while, then their clusters are final and only statistics remain. All
housekeeping is timed by row number, so the result does not depend on how rows are batched.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from ....blocks.conjugate import niw
from ....blocks.conjugate.labelled import PriorRule
from ....blocks.conjugate.moments import ColumnMoments, Moments
from ....blocks.conjugate.niw import NIW
from .cluster_table import UNASSIGNED, build_table, log_cluster
from .seating import ESTABLISHED, FIRST_ROW, ID, NEVER, PINNED, REVISITS, absorb

_REFRESH_ROWS = 25  # between updates of the prior
_SPARE_SLOTS = 3 * REVISITS
_MOST_DORMANT = 20  # small clusters remembered after their rows have left the window
_KAPPA = 0.01  # a new state may lie far from the known ones
_NOISE_FLOOR = 1e-6  # of the prior's variances
_WILD_DEVIATIONS = 30  # times the usual deviation, among the initial rows
_LEAST_SHARED_SPAN = 4  # times min_size


class StreamOptions(NamedTuple):
    rule: PriorRule
    alpha: float
    min_size: int
    window: int
    n_initial: int
    persistence: float


class NewState(NamedTuple):
    """A cluster that has just reached the size for an alarm."""

    row: int
    cluster: int
    began: int
    mean: np.ndarray
    usual: int  # the largest cluster at the time
    usual_mean: np.ndarray
    usual_spread: np.ndarray


class Events(NamedTuple):
    new_states: list[NewState]
    final_labels: list[np.ndarray]  # of rows that left the window, in order
    merges: dict[int, int]  # retired id -> the id it joined
    novelty: np.ndarray


@dataclass(eq=False)
class StreamSampler:
    """The sampler. ``advance`` changes it in place, so work on a ``copy``."""

    options: StreamOptions
    rng: np.random.Generator
    measured: np.ndarray  # the window
    filled: np.ndarray  # the same, with missing values as last drawn
    slots: np.ndarray
    settled: Moments  # by slot, of rows that have left the window
    register: np.ndarray = field(default_factory=lambda: np.zeros((0, 4), np.int64))
    table: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    prior: NIW | None = None
    n_rows: int = 0
    next_id: int = 1

    @classmethod
    def empty(cls, d: int, options: StreamOptions, rng: np.random.Generator) -> "StreamSampler":
        X, slots = np.empty((0, d)), np.empty(0, np.int64)
        state = cls(options, rng, X, X, slots, Moments.of(X, slots, 3))
        # The initial rows are cluster 0, the baseline, which raises no alarm.
        state.register = np.array([[-1, NEVER, 0, 0], [0, NEVER, 1, 0], [-1, NEVER, 0, 0]])
        return state

    def copy(self) -> "StreamSampler":
        rng = np.random.Generator(np.random.PCG64(0))
        rng.bit_generator.state = self.rng.bit_generator.state
        arrays = {name: getattr(self, name).copy() for name in ("slots", "register", "table")}
        return replace(self, rng=rng, **arrays)

    @property
    def window_labels(self) -> np.ndarray:
        return self.register[self.slots, ID]

    def moments(self) -> Moments:
        """Of every slot, window included."""
        return self.settled.merge(Moments.of(self.filled, self.slots, len(self.register)))

    def first_rows(self) -> np.ndarray:
        """When each cluster began. An established cluster keeps the date that its alarm gave."""
        return self._first_rows_among(len(self.slots))

    def _first_rows_among(self, count: int) -> np.ndarray:
        known = self.register[:, FIRST_ROW]
        first = known.copy()
        np.minimum.at(first, self.slots[:count], self.n_rows - len(self.slots) + np.arange(count))
        return np.where((self.register[:, ESTABLISHED] == 1) & (known < NEVER), known, first)

    def _onset(self, slot: int) -> int:
        """The cluster's first row, but for a few strays from long before the rest."""
        rows = self.n_rows - len(self.slots) + np.flatnonzero(self.slots == slot)
        strays = self.options.min_size // 5 - int(self.settled.size[slot])
        if strays < 0 or len(rows) < 2:
            return int(self.first_rows()[slot])
        gaps = np.diff(rows)
        breaks = np.flatnonzero(gaps[:strays] > 10 * np.median(gaps))
        return int(rows[breaks[-1] + 1 if len(breaks) else 0])

    def advance(self, X: np.ndarray, events: Events, done: int) -> int:
        """Take rows from ``X[done:]`` up to the next housekeeping; return how many."""
        if self.prior is None:
            count = self._collect(X[done : done + self.options.n_initial - self.n_rows])
            if self.n_rows == self.options.n_initial:
                self._settle_old_rows(events, keep=0)
                self._rebuild()
            return count
        rows = X[done : done + _REFRESH_ROWS - self.n_rows % _REFRESH_ROWS]
        before = len(self.slots)
        measured, filled = (
            np.concatenate([self.measured, rows]),
            np.concatenate([self.filled, rows]),
        )
        slots = np.concatenate([self.slots, np.full(len(rows), UNASSIGNED)])
        end, self.next_id, urgent = absorb(
            self.table,
            self.register,
            self.next_id,
            measured,
            filled,
            slots,
            before,
            self.options.min_size,
            math.log(self.options.alpha),
            self.options.persistence,
            self.prior.kappa[0],
            self.prior.dof[0],
            self.rng,
            events.novelty[done:],
        )
        self.measured, self.filled, self.slots = measured[:end], filled[:end], slots[:end]
        self.n_rows += end - before
        if urgent or self.n_rows % _REFRESH_ROWS == 0:
            self._judge_grown_clusters(events)
            self._settle_old_rows(events, keep=self.options.window)
            self._rebuild()
        return end - before

    def _collect(self, rows: np.ndarray) -> int:
        self.measured = np.concatenate([self.measured, rows])
        self.n_rows, self.slots = len(self.measured), np.ones(len(self.measured), np.int64)
        columns = ColumnMoments.of(self.measured)
        self.filled = np.where(np.isnan(self.measured), columns.mean, self.measured)
        if self.n_rows == self.options.n_initial:
            if not columns.size.all():
                raise ValueError(
                    f"Column {np.argmin(columns.size)} has no value in the first {self.n_rows} "
                    "rows, so it has no baseline. Drop it, or start later, or raise n_initial."
                )
            self._found_baseline()
        return len(rows)

    def _found_baseline(self) -> None:
        """Fix the initial rows in cluster 0, but for wild readings, which would set its scale."""
        deviation = np.abs(self.filled - np.median(self.filled, axis=0))
        reach = np.quantile(deviation, 0.8, axis=0)
        wild = ((deviation > _WILD_DEVIATIONS * reach) & (reach > 0)).any(axis=1)
        if wild.any() and not wild.all():
            self.slots[wild], self.next_id = 2, 2
            self.register[2, ID] = 1

    def _judge_grown_clusters(self, events: Events) -> None:
        """Each is a new state, unless it fits better as part of an established one."""
        while True:
            moments, established = self.moments(), self.register[:, ESTABLISHED] == 1
            grown = np.flatnonzero((moments.size >= self.options.min_size) & ~established)
            if not len(grown):
                return
            slot, hosts = grown[0], np.flatnonzero(established & (moments.size > 0))
            gains = self._merge_gains(moments, slot, hosts)
            if len(hosts) and gains.max() > 0 and not self.register[slot, PINNED]:
                self._merge(slot, hosts[gains.argmax()], events)
                continue
            usual = hosts[moments.size[hosts].argmax()] if len(hosts) else slot
            spread = np.sqrt(np.diag(moments.scatter[usual]) / moments.size[usual])
            ids, began = self.register[:, ID].tolist(), self._onset(slot)
            mean, usual_mean = moments.mean[slot], moments.mean[usual]
            events.new_states.append(
                NewState(self.n_rows - 1, ids[slot], began, mean, ids[usual], usual_mean, spread)
            )
            self.register[slot, [ESTABLISHED, FIRST_ROW]] = 1, began

    def _merge_gains(self, moments: Moments, slot: int, hosts: np.ndarray) -> np.ndarray:
        """The log posterior odds of merging with each host."""
        assert self.prior is not None
        own = Moments(*(part[np.full(len(hosts), slot)] for part in moments))
        others = Moments(*(part[hosts] for part in moments))
        constants, scores = (self.prior.kappa[0], self.prior.dof[0], moments.mean.shape[1]), []
        for clusters in (others.merge(own), others, own):
            table = self._table(clusters, len(hosts) + 1)
            scores.append(
                np.array([log_cluster(table, k + 1, *constants) for k in range(len(hosts))])
            )
        gains = scores[0] - scores[1] - scores[2] - math.log(self.options.alpha)
        if not self.options.persistence:
            return gains
        # A host's size counts for it only as far as the two have lived side by side.
        span = max(
            self.n_rows - self.first_rows()[slot], _LEAST_SHARED_SPAN * self.options.min_size
        )
        contemporaries = np.minimum(others.size, span)
        return gains + betaln(others.size, own.size) - betaln(contemporaries, own.size)

    def _merge(self, slot: int, host: int, events: Events) -> None:
        events.merges[int(self.register[slot, ID])] = int(self.register[host, ID])
        self.slots[self.slots == slot] = host
        moved = Moments(*(part[[slot]] for part in self.settled))
        self.settled = self.settled.merge(moved.regroup(np.array([host]), len(self.register)))
        self.settled.size[slot] = self.settled.scatter[slot] = 0

    def _settle_old_rows(self, events: Events, keep: int) -> None:
        count = max(0, len(self.slots) - keep)
        old = self.slots[:count]
        events.final_labels.append(self.register[old, ID])
        self.register[:, FIRST_ROW] = self._first_rows_among(count)
        self.settled = self.settled.merge(Moments.of(self.filled[:count], old, len(self.register)))
        self.measured, self.filled = self.measured[count:], self.filled[count:]
        self.slots = self.slots[count:]

    def _rebuild(self) -> None:
        """Drop empty and surplus dormant clusters, move the prior, and refactor the table."""
        moments = self.moments()
        protected = self.register[:, [ESTABLISHED, PINNED]].any(axis=1)
        keep = (moments.size > 0) | protected
        dormant = np.flatnonzero(keep & ~protected & (moments.size == self.settled.size))
        keep[dormant[np.argsort(-moments.size[dormant], kind="stable")[_MOST_DORMANT:]]] = False
        kept = np.flatnonzero(keep)
        clusters = Moments(*(part[kept] for part in moments))
        capacity, places = len(kept) + 1 + _SPARE_SLOTS, np.arange(1, len(kept) + 1)

        register = np.tile([-1, NEVER, 0, 0], (capacity, 1))
        register[places] = self.register[kept]
        self.register, self.slots = register, np.cumsum(keep)[self.slots]
        self.settled = Moments(*(part[kept] for part in self.settled)).regroup(places, capacity)
        self.prior = _running_prior(self.options.rule, clusters, register[places, ESTABLISHED] == 1)
        self.table = self._table(clusters, capacity)

    def _table(self, clusters: Moments, capacity: int) -> np.ndarray:
        assert self.prior is not None
        posterior = niw.update(self.prior, clusters)
        if not isinstance(self.options.rule, NIW):
            # Along a constant or duplicated feature, a cluster would otherwise narrow without
            # end, and the largest would win every row.
            floor = _NOISE_FLOOR * np.diag(np.diag(self.prior.scale[0]))
            posterior = posterior._replace(
                scale=posterior.scale + clusters.size[:, None, None] * floor
            )
        return build_table(self.prior, posterior, clusters.size, capacity)


def _running_prior(rule: PriorRule, clusters: Moments, established: np.ndarray) -> NIW:
    """It follows the established clusters only, so one wild reading cannot blind the monitor."""
    if isinstance(rule, NIW):
        return rule
    usual = Moments(*(part[established] for part in clusters))
    size, scatter, d = usual.size.sum(), usual.total_scatter(), usual.mean.shape[1]
    anchor = usual.mean[usual.size.argmax()]
    mean = anchor + usual.size @ (usual.mean - anchor) / size
    variances = np.diag(ColumnMoments(np.full(d, size), mean, np.diag(scatter)).spread ** 2)
    if rule == "paper":
        return NIW.single(mean, 1.0, d + 2, variances)
    covariance = (scatter + d * variances) / (size + d)
    return NIW.single(mean, _KAPPA, d + 2, covariance)
