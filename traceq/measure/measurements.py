"""`analysis` gets its numbers from `Measurements`. This implementation is for memory; `partitioned` has the other."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import add
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from traceq.compiled import SMALL
from traceq.measure.distributions import DURATIONS, SUCCESSFUL, Sample, Sketch, collect, define
from traceq.measure.flows import Flows, measure_flows
from traceq.measure.groupings import CLASSES, GROUPINGS, SYSTEM, group_names
from traceq.measure.in_service import InService, in_service
from traceq.measure.jitter import Jitter, jitter
from traceq.measure.occupancy import Occupancy, active_spans, number_present
from traceq.measure.percentiles import ExactSummary, by_histogram, exact_summaries
from traceq.measure.sojourns import PIECE, Sojourns, job_sojourns, visit_sojourns, visits_are_jobs
from traceq.measure.totals import BUSY, STARTS, WAITING, Totals, tally, tally_on_all_cores
from traceq.parallel import ordered_map
from traceq.trace import COMPLETED, Floats, Trace, Window

K = TypeVar("K")


@dataclass(frozen=True)
class Distributions:
    """Of the number present and of each duration, for one grouping. Unlike totals, these need the order of things."""

    occupancy: Occupancy
    durations: Mapping[str, ExactSummary | Sketch]
    unknown: Mapping[str, Floats]  # duration -> per group, the visits in the window that do not show it
    jitter: Jitter | None = None
    flows: Flows | None = None

    def merge(self, later: "Distributions", adjacent: bool = True) -> "Distributions":
        """With the next slice of time, or another run. Exact percentiles do not merge: the caller replaces them."""
        durations = dict(self.durations)
        for name, theirs in later.durations.items():
            if isinstance(mine := durations[name], Sketch) and isinstance(theirs, Sketch):
                durations[name] = mine + theirs
        return Distributions(
            self.occupancy.merge(later.occupancy, adjacent),
            durations,
            {name: count + later.unknown[name] for name, count in self.unknown.items()},
            self.jitter and later.jitter and self.jitter.merge(later.jitter, adjacent),
            self.flows and later.flows and self.flows.merge(later.flows, adjacent),
        )


class Measurements(Protocol):
    """One run of a trace that can be measured. A `grouping` is a key of GROUPINGS, and a `name` one of DURATIONS."""

    @property
    def trace(self) -> Trace:
        """Stations, clock and window. Its rows may be absent."""

    def distributions(self, window: Window) -> dict[str, Distributions]:
        """For each grouping that the trace has."""

    def in_service(self) -> InService:
        """The busy servers of each station, and the waiting beside them."""

    def active_spans(self, least_gap: float) -> Floats:
        """[span, 2]: the stretches of time in which jobs are present, joined across shorter gaps."""

    def tally(self, edges: Mapping[str, Floats], closed: bool) -> dict[str, Totals]:
        """Totals between the edges that are given for each grouping. If `closed`, the last instant counts too."""

    def quantiles(self, grouping: str, name: str, since: Floats, limit: float, shares: Floats) -> Floats:
        """[group, share] of a duration, from each group's own `since` to just before `limit`."""

    def period_quantiles(self, name: str, edges: Floats, limit: float, shares: Floats) -> Floats:
        """[period, share] of a duration, for the system."""

    def exceeding(self, grouping: str, name: str, level: Floats, edges: Floats, closed: bool) -> Floats:
        """[group, slice]: how many values of a duration are over their group's `level`."""


class _Split(NamedTuple):
    """A grouping as it comes out on one trace. Groupings with equal splits are measured once."""

    of_jobs: bool  # false too where each job is one visit
    column: str | None  # None too where there is one group
    groups: int = 1

    def finer(self, others: Iterable["_Split"]) -> "_Split | None":
        """For a split with one group: another of the same rows, whose groups add up to it."""
        return next((o for o in others if o.column and not self.column and o.of_jobs == self.of_jobs), None)


class MemoryMeasurements:
    """Measures the rows of a trace, or of one partition of it. `alone` keeps to the calling thread."""

    def __init__(self, trace: Trace, alone: bool = False) -> None:
        self.trace = trace
        self._alone = alone
        self._in_service: InService | None = None
        self._grouped: dict[_Split, Sojourns] = {}
        self._splits = {
            key: _Split(
                GROUPINGS[key].of_jobs and not visits_are_jobs(trace),
                GROUPINGS[key].column if len(names) > 1 else None,
                len(names),
            )
            for key, names in group_names(trace).items()
        }

    @cached_property
    def _jobs(self) -> Sojourns:
        return job_sojourns(self.trace)

    def sojourns(self, grouping: str) -> Sojourns:
        """The visits or the jobs that this grouping counts, each with its group."""
        return self._sojourns(self._splits[grouping])

    def _sojourns(self, split: _Split) -> Sojourns:
        if split not in self._grouped:
            rows = self._jobs if split.of_jobs else visit_sojourns(self.trace)
            codes = getattr(self.trace.rows, split.column) if split.column else None
            self._grouped[split] = rows.by_column(codes, split.groups)
        return self._grouped[split]

    def _run(self, tasks: Mapping[K, Callable[[], Any]]) -> dict[K, Any]:
        if self._alone or len(self.trace) <= SMALL:
            return {key: task() for key, task in tasks.items()}
        return dict(zip(tasks, ordered_map(lambda task: task(), tasks.values(), ahead=len(tasks)), strict=True))

    def distributions(
        self, window: Window, part: "tuple[MemoryMeasurements, Window] | None" = None
    ) -> dict[str, Distributions]:
        """For a partition, `part` is all the jobs that are present in its stretch of the window, and that stretch."""
        present, stretch = part or (self, window)
        splits = dict.fromkeys(self._splits.values())

        def count_present(split: _Split) -> Any:
            return number_present(present._sojourns(split), window, stretch, split == self._splits[SYSTEM])

        # Joining visits into jobs takes one core, so the others count the visits meanwhile.
        early: dict[Any, Callable[[], Any]] = {"jobs": partial(self.sojourns, SYSTEM)}
        if self._splits[SYSTEM].of_jobs:
            early |= {(split, "present"): partial(count_present, split) for split in splits if not split.of_jobs}
        done = self._run(early | {"unknown": partial(count_unknown, self.trace, window)})
        # Sketches and histograms add up, so that the durations of a single group come free with a finer split's.
        additive = [split for split in splits if part or by_histogram(self._sojourns(split))]
        pooled_from = {split: finer for split in splits if (finer := split.finer(additive))}
        tasks: dict[tuple[_Split, str], Callable[[], Any]] = {}
        if not part:  # it is asked for next, and may keep to one core
            tasks[self._splits[SYSTEM], "in service"] = self.in_service
        summarise = _sketches if part else exact_summaries
        measured_as = {name: name for name in DURATIONS}
        if (failed := self.trace.rows.failed) is not None:
            measured_as[SUCCESSFUL] = SUCCESSFUL if failed.any() else "response"
        for split in splits:  # the longest tasks first, so that no core is left with one at the end
            if (split, "present") not in done:
                present._sojourns(split)  # made once, before the threads ask
                tasks[split, "present"] = partial(count_present, split)
        for split in splits:
            pooled = split in pooled_from.values()
            for name in () if split in pooled_from else measured_as.values():
                tasks[split, name] = partial(summarise, self._sojourns(split), name, window, pooled)
        if self.trace.packets and self.trace.classes:
            tasks[self._splits[CLASSES], "jitter"] = partial(jitter, self.sojourns(CLASSES), window)
            tasks[self._splits[CLASSES], "flows"] = partial(measure_flows, self.sojourns(CLASSES), window)
        done |= self._run(tasks)
        return {
            key: Distributions(
                done[split, "present"],
                {
                    name: done[pooled_from.get(split, split), own][split in pooled_from]
                    for name, own in measured_as.items()
                },
                done["unknown"][key],
                done.get((split, "jitter")),
                done.get((split, "flows")),
            )
            for key, split in self._splits.items()
        }

    def in_service(self) -> InService:
        self._in_service = self._in_service or in_service(self.trace)
        return self._in_service

    def active_spans(self, least_gap: float) -> Floats:
        jobs = self.sojourns(SYSTEM)
        return active_spans(jobs.arrival, jobs.departure, least_gap)

    def tally(self, edges: Mapping[str, Floats], closed: bool) -> dict[str, Totals]:
        # A job queues and is served at its stations, not between its arrival and its last start. So the areas of a
        # grouping of jobs come from the same grouping of their visits.
        asked = {key: (self._splits[key], self._splits[key]._replace(of_jobs=False)) for key in edges}
        needed: dict[bytes, dict[_Split, None]] = {}
        for key, splits in asked.items():
            needed.setdefault(edges[key].tobytes(), {}).update(dict.fromkeys(splits))
        count = tally if self._alone else tally_on_all_cores
        done = self._run(
            {
                (split, times): partial(count, self._sojourns(split), np.frombuffer(times).copy(), closed)
                for times, splits in needed.items()
                for split in splits
                if not split.finer(splits)
            }
        )

        def totals(split: _Split, times: bytes) -> Totals:
            finer = split.finer(needed[times])
            return done[finer, times].pooled() if finer else done[split, times]  # type: ignore[no-any-return]

        found = {}
        for key, (own, of_visits) in asked.items():
            found[key] = totals(own, times := edges[key].tobytes())
            if own.of_jobs:
                found[key].table[..., [WAITING, BUSY]] = totals(of_visits, times).table[..., [WAITING, BUSY]]
        return found

    def quantiles(self, grouping: str, name: str, since: Floats, limit: float, shares: Floats) -> Floats:
        return self.sample(grouping, name, since, limit).quantiles(shares)

    def period_quantiles(self, name: str, edges: Floats, limit: float, shares: Floats) -> Floats:
        return self.period_sample(name, edges, limit).quantiles(shares)

    def sample(self, grouping: str, name: str, since: Floats | float, limit: float) -> Sample:
        """Every value of a duration, by group."""
        return collect(self.sojourns(grouping), name, since, limit)

    def sketch(self, grouping: str, name: str, window: Window) -> Sketch:
        """A sketch of a duration, made piece by piece so that the values are never all held."""
        pieces = self.sojourns(grouping).pieces(PIECE)
        sketches = ordered_map(lambda piece: collect(piece, name, window.start, window.limit).sketch(), pieces)
        return reduce(add, sketches)

    def period_sample(self, name: str, edges: Floats, limit: float) -> Sample:
        """Every value of the system's duration, with the periods between the edges as groups."""
        jobs = self.sojourns(SYSTEM)
        period = np.searchsorted(edges[1:-1], define(jobs, name).when, "right").astype(np.int32)
        return collect(jobs.by(period, len(edges) - 1), name, edges[0], limit)

    def exceeding(self, grouping: str, name: str, level: Floats, edges: Floats, closed: bool) -> Floats:
        sojourns = self.sojourns(grouping)
        duration = define(sojourns, name)
        # Up to rounding: a wait of 2.3 - 0.3 is not over 2.
        bar = (level[sojourns.group] if len(sojourns.group) else level[0]) + np.abs(duration.when) * 2.0**-50
        marked = replace(sojourns, start=duration.when, wait=None).take(duration.values() > bar)
        return tally(marked, edges, closed).per_slice(STARTS)


def with_peaks(runs: Iterable[Measurements], trace: Trace) -> Trace:
    """The trace with each station's peak in service, so that an export of it need not hold the rows that show it."""
    if all(station.servers or station.peak_in_service is not None for station in trace.stations):
        return trace
    peaks = InService.merge([run.in_service() for run in runs]).peak.tolist()
    stations = [s if s.servers else replace(s, peak_in_service=p) for s, p in zip(trace.stations, peaks, strict=True)]
    return replace(trace, stations=tuple(stations))


def _sketches(sojourns: Sojourns, name: str, window: Window, pooled: bool) -> tuple[Sketch, Sketch | None]:
    own = collect(sojourns, name, window.start, window.limit).sketch()
    return own, own.pooled() if pooled else None


def count_unknown(trace: Trace, window: Window) -> dict[str, dict[str, Floats]]:
    """Grouping -> duration -> per group, the visits in the window that do not show that duration."""
    rows, stations = trace.rows, trace.stations
    hidden = {
        "wait": np.array([not s.waits_known for s in stations]),
        "service": np.array([not s.departures_known for s in stations]),
        "response": np.array([not (s.departures_known and s.arrivals_known) for s in stations]),
    }
    doubtful = np.isnan(rows.start)
    if (hiding := hidden["wait"] | hidden["response"]).any():
        doubtful |= hiding[rows.station]
    at = np.flatnonzero(doubtful)
    at = at[(rows.arrival[at] < window.limit) & ~(rows.departure[at] < window.start)]
    startless = np.isnan(rows.start[at]) & (rows.outcome[at] == COMPLETED)
    lacks = {name: hides[rows.station[at]] | (startless & (name != "response")) for name, hides in hidden.items()}
    found: dict[str, dict[str, Any]] = {}
    for key, names in group_names(trace).items():
        column = GROUPINGS[key].column
        codes = getattr(rows, column)[at] if column and len(names) > 1 else np.zeros(len(at), np.int32)
        found[key] = {name: np.bincount(codes[lacking], minlength=len(names)) * 1.0 for name, lacking in lacks.items()}
        if GROUPINGS[key].of_jobs and rows.exit is not None and all(s.arrivals_known for s in stations):
            found[key]["response"][:] = 0  # a job's exit is known, whatever is not of its visits
    return found
