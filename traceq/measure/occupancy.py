"""The number present over time: its peak, its time-weighted distribution, and the busy periods."""

import math
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from traceq.compiled import kernel
from traceq.measure.events import Events, Stretch, instant_in, sorted_events, stretch_of
from traceq.measure.sojourns import NOTHING, Sojourns
from traceq.stretches import stretches
from traceq.trace import Floats, Window

PEAK, PERIODS, PERIOD_SUM, LONGEST, FIRST_IDLE, OPEN_SINCE = range(6)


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


@kernel
def _sweep(events: Events, part: Stretch, table: Floats, time_at_level: Floats, regenerations: Floats) -> int:
    """Fill `table` as Occupancy has it, the time at each level and any regenerations asked for. Returns their count."""
    ups, downs, begins, ends = events
    start, end, closed, instant = part
    found, base = 0, 0
    for g in range(len(ends)):
        i, j, stop, highest = begins[g], begins[g], ends[g], 0
        now, peak = -math.inf, 0
        since, first_idle, periods, total, longest = math.inf, math.inf, 0.0, 0.0, 0.0
        while now < end:
            up = ups[np.uint64(i)] if i < stop else math.inf
            down = downs[np.uint64(j)] if j < stop else math.inf
            then = min(up, down)
            # Whether two events fall together is a matter of chance, so it is multiplied in: a branch would be slow.
            held, lasts, level = max(min(then, end) - max(now, start), 0.0), then - now > instant, i - j
            time_at_level[np.uint64(base + level)] += held
            highest, peak = max(highest, level * (held > 0)), max(peak, level * (lasts & (held > 0)))
            if lasts & ((level == 0) | (since == math.inf)):
                if level:
                    since = now if now >= start else -math.inf
                    if now >= start and found < len(regenerations):
                        regenerations[found] = now
                        found += 1
                else:
                    if then > start:
                        first_idle = min(first_idle, max(now, start))
                    if -math.inf < since < math.inf:
                        periods, total, longest = periods + 1, total + now - since, max(longest, now - since)
                    since = math.inf
            now, i, j = then, i + (down >= up), j + (down < up)
        if closed and stop > begins[g] and downs[stop - 1] == end:
            first_idle = min(first_idle, end)
            if -math.inf < since < math.inf:
                periods, total, longest = periods + 1, total + end - since, max(longest, end - since)
        table[PEAK, g], table[FIRST_IDLE, g], table[OPEN_SINCE, g] = peak, first_idle, since
        table[PERIODS, g], table[PERIOD_SUM, g], table[LONGEST, g] = periods, total, longest
        # The next group's levels follow the peak, in place of those that lasted only an instant.
        for above in range(peak + 1, highest + 1):
            time_at_level[base + above] = 0.0
        base += peak + 1
    return found


def number_present(
    sojourns: Sojourns, window: Window, part: Window | None = None, regenerations: bool = False
) -> Occupancy:
    """Sweep the arrivals and departures in the window, or in a `part` of it."""
    part = part or window
    pieces = stretches(sojourns.arrival, sojourns.departure, part, sojourns.groups, 2 * instant_in(window))
    if not pieces:
        return _number_present(sojourns, window, part, regenerations)
    swept = [_number_present(sojourns.take(rows), window, stretch, regenerations) for rows, stretch in pieces]
    # The regenerations are joined once, since each merge would copy all those before it.
    whole = reduce(partial(Occupancy.merge, adjacent=True), (replace(one, regenerations=NOTHING) for one in swept))
    return replace(whole, regenerations=np.concatenate([one.regenerations for one in swept]))


def _number_present(sojourns: Sojourns, window: Window, part: Window, regenerations: bool) -> Occupancy:
    events = sorted_events(sojourns, sojourns.arrival)
    table, time_at_level = np.empty((6, sojourns.groups)), np.zeros(len(sojourns) + sojourns.groups)
    points = np.empty(len(sojourns) if regenerations else 0)
    found = _sweep.sized(len(sojourns))(events, stretch_of(part, window), table, time_at_level, points)
    bounds = np.cumsum(table[PEAK] + 1).astype(np.int64)
    levels = np.split(time_at_level[: bounds[-1]].copy(), bounds[:-1])
    return Occupancy(table, levels, points[:found].copy())


def envelope(sojourns: Sojourns, edges: Floats) -> tuple[Floats, Floats]:
    """[group, slice]: the least and the greatest number present, so that a thinned plot loses no spike."""
    events = sorted_events(sojourns, sojourns.arrival)
    least, greatest = np.full((2, sojourns.groups, len(edges) - 1), np.inf)
    greatest *= -1
    _extremes.sized(len(sojourns))(events, edges, instant_in(Window(edges[0], edges[-1])), least, greatest)
    return least, greatest


@kernel
def _extremes(events: Events, edges: Floats, instant: float, least: Floats, greatest: Floats) -> None:
    ups, downs, begins, ends = events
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


def active_spans(begins: Floats, ends: Floats, least_gap: float) -> Floats:
    """[span, 2]: the stretches that these intervals cover, joined across gaps under `least_gap`. NaN is no end."""
    begins, ends = np.sort(begins), np.sort(np.nan_to_num(ends, nan=np.inf))
    last = np.flatnonzero(np.append(begins[1:] - ends[:-1] >= least_gap, True)[: len(begins)])
    return np.column_stack([begins[np.append(0, last + 1)[:-1]], ends[last]])
