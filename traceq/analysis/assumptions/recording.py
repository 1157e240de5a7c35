"""Tests of the record itself: outlying times, gaps, and stamps that are too coarse."""

from collections.abc import Mapping

import numpy as np

from traceq.analysis.metrics import GroupMetrics
from traceq.analysis.runs import Tallies
from traceq.measure import totals
from traceq.measure.groupings import STATIONS, SYSTEM
from traceq.notes import Note, counted
from traceq.trace import Trace
from traceq.units import show_duration, show_number

SMALL_TICK = 1 / 3  # of a service time, or of a threshold
_LEAST_GAPS = 0.1  # of the window
_FEW_LATE = 0.02  # of the jobs; more are a backlog that drains
_GAP_IN_ARRIVALS, _GAP_IN_RESPONSES, _GAP_IN_PAUSES = 50, 10, 3


def stretched_by_outliers(trace: Trace) -> float:
    """The share of the window that only outlying records cover, or 0 if that is too small to matter."""
    found, window = trace.outliers, trace.window
    beyond = (max(found.first - window.start, 0) + max(window.end - found.last, 0)) / window.length if found else 0.0
    return beyond if beyond >= 0.05 else 0.0


def outlier_note(trace: Trace) -> Note | None:
    """If the window holds any of the outlying records that were found in reading."""
    found, window = trace.outliers, trace.window
    if found is None:
        return None
    beyond = stretched_by_outliers(trace)
    if not beyond and not window.holds(found.arrivals).any():
        return None
    one = len(found.arrivals) == 1
    effect = f"last{'s' if one else ''} far longer than any other"
    cut = ""
    if beyond:
        effect = f"lie{'s' if one else ''} so far out as to make {_most(beyond)} of the window"
        ends = {"--from": (found.first, window.start < found.first), "--to": (found.last, window.end > found.last)}
        cut = " ".join(f"{flag} '{trace.clock.written(time)}'" for flag, (time, needed) in ends.items() if needed)
    them = "it" if one else "them"
    return Note(
        "outlying_times",
        f"{counted(len(found.arrivals), 'record')} ({found.places}) {effect}. For the figures without {them}, pass "
        f"--skip-outliers{f'; to keep {them} and measure the rest, {cut}' if cut else ''}.",
    )


def gap_note(metrics: Mapping[str, GroupMetrics], tallies: Tallies) -> Note | None:
    """If much of the window is stretches in which nothing is recorded, far longer than any pause of the traffic."""
    system, stations, run = metrics[SYSTEM], metrics[STATIONS], tallies.runs[0]
    trace, length, arrivals = run.measurements.trace, run.window.length, system.terms["arrivals"][0]
    if len(tallies.runs) > 1 or system.open_terms or trace.packets or trace.simulated:
        return None
    # Finding the gaps takes a sort. It is spared where the system is seldom empty, or no slice lacks arrivals.
    by_slice = system.totals.per_pair(totals.ARRIVALS)[0]
    empty = system.distributions.occupancy.time_at_level[0][0]
    if empty < _LEAST_GAPS * length or by_slice.min() > 0.5 * by_slice.mean():
        return None
    least = length / 20_000
    spans = run.measurements.active_spans(least).clip(run.window.start, run.window.end)
    pauses = np.sort(spans[1:, 0] - spans[:-1, 1])[::-1]
    observed, count = length - np.cumsum(pauses), np.arange(1, len(pauses) + 1)
    apart = pauses >= _GAP_IN_PAUSES * np.maximum(np.append(pauses[1:], 0), least)
    long = pauses * arrivals >= np.maximum(_GAP_IN_ARRIVALS * observed, _GAP_IN_RESPONSES * system.terms["present"][0])
    fitting = np.flatnonzero(apart & long & (arrivals >= 2 * (count + 1)) & (observed > 0))
    if not len(fitting) or (time := observed[fitting[-1]]) > (1 - _LEAST_GAPS) * length:
        return None
    seen = [f"N is {show_number(number * length / time)}" for number in system.values["mean_in_system"] if number >= 0]
    if (busiest := stations.busiest()) is not None:
        where = f" at {stations.names[busiest]}" if len(stations.names) > 1 else ""
        seen.insert(0, f"U{where} is {stations.values['utilization'][busiest] * length / time:.0%}")
    rest = show_duration(time, bool(trace.clock.unit))
    return Note(
        "gaps",
        f"Nothing is recorded for {_most(1 - time / length)} of the window, in "
        f"{counted(fitting[-1] + 1, 'long gap')}{f'. In the {rest} that were observed, ' if seen else ''}"
        f"{' and '.join(seen)}. Leave the gaps out with --open, or choose one stretch with --from and --to.",
    )


def late_ends_note(trace: Trace, system: GroupMetrics, tallies: Tallies) -> Note | None:
    """If nothing arrives in much of the window's end, which only a few long stays fill."""
    arrivals, edges = system.totals.per_slice(totals.ARRIVALS)[0], system.totals.edges
    if len(tallies.runs) > 1 or system.open_terms or trace.packets or trace.simulated or arrivals.sum() < 200:
        return None
    last = len(np.trim_zeros(arrivals, "b"))
    share, late = (edges[-1] - edges[last]) / (edges[-1] - edges[0]), system.totals.levels()[0, last]
    if share < _LEAST_GAPS or not 0 < late <= _FEW_LATE * arrivals.sum():
        return None
    return Note(
        "late_ends",
        f"Nothing arrives in the last {_most(share)} of the window, which lasts until {counted(round(late), 'job')} "
        "ended. So λ, X, U and N are lower than while jobs arrived. "
        f"For that time, pass --to '{trace.clock.written(edges[last])}'.",
    )


def rounding_note(trace: Trace, stations: GroupMetrics, busiest: int | None) -> Note | None:
    """If the clock's tick is not small against the service time at the busiest station."""
    station = int(np.argmax(stations.terms["arrivals"])) if busiest is None else busiest
    service = stations.durations["service"][1, station]
    if not trace.tick or not trace.tick > SMALL_TICK * service:
        return None
    tick, mean = (show_duration(time, bool(trace.clock.unit)) for time in (trace.tick, service))
    return Note(
        "rounded_stamps",
        f"The stamps are rounded to {tick}, and the mean service time is {mean}. Means over many jobs still hold, but "
        "single waits, percentiles and replays do not. Record finer stamps.",
    )


def threshold_note(trace: Trace, threshold: float | None) -> Note | None:
    """If the clock's tick is not small against a wait or response that the user asks about."""
    if not threshold or trace.tick <= SMALL_TICK * threshold:
        return None
    tick, asked = (show_duration(time, bool(trace.clock.unit)) for time in (trace.tick, threshold))
    return Note(
        "rounded_stamps",
        f"The stamps are rounded to {tick}, too coarse to tell who took longer than {asked}. Record finer stamps.",
    )


def _most(share: float) -> str:
    return "over 99%" if share > 0.99 else f"{share:.0%}"
