"""The load of the busiest hours, where the load follows a pattern."""

import math
from dataclasses import dataclass

import numpy as np

from traceq.analysis.metrics import GroupMetrics
from traceq.analysis.runs import Tallies
from traceq.measure import totals
from traceq.measure.groupings import STATIONS
from traceq.roster import DAY, recurring
from traceq.stats.peaks import highest_rate
from traceq.stats.result import Floats, Integers, ratio
from traceq.stats.stationarity import CYCLE, DAILY_CYCLE, STEADY

_HOUR = 3600.0
_STEPS_A_DAY, _MOST_STEPS = 96, 2_000_000
_STATIONS_JUDGED, _FEWEST_JOBS = 8, 50
# Without a trend or a cycle, a stretch must be this far above the mean to be more than a burst.
_LEAST_PEAK, _MORE_SIGMAS = 1.25, 2.0


@dataclass(frozen=True)
class PeakLoad:
    station: str
    load: float  # what arrives then, as a share of what the servers can do
    when: str  # as in "at 14:00 on a usual day"


def peak_load(stations: GroupMetrics, tallies: Tallies, patterns: Integers) -> PeakLoad | None:
    """The highest that any of the busiest stations is offered, or None if their load keeps to one level."""
    terms, run = stations.terms, tallies.runs[0]
    clock = run.measurements.trace.clock
    work = stations.masked("utilization", ratio(stations.values["service_time"], stations.capacity.limited))
    offered = np.nan_to_num(work * terms["arrivals"] / terms["time"])
    step = run.window.length / (len(stations.totals.edges) // 2)
    counts = stations.totals.per_pair(totals.ARRIVALS)
    shortest = min(_HOUR, run.window.length / 8) if clock.unit else run.window.length / 128
    daily: tuple[Floats, Floats] | None = None
    found = []
    for i in np.argsort(-offered, kind="stable")[:_STATIONS_JUDGED].tolist():
        if not offered[i] >= 0.5 * offered.max() > 0:
            break
        own, steady = counts[i], patterns[i] == STEADY
        found += _slowest_stretch(stations, i, tallies)
        if own.sum() >= _FEWEST_JOBS and (filled := (np.flatnonzero(own)[-1] + 1) / len(own)) < 0.95:
            found.append(PeakLoad(stations.names[i], float(offered[i] / filled), "until the last arrival"))
            own, steady = np.trim_zeros(own, "b"), patterns[i] not in (CYCLE, DAILY_CYCLE)  # the drain is no pattern
        least = max(shortest, 2 * stations.values["service_time"][i])
        peak = highest_rate(own, max(round(least / step), 1), more_sigmas=_MORE_SIGMAS if steady else 0.0)
        if steady and peak.surely < _LEAST_PEAK * own.mean():
            continue
        scale, when = (
            work[i] / step / len(tallies.runs),
            f"around {_moment(tallies, run.window.start + peak.at * step)}",
        )
        if not steady and (daily := daily or _by_quarter_hour(stations, tallies)):
            edges, fine = daily[0], daily[1][i]
            for days in (1, 7):
                period, length = days * _STEPS_A_DAY, DAY / _STEPS_A_DAY
                usual = highest_rate(fine, min(round(least / length), period // 4), period)
                if len(fine) >= 2 * period - 4 and usual.surely / length > peak.surely * scale / work[i]:
                    peak, scale = usual, work[i] / length
                    moment = clock.date(edges[int(usual.at)] + usual.at % 1 * length)
                    when = f"around {moment:%H:%M} each day" if days == 1 else f"around {moment:%H:%M} on {moment:%A}s"
                    when = when if clock.dated else "at the busiest time of day"
        found.append(PeakLoad(stations.names[i], float(peak.rate * scale), when))
    return max((peak for peak in found if peak.load > offered.max()), key=lambda peak: peak.load, default=None)


def _slowest_stretch(stations: GroupMetrics, i: int, tallies: Tallies) -> list[PeakLoad]:
    """The load of a station where its service is slower than chance allows, if it is in any sixteenth of the window."""
    window, (count, mean, deviation) = tallies.runs[0].window, stations.durations["service"][:3, i]
    table = stations.totals.table[i, 1:-1]
    if count < 16 * _FEWEST_JOBS or len(table) % 16 or tallies.runs[0].measurements.trace.rows.width is not None:
        return []
    sums = table.reshape(16, -1, table.shape[1]).sum(axis=1)
    done = np.maximum(sums[:, totals.COMPLETIONS], 1)
    service = sums[:, totals.BUSY] / done
    slow = (done >= 10 * stations.capacity.limited[i]) & (service > 1.15 * mean)
    slow &= service > mean + 5 * deviation / np.sqrt(done)
    load = service * sums[:, totals.ARRIVALS] * 16 / tallies.length / stations.capacity.limited[i]
    if not slow.any():
        return []
    at = np.flatnonzero(slow)[np.argsort(load[slow])[slow.sum() // 2]]
    when = f"around {_moment(tallies, window.start + (at + 0.5) / 16 * window.length)}, when service is slow,"
    return [PeakLoad(stations.names[i], float(load[at]), when)]


def _moment(tallies: Tallies, offset: float) -> str:
    clock, length = tallies.runs[0].measurements.trace.clock, tallies.runs[0].window.length
    if clock.dated:
        return f"{clock.date(offset):%Y-%m-%d %H:%M}" + ("" if length > _HOUR else f"{clock.date(offset)::%S}")
    return f"time {clock.written(round(offset, 2 - math.floor(math.log10(length))))}"


def _by_quarter_hour(stations: GroupMetrics, tallies: Tallies) -> tuple[Floats, Floats] | None:
    """Edges on the wall clock, and the arrivals [station, step]; None unless it is one run of two days or more."""
    run, step = tallies.runs[0], DAY / _STEPS_A_DAY
    clock, window = run.measurements.trace.clock, run.window
    too_many = window.length / step * len(stations.names) > _MOST_STEPS
    if len(tallies.runs) > 1 or not clock.unit or window.length < 1.9 * DAY or too_many:
        return None
    edges = recurring(clock, window.start, window.end, DAY, np.arange(0.0, DAY, step)).ravel()
    edges = edges[(edges >= window.start) & (edges <= window.end)]
    return edges, run.measurements.tally({STATIONS: edges}, False)[STATIONS].per_slice(totals.ARRIVALS)
