"""--business-time: the trace on a clock that stops while the place is closed."""

from dataclasses import replace
from typing import Any

import numpy as np

from traceq.analysis.periods import open_spans
from traceq.clock import Clock
from traceq.notes import Note
from traceq.roster import Roster
from traceq.trace import TIME_COLUMNS, Floats, Trace, Window


def in_business_time(trace: Trace, open_hours: str) -> Trace:
    """Every time becomes the open time that has passed by then, so that the trace has no dates."""
    spans = open_spans(trace.clock, Window(*trace.span), open_hours)
    passed = np.append(0, np.cumsum(np.diff(spans) * (np.arange(len(spans) - 1) % 2 == 0)))

    def stopped(times: Floats) -> Floats:
        return np.interp(times, spans, passed - np.interp(trace.span[0], spans, passed)) if len(spans) else times * 0

    times: dict[str, Any] = {
        name: stopped(column) for name, column in trace.rows.columns().items() if name in TIME_COLUMNS
    }
    stations = []
    for station in trace.stations:
        if station.roster:
            steps = station.roster.steps(trace.clock, *trace.span)
            station = station.on_roster(Roster.of(stopped(steps.times), steps.servers))
        stations.append(station)
    start, end = (None if time is None else float(stopped(np.array(time))) for time in trace.selected)
    note = Note("business_time", f"All durations and rates count open hours only ({open_hours}).")
    return replace(
        trace,
        rows=replace(trace.rows, **times),
        stations=tuple(stations),
        clock=Clock("s"),
        notes=(*trace.notes, note),
        business_time=True,
        outliers=None,
        recorded=None,
        selected=(start, end),
    )
