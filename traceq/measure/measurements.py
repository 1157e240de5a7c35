"""The questions that an analysis asks of a trace, answered for rows in memory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import product
from operator import add
from typing import Any, Protocol

import numpy as np

from traceq.compiled import SMALL, kernel
from traceq.measure.distributions import DURATIONS, Sample, Sketch, collect, define
from traceq.measure.jitter import Jitter, jitter
from traceq.measure.occupancy import PEAK, TIME_AT_PEAK, Occupancy, number_in_service, number_present
from traceq.measure.percentiles import ExactSummary, by_histogram, exact_summaries
from traceq.measure.sojourns import ONE_GROUP, PIECE, Sojourns, job_sojourns, visit_sojourns, visits_are_jobs
from traceq.measure.totals import BUSY, STARTS, WAITING, Totals, tally, tally_on_all_cores
from traceq.parallel import ordered_map
from traceq.trace import COMPLETED, Codes, Floats, Mask, Outcomes, Trace, Window

STATIONS, CLASSES, SYSTEM = "stations", "classes", "system"
NO_WAIT, NO_SERVICE, NO_RESPONSE = range(3)


@dataclass(frozen=True)
class Distributions:
    """What needs the order of events or of values, for one grouping."""

    occupancy: Occupancy
    durations: Mapping[str, ExactSummary | Sketch]
    unknown: Floats  # [NO_WAIT to NO_RESPONSE, group]: visits in the window for which that is not known
    jitter: Jitter | None = None

    def merge(self, later: "Distributions", adjacent: bool = True) -> "Distributions":
        """With the next slice of time, or another run. Exact percentiles do not merge: the caller replaces them."""
        durations = {
            name: mine + theirs
            if isinstance(mine, Sketch) and isinstance(theirs := later.durations[name], Sketch)
            else mine
            for name, mine in self.durations.items()
        }
        return Distributions(
            self.occupancy.merge(later.occupancy, adjacent),
            durations,
            self.unknown + later.unknown,
            self.jitter and later.jitter and self.jitter.merge(later.jitter, adjacent),
        )


class Measurements(Protocol):
    """A trace that can be measured, in memory or in partitions."""

    @property
    def trace(self) -> Trace:
        """Stations, clock and window. Its rows may be absent."""

    def survey(self, window: Window) -> dict[str, Distributions]: ...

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


def servers_settled(trace: Trace) -> bool:
    """Whether no station's busy servers need counting."""
    return all(station.servers or station.peak_in_service is not None for station in trace.stations)


def busy_servers(gauges: Sequence[Measurements]) -> tuple[Floats, Floats]:
    """Per station: the most servers that were busy at once in any run, and for how long."""
    stations = gauges[0].trace.stations
    if servers_settled(gauges[0].trace):
        return np.array([s.peak_in_service or 0.0 for s in stations]), np.array([s.time_at_peak for s in stations])
    busy = reduce(lambda a, b: a.merge(b, adjacent=False), [measurements.in_service() for measurements in gauges])
    return busy.table[PEAK], busy.table[TIME_AT_PEAK]


def with_peaks(trace: Trace, gauges: Sequence[Measurements]) -> Trace:
    """The trace with what `busy_servers` finds written into those of its stations whose servers are not given."""
    stations = [
        station if station.servers else replace(station, peak_in_service=peak, time_at_peak=time)
        for station, peak, time in zip(trace.stations, *(found.tolist() for found in busy_servers(gauges)), strict=True)
    ]
    return replace(trace, stations=tuple(stations))


@kernel
def _count_unknown(
    station: Codes,
    job_class: Codes,
    arrival: Floats,
    start: Floats,
    departure: Floats,
    outcome: Outcomes,
    lacks: Mask,
    since: float,
    limit: float,
    by_station: Floats,
    by_class: Floats,
) -> None:
    for row in range(len(station)):
        s = station[row]
        startless = start[row] != start[row] and outcome[row] == COMPLETED
        if (
            (startless or lacks[s, NO_WAIT] or lacks[s, NO_RESPONSE])
            and arrival[row] < limit
            and not departure[row] < since
        ):
            for kind in range(3):
                if lacks[s, kind] or (startless and kind != NO_RESPONSE):
                    by_station[kind, s] += 1
                    by_class[kind, job_class[row] if len(job_class) else 0] += 1


def _sketches(sojourns: Sojourns, name: str, window: Window, pooled: bool) -> tuple[Sketch, Sketch | None]:
    own = collect(sojourns, name, window.start, window.limit).sketch()
    return own, own.pooled() if pooled else None


class MemoryMeasurements:
    """Measures the rows of a trace, or of one partition of it. `alone` keeps to the calling thread."""

    def __init__(self, trace: Trace, alone: bool = False) -> None:
        self.trace = trace
        self._alone = alone
        self._visits = visit_sojourns(trace)

    @cached_property
    def _sojourns(self) -> dict[str, Sojourns]:
        jobs = job_sojourns(self.trace)
        # With one class, or one station that each job visits once, two groupings are the same and are measured once.
        alone = visits_are_jobs(self.trace) and self._visits.groups == 1
        system = self._visits if alone else jobs if jobs.groups == 1 else jobs.by(None)
        sojourns = {STATIONS: self._visits, CLASSES: system if jobs.groups == 1 else jobs, SYSTEM: system}
        return {grouping: sojourns[grouping] for grouping in groupings(self.trace)}

    def sojourns(self, grouping: str) -> Sojourns:
        return self._visits if grouping == STATIONS else self._sojourns[grouping]

    def survey(
        self, window: Window, part: "tuple[MemoryMeasurements, Window] | None" = None
    ) -> dict[str, Distributions]:
        """For a partition, `part` is its stretch of the window, and all the jobs that are present in that."""
        present, stretch = part or (self, window)
        # Groupings that share their rows are measured under the name of the last of them.
        last = {id(sojourns): grouping for grouping, sojourns in self._sojourns.items()}
        # The system's durations come with those of a finer grouping of the same rows, where there is one.
        finer = [g for g in last.values() if g == CLASSES or (g == STATIONS and visits_are_jobs(self.trace))]
        finer = [g for g in finer if part or by_histogram(self._sojourns[g])][:1]
        tasks: dict[tuple[str, str], Callable[[], Any]] = {
            (g, "N"): partial(number_present, present.sojourns(g), window, stretch, g == SYSTEM) for g in last.values()
        }
        for g, name in product([g for g in last.values() if g != SYSTEM or not finer], DURATIONS):
            tasks[g, name] = partial(
                _sketches if part else exact_summaries, self._sojourns[g], name, window, g in finer
            )
        if self.trace.packets and self.trace.classes:
            tasks[CLASSES, "jitter"] = partial(jitter, self._sojourns[CLASSES], window)
        tasks["", "unknown"] = partial(self._unknown, window)
        done = dict(zip(tasks, self._run(list(tasks.values())), strict=True))
        return {
            grouping: Distributions(
                done[(g := last[id(sojourns)]), "N"],
                {name: done[g, name][0] if (g, name) in done else done[finer[0], name][1] for name in DURATIONS},
                done["", "unknown"][grouping],
                done.get((grouping, "jitter")),
            )
            for grouping, sojourns in self._sojourns.items()
        }

    def _run(self, tasks: list[Callable[[], Any]]) -> list[Any]:
        if self._alone or len(self.trace) <= SMALL:
            return [task() for task in tasks]
        return list(ordered_map(lambda task: task(), tasks, ahead=len(tasks)))

    def _unknown(self, window: Window) -> dict[str, Floats]:
        rows, stations = self.trace.rows, self.trace.stations
        lacks = np.array(
            [
                (not s.waits_known, not s.departures_known, not (s.departures_known and s.arrivals_known))
                for s in stations
            ]
        )
        by_station, by_class = np.zeros((3, len(stations))), np.zeros((3, max(len(self.trace.classes), 1)))
        columns = (rows.station, ONE_GROUP if rows.job_class is None else rows.job_class, rows.arrival, rows.start)
        _count_unknown.sized(len(rows))(
            *columns, rows.departure, rows.outcome, lacks, window.start, window.limit, by_station, by_class
        )
        if rows.exit is not None and all(station.arrivals_known for station in stations):
            by_class[NO_RESPONSE] = 0  # a job's exit is known, whatever is not of its visits
        return {STATIONS: by_station, CLASSES: by_class, SYSTEM: by_class.sum(axis=1, keepdims=True)}

    def in_service(self) -> Occupancy:
        return number_in_service(self._visits, Window(*self.trace.span))

    def tally(self, edges: Mapping[str, Floats], closed: bool) -> dict[str, Totals]:
        def count(sojourns: Sojourns, grouping: str) -> Callable[[], Totals]:
            return partial(tally if self._alone else tally_on_all_cores, sojourns, edges[grouping], closed)

        separate_jobs = not visits_are_jobs(self.trace)
        # The system's totals are the sum of any finer grouping of the same rows over the same slices.
        same = [
            g for g in (CLASSES, STATIONS) if g in edges and SYSTEM in edges and np.array_equal(edges[g], edges[SYSTEM])
        ]
        lone_station = same == [CLASSES, STATIONS] and self._visits is self._sojourns[SYSTEM]
        tasks = {(g, False): count(self.sojourns(g), g) for g in ([CLASSES] if lone_station else edges) if g != SYSTEM}
        if SYSTEM in edges and CLASSES not in same and (separate_jobs or not same):
            tasks[SYSTEM, False] = count(self.sojourns(SYSTEM), SYSTEM)
        if separate_jobs and CLASSES in edges:
            tasks[CLASSES, True] = count(self._visits.by(self.trace.rows.job_class, len(self.trace.classes)), CLASSES)
        if separate_jobs and SYSTEM in edges and not same:
            tasks[SYSTEM, True] = count(self._visits.by(None), SYSTEM)
        done = dict(zip(tasks, self._run(list(tasks.values())), strict=True))
        if lone_station:
            done[STATIONS, False] = done[CLASSES, False].pooled()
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
        return collect(self.sojourns(grouping), name, since, limit)

    def sketch(self, grouping: str, name: str, window: Window) -> Sketch:
        """Piece by piece, so that the values are never all held."""
        pieces = self.sojourns(grouping).pieces(PIECE)
        sketches = ordered_map(lambda piece: collect(piece, name, window.start, window.limit).sketch(), pieces)
        return reduce(add, sketches)

    def period_sample(self, name: str, edges: Floats, limit: float) -> Sample:
        jobs = self.sojourns(SYSTEM)
        period = np.searchsorted(edges[1:-1], define(jobs, name).when, "right").astype(np.int32)
        return collect(jobs.by(period, len(edges) - 1), name, edges[0], limit)

    def exceeding(self, grouping: str, name: str, level: Floats, edges: Floats, closed: bool) -> Floats:
        sojourns = self.sojourns(grouping)
        end, begin, when, completed_only = define(sojourns, name)
        # Up to rounding: a wait of 2.3 - 0.3 is not over 2.
        bar = (level[sojourns.group] if len(sojourns.group) else level[0]) + np.abs(when) * 2.0**-50
        over = ((end - begin if len(begin) else end) > bar) & ((sojourns.outcome == COMPLETED) | (not completed_only))
        marked = replace(sojourns, start=when, wait=None).take(over)
        return tally(marked, edges, closed).per_slice(STARTS)
