"""Starts and departures that a trace does not show, by first come, first served."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from traceq.compiled import helper, kernel
from traceq.errors import TraceError
from traceq.notes import Note, listing
from traceq.trace import COMPLETED, UNFINISHED, Floats, Integers, Mask, Trace, Visits

STARTED, COMPLETED_UNSTARTED, WIDE = range(3)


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


def count_starts(trace: Trace) -> Integers:
    """[STARTED to WIDE, station]: counts that add over the partitions of a trace."""
    rows, startless = trace.rows, np.isnan(trace.rows.start)
    served = (rows.outcome == COMPLETED) | (rows.outcome == UNFINISHED)
    wide = np.zeros(len(rows), bool) if rows.width is None else served & (rows.width != 1)
    kinds = (~startless, startless & (rows.outcome == COMPLETED), wide)
    return np.array([np.bincount(rows.station[kind], minlength=len(trace.stations)) for kind in kinds])


def inferable(trace: Trace, counts: Integers) -> Mask:
    """The stations that show no start at all, and for which first come, first served can supply them."""
    servers = np.array([station.servers or np.nan for station in trace.stations])
    # Outside a queue's own log, requests that happen not to overlap prove nothing.
    tried = ~np.isnan(servers) | trace.queue_log
    lacking: Mask = (counts[STARTED] == 0) & (counts[COMPLETED_UNSTARTED] > 0)
    return lacking & tried & ((counts[WIDE] == 0) | np.isinf(servers))  # type: ignore[no-any-return]


def fill_starts(trace: Trace, chosen: Mask) -> tuple[Floats, Integers]:
    """The starts with those at the chosen stations filled in; and where its servers do not fit, the least that do."""
    rows = trace.rows
    served = chosen[rows.station] & ((rows.outcome == COMPLETED) | (rows.outcome == UNFINISHED))
    leave = np.nan_to_num(rows.departure, nan=math.inf)
    start, least = rows.start.copy(), np.zeros(len(chosen), np.int64)
    for queue in _queues(rows, np.flatnonzero(served), leave):
        code, times = rows.station[queue[0]], (rows.arrival[queue], leave[queue])
        begun = fcfs_starts(*times, trace.stations[code].servers or 1)
        if begun is None:
            least[code] = max(least[code], least_servers(*times))
        else:
            start[queue] = np.where(np.isinf(begun), np.nan, begun)
    return start, least


def without_starts(stations: Mask, rows: Visits) -> Visits:
    return replace(rows, start=np.where(stations[rows.station], np.nan, rows.start)) if stations.any() else rows


def with_inference_notes(trace: Trace, chosen: Mask, least: Integers) -> Trace:
    """The trace with the servers and notes that follow from `fill_starts`."""
    stations = list(trace.stations)
    assumed: list[str] = []
    given: list[str] = []
    unknown = []
    for code in np.flatnonzero(chosen).tolist():
        station = stations[code]
        if not least[code]:
            (given if station.servers else assumed).append(station.name)
            stations[code] = replace(station, servers=station.servers or 1)
        elif station.servers is None:
            unknown.append(f"{station.name}: {least[code]}")
        else:
            raise TraceError(
                f"{trace.name}: visits to {station.name} overtake more than first come, first served allows with "
                f"--servers {station.servers:g}. The least that fits is {least[code]}; or leave --servers out."
            )
    return replace(trace, stations=tuple(stations), notes=(*trace.notes, *_inference_notes(assumed, given, unknown)))


def infer_starts(trace: Trace) -> Trace:
    """Give starts to the stations that have none, where the servers are given or nobody overtakes."""
    if not (np.isnan(trace.rows.start) & (trace.rows.outcome == COMPLETED)).any():
        return trace
    chosen = inferable(trace, count_starts(trace))
    if not chosen.any():
        return trace
    start, least = fill_starts(trace, chosen)
    return replace(
        with_inference_notes(trace, chosen, least), rows=without_starts(least > 0, replace(trace.rows, start=start))
    )


def _inference_notes(assumed: list[str], given: list[str], unknown: list[str]) -> Iterator[Note]:
    if assumed:
        yield Note(
            "starts_inferred",
            f"No start times at {listing(assumed)}, and nobody overtakes: waits, S and U assume one first-come, "
            "first-served server. Pass --servers if there are more.",
        )
    if given:
        assumption = "waits, S and U assume first come, first served on the servers given"
        yield Note("starts_inferred", f"No start times at {listing(given)}: {assumption}.")
    if unknown:
        yield Note(
            "overtaking",
            "No start times, and visits overtake, so wait, S and U are unknown; N, R and X are exact. If service is "
            f"first come, first served, pass --servers. The least that fits is {listing(unknown)}.",
        )
