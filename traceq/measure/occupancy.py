"""The number present over time: its peak, its time-weighted distribution, and the busy periods."""

import math
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from traceq.compiled import kernel
from traceq.measure.sojourns import NOTHING, Sojourns
from traceq.stretches import stretches
from traceq.trace import Codes, Floats, Integers, Mask, Window

PEAK, TIME_AT_PEAK, PERIODS, PERIOD_SUM, LONGEST, FIRST_IDLE, OPEN_SINCE = range(7)


@dataclass(frozen=True)
class Occupancy:
    """Per group. Busy periods are those that begin and end in the window."""

    # [field, group]. FIRST_IDLE: when the group was first seen empty, or inf. OPEN_SINCE: when the busy period that
    # is open at the window's end began; -inf if not in the window, inf if there is none.
    table: Floats
    time_at_level: list[Floats]
    regenerations: Floats  # when the busy periods began, if they were asked for

    def merge(self, later: "Occupancy", adjacent: bool) -> "Occupancy":
        """With the next slice of time, or (not `adjacent`) with another run."""
        a, b = self.table, later.table
        table = a + np.where(np.isfinite(b), b, 0)
        table[PEAK] = np.maximum(a[PEAK], b[PEAK])
        table[TIME_AT_PEAK] = a[TIME_AT_PEAK] * (a[PEAK] == table[PEAK]) + b[TIME_AT_PEAK] * (b[PEAK] == table[PEAK])
        table[LONGEST] = np.maximum(a[LONGEST], b[LONGEST])
        if adjacent:
            crossing = np.isfinite(a[OPEN_SINCE]) & np.isfinite(b[FIRST_IDLE])
            length = np.subtract(b[FIRST_IDLE], a[OPEN_SINCE], out=np.zeros(a.shape[1]), where=crossing)
            table[PERIODS] += crossing
            table[PERIOD_SUM] += length
            table[LONGEST] = np.maximum(table[LONGEST], length)
        table[FIRST_IDLE] = np.minimum(a[FIRST_IDLE], b[FIRST_IDLE])
        table[OPEN_SINCE] = np.where(b[OPEN_SINCE] == -np.inf, a[OPEN_SINCE], b[OPEN_SINCE])
        levels = [_padded_sum(x, y) for x, y in zip(self.time_at_level, later.time_at_level, strict=True)]
        return Occupancy(table, levels, np.concatenate([self.regenerations, later.regenerations]))


def _padded_sum(first: Floats, second: Floats) -> Floats:
    total = np.zeros(max(len(first), len(second)))
    total[: len(first)] = first
    total[: len(second)] += second
    return total


class _Events(NamedTuple):
    """The rises and falls of a number. Group g has those from `begins[g]` to `ends[g]`, each kind in order of time."""

    ups: Floats
    downs: Floats
    begins: Integers
    ends: Integers
    up_steps: Floats = NOTHING  # how far each rises; empty where all steps are 1
    down_steps: Floats = NOTHING


class _Part(NamedTuple):
    """The stretch of time that is swept."""

    start: float
    end: float
    closed: bool
    instant: float  # a state that is shorter counts toward no peak


@kernel
def _gather(group: Codes, enter: Floats, leave: Floats, events: _Events, mixed: Mask) -> None:
    """Put each group's entries and exits side by side, and mark which of the two are not in order yet."""
    ups, downs, begins, ends, _, _ = events
    for row in range(len(enter)):
        if enter[row] == enter[row]:
            g = group[row] if len(group) else 0
            at = ends[g]
            ups[at], downs[at] = enter[row], leave[row] if leave[row] == leave[row] else math.inf
            if at > begins[g]:
                mixed[g, 0] |= ups[at] < ups[at - 1]
                mixed[g, 1] |= downs[at] < downs[at - 1]
            ends[g] = at + 1


@kernel
def _sweep(events: _Events, part: _Part, table: Floats, time_at_level: Floats, regenerations: Floats) -> int:
    """Fill `table` as Occupancy has it, and the other two unless they are empty. Returns the regenerations found."""
    ups, downs, begins, ends, up_steps, down_steps = events
    start, end, closed, instant = part
    found, base = 0, 0
    for g in range(len(ends)):
        i, j, stop, highest = begins[g], begins[g], ends[g], 0
        level, now, peak, at_peak = 0.0, -math.inf, 0.0, 0.0
        since, first_idle, periods, total, longest = math.inf, math.inf, 0.0, 0.0, 0.0
        while now < end:
            up = ups[i] if i < stop else math.inf
            down = downs[j] if j < stop else math.inf
            then = min(up, down)
            held = min(then, end) - max(now, start)
            if held > 0 and len(time_at_level):
                time_at_level[base + int(level)] += held
                highest = max(highest, int(level))
            if then - now > instant:
                if held > 0 and level >= peak:
                    at_peak = at_peak + held if level == peak else held
                    peak = level
                if level > 0 and since == math.inf:
                    since = now if now >= start else -math.inf
                    if now >= start and found < len(regenerations):
                        regenerations[found] = now
                        found += 1
                elif level <= 0:
                    if then > start:
                        first_idle = min(first_idle, max(now, start))
                    if -math.inf < since < math.inf:
                        periods, total, longest = periods + 1, total + now - since, max(longest, now - since)
                    since = math.inf
            now = then
            if now < end:
                if len(up_steps):
                    level += -down_steps[j] if down < up else up_steps[i]
                else:
                    level += 1.0 - 2.0 * (down < up)
                i, j = i + (down >= up), j + (down < up)
        if closed and stop > begins[g] and downs[stop - 1] == end:
            first_idle = min(first_idle, end)
            if -math.inf < since < math.inf:
                periods, total, longest = periods + 1, total + end - since, max(longest, end - since)
        table[PEAK, g], table[TIME_AT_PEAK, g] = peak, at_peak
        table[FIRST_IDLE, g], table[OPEN_SINCE, g] = first_idle, since
        table[PERIODS, g], table[PERIOD_SUM, g], table[LONGEST, g] = periods, total, longest
        # The next group's levels follow the peak, in place of those that lasted only an instant.
        for above in range(int(peak) + 1, highest + 1):
            time_at_level[base + above] = 0.0
        base += int(peak) + 1
    return found


def _in_order(times: Floats) -> Floats:
    """The same array if it is in order and has no NaN; otherwise a sorted copy."""
    return times if len(times) > 1 and (times[1:] >= times[:-1]).all() else np.sort(times)


def _sorted_events(sojourns: Sojourns, enter: Floats) -> _Events:
    """Each row rises at `enter`, unless that is NaN, and falls at its departure."""
    begins = sojourns.offsets[:-1]
    if not len(sojourns.group) and enter is sojourns.arrival:
        ups, downs = _in_order(enter), _in_order(sojourns.departure)
        if len(downs) and np.isnan(downs[-1]):
            downs[np.searchsorted(downs, np.nan) :] = np.inf
        if not len(ups) or not np.isnan(ups[-1]):
            return _Events(ups, downs, begins, sojourns.offsets[1:])
    events = _Events(np.empty(len(sojourns)), np.empty(len(sojourns)), begins, begins.copy())
    mixed = np.zeros((sojourns.groups, 2), np.bool_)
    _gather.sized(len(sojourns))(sojourns.group, enter, sojourns.departure, events, mixed)
    for group, kind in np.argwhere(mixed).tolist():
        (events.downs if kind else events.ups)[begins[group] : events.ends[group]].sort()
    return events


def _part(part: Window, window: Window) -> _Part:
    return _Part(float(part.start), float(part.end), bool(part.closed), float(_instant(window)))


def _instant(window: Window) -> float:
    """A state shorter than this is an artefact of floating point, as when a start was computed as arrival + wait."""
    return max(abs(window.start), abs(window.end)) * 2.0**-46


def number_present(
    sojourns: Sojourns, window: Window, part: Window | None = None, regenerations: bool = False
) -> Occupancy:
    """Sweep the arrivals and departures in the window, or in a `part` of it."""
    part = part or window
    pieces = stretches(sojourns.arrival, sojourns.departure, part, sojourns.groups, 2 * _instant(window))
    if not pieces:
        return _number_present(sojourns, window, part, regenerations)
    swept = [_number_present(sojourns.take(rows), window, stretch, regenerations) for rows, stretch in pieces]
    # The regenerations are joined once, since each merge would copy all those before it.
    whole = reduce(partial(Occupancy.merge, adjacent=True), (replace(one, regenerations=NOTHING) for one in swept))
    return replace(whole, regenerations=np.concatenate([one.regenerations for one in swept]))


def _number_present(sojourns: Sojourns, window: Window, part: Window, regenerations: bool) -> Occupancy:
    events = _sorted_events(sojourns, sojourns.arrival)
    table, time_at_level = np.empty((7, sojourns.groups)), np.zeros(len(sojourns) + sojourns.groups)
    points = np.empty(len(sojourns) if regenerations else 0)
    found = _sweep.sized(len(sojourns))(events, _part(part, window), table, time_at_level, points)
    bounds = np.cumsum(table[PEAK] + 1).astype(np.int64)
    levels = np.split(time_at_level[: bounds[-1]].copy(), bounds[:-1])
    return Occupancy(table, levels, points[:found].copy())


@kernel
def _one_at_a_time(group: Codes, start: Floats, departure: Floats, instant: float, free: Floats) -> bool:
    """Whether each service begins after that of its group's row before, which settles the commonest case at once."""
    for row in range(len(start)):
        if start[row] == start[row]:
            g = group[row] if len(group) else 0
            if start[row] < free[g] - instant:
                return False
            free[g] = max(free[g], departure[row]) if departure[row] == departure[row] else math.inf
    return True


def number_in_service(sojourns: Sojourns, window: Window, part: Window | None = None) -> Occupancy:
    """The peak of the busy servers, counting a visit by its width, and how long a peak over 1 lasted."""
    part = part or window
    if sojourns.width is None:
        free = np.full(sojourns.groups, -np.inf)
        if _one_at_a_time.sized(len(sojourns))(
            sojourns.group, sojourns.start, sojourns.departure, _instant(window), free
        ):
            table = np.zeros((7, sojourns.groups))
            table[PEAK] = free > -np.inf
            return Occupancy(table, [], NOTHING)
        events = _sorted_events(sojourns, sojourns.start)
    else:
        served = sojourns.take((sojourns.width > 0) & ~np.isnan(sojourns.start))
        assert served.width is not None
        group = served.group if len(served.group) else np.zeros(len(served), np.int32)
        leave = np.nan_to_num(served.departure, nan=np.inf)
        by_start, by_leave = np.lexsort((served.start, group)), np.lexsort((leave, group))
        bounds, steps = (served.offsets[:-1], served.offsets[1:]), (served.width[by_start], served.width[by_leave])
        events = _Events(served.start[by_start], leave[by_leave], *bounds, *steps)
    table = np.empty((7, sojourns.groups))
    _sweep.sized(len(sojourns))(events, _part(part, window), table, NOTHING, NOTHING)
    return Occupancy(table, [], NOTHING)


def envelope(sojourns: Sojourns, edges: Floats) -> tuple[Floats, Floats]:
    """[group, slice]: the least and the greatest number present, so that a thinned plot loses no spike."""
    events = _sorted_events(sojourns, sojourns.arrival)
    least, greatest = np.full((2, sojourns.groups, len(edges) - 1), np.inf)
    greatest *= -1
    _extremes.sized(len(sojourns))(events, edges, _instant(Window(edges[0], edges[-1])), least, greatest)
    return least, greatest


@kernel
def _extremes(events: _Events, edges: Floats, instant: float, least: Floats, greatest: Floats) -> None:
    ups, downs, begins, ends, _, _ = events
    for g in range(len(ends)):
        i, j, now, k = begins[g], begins[g], -math.inf, 0
        while k < len(edges) - 1:
            up = ups[i] if i < ends[g] else math.inf
            down = downs[j] if j < ends[g] else math.inf
            then = min(up, down)
            if then > edges[k] and then - now > instant:
                least[g, k], greatest[g, k] = min(least[g, k], float(i - j)), max(greatest[g, k], float(i - j))
            if then >= edges[k + 1]:
                k += 1
            else:
                now, i, j = then, i + (down >= up), j + (down < up)
