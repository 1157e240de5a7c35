"""A trace as a workload for the engine: its arrivals, routes, service demands and transit times."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from traceq.capacity import Capacity
from traceq.errors import TraceError
from traceq.measure.occupancy import PEAK, number_present
from traceq.measure.order import ServiceOrder
from traceq.measure.routes import job_order, time_to_next
from traceq.measure.sojourns import visit_sojourns
from traceq.models.engine import VISIT_COLUMNS, Workload, ranges, visits_of
from traceq.models.users import Users, assign_users
from traceq.notes import Note, counted, listing
from traceq.roster import Roster
from traceq.trace import ABANDONED, COMPLETED, DROPPED, UNFINISHED, Floats, Integers, Mask, Trace, Visits, Window

_NEIGHBOURS, _CLOSED = 12, 7200.0  # so many on either side, but not across a gap this long
_PATIENCE = Note(
    "patience",
    "Those who gave up do so again after the same wait. The others' patience is drawn from what the waits show of it, "
    "and is endless past the longest of them: a much slower system would lose more jobs, and have shorter waits, than "
    "is shown.",
)


@dataclass(frozen=True)
class Recording:
    """One run, ready to be served again."""

    trace: Trace
    work: Workload
    rows: Visits  # per visit of the workload: the recorded visit that it repeats, or borrows from
    own: Mask  # per visit: it is the job's own
    capacity: Capacity  # as recorded
    orders: Sequence[ServiceOrder]
    users: Users | None  # of a closed system
    notes: tuple[Note, ...]
    rosters: Mapping[int, Roster]  # by station, where the servers changed


def require_service_times(trace: Trace, flag: str) -> None:
    """Raise TraceError unless the trace shows them. `flag` is the one that gives the recorded servers."""
    rows = trace.rows
    startless = np.unique(rows.station[(rows.outcome == COMPLETED) & np.isnan(rows.start)])
    if len(startless):
        names = listing([trace.stations[code].name for code in startless])
        raise TraceError(
            f"{trace.name}: does not show when service began at {names}, so the service times are unknown. "
            f"Pass {flag} with the servers that it was recorded on, or --column start=NAME."
        )
    blind = [s.name for s in trace.stations if not s.waits_known or not (s.departures_known or trace.packets)]
    if blind or not (rows.outcome == COMPLETED).any():
        raise TraceError(
            f"{trace.name}: does not tell waits from service times{f' at {listing(blind)}' if blind else ''}. "
            "Use a trace with arrivals, starts and departures."
        )


def recorded_buffers(runs: Sequence[Trace]) -> Floats:
    """The longest queue seen in any run, at the stations that refused somebody; elsewhere no limit."""
    longest = np.full(len(runs[0].stations), np.nan)
    for trace in runs:
        rows = trace.rows
        refused = (rows.outcome == DROPPED) & ((rows.departure == rows.arrival) | trace.packets)
        if refused.any():
            waits = replace(visit_sojourns(trace), departure=np.where(np.isnan(rows.start), rows.departure, rows.start))
            queue = number_present(waits, Window(*trace.span)).table[PEAK]
            longest = np.where(
                np.bincount(rows.station[refused], minlength=len(queue)), np.fmax(longest, queue), longest
            )
    return np.where(np.isnan(longest), np.inf, longest)


def record(
    trace: Trace, servers: Floats, rosters: Mapping[int, Roster], orders: Sequence[ServiceOrder], users: int | None
) -> Recording:
    """One run, on these servers and in these orders of service by station. With `users` the system is closed."""
    require_service_times(trace, "--measured-servers")
    order, begins = job_order(trace.rows)
    first = np.append(np.flatnonzero(begins), len(order))
    # Of jobs that arrive together, the one that was served first stays first.
    heads = order[first[:-1]]
    at, first = visits_of(
        first, np.lexsort((heads if trace.packets else trace.rows.start[heads], trace.rows.arrival[heads]))
    )
    rows = trace.rows.take(order[at])
    last = np.zeros(len(rows), bool)
    last[first[1:] - 1] = True
    onward, leave = time_to_next(rows, last), (rows.departure if rows.exit is None else rows.exit)[last]
    delay = np.array([station.delay or 0.0 for station in trace.stations])[rows.station]
    transit = np.where(np.isnan(onward) | (rows.outcome != COMPLETED), delay, onward)
    notes = list(_limits(trace, users, overlapping=int((transit < -1e-9 * np.abs(rows.departure)).sum())))

    source, donor, first, own = _with_borrowed_visits(rows, first, last)
    service, transit = (rows.departure - rows.start)[donor], transit.clip(0)[donor]
    length = np.diff(first)
    taken = rows.take(source)
    if rows.size is not None:
        # A packet keeps its own size along a borrowed route, and a link's service time follows from that.
        size = np.where(own, taken.size, np.repeat(rows.size[source[first[:-1]]], length))  # type: ignore[arg-type]
        sending = size * 8 / np.array([station.rate or np.nan for station in trace.stations])[taken.station]
        service, taken = (
            np.where((donor != source) | ~own, np.where(sending >= 0, sending, service), service),
            replace(taken, size=size),
        )
        service = np.where(np.isnan(service), sending, service)
    if (own & (taken.outcome != COMPLETED)).any():
        how = "its size over the link's rate, and its" if trace.packets else "its service time and"
        message = (
            "A visit that was dropped, abandoned or unfinished shows no demand. If served in the replay, it takes "
            f"{how} further route from a served visit of its station and class, drawn at random."
        )
        notes.append(Note("demand_borrowed", message))
    gave_up = own & (
        (taken.outcome == ABANDONED)
        | ((taken.outcome == DROPPED) & (taken.departure > taken.arrival) & (not trace.packets))
    )
    if gave_up.any():
        notes.append(_PATIENCE)
    work = Workload(taken.arrival[first[:-1]], first, taken.station, np.nan_to_num(service), transit)
    work = replace(
        work,
        width=work.width if taken.width is None else np.nan_to_num(taken.width).clip(0),
        patience=_patience(taken, gave_up, own) if gave_up.any() else work.patience,
    )
    if len(work.width):  # a job too short to count toward the peak must still fit
        servers = servers.copy()
        np.maximum.at(
            servers, work.station, work.width * np.array([not s.servers for s in trace.stations])[work.station]
        )
    closed = (
        assign_users(work.release, leave, users, trace.overlap + np.abs(trace.span).max() * 2.0**-44) if users else None
    )
    return Recording(
        trace, work, taken, own, Capacity(servers, recorded_buffers([trace])), orders, closed, tuple(notes), rosters
    )


def with_load(recording: Recording, factor: float) -> tuple[Recording, Integers]:
    """So many times the jobs at the same times of day; and for each recorded job its new place, or -1.

    Fewer are a random choice. A further one is like a random job, and arrives at random among some neighbours.
    """
    work, rng = recording.work, np.random.default_rng(0)
    count = len(work.release)
    kept = np.flatnonzero(rng.random(count) < factor)
    beside, like = rng.integers(count, size=(2, round(count * max(factor - 1, 0))))
    stretch = np.append(0, np.cumsum(np.diff(work.release) > _CLOSED))
    first_near = np.maximum(beside - _NEIGHBOURS, np.searchsorted(stretch, stretch[beside]))
    last_near = np.minimum(beside + _NEIGHBOURS, np.searchsorted(stretch, stretch[beside], "right") - 1)
    release = np.append(work.release[kept], rng.uniform(work.release[first_near], work.release[last_near]))
    order = np.argsort(release, kind="stable")
    at, first = visits_of(work.first, np.append(kept, like)[order])
    columns: dict[str, Any] = {name: getattr(work, name)[at] for name in VISIT_COLUMNS if len(getattr(work, name))}
    rows, place = recording.rows.take(at), np.full(count, -1)
    rows = replace(rows, job=None if rows.job is None else np.repeat(np.arange(len(order)), np.diff(first)))
    place[kept] = np.argsort(order)[: len(kept)]
    more = replace(work, release=release[order], first=first, **columns)
    trace = replace(recording.trace, job_names=None)
    return replace(recording, trace=trace, work=more, rows=rows, own=recording.own[at]), place


def _patience(rows: Visits, gave_up: Mask, own: Mask) -> Floats:
    """One who was served had more patience than their wait. It is drawn from the station's Kaplan-Meier estimate."""
    waited = np.nan_to_num(np.where(gave_up, rows.departure, rows.start) - rows.arrival) * own
    patience, chance = np.full(len(rows), math.inf), np.random.default_rng(0).random(len(rows))
    for station in np.unique(rows.station[gave_up]):
        here = np.flatnonzero(rows.station == station)
        times, leaving = np.unique(waited[here][gave_up[here]], return_counts=True)
        staying = np.append(1, np.cumprod(1 - leaving / (len(here) - np.searchsorted(np.sort(waited[here]), times))))
        passed = np.searchsorted(times, waited[here], "right")
        drawn = np.searchsorted(-staying[1:], -chance[here] * staying[passed])
        patience[here] = np.append(times, math.inf)[np.maximum(drawn, passed)]
    return np.where(gave_up, waited, patience)


def _limits(trace: Trace, users: int | None, overlapping: int) -> Iterator[Note]:
    """What a replay of this trace cannot show."""
    if users:
        yield Note(
            "replayed_as_closed",
            f"Each of {counted(users, 'user')} thinks as long as the trace shows, and then sends the next job. Which "
            "job was whose is not used: each goes to a user who was thinking when it arrived.",
        )
    elif any(name.split(" ")[0] in ("tcp", "sctp") for name in trace.classes if trace.packets):
        yield Note(
            "arrivals_do_not_react",
            "These arrivals come from TCP, which would send faster or slower on a changed system. "
            "Recorded arrivals do not react, so this shows the same traffic, not what TCP would do.",
        )
    if overlapping:
        early = f"{counted(overlapping, 'visit')} began before the job's last had ended."
        yield Note("visits_in_turn", f"{early} The replay takes a job's visits in turn.")
    if trace.rows.width is not None and (trace.rows.width > 1).any():
        yield Note(
            "no_backfilling",
            "A job that needs several servers blocks those behind it. "
            "If the real scheduler backfilled, the replay waits longer.",
        )
    if unrated := listing([station.name for station in trace.stations if not station.departures_known]):
        message = f"With no known rate, {unrated} only delay packets as recorded. Pass --measured-link."
        yield Note("rate_unknown", message)


def _with_borrowed_visits(rows: Visits, first: Integers, last: Mask) -> tuple[Integers, Integers, Integers, Mask]:
    """Give each unserved visit a donor, and each job that was cut short the rest of its donor's route.

    Returns, per visit of the longer workload, the row that it repeats and the row whose demand it has; the jobs'
    first visits; and which visits are a job's own.
    """
    count = len(rows)
    ends = np.repeat(first[1:], np.diff(first))
    whole = (
        rows.outcome if rows.job_outcome is None else np.where(rows.job_outcome == UNFINISHED, UNFINISHED, rows.outcome)
    )[ends - 1] == COMPLETED
    donor, lacking = np.arange(count), np.flatnonzero(rows.outcome != COMPLETED)
    # Not the neighbour in time: a job is most often lost just behind a long one.
    chance = np.random.default_rng(0).random(len(lacking))
    station = rows.station.astype(np.int64) << 32
    served = rows.outcome == COMPLETED
    for key, fit in (
        (station, served),
        (station, served & whole),
        (station + (0 if rows.job_class is None else rows.job_class), served & whole),
    ):
        pool = np.flatnonzero(fit)
        pool = pool[np.argsort(key[pool], kind="stable")] if len(lacking) else pool
        low, high = (np.searchsorted(key[pool], key[lacking], side) for side in ("left", "right"))
        found = high > low
        donor[lacking[found]] = pool[(low + (chance * (high - low)).astype(np.int64))[found]]
    rest = np.where(last & (donor != np.arange(count)), ends[donor] - donor - 1, 0)
    at, starts = ranges(donor, 1 + rest)
    own = np.zeros(len(at), bool)
    own[starts[:-1]] = True
    source = at.copy()
    source[own] = np.arange(count)
    return source, np.where(own, at, donor[at]), starts[first], own
