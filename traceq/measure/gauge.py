"""The questions that an analysis asks of a trace, answered for rows in memory."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from traceq.measure.distributions import DURATIONS, PERCENTILES, Sample, Sketch, collect, define
from traceq.measure.jitter import Jitter, jitter
from traceq.measure.occupancy import Occupancy, number_in_service, number_present
from traceq.measure.stays import Stays, job_stays, visit_stays, visits_are_jobs
from traceq.measure.totals import BUSY, STARTS, WAITING, Totals, tally
from traceq.parallel import ordered_map
from traceq.trace import COMPLETED, Floats, Trace, Window

STATIONS, CLASSES, SYSTEM = "stations", "classes", "system"
SHARES = np.array(PERCENTILES) / 100
NO_WAIT, NO_SERVICE, NO_DEPARTURE = range(3)


@dataclass(frozen=True)
class Spread:
    """Moments and the standard percentiles of one duration, exactly."""

    table: Floats
    percentiles: Floats

    def moments(self) -> Floats:
        return self.table

    def quantiles(self, shares: Floats) -> Floats:
        assert shares is SHARES
        return self.percentiles


@dataclass(frozen=True)
class Survey:
    """What needs the order of events or of values, for one grouping."""

    occupancy: Occupancy
    durations: Mapping[str, Spread | Sketch]
    unknown: Floats  # [NO_WAIT to NO_DEPARTURE, group]: visits in the window for which that is not known
    jitter: Jitter | None = None

    def merge(self, later: "Survey", adjacent: bool = True) -> "Survey":
        """With the next slice of time, or another run. Exact percentiles do not merge: the caller replaces them."""
        durations = {
            name: mine + theirs
            if isinstance(mine, Sketch) and isinstance(theirs := later.durations[name], Sketch)
            else mine
            for name, mine in self.durations.items()
        }
        return Survey(
            self.occupancy.merge(later.occupancy, adjacent),
            durations,
            self.unknown + later.unknown,
            self.jitter and later.jitter and self.jitter.merge(later.jitter, adjacent),
        )


class Gauge(Protocol):
    """A trace that can be measured, in memory or in partitions."""

    @property
    def trace(self) -> Trace:
        """Stations, clock and window. Its rows may be absent."""

    def survey(self, window: Window) -> dict[str, Survey]: ...

    def in_service(self) -> Occupancy:
        """Busy servers per station, over the whole trace."""

    def tally(self, edges: Mapping[str, Floats], closed: bool) -> dict[str, Totals]:
        """Totals for the groupings that have edges."""

    def quantiles(self, grouping: str, name: str, since: Floats, limit: float, shares: Floats) -> Floats:
        """[group, share] of a duration, from each group's own `since`."""

    def period_quantiles(self, name: str, edges: Floats, limit: float, shares: Floats) -> Floats:
        """[period, share] of a duration, for the system."""

    def exceeding(self, grouping: str, name: str, level: Floats, edges: Floats, closed: bool) -> Floats:
        """[group, slice]: how many values of a duration are over their group's `level`."""


def groupings(trace: Trace) -> dict[str, list[str]]:
    """The names of the groups of each grouping that the trace has."""
    names = {STATIONS: [station.name for station in trace.stations], CLASSES: list(trace.classes), SYSTEM: [SYSTEM]}
    return {grouping: groups for grouping, groups in names.items() if groups}


class MemoryGauge:
    """Measures a whole trace, or the `part` of one that a slice of time holds.

    A part has every visit and job that overlaps it. Those that arrived before `counted_from` are tallied by an
    earlier part.
    """

    def __init__(
        self, trace: Trace, jobs: Stays | None = None, part: Window | None = None, counted_from: float = -math.inf
    ) -> None:
        self.trace = trace
        self._part = part
        self._counted_from = counted_from
        self._visits = visit_stays(trace)
        self._jobs = jobs

    @cached_property
    def _stays(self) -> dict[str, Stays]:
        jobs = job_stays(self.trace) if self._jobs is None else self._jobs
        # With one class, or one station that each job visits once, two groupings are the same and are measured once.
        alone = visits_are_jobs(self.trace) and self._visits.groups == 1
        system = self._visits if alone else jobs if jobs.groups == 1 else jobs.by(None)
        stays = {STATIONS: self._visits, CLASSES: system if jobs.groups == 1 else jobs, SYSTEM: system}
        return {grouping: stays[grouping] for grouping in groupings(self.trace)}

    def stays(self, grouping: str) -> Stays:
        return self._visits if grouping == STATIONS else self._stays[grouping]

    def _within(self, window: Window) -> Window:
        if self._part is None:
            return window
        end = min(window.end, self._part.end)
        return Window(min(max(window.start, self._part.start), end), end, window.closed and window.end < self._part.end)

    def survey(self, window: Window) -> dict[str, Survey]:
        part = self._within(window)
        tasks: dict[tuple[int, str], Callable[[], Any]] = {}
        for stays in self._stays.values():
            tasks[id(stays), "occupancy"] = partial(number_present, stays, window, part, stays is self._stays[SYSTEM])
            tasks.update({(id(stays), name): partial(self._spread, stays, name, part) for name in DURATIONS})
        if self.trace.packets and self.trace.classes:
            tasks[0, CLASSES] = partial(jitter, self._stays[CLASSES], window, self._counted_from)
        tasks[0, "unknown"] = partial(self._unknown, window)
        done = dict(zip(tasks, self._run(list(tasks.values())), strict=True))
        return {
            grouping: Survey(
                done[id(stays), "occupancy"],
                {name: done[id(stays), name] for name in DURATIONS},
                done[0, "unknown"][grouping],
                done.get((0, grouping)),
            )
            for grouping, stays in self._stays.items()
        }

    def _run(self, tasks: list[Callable[[], Any]]) -> list[Any]:
        # Parts already run side by side.
        run = ordered_map if self._part is None and len(self.trace) > 20_000 else map
        return list(run(lambda task: task(), tasks))

    def _spread(self, stays: Stays, name: str, window: Window) -> Spread | Sketch:
        sample = collect(stays, name, window.start, window.limit)
        return Spread(sample.moments(), sample.quantiles(SHARES)) if self._part is None else sample.sketch()

    def _unknown(self, window: Window) -> dict[str, Floats]:
        rows, stations = self.trace.rows, self.trace.stations
        no_wait = np.array([not station.waits_known for station in stations])
        no_end = np.array([not station.departures_known for station in stations])
        startless = np.isnan(rows.start) & (rows.outcome == COMPLETED)
        at = np.flatnonzero(startless | (no_wait | no_end)[rows.station] if (no_wait | no_end).any() else startless)
        arrival = rows.arrival[at]
        at = at[(arrival >= self._counted_from) & (arrival < window.limit) & ~(rows.departure[at] < window.start)]
        station, startless = rows.station[at], startless[at]
        flags = [startless | no_wait[station], startless | no_end[station], no_end[station]]
        unknown = {}
        for grouping, names in groupings(self.trace).items():
            codes = {STATIONS: rows.station, CLASSES: rows.job_class}.get(grouping)
            group = np.zeros(len(at), np.int32) if codes is None else codes[at]
            unknown[grouping] = np.array([np.bincount(group, flag, len(names)) for flag in flags], float)
            if grouping != STATIONS and rows.exit is not None:
                unknown[grouping][NO_DEPARTURE] = 0
        return unknown

    def in_service(self) -> Occupancy:
        whole = Window(*self.trace.span)
        return number_in_service(self._visits, whole, self._within(whole))

    def tally(self, edges: Mapping[str, Floats], closed: bool) -> dict[str, Totals]:
        def count(stays: Stays, grouping: str) -> Callable[[], Totals]:
            return partial(tally, stays, edges[grouping], closed, self._counted_from)

        separate_jobs = not visits_are_jobs(self.trace)
        # The system's totals are the sum of any finer grouping of the same rows over the same slices.
        same = [
            g for g in (CLASSES, STATIONS) if g in edges and SYSTEM in edges and np.array_equal(edges[g], edges[SYSTEM])
        ]
        tasks = {(g, False): count(self.stays(g), g) for g in edges if g != SYSTEM}
        if SYSTEM in edges and CLASSES not in same and (separate_jobs or not same):
            tasks[SYSTEM, False] = count(self.stays(SYSTEM), SYSTEM)
        if separate_jobs and CLASSES in edges:
            tasks[CLASSES, True] = count(self._visits.by(self.trace.rows.job_class, len(self.trace.classes)), CLASSES)
        if separate_jobs and SYSTEM in edges and not same:
            tasks[SYSTEM, True] = count(self._visits.by(None), SYSTEM)
        done = dict(zip(tasks, self._run(list(tasks.values())), strict=True))
        if same:
            if (SYSTEM, False) not in done:
                done[SYSTEM, False] = done[same[0], False].pooled()
            done[SYSTEM, True] = done.get((same[0], True), done[same[0], False]).pooled()
        for grouping in edges:
            if separate_jobs and grouping != STATIONS:
                # A job queues and is served at its stations, not between its arrival and its last start.
                done[grouping, False].table[..., [WAITING, BUSY]] = done[grouping, True].table[..., [WAITING, BUSY]]
        return {grouping: done[grouping, False] for grouping in edges}

    def quantiles(self, grouping: str, name: str, since: Floats, limit: float, shares: Floats) -> Floats:
        return self.sample(grouping, name, since, limit).quantiles(shares)

    def period_quantiles(self, name: str, edges: Floats, limit: float, shares: Floats) -> Floats:
        return self.period_sample(name, edges, limit).quantiles(shares)

    def sample(self, grouping: str, name: str, since: Floats | float, limit: float) -> Sample:
        return self._collect(self.stays(grouping), name, since, limit)

    def period_sample(self, name: str, edges: Floats, limit: float) -> Sample:
        jobs = self.stays(SYSTEM)
        period = np.searchsorted(edges[1:-1], define(jobs, name).when, "right").astype(np.int32)
        return self._collect(jobs.by(period, len(edges) - 1), name, edges[0], limit)

    def _collect(self, stays: Stays, name: str, since: Floats | float, limit: float) -> Sample:
        if self._part is not None:
            since, limit = np.maximum(since, self._part.start), min(limit, self._part.end)
        return collect(stays, name, since, limit)

    def exceeding(self, grouping: str, name: str, level: Floats, edges: Floats, closed: bool) -> Floats:
        stays = self.stays(grouping)
        end, begin, when, completed_only = define(stays, name)
        # Up to rounding: a wait of 2.3 - 0.3 is not over 2.
        bar = (level[stays.group] if len(stays.group) else level[0]) + np.abs(when) * 2.0**-50
        over = ((end - begin if len(begin) else end) > bar) & ((stays.outcome == COMPLETED) | (not completed_only))
        marked = replace(stays, start=when, wait=None).take(over)
        return tally(marked, edges, closed, self._counted_from).per_slice(STARTS)
