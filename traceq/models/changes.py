"""A recording run through changed stations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from traceq.capacity import Capacity
from traceq.errors import TraceError
from traceq.models import engine
from traceq.models.engine import DISCIPLINES, PRIORITY, SRPT, Schedule, Workload
from traceq.models.recording import Recording, with_load
from traceq.models.simulation import piecewise_notes
from traceq.notes import Note, listing
from traceq.readers.options import EVERY_STATION, Link
from traceq.roster import WEEK, Roster
from traceq.trace import COMPLETED, DROPPED, OVERHEAD, UNFINISHED, Floats, Input, Integers, Trace, Visits


@dataclass(frozen=True)
class Changes:
    """Each by station; EVERY_STATION is the default for the others."""

    servers: Mapping[str, float] = field(default_factory=dict)
    speed: Mapping[str, float] = field(default_factory=dict)
    load: Mapping[str, float] = field(default_factory=dict)  # of the jobs that enter there
    buffer: Mapping[str, float] = field(default_factory=dict)
    link: Mapping[str, Link] = field(default_factory=dict)
    discipline: Mapping[str, str] = field(default_factory=dict)
    add_servers: Mapping[str, float] = field(default_factory=dict)  # whenever any are on duty
    roster: Mapping[str, Roster] = field(default_factory=dict)
    priority: Sequence[str] = ()  # classes, most urgent first


@dataclass(frozen=True)
class Rerun:
    trace: Trace
    # Per job of the recording; NaN unless it completed.
    wait: Floats
    response: Floats


def _by_station(trace: Trace, given: Mapping[str, Any], default: Any) -> list[Any]:
    defaults = default if isinstance(default, np.ndarray) else [default] * len(trace.stations)
    return [given.get(s.name, given.get(EVERY_STATION, own)) for s, own in zip(trace.stations, defaults, strict=True)]


def job_times(arrival: Floats, start: Floats, leave: Floats, completed: Any, first: Integers) -> tuple[Floats, Floats]:
    """Each job's total wait and its response, where all its visits completed."""
    whole = np.logical_and.reduceat(completed, first[:-1])
    wait, end = np.add.reduceat(start - arrival, first[:-1]), np.maximum.reduceat(leave, first[:-1])
    return np.where(whole, wait, np.nan), np.where(whole, end - arrival[first[:-1]], np.nan)


def rerun(recording: Recording, changes: Changes, work: Workload | None = None) -> Rerun:
    """Serve the recording on the changed stations. `work` stands in for its arrivals and demands."""
    if changes.load and (recording.rosters or changes.roster) and not recording.users:
        return _rerun_with_load(recording, changes)
    trace, work, (capacity, rosters) = recording.trace, work or recording.work, _changed_capacity(recording, changes)
    servers = capacity.servers
    recorded = np.array([order.discipline for order in recording.orders])
    rules = np.array([DISCIPLINES.index(name) for name in _by_station(trace, changes.discipline, recorded)])
    work, links = _at_new_speeds(recording, work, changes)
    if (rules == PRIORITY).any():
        work = replace(work, rank=_ranks(recording, changes.priority)[work.station, recording.rows.job_class])
    if len(work.width) and (
        (work.width > servers[work.station]).any() or ((work.width != 1) & (rules[work.station] >= SRPT)).any()
    ):
        raise TraceError(
            f"{trace.name}: a job holds {work.width.max():g} servers. "
            "Give it that many, and a discipline other than ps or srpt."
        )

    (begin, end), load = trace.span, np.array(_by_station(trace, changes.load, 1.0), float)
    pace = load[work.station[work.first[:-1]]]
    # A trace that was cut off is replayed as far as it goes, as is the fastest of streams sped up unequally.
    endings = [outcome for outcome in (trace.rows.outcome, trace.rows.job_outcome) if outcome is not None]
    cut_off = any((outcome == UNFINISHED).any() for outcome in endings) or pace.min() < pace.max()
    horizon = (end if pace.max() == 1 else begin + (end - begin) / pace.max()) if cut_off else math.inf
    release = work.release if (pace == 1).all() else begin + (work.release - begin) / pace
    slack = max(abs(begin), abs(end)) * 2.0**-48
    if users := recording.users:
        think = np.where(np.isnan(users.think), release, users.think / pace)
        served, all_active = _serve_users(work, think, users.user, capacity, rules, slack)
        horizon = horizon if changes == Changes() else all_active
    else:
        served = _serve(replace(work, release=release), np.argsort(release, kind="stable"), capacity, rules, slack)

    rows = _rows(recording, work, served, horizon)
    done = (
        rows.outcome
        if rows.job_outcome is None
        else np.where(rows.job_outcome == COMPLETED, rows.outcome, rows.job_outcome)
    ) == COMPLETED
    done |= (rows.outcome == COMPLETED) & ~np.isin(np.arange(len(rows)), work.first[1:] - 1)
    wait, response = job_times(
        rows.arrival, rows.start, rows.departure if rows.exit is None else rows.exit, done, work.first
    )
    rows = rows.take(rows.arrival <= horizon)
    selected = tuple(
        time if time is None or pace.max() == 1 else begin + (time - begin) / pace.max() for time in trace.selected
    )
    stations = [replace(s, servers=float(servers[i]), roster=rosters.get(i)) for i, s in enumerate(trace.stations)]
    stations = [
        replace(s, rate=link.rate, delay=link.delay, departures_known=True) if link else replace(s, delay=None)
        for s, link in zip(stations, links, strict=True)
    ]
    replayed = replace(
        trace,
        rows=rows,
        stations=tuple(stations),
        input=Input("replay", trace.input.names, len(rows)),
        notes=(*recording.notes, *_buffer_notes(trace, changes, capacity.buffer), *piecewise_notes(rules)),
        details={},
        overhead=False,
        simulated=False,
        users=trace.users if users else None,
        outliers=None,
        recorded=(begin, horizon) if horizon < math.inf else None,
        selected=(selected[0], selected[1]),
    )
    return Rerun(replayed, wait, response)


def _rerun_with_load(recording: Recording, changes: Changes) -> Rerun:
    """Faster arrivals would slide against the shifts, so there are more of them instead."""
    if changes.load.keys() != {EVERY_STATION}:
        raise TraceError("--load: with a roster it is one factor for all jobs. Leave out the station.")
    more, place = with_load(recording, changes.load[EVERY_STATION])
    found = rerun(more, replace(changes, load={}))
    return Rerun(found.trace, *(np.where(place >= 0, values[place], np.nan) for values in (found.wait, found.response)))


def _changed_capacity(recording: Recording, changes: Changes) -> tuple[Capacity, dict[int, Roster]]:
    trace, recorded = recording.trace, recording.capacity
    servers = np.array(_by_station(trace, changes.servers, recorded.servers), float)
    # A pure delay stays one unless it is named.
    servers[[s.servers == math.inf and s.name not in changes.servers for s in trace.stations]] = math.inf
    more, constant = _by_station(trace, changes.add_servers, 0), _by_station(trace, changes.servers, None)
    servers, rosters = np.maximum(servers + more, 1), {}
    for code, given in enumerate(_by_station(trace, changes.roster, None)):
        if roster := given or (None if constant[code] else recording.rosters.get(code)):
            counts = tuple(count and max(count + more[code], 1) for count in roster.servers)
            rosters[code], servers[code] = replace(roster, servers=counts), max(counts)
    shifts = {
        code: roster.steps(trace.clock, trace.span[0], trace.span[1] + 2 * WEEK) for code, roster in rosters.items()
    }
    return Capacity(servers, np.array(_by_station(trace, changes.buffer, recorded.buffer), float), shifts), rosters


def _at_new_speeds(recording: Recording, work: Workload, changes: Changes) -> tuple[Workload, list[Link | None]]:
    trace = recording.trace
    speed = np.array(_by_station(trace, changes.speed, 1.0), float)
    given: list[Link | None] = _by_station(trace, changes.link, None)
    further, links = np.zeros(len(speed)), []
    for code, (station, link) in enumerate(zip(trace.stations, given, strict=True)):
        if link and not station.rate:
            raise TraceError(
                f"--link: the recorded rate of {station.name} is not known. Pass --measured-link, or use --speed."
            )
        if link and station.rate:
            speed[code] *= link.rate / station.rate
            further[code] = 0 if link.delay is None else link.delay - (station.delay or 0)
        delay = station.delay if link is None or link.delay is None else link.delay
        links.append(Link(station.rate * float(speed[code]), delay) if station.rate else None)
    return replace(
        work, service=work.service / speed[work.station], transit=(work.transit + further[work.station]).clip(0)
    ), links


def _ranks(recording: Recording, urgent: Sequence[str]) -> Floats:
    """[station, class]: as the user gave them, or else as the station showed them, or else by name."""
    trace = recording.trace
    if not trace.classes:
        raise TraceError(f"--discipline priority: {trace.name} has no classes. Pass --column class=NAME.")
    for name in set(urgent) - set(trace.classes):
        raise TraceError(
            f"--priority: {trace.name} has no class {name!r}. It has {listing(sorted(trace.classes), 12)}."
        )
    order = {
        name: i
        for i, name in enumerate(urgent or sorted(trace.classes, key=lambda name: (len(name) * name.isdecimal(), name)))
    }
    given = [order.get(name, len(order)) for name in trace.classes]
    return np.array([given if urgent else found.ranks or given for found in recording.orders], float)


def _serve_users(
    work: Workload, think: Floats, user: Integers, capacity: Capacity, rules: Integers, slack: float
) -> tuple[Schedule, float]:
    """Each user's jobs one after the other. Also returns the time up to which nearly all users still have jobs left."""
    jobs, order = np.bincount(user), np.argsort(user, kind="stable")
    pools = tuple((first, 1) for first in (np.cumsum(jobs) - jobs).tolist())
    served = _serve(replace(work, release=think, pools=pools), order, capacity, rules, slack)
    done = np.sort(served.arrival[work.first[order[np.cumsum(jobs) - 1]]])
    return served, float(done[len(done) // 20]) if jobs.mean() >= 20 else math.inf


def _serve(work: Workload, order: Integers, capacity: Capacity, rules: Integers, slack: float) -> Schedule:
    """Give the engine the jobs in the order that it wants, and return their visits in the workload's."""
    if (np.diff(order) > 0).all():
        return engine.run(work, capacity, rules, slack)
    rows, first = engine.visits_of(work.first, order)
    columns: dict[str, Any] = {
        name: column[rows] for name in engine.VISIT_COLUMNS if len(column := getattr(work, name))
    }
    served = engine.run(replace(work, release=work.release[order], first=first, **columns), capacity, rules, slack)
    back = np.argsort(rows)
    return Schedule(*(column[back] for column in served))  # type: ignore[arg-type]


def _rows(recording: Recording, work: Workload, served: Schedule, horizon: float) -> Visits:
    """Every visit of the workload as far as it got by the horizon."""
    source, length = recording.rows, np.diff(work.first)
    heads = np.repeat(work.first[:-1], length)
    late = ~(served.departure <= horizon)
    rows = replace(
        source,
        arrival=served.arrival,
        start=np.where(served.start <= horizon, served.start, np.nan),
        departure=np.where(late, np.nan, served.departure),
        outcome=np.where(late, UNFINISHED, served.outcome).astype(np.int8),
        job=None if source.job is None else source.job[heads],
        job_class=None
        if source.job_class is None
        else np.where(recording.own, source.job_class, source.job_class[heads]),
        entry=None if source.entry is None else served.arrival[heads] - (source.arrival - source.entry)[heads],
    )
    completed = rows.outcome == COMPLETED
    leave = rows.departure + work.transit * completed
    if source.job_outcome is None and not (completed & (leave > horizon)).any():
        return rows
    job_outcome = np.where(leave <= horizon, rows.outcome, UNFINISHED)
    if source.job_outcome is not None:
        # What was lost on the wire is lost again.
        job_outcome = np.where(
            (job_outcome == COMPLETED) & (source.job_outcome == DROPPED) & (source.outcome == COMPLETED),
            DROPPED,
            job_outcome,
        )
        job_outcome = np.where(source.job_outcome == OVERHEAD, OVERHEAD, job_outcome)
    return replace(rows, exit=np.where(leave <= horizon, leave, np.nan), job_outcome=job_outcome.astype(np.int8))


def _buffer_notes(trace: Trace, changes: Changes, buffer: Floats) -> list[Note]:
    taken = [
        f"{station.name}: {places:g}"
        for station, places in zip(trace.stations, buffer, strict=True)
        if places < math.inf and station.name not in changes.buffer and EVERY_STATION not in changes.buffer
    ]
    message = (
        f"Where the trace has drops, the buffer is taken as the longest queue seen ({listing(taken)}), and drops from "
        "its tail. Pass --buffer to change it."
    )
    return [Note("buffer_inferred", message)] if taken else []
