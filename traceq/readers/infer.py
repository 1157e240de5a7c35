"""Starts and departures that a trace does not show, by first come, first served."""

import math
from dataclasses import replace

import numpy as np

from traceq.compiled import helper, kernel
from traceq.errors import TraceError
from traceq.notes import Note, listing
from traceq.trace import COMPLETED, UNFINISHED, Codes, Floats, Integers, Trace, Visits


@helper
def _replace_least(heap: Floats, size: int, value: float) -> None:
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= value:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = value


@kernel
def _starts(arrival: Floats, departure: Floats, free: Floats, start: Floats) -> bool:
    """Fill in FCFS starts on len(free) servers; false if some visit would leave before it could begin."""
    for i in range(len(arrival)):
        start[i] = max(arrival[i], free[0])
        if start[i] > departure[i]:
            return False
        _replace_least(free, len(free), departure[i])
    return True


@kernel
def _serve(arrival: Floats, service: Floats, free: Floats, start: Floats) -> None:
    for i in range(len(arrival)):
        start[i] = max(arrival[i], free[0])
        _replace_least(free, len(free), start[i] + service[i])


def _idle_servers(servers: float, visits: int) -> Floats:
    return np.full(int(min(servers, max(visits, 1))), -math.inf)


def fcfs_starts(arrival: Floats, departure: Floats, servers: float) -> Floats | None:
    """Starts of visits in arrival order, or None if so few servers cannot explain the departures."""
    start = np.empty(len(arrival))
    fits = _starts.sized(len(start))(arrival, departure, _idle_servers(servers, len(start)), start)
    return start if fits else None


def least_servers(arrival: Floats, departure: Floats) -> int:
    """The fewest FCFS servers that explain the overtaking."""
    low, high = 0, 1
    while fcfs_starts(arrival, departure, high) is None:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if fcfs_starts(arrival, departure, middle) is None else (low, middle)
    return high


def _queues(rows: Visits, chosen: Integers, tie: Floats) -> list[Integers]:
    """The chosen rows of each station and run, in arrival order; `tie` settles equal arrivals."""
    queue = rows.station[chosen].astype(np.int64)
    if rows.replication is not None:
        queue = queue << 32 | rows.replication[chosen]
    order = np.argsort(queue.astype(np.uint16) if queue.max(initial=0) < 1 << 16 else queue, kind="stable")
    queues = np.split(chosen[order], np.flatnonzero(np.diff(queue[order])) + 1) if len(chosen) else []
    return [q if (np.diff(rows.arrival[q]) > 0).all() else q[np.lexsort((tie[q], rows.arrival[q]))] for q in queues]


def serve_in_order(rows: Visits, service: Floats, servers: Floats) -> Visits:
    """Fill in start and departure of the completed visits from their service times; `servers` is by station.

    Of visits that arrive together the shorter goes first, so that the order of the rows decides nothing.
    """
    start, departure = rows.start.copy(), rows.departure.copy()
    for queue in _queues(rows, np.flatnonzero(rows.outcome == COMPLETED), service):
        begun = np.empty(len(queue))
        free = _idle_servers(servers[rows.station[queue[0]]], len(queue))
        _serve.sized(len(queue))(rows.arrival[queue], service[queue], free, begun)
        start[queue], departure[queue] = begun, begun + service[queue]
    return replace(rows, start=start, departure=departure)


def _count(station: Codes, stations: int) -> Integers:
    return np.bincount(station, minlength=stations)


def infer_starts(trace: Trace, assume_one_server: bool = True) -> Trace:
    """Give starts to the stations that have none, where the servers are given or nobody overtakes."""
    rows, count = trace.rows, len(trace.stations)
    startless = np.isnan(rows.start)
    lacking = _count(rows.station[startless & (rows.outcome == COMPLETED)], count) > 0
    if lacking.any():
        lacking &= _count(rows.station[~startless], count) == 0
    if not lacking.any():
        return trace
    served = lacking[rows.station] & ((rows.outcome == COMPLETED) | (rows.outcome == UNFINISHED))
    leave = np.nan_to_num(rows.departure, nan=math.inf)
    by_station: dict[int, list[Integers]] = {}
    for queue in _queues(rows, np.flatnonzero(served), leave):
        by_station.setdefault(int(rows.station[queue[0]]), []).append(queue)

    start, stations = rows.start.copy(), list(trace.stations)
    assumed, given, unknown = [], [], []
    for code, queues in by_station.items():
        station = stations[code]
        times = [(rows.arrival[queue], leave[queue]) for queue in queues]
        wide = rows.width is not None and any((rows.width[queue] != 1).any() for queue in queues)
        if (wide and station.servers != math.inf) or (station.servers is None and not assume_one_server):
            continue
        starts = [fcfs_starts(*pair, station.servers or 1) for pair in times]
        if any(begun is None for begun in starts):
            least = max(least_servers(*pair) for pair in times)
            if station.servers is not None:
                raise TraceError(
                    f"{trace.name}: visits to {station.name} overtake more than first come, first served allows with "
                    f"--servers {station.servers:g}. The least that fits is {least}; or leave --servers out."
                )
            unknown.append(f"{station.name}: {least}")
            continue
        for queue, begun in zip(queues, starts, strict=True):
            assert begun is not None
            start[queue] = np.where(np.isinf(begun), np.nan, begun)
        (given if station.servers else assumed).append(station.name)
        stations[code] = replace(station, servers=station.servers or 1)
    notes = _inference_notes(assumed, given, unknown)
    return replace(trace, rows=replace(rows, start=start), stations=tuple(stations), notes=trace.notes + notes)


def _inference_notes(assumed: list[str], given: list[str], unknown: list[str]) -> tuple[Note, ...]:
    notes = []
    if assumed:
        message = (
            f"No start times at {listing(assumed)}, and nobody overtakes: waits, S and U assume one first-come, "
            "first-served server. Pass --servers if there are more."
        )
        notes.append(Note("starts_inferred", message))
    if given:
        message = (
            f"No start times at {listing(given)}: waits, S and U assume first come, first served on the servers given."
        )
        notes.append(Note("starts_inferred", message))
    if unknown:
        message = (
            "No start times, and visits overtake, so wait, S and U are unknown; N, R and X are exact. If service is "
            f"first come, first served, pass --servers. The least that fits is {listing(unknown)}."
        )
        notes.append(Note("overtaking", message))
    return tuple(notes)
