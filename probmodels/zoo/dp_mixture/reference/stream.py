"""Online collapsed Gibbs sampling: new rows are seated, and recent ones reseated.

Rows stay in a window for a while, then their clusters are final and only statistics remain. All
housekeeping is timed by row number, so the result does not depend on how rows are batched.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from ....blocks.conjugate import niw
from ....blocks.conjugate.labelled import PriorRule
from ....blocks.conjugate.moments import ColumnMoments, Moments
from ....blocks.conjugate.niw import NIW
from .channels import LateSensor, Resolution
from .cluster_table import UNASSIGNED, build_table, log_cluster
from .seating import ESTABLISHED, FIRST_ROW, ID, NEVER, PINNED, REVISITS, absorb

_REFRESH_ROWS = 25  # between updates of the prior
_SPARE_SLOTS = 3 * REVISITS
_MOST_DORMANT = 20  # small clusters remembered after their rows have left the window
_KAPPA = 0.01  # a new state may lie far from the known ones
_NOISE_FLOOR = 1e-6  # of the prior's variances
_WILD_DEVIATIONS = 30  # times the usual deviation, among the initial rows


class StreamOptions(NamedTuple):
    rule: PriorRule
    alpha: float
    min_size: int
    window: int
    n_initial: int
    persistence: float
    two_sided: bool = False  # only for streams that began in format 1


class Events(NamedTuple):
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
    joined: np.ndarray  # mask of the stream's columns that the arrays above hold
    waiting: np.ndarray  # whole rows in which a sensor that has not joined was read
    resolution: Resolution
    register: np.ndarray = field(default_factory=lambda: np.zeros((0, 4), np.int64))
    table: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    prior: NIW | None = None
    n_rows: int = 0
    next_id: int = 1

    @classmethod
    def empty(cls, d: int, options: StreamOptions, rng: np.random.Generator) -> "StreamSampler":
        X, slots, joined = np.empty((0, d)), np.empty(0, np.int64), np.ones(d, bool)
        settled, resolution = Moments.of(X, slots, 3), Resolution.unknown(d)
        state = cls(options, rng, X, X, slots, settled, joined, X, resolution)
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

    def advance(self, X: np.ndarray, events: Events, done: int, judge: Callable[[], None]) -> int:
        """Take rows from ``X[done:]`` up to the next housekeeping, and return how many.

        ``judge`` must merge or establish each cluster that has grown to ``min_size``.
        """
        if self.prior is None:
            return self._collect(X[done:], events)
        rows = self._up_to_a_join(X[done : done + _REFRESH_ROWS - self.n_rows % _REFRESH_ROWS])
        count, urgent = self._seat(rows[:, self.joined], events.novelty[done:])
        self.resolution = self.resolution.add(rows[:count])
        widened = not self.joined.all() and self._join_late_sensors(rows[:count])
        if urgent or widened or self.n_rows % _REFRESH_ROWS == 0:
            judge()
            self._settle_old_rows(events, keep=self.options.window)
            self._rebuild()
        return count

    def _seat(self, rows: np.ndarray, novelty: np.ndarray) -> tuple[int, bool]:
        assert self.prior is not None
        before = len(self.slots)
        measured, filled = (
            np.ascontiguousarray(np.concatenate([own, rows]))
            for own in (self.measured, self.filled)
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
            self.options.two_sided,
            self.prior.kappa[0],
            self.prior.dof[0],
            self.rng,
            novelty,
        )
        self.measured, self.filled, self.slots = measured[:end], filled[:end], slots[:end]
        self.n_rows += end - before
        return end - before, urgent

    def _readings_while_waiting(self, rows: np.ndarray) -> np.ndarray:
        """By row, how often each sensor that has not joined has been read."""
        read = ~np.isnan(np.concatenate([self.waiting, rows])) & ~self.joined
        return read.cumsum(axis=0)[len(self.waiting) :]

    def _up_to_a_join(self, rows: np.ndarray) -> np.ndarray:
        if self.joined.all():
            return rows
        ready = (self._readings_while_waiting(rows) >= self.options.n_initial).any(axis=1)
        return rows[: ready.argmax() + 1] if ready.any() else rows

    def _join_late_sensors(self, rows: np.ndarray) -> bool:
        """A sensor joins once it has ``n_initial`` readings. Say whether one has."""
        ready = np.flatnonzero(self._readings_while_waiting(rows)[-1] >= self.options.n_initial)
        waiting = np.concatenate([self.waiting, rows])
        for column in ready:
            own, place = waiting[~np.isnan(waiting[:, column])], int(self.joined[:column].sum())
            usual = self.moments().take(self.register[:, ESTABLISHED] == 1).columns()
            others = np.ascontiguousarray(own[:, self.joined])
            sensor = LateSensor.of(others, own[:, column].copy(), usual)
            self.settled = sensor.widen(self.settled, place)
            self.measured = np.insert(self.measured, place, np.nan, axis=1)
            self.filled = np.insert(self.filled, place, sensor.draw(self.filled, self.rng), axis=1)
            self.joined = self.joined | (np.arange(len(self.joined)) == column)
        self.waiting = waiting[(~np.isnan(waiting) & ~self.joined).any(axis=1)]
        if len(ready):
            self._move_prior(self.moments(), self.register[:, ESTABLISHED] == 1)
        return bool(len(ready))

    def _collect(self, X: np.ndarray, events: Events) -> int:
        """The initial rows. They are counted from the first that has a reading."""
        if np.isnan(self.measured).all() and np.isnan(X[0]).all():
            blank = np.isnan(X).all(axis=1)
            count = len(X) if blank.all() else int(blank.argmin())
            events.final_labels.append(np.zeros(count, np.int64))
            self.n_rows += count
            return count
        rows = X[: self.options.n_initial - len(self.measured)]
        self.measured = np.concatenate([self.measured, rows])
        self.n_rows, self.slots = self.n_rows + len(rows), np.ones(len(self.measured), np.int64)
        self.resolution, columns = self.resolution.add(rows), ColumnMoments.of(self.measured)
        self.filled = np.where(np.isnan(self.measured), columns.mean, self.measured)
        if len(self.measured) == self.options.n_initial:
            self._leave_out(late=2 * columns.size < columns.size.max())
            self._found_baseline()
            self._settle_old_rows(events, keep=0)
            self._rebuild()
        return len(rows)

    def _leave_out(self, late: np.ndarray) -> None:
        self.joined = ~late
        self.waiting = self.measured[(~np.isnan(self.measured) & late).any(axis=1)]
        self.measured, self.filled = (
            np.ascontiguousarray(own[:, self.joined]) for own in (self.measured, self.filled)
        )
        self.settled = Moments.of(self.filled[:0], self.slots[:0], len(self.register))

    def _found_baseline(self) -> None:
        """Fix the initial rows in cluster 0, but for wild readings, which would set its scale."""
        deviation = np.abs(self.filled - np.median(self.filled, axis=0))
        reach = np.quantile(deviation, 0.8, axis=0)
        wild = ((deviation > _WILD_DEVIATIONS * reach) & (reach > 0)).any(axis=1)
        if wild.any() and not wild.all():
            self.slots[wild], self.next_id = 2, 2
            self.register[2, ID] = 1

    def merge_log_odds(self, slot: int, hosts: np.ndarray, most_rows: float = np.inf) -> np.ndarray:
        """The Dirichlet process's posterior log odds that a cluster and each host are one.

        In the prior odds, a host counts as at most ``most_rows`` rows.
        """
        assert self.prior is not None
        moments = self.moments()
        own = moments.take(np.full(len(hosts), slot))
        others = moments.take(hosts)
        constants, scores = (self.prior.kappa[0], self.prior.dof[0], moments.mean.shape[1]), []
        for clusters in (others.merge(own), others, own):
            table = self._table(clusters, len(hosts) + 1)
            scores.append(
                np.array([log_cluster(table, k + 1, *constants) for k in range(len(hosts))])
            )
        odds = scores[0] - scores[1] - scores[2] - math.log(self.options.alpha)
        counted = np.minimum(others.size, most_rows)
        return odds + betaln(others.size, own.size) - betaln(counted, own.size)

    def merge(self, slot: int, host: int, events: Events) -> None:
        events.merges[int(self.register[slot, ID])] = int(self.register[host, ID])
        self.slots[self.slots == slot] = host
        moved = self.settled.take(np.array([slot]))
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
        clusters = moments.take(kept)
        capacity, places = len(kept) + 1 + _SPARE_SLOTS, np.arange(1, len(kept) + 1)

        register = np.tile([-1, NEVER, 0, 0], (capacity, 1))
        register[places] = self.register[kept]
        self.register, self.slots = register, np.cumsum(keep)[self.slots]
        self.settled = self.settled.take(kept).regroup(places, capacity)
        self._move_prior(clusters, register[places, ESTABLISHED] == 1)
        self.table = self._table(clusters, capacity)

    def _move_prior(self, clusters: Moments, established: np.ndarray) -> None:
        rule = self.options.rule
        if isinstance(rule, NIW):
            self.prior = niw.marginal(rule, self.joined)
        else:
            self.prior = _running_prior(rule, clusters, established)

    def _table(self, clusters: Moments, capacity: int) -> np.ndarray:
        assert self.prior is not None
        posterior = niw.update(self.prior, clusters)
        if not isinstance(self.options.rule, NIW):
            # Along a constant or duplicated feature, a cluster would otherwise narrow without
            # end, and the largest would win every row.
            # Nor may it be narrower than one step of a coarse channel.
            steps = self.resolution.steps()[self.joined]
            floor = np.diag(np.maximum(_NOISE_FLOOR * np.diag(self.prior.scale[0]), steps**2))
            posterior = posterior._replace(
                scale=posterior.scale + clusters.size[:, None, None] * floor
            )
        return build_table(self.prior, posterior, clusters.size, capacity)


def _running_prior(rule: PriorRule, clusters: Moments, established: np.ndarray) -> NIW:
    """It follows the established clusters only, so one wild reading cannot blind the monitor."""
    columns = clusters.take(established).columns()
    variances, d = np.diag(columns.spread**2), len(columns.mean)
    if rule == "paper":
        return NIW.single(columns.mean, 1.0, d + 2, variances)
    scatter = clusters.take(established).total_scatter()
    return NIW.single(
        columns.mean, _KAPPA, d + 2, (scatter + d * variances) / (columns.size[0] + d)
    )
