"""Starts and departures that a trace does not show, by first come, first served."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from traceq.compiled import helper, kernel
from traceq.errors import TraceError
from traceq.notes import Note, listing
from traceq.trace import COMPLETED, UNFINISHED, Floats, Integers, Mask, Trace, Visits

STARTED, COMPLETED_UNSTARTED, WIDE = range(3)
_FEWEST_VISITS, _FEWEST_WAITERS, _FEWEST_UNQUEUED, _MOST_VARIATION = 30, 10, 3, 0.15
_FCFS = "waits, S and U assume first come, first served"
_SHRINKS = "service times would shrink whenever a queue forms"
_NOTES = {
    "one": (
        "starts_inferred",
        "No start times at {}, and nobody overtakes: waits, S and U assume one first-come, first-served server. "
        "Pass --servers if there are more.",
    ),
    "given": ("starts_inferred", f"No start times at {{}}: {_FCFS} on the servers given."),
    "several": (
        "starts_inferred",
        f"No start times: {_FCFS} on the fewest servers that fit ({{}}). On fewer, {_SHRINKS}.",
    ),
    "overtaking": (
        "overtaking",
        "No start times, and visits overtake, so wait, S and U are unknown; N, R and X are exact. If service is "
        "first come, first served, pass --servers. The least that fits is {}.",
    ),
    "unclear": (
        "starts_unknown",
        f"No start times at {{}}, so wait, S and U are unknown; N, R and X are exact. On one server {_SHRINKS}, and no "
        "other number stands out. Pass --servers, or --column start=NAME.",
    ),
    "too few": (
        "starts_doubtful",
        f"No start times at {{}}, and on the servers given {_SHRINKS}. There are probably more: check --servers.",
    ),
}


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
    tried &= np.array([station.roster is None for station in trace.stations])
    return lacking & tried & ((counts[WIDE] == 0) | np.isinf(servers))  # type: ignore[no-any-return]


class Trial(NamedTuple):
    """What first come, first served makes of the stations on some number of servers. Trials add over partitions."""

    least: Integers  # by station: 0 if the departures fit those servers, and else the fewest that they do fit
    service: Floats  # [station, whether the visit waited, power 0 to 2]: sums of the powers of the service times

    def merge(self, other: "Trial") -> "Trial":
        return Trial(np.maximum(self.least, other.least), self.service + other.service)

    def moments(self) -> tuple[Floats, Floats, Floats]:
        """The count, mean and variance of the service times, each as [whether the visit waited, station]."""
        count, total, squares = self.service.T
        mean = total / np.maximum(count, 1)
        return count, mean, (squares / np.maximum(count, 1) - mean**2).clip(0)

    def shrinks(self, tick: float) -> Mask:
        """Where those who waited seem to be served faster: a sign that they were being served all along."""
        count, mean, variance = self.moments()
        error = np.sqrt((variance / np.maximum(count, 1)).sum(axis=0))
        error *= count[0] >= _FEWEST_UNQUEUED  # so few say nothing of their spread
        shorter: Mask = mean[0] - mean[1] > np.maximum(np.maximum(4 * error, 0.02 * mean[0]), tick)
        shorter &= (count[0] > 0) & (count[1] >= 3) & (count.sum(axis=0) >= _FEWEST_VISITS) & (self.least == 0)
        return shorter


def fill_starts(trace: Trace, servers: Floats, first_own: int = 0) -> tuple[Floats, Trial]:
    """The starts, filled in at the stations whose `servers` are not NaN. The trial counts rows from `first_own` on."""
    rows = trace.rows
    served = ~np.isnan(servers)[rows.station] & ((rows.outcome == COMPLETED) | (rows.outcome == UNFINISHED))
    leave = np.nan_to_num(rows.departure, nan=math.inf)
    start, least, sums = rows.start.copy(), np.zeros(len(servers), np.int64), np.zeros((len(servers), 2, 3))
    for queue in _queues(rows, np.flatnonzero(served), leave):
        code, (arrival, departure) = rows.station[queue[0]], (rows.arrival[queue], leave[queue])
        begun = fcfs_starts(arrival, departure, servers[code])
        if begun is None:
            least[code] = max(least[code], least_servers(arrival, departure))
            continue
        start[queue] = np.where(np.isinf(begun), np.nan, begun)
        counted = (queue >= first_own) & (departure < math.inf)
        service, waited = departure[counted] - begun[counted], (begun > arrival)[counted]
        sums[code] += np.transpose([np.bincount(waited, service**power, 2) for power in range(3)])
    return start, Trial(least, sums)


def choose_servers(trace: Trace, chosen: Mask, attempt: Callable[[Floats], Trial]) -> tuple[Trace, Floats]:
    """The trace with its notes and the servers that were assumed; and the servers on which to fill in the starts.

    Where none are given and nobody overtakes, one server is tried first. If its service times shrink whenever a queue
    forms, there are more, whose service is so even that nobody overtakes: the fewest under which they do not shrink.
    """
    given = np.array([station.servers or np.nan for station in trace.stations], float)
    servers = np.where(chosen, np.nan_to_num(given, nan=1, posinf=np.inf), np.nan)
    first = trial = attempt(servers)
    for code in np.flatnonzero((trial.least > 0) & ~np.isnan(given)):
        raise TraceError(
            f"{trace.name}: visits to {trace.stations[code].name} overtake more than first come, first served allows "
            f"with --servers {given[code]:g}. The least that fits is {trial.least[code]}; or leave --servers out."
        )
    shrinking = first.shrinks(trace.tick)
    more, too_few, enough = shrinking & np.isnan(given), servers, np.where(shrinking & np.isnan(given), np.inf, servers)
    while (searching := more & (enough > too_few + 1)).any():
        tried = np.where(searching, np.where(np.isinf(enough), 2 * too_few, np.floor((too_few + enough) / 2)), np.nan)
        shrinks = attempt(tried).shrinks(trace.tick)
        too_few, enough = np.where(shrinks, tried, too_few), np.where(searching & ~shrinks, tried, enough)
    unclear, sure = np.zeros(len(given), bool), first.moments()[0][0] >= _FEWEST_UNQUEUED
    if more.any():
        count, mean, variance = attempt(servers := enough).moments()
        even = np.sqrt(variance.max(axis=0)) + np.abs(mean[0] - mean[1]) <= _MOST_VARIATION * mean[0] + trace.tick
        # Where nobody would have waited, more servers fit as well, but the waits are known all the same.
        uneven = more & ~(even & ((count[1] >= _FEWEST_WAITERS) | (variance[0] <= (0.01 * mean[0] + trace.tick) ** 2)))
        # In an overload only the first visit finds the server free, and it may be a long one by chance.
        unclear, more, servers = uneven & sure, more & ~uneven, np.where(uneven, 1, servers)
    filled = chosen & (first.least == 0) & ~unclear

    def named(which: Mask, values: Any = None) -> str:
        codes = np.flatnonzero(which)
        return listing([trace.stations[i].name + ("" if values is None else f": {values[i]:g}") for i in codes])

    findings = {
        "one": named(filled & np.isnan(given) & ~more),
        "given": named(filled & ~np.isnan(given)),
        "several": named(filled & more, servers),
        "overtaking": named(first.least > 0, first.least),
        "unclear": named(unclear),
        "too few": named(shrinking & sure & ~np.isnan(given)),
    }
    notes = [Note(_NOTES[key][0], _NOTES[key][1].format(names)) for key, names in findings.items() if names]
    stations = [replace(s, servers=float(servers[i])) if filled[i] else s for i, s in enumerate(trace.stations)]
    return replace(trace, stations=tuple(stations), notes=(*trace.notes, *notes)), np.where(filled, servers, np.nan)


def infer_starts(trace: Trace) -> Trace:
    """Give starts to the stations that have none, where the servers are given or nobody overtakes."""
    if not (np.isnan(trace.rows.start) & (trace.rows.outcome == COMPLETED)).any():
        return trace
    chosen = inferable(trace, count_starts(trace))
    if not chosen.any():
        return trace
    fill = lru_cache(1)(lambda servers: fill_starts(trace, np.frombuffer(servers)))  # mostly the first trial stands
    found, servers = choose_servers(trace, chosen, lambda servers: fill(servers.tobytes())[1])
    return (
        found if np.isnan(servers).all() else replace(found, rows=replace(trace.rows, start=fill(servers.tobytes())[0]))
    )
