"""How many servers are busy, and how much waiting passes at each such number: the evidence for a station's servers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from traceq.compiled import kernel
from traceq.measure.events import Events, Stretch, instant_in, sorted_events, stretch_of
from traceq.measure.sojourns import NOTHING, Sojourns, visit_sojourns
from traceq.parallel import ordered_map
from traceq.stretches import stretches
from traceq.trace import COMPLETED, Codes, Floats, Integers, Outcomes, Trace, Window

_LEVEL_BITS = 24
_TIME, _WAITING = range(2)
_FREE, _BUSY_SINCE, _SLIP, _BUSY, _WAITED, _WAITERS, _OTHERWISE = range(7)
_MOST_SLIP = 0.02


@dataclass(frozen=True)
class InService:
    """An entry for each station and number in service that occurred in the window. A visit counts by its width."""

    station: Integers
    level: Integers
    time: Floats
    waiting: Floats  # the area under the number waiting meanwhile, without the waits that rounding can make
    # By station:
    peak: Floats  # of the whole trace, leaving aside the overlaps that rounding can make
    waiters: Floats  # the visits in the window that had to wait

    @staticmethod
    def merge(parts: Sequence["InService"]) -> "InService":
        """Of several stretches of time, or several runs."""
        keys = np.concatenate([part.station << _LEVEL_BITS | part.level for part in parts])
        keys, where = np.unique(keys, return_inverse=True)
        time = np.bincount(where, np.concatenate([part.time for part in parts])).astype(float)
        waiting = np.bincount(where, np.concatenate([part.waiting for part in parts])).astype(float)
        peak, waiters = np.max([part.peak for part in parts], axis=0), np.sum([part.waiters for part in parts], axis=0)
        return InService(keys >> _LEVEL_BITS, keys & ((1 << _LEVEL_BITS) - 1), time, waiting, peak, waiters)

    def by_station(self, values: Floats) -> Floats:
        """The sum of a value over each station's entries."""
        return np.bincount(self.station, values, len(self.peak)).astype(float)


def in_service(trace: Trace, part: Window | None = None) -> InService:
    """Of the whole trace, or of a `part` of it for which the trace holds all the visits that are present."""
    visits, whole, window = visit_sojourns(trace), Window(*trace.span), trace.window
    part = part or whole
    slack = trace.overlap + instant_in(whole)
    # Neither a pure delay nor a station that hides its departures has anything to show.
    wanted = np.array([station.departures_known and station.servers != math.inf for station in trace.stations])
    found = []
    if visits.width is None:
        lone, settled = _lone_servers(visits, part, window, slack)
        found.append(lone)
        wanted &= ~settled
    if wanted.any():
        visits = visits if wanted.all() else visits.take(np.flatnonzero(wanted[visits.group]))
        pieces = stretches(visits.arrival, visits.departure, part, visits.groups, 2 * slack) or [(slice(None), part)]
        found += ordered_map(lambda p: _swept(visits.take(p[0]), stretch_of(p[1], whole), window, slack), pieces)
    none, zeros = np.zeros(0, np.int64), np.zeros(visits.groups)
    return InService.merge([InService(none, none, NOTHING, NOTHING, zeros, zeros), *found])


class _Rows(NamedTuple):
    group: Codes
    arrival: Floats
    start: Floats
    departure: Floats
    outcome: Outcomes


@kernel
def _follow_one_server(rows: _Rows, since: float, until: float, begin: float, slack: float, table: Floats) -> None:
    """Mark the stations that are otherwise than one server who takes the rows in turn and never idles while one waits.

    Add up the others' busy and waiting time from `since` to `until`. Rows before `begin` may lack those ahead of them.
    """
    for row in range(len(rows.arrival)):
        g = rows.group[row] if len(rows.group) else 0
        if table[g, _OTHERWISE]:
            continue
        arrival, start, free = rows.arrival[row], rows.start[row], table[g, _FREE]
        leave = rows.departure[row] if rows.departure[row] == rows.departure[row] else math.inf
        if start != start and rows.outcome[row] == COMPLETED:
            continue
        waited_until = start if start == start else leave
        # Whether a visit waits is a matter of chance, so it is multiplied in: a branch would take twice as long.
        waits, first, last = waited_until > arrival + slack, max(arrival, begin), min(waited_until, until)
        table[g, _WAITED] += waits * max(last - max(arrival, since), 0.0)
        table[g, _WAITERS] += waits & (since <= arrival) & (arrival < until)
        beside_idle = (first < table[g, _BUSY_SINCE] - slack) | (last > max(free, first) + slack)
        table[g, _OTHERWISE] = (waits & (waited_until > begin) & beside_idle) | (start < free - slack)
        if start == start:
            table[g, _BUSY_SINCE] = start if start > free + slack else table[g, _BUSY_SINCE]
            if start > begin:
                table[g, _SLIP] += abs(start - max(free, arrival))
            table[g, _BUSY] += max(min(leave, until) - max(start, since), 0.0)
            table[g, _FREE] = max(free, leave)


def _lone_servers(visits: Sojourns, part: Window, window: Window, slack: float) -> tuple[InService, np.ndarray]:
    """The commonest kind of station needs no sorting. Returns those stations' entries, and which they are."""
    table = np.zeros((visits.groups, 7))
    table[:, [_FREE, _BUSY_SINCE]] = -np.inf
    rows = _Rows(visits.group, visits.arrival, visits.start, visits.departure, visits.outcome)
    since, until = float(max(part.start, window.start)), float(min(part.end, window.end))
    _follow_one_server.sized(len(visits))(rows, since, until, float(part.start), slack, table)
    lone = (table[:, _OTHERWISE] == 0) & (table[:, _SLIP] <= _MOST_SLIP * table[:, _BUSY])
    codes, table = np.flatnonzero(lone), np.where(lone[:, None], table, 0.0)
    peak = (lone & (table[:, _FREE] > -np.inf)).astype(float)
    entries = codes, np.ones_like(codes), table[codes, _BUSY], table[codes, _WAITED]
    return InService(*entries, peak, table[:, _WAITERS]), lone


class _Found(NamedTuple):
    by_level: Floats  # [level, _TIME or _WAITING]; the levels of each station follow those of the one before
    levels: Integers  # by station, how many it has there
    peak: Floats


@kernel
def _sweep(
    served: Events, rises: Floats, falls: Floats, queued: Events, part: Stretch, at: Stretch, out: _Found
) -> None:
    """`rises` and `falls` are the running sums of the widths, or empty. `at` is the window, with the slack."""
    since, until, base = max(part.start, at.start), min(part.end, at.end), 0
    for g in range(len(served.ends)):
        stop, i, j, sure = served.ends[g], served.begins[g], served.begins[g], served.begins[g]
        joined, left, last = queued.begins[g], queued.begins[g], queued.ends[g]
        now, highest, peak = since, 0, 0.0
        while True:
            up = served.ups[np.uint64(i)] if i < stop else math.inf
            down = served.downs[np.uint64(j)] if j < stop else math.inf
            join = queued.ups[np.uint64(joined)] if joined < last else math.inf
            leave = queued.downs[np.uint64(left)] if left < last else math.inf
            # Which event is next, and whether time passes, are matters of chance: a branch on them would be slow.
            event = min(min(up, down), min(join, leave))
            then = max(min(event, until), now)
            level = max(int(rises[i] - falls[j] + 1e-6), 0) if len(rises) else i - j
            level = min(level, len(out.by_level) - len(served.ends) - base + g)
            out.by_level[np.uint64(base + level), _TIME] += then - now
            out.by_level[np.uint64(base + level), _WAITING] += (joined - left) * (then - now)
            now, highest = then, max(highest, level * (then > now))
            if event > part.end or event == math.inf:
                break
            i, j = i + (up <= event), j + ((down <= event) & (up > event))
            joined, left = joined + (join <= event), left + (leave <= event)
            # A visit that ends within the slack of a start does not overlap it.
            gone = min(j + (down <= up + at.instant), stop)
            if (rises[i] - falls[gone] if len(rises) else float(i - gone)) > peak and event >= up >= part.start:
                sure = max(sure, gone)
                while sure < stop and served.downs[sure] <= up + at.instant:
                    sure += 1
                peak = max(peak, rises[i] - falls[sure] if len(rises) else float(i - sure))
        out.levels[g], out.peak[g] = highest + 1, peak
        base += highest + 1


def _swept(visits: Sojourns, part: Stretch, window: Window, slack: float) -> InService:
    waited_until = np.fmin(visits.start, visits.departure)
    known = ~np.isnan(visits.start) | (visits.outcome != COMPLETED)
    spans = Sojourns(visits.arrival, NOTHING, waited_until, visits.outcome, visits.group, visits.groups)
    waiting = spans.take(np.flatnonzero(known & ~(waited_until <= visits.arrival + slack)))
    queued = sorted_events(waiting, waiting.arrival)
    served, rises, falls = sorted_events(visits, visits.start), NOTHING, NOTHING
    if visits.width is not None:
        served, rises, falls = _by_width(visits.take((visits.width > 0) & ~np.isnan(visits.start)))
    most = min(int(rises[-1]) + 1 if len(rises) else len(visits), (1 << _LEVEL_BITS) - 1)
    out = _Found(np.zeros((most + visits.groups, 2)), np.zeros(visits.groups, np.int64), np.zeros(visits.groups))
    at = Stretch(float(window.start), float(window.end), True, slack)
    _sweep.sized(len(visits))(served, rises, falls, queued, part, at, out)

    station = np.repeat(np.arange(visits.groups), out.levels)
    level = np.arange(len(station)) - (np.cumsum(out.levels) - out.levels)[station]
    seen = np.flatnonzero(out.by_level[: len(station), _TIME])
    waits = (waiting.arrival >= max(part.start, window.start)) & (waiting.arrival < min(part.end, window.end))
    waiters = np.bincount(waiting.group, waits, visits.groups) if visits.groups > 1 else np.array([waits.sum()])
    time, area = out.by_level[seen].T
    return InService(station[seen], level[seen], time, area, out.peak, waiters.astype(float))


def _by_width(served: Sojourns) -> tuple[Events, Floats, Floats]:
    assert served.width is not None
    group = served.group if len(served.group) else np.zeros(len(served), np.int32)
    leave = np.nan_to_num(served.departure, nan=np.inf)
    by_start, by_leave = np.lexsort((served.start, group)), np.lexsort((leave, group))
    rises, falls = (np.append(0.0, np.cumsum(served.width[order])) for order in (by_start, by_leave))
    return Events(served.start[by_start], leave[by_leave], served.offsets[:-1], served.offsets[1:]), rises, falls
