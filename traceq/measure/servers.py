"""The capacity that a trace shows: its servers and buffers, as given or else as inferred."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from traceq.capacity import Capacity
from traceq.measure.measurements import Measurements, MemoryMeasurements
from traceq.measure.occupancy import PEAK, TIME_AT_PEAK, number_present
from traceq.measure.sojourns import visit_sojourns
from traceq.trace import DROPPED, Floats, Trace, Window


def servers_settled(trace: Trace) -> bool:
    """Whether no station's busy servers need counting."""
    return all(station.servers or station.peak_in_service is not None for station in trace.stations)


def with_peaks(runs: Sequence[Measurements], trace: Trace) -> Trace:
    """The trace, with the most servers that were busy at once in any run, at each station whose are not given."""
    if servers_settled(trace):
        return trace
    busy = reduce(lambda a, b: a.merge(b, adjacent=False), [run.in_service() for run in runs]).table
    stations = [
        station if station.servers else replace(station, peak_in_service=peak, time_at_peak=time)
        for station, peak, time in zip(trace.stations, busy[PEAK].tolist(), busy[TIME_AT_PEAK].tolist(), strict=True)
    ]
    return replace(trace, stations=tuple(stations))


def servers_of(trace: Trace) -> Floats:
    """Per station of a trace that has been through `with_peaks`: the servers given, or else the peak in service."""
    return np.array([station.servers or max(station.peak_in_service or 0, 1) for station in trace.stations], float)


def recorded_capacity(runs: Sequence[Trace]) -> Capacity:
    """The servers, and at the stations that refused somebody the longest queue seen, over runs in memory."""
    servers = servers_of(with_peaks([MemoryMeasurements(run) for run in runs], runs[0]))
    longest = np.fmax.reduce([_longest_queue_where_refused(run) for run in runs])
    return Capacity(servers, np.nan_to_num(longest, nan=np.inf))


def _longest_queue_where_refused(trace: Trace) -> Floats:
    rows = trace.rows
    refused = (rows.outcome == DROPPED) & ((rows.departure == rows.arrival) | trace.packets)
    if not refused.any():
        return np.full(len(trace.stations), np.nan)
    waits = replace(visit_sojourns(trace), departure=np.where(np.isnan(rows.start), rows.departure, rows.start))
    longest = number_present(waits, Window(*trace.span)).table[PEAK]
    return np.where(np.bincount(rows.station[refused], minlength=len(longest)) > 0, longest, np.nan)
