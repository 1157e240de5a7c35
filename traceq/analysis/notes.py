"""The notes of an analysis: what was inferred, what is unknown, and what should make a reader doubt."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from traceq.analysis.metrics import GroupMetrics
from traceq.analysis.steady_state import SteadyStates
from traceq.measure import totals
from traceq.measure.measurements import NO_RESPONSE, NO_WAIT
from traceq.notes import Note, counted, listing
from traceq.stats.result import Floats, Mask, ratio
from traceq.stats.stationarity import CAUSE_WORDS, CAUSES, OVERLOAD, STEADY
from traceq.trace import Trace
from traceq.units import show_duration


@dataclass(frozen=True)
class Servers:
    """Per station."""

    count: Floats  # NaN: unknown
    inferred: Mask
    brief: Mask  # the inferred peak was held for next to no time


def _names(metrics: GroupMetrics, which: Mask) -> str:
    return listing([metrics.names[i] for i in np.flatnonzero(which)])


def station_notes(trace: Trace, metrics: GroupMetrics, servers: Servers) -> Iterator[Note]:
    columns, unknown = metrics.columns, metrics.survey.unknown
    if servers.inferred.any():
        peaks = listing([f"{metrics.names[i]}: {servers.count[i]:g}" for i in np.flatnonzero(servers.inferred)])
        message = (
            f"Servers are taken as the peak in service ({peaks}). That is a lower bound: "
            "pass --servers if there are more."
        )
        yield Note("servers_inferred", message)
    if servers.brief.any():
        yield Note(
            "servers_doubtful",
            f"At {_names(metrics, servers.brief)} that peak lasts under 0.1% of the time, though jobs wait. Rounded or "
            "overlapping stamps may have raised it, and lowered U. Pass --servers.",
        )
    if (over := columns["utilization"] > 1 + 1e-6).any():
        cause = (
            "the link's rate is higher than assumed (--link)"
            if trace.packets
            else "it has more servers than --servers says, or rows are repeated"
        )
        yield Note("utilization_over_1", f"Utilization is over 1 at {_names(metrics, over)}. Most likely {cause}.")
    if trace.rows.width is not None:
        message = "Jobs may hold several servers at once. U, S and D count server-time, and `service` the time elapsed."
        yield Note("weighted_by_width", message)
    flagged = np.array([not station.waits_known for station in trace.stations])
    explained = any(note.code == "overtaking" for note in trace.notes)
    if (startless := (unknown[NO_WAIT] > 0) & ~flagged).any() and not explained:
        visits = counted(int(unknown[NO_WAIT][startless].sum()), "completed visit")
        by_column = "Give the starts with --column start=NAME. " * bool(trace.input.columns)
        yield Note(
            "starts_unknown",
            f"No start of service for {visits} at {_names(metrics, startless)}, so Nq, S and U are unknown there. "
            f"{by_column}If no visit has one and service is in arrival order, pass --servers.",
        )
    endless = (unknown[NO_RESPONSE] > 0) & np.array([not station.departures_known for station in trace.stations])
    if endless.any() and not any("--link" in note.message for note in trace.notes):
        flag = "--link" if trace.packets else "--column departure=NAME"
        yield Note(
            "departures_unknown",
            f"No end of service at {_names(metrics, endless)}, so N, R, S and U are unknown there. Pass {flag}.",
        )


def flow_notes(trace: Trace, stations: GroupMetrics, system: GroupMetrics) -> Iterator[Note]:
    job = "packet" if trace.packets else "job"
    arrivals, completions, dropped, abandoned, before, after = (
        int(system.columns[name][0])
        for name in ("arrivals", "completions", "dropped", "abandoned", "present_at_start", "unfinished")
    )
    if abs(arrivals - completions) > 0.05 * arrivals:
        parts = {"dropped": dropped, "abandoned": abandoned, "unfinished": after, "present at the start": before}
        yield Note(
            "flow_imbalance",
            f"{counted(arrivals, job)} arrived and {completions:,} completed "
            f"({', '.join(f'{count:,} {what}' for what, count in parts.items() if count)}), so λ and X differ.",
        )
    gaps = {}
    for metrics in (system, stations):
        gap = ratio(metrics.columns["response_time"], metrics.distributions["response"][:, 1]) - 1
        for i in np.flatnonzero(np.abs(gap) > 0.01):
            gaps["the system" if metrics is system else metrics.names[i]] = f"{gap[i]:+.1%}"
    if gaps:
        if len(stations.names) == 1 and len(set(gaps.values())) == 1:
            gaps = dict([gaps.popitem()])
        why = [f"{job}s that cross the window's edges"] * bool(before or after or not (dropped or abandoned))
        why += ["those that are dropped"] * bool(dropped) + ["those that abandon"] * bool(abandoned)
        yield Note(
            "response_differs",
            f"R differs from the mean response ({listing([f'{name} {gap}' for name, gap in gaps.items()], 4)}): "
            "R is all "
            f"time present over the completions, and so counts the time inside the window of {' and '.join(why)}.",
        )


def window_notes(trace: Trace, system: GroupMetrics) -> Iterator[Note]:
    window, (first, last) = trace.window, trace.span
    beyond = max(first - window.start, 0) + max(window.end - last, 0)
    if beyond > 0.01 * window.length:
        message = (
            f"{beyond / window.length:.0%} of the window lies outside the trace, and counts as time in which nothing "
            "happens."
        )
        yield Note("window_beyond_trace", message)
    if system.open:
        outside = int(system.sums[totals.ARRIVALS, 0] - system.open[0][totals.ARRIVALS, 0])
        yield Note(
            "closed_hours",
            f"λ, X, U, N and Nq are of the {show_duration(system.open[1], bool(trace.clock.unit))} of open hours alone "
            f"({counted(outside, 'arrival')} outside them). "
            "Counts, times per job and steady states are of the whole window.",
        )
    if trace.clock.unit is None and not trace.simulated:
        yield Note(
            "time_unit_unknown",
            "The trace does not state its time unit, so results are in its own. Pass --time-unit for seconds.",
        )


def verdict_notes(stations: SteadyStates, system: SteadyStates) -> Iterator[Note]:
    several = len(stations.metrics.names) > 1
    for code in sorted({*stations.causes.tolist(), *system.causes.tolist()}):  # np.unique would import numpy.ma
        if code != STEADY:
            who = ["the system"] * int(several and system.causes[0] == code)
            who += [stations.metrics.names[i] for i in np.flatnonzero(stations.causes == code)]
            advice = (
                "Averages grow with the length of the trace"
                if code == OVERLOAD
                else "Use --from and --to for a steady stretch"
                if len(stations.tallies.runs) > 1
                else "Use --every for periods, or --from and --to for a steady stretch"
            )
            yield Note(
                "not_stationary",
                f"No steady state at {listing(who) or 'the system'}: the trace {CAUSE_WORDS[CAUSES[code] or '']}. "
                f"{advice}.",
            )
    short = (
        (stations.intervals["response"].shortfall > 1)
        & (stations.causes == STEADY)
        & stations.metrics.knows("response")
    )
    if short.any():
        yield Note(
            "too_short",
            f"Too few independent pieces at {_names(stations.metrics, short)} for the intervals to be sound.",
        )
