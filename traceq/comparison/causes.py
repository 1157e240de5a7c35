"""Why two sides differ: which closes the gap, a replay with the other's arrivals or with its service times?"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from traceq.analysis.analyzing import analyze_trace
from traceq.analysis.options import AnalysisOptions
from traceq.analysis.results import Analysis
from traceq.comparison.baseline import replay_unchanged
from traceq.comparison.reference import Reference
from traceq.errors import TraceError
from traceq.models.changes import Changes, rerun
from traceq.models.recording import Recording
from traceq.notes import Note
from traceq.trace import COMPLETED, UNFINISHED, Floats, Trace

_CLOSES = 0.6
_BY_LITTLE = {"wait": "mean_in_queue", "response": "mean_in_system"}


@dataclass(frozen=True)
class Diagnosis:
    """The mean of `quantity` when the trace is replayed with parts of the other side."""

    cause: str  # arrivals | service | both | structure
    quantity: str
    with_other_arrivals: float
    with_other_service: float
    with_both: float


def diagnose(
    trace: Trace, measured: Analysis, reference: Reference, system: Mapping[str, Any]
) -> tuple[Diagnosis | None, list[Note]]:
    """None where the trace cannot be replayed, or only its rates differ. The notes say why a replay is no guide."""
    differing = {name for name, found in system.items() if found.verdict == "different"}
    quantity = next((name for name, twin in _BY_LITTLE.items() if name in system and {name, twin} & differing), None)
    misleading = any(map(measured.assumptions.failed, ("rounded_stamps", "outlying_times", "starts_doubtful")))
    if quantity is None or reference.closed or misleading:
        return None, []
    try:
        other_trace = reference.trace()
        sides = ((trace, measured), (other_trace, analyze_trace(other_trace)))
        baselines = [replay_unchanged(*side, AnalysisOptions()) for side in sides]
    except TraceError:
        return None, []
    ours, theirs = (replace(baseline.recordings[0], users=None) for baseline in baselines)
    misses = [baseline.note for baseline in baselines if baseline.note]
    found = _swap(ours, theirs, quantity, system[quantity].trace, system[quantity].other)
    # Where a replay does not even give a side back, what it lacks is the cause, whatever a swap happens to do.
    unexplained = misses or any(map(measured.assumptions.failed, ("idle_while_waiting", "closed_system")))
    return replace(found, cause="structure") if found and unexplained else found, misses


def _swap(ours: Recording, theirs: Recording, quantity: str, measured: float, other: float) -> Diagnosis | None:
    work = ours.work
    if len(theirs.work.release) < 2:
        return None
    release = work.release[0] + np.append(0, np.cumsum(np.resize(np.diff(theirs.work.release), len(work.release) - 1)))
    service = _their_service(ours, theirs)
    # Other arrivals span another time, so the replay must not stop where the trace did.
    rows = ours.trace.rows
    finished = np.where(rows.outcome == UNFINISHED, np.int8(COMPLETED), rows.outcome)
    endless = replace(ours, trace=replace(ours.trace, rows=replace(rows, outcome=finished, job_outcome=None)))

    def mean(**swapped: Any) -> float:
        times = getattr(rerun(endless, Changes(), replace(work, **swapped)), quantity)
        return float(np.nanmean(times)) if not np.isnan(times).all() else 0.0

    arrivals, demands, both = mean(release=release), mean(service=service), mean(release=release, service=service)
    if measured == other:
        return None
    floor = 0.01 * max(measured, other)

    def closed(value: float) -> float:
        """The share of the gap that is gone, on a log scale: the two causes multiply."""
        return 1 - abs(math.log((value + floor) / (other + floor)) / math.log((measured + floor) / (other + floor)))

    best = max(closed(arrivals), closed(demands))
    if best >= _CLOSES:
        cause = "arrivals" if closed(arrivals) == best else "service"
    else:
        cause = "both" if closed(both) >= _CLOSES else "structure"
    return Diagnosis(cause, quantity, arrivals, demands, both)


def _their_service(ours: Recording, theirs: Recording) -> Floats:
    codes = {station.name: code for code, station in enumerate(theirs.trace.stations)}
    service = ours.work.service.copy()
    for code, station in enumerate(ours.trace.stations):
        match = 0 if len(codes) == len(ours.trace.stations) == 1 else codes.get(station.name, -1)
        here, there = ours.work.station == code, theirs.work.service[theirs.work.station == match]
        if len(there):
            service[here] = np.resize(there, here.sum())
    return service
