"""`compare`: a trace against another trace or a model, by intervals for the differences."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from traceq.analysis import analyze
from traceq.analysis.results import Analysis
from traceq.analysis.steady_state import QUANTITIES
from traceq.comparison.causes import Diagnosis, diagnose
from traceq.comparison.reference import LOSS, Reference, Values, model_reference, steady_values
from traceq.errors import TraceError
from traceq.measure.measurements import SYSTEM
from traceq.models.fitting import Fit
from traceq.models.model import Kendall, Model
from traceq.notes import Note, listing
from traceq.presentable import Presentable, plain
from traceq.readers import as_trace, take_reading
from traceq.readers.finish import check_station_names
from traceq.stats.result import NOT_STATIONARY, OK, TOO_SHORT, Estimate
from traceq.trace import Trace, Visits
from traceq.units import parse_share

if TYPE_CHECKING:
    import pandas as pd

CONSISTENT, DIFFERENT, INCONCLUSIVE = "consistent", "different", "inconclusive"
_FEWEST_JOBS = 32
_DOUBT = 3  # the upper end of too short a trace's interval is a guess, so a difference must clear this much of it


@dataclass(frozen=True)
class Difference:
    """trace - other, with an interval that holds together with all the others."""

    trace: float
    other: float
    difference: float
    low: float | None
    high: float | None
    verdict: str


@dataclass(frozen=True, repr=False)
class Comparison(Presentable):
    verdict: str
    quantities: Mapping[str, Mapping[str, Difference]]  # "system" or a station -> quantity -> difference
    other: str
    method: str  # how the other side's values were found
    confidence: float
    tolerance: float
    time_unit: str | None
    diagnosis: Diagnosis | None
    notes: tuple[Note, ...]
    _analysis: Analysis = field(compare=False)
    _reference: Reference = field(compare=False)

    def __repr__(self) -> str:
        return f"<Comparison with {self.other}: {self.verdict}>"

    @cached_property
    def _other_analysis(self) -> Analysis:
        return analyze(self._reference.trace())

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1, **plain(self)}

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        rows = [
            {"station": place, "quantity": name, **plain(d)}
            for place, found in self.quantities.items()
            for name, d in found.items()
        ]
        return pd.DataFrame(rows)


def compare(
    trace: Trace | Any,
    other: Trace | Any = None,
    *,
    model: Any = None,
    station: str | None = None,
    tolerance: float | str | None = None,
    confidence: float | str = 0.95,
    arrival_rate: float | str | None = None,
    service_time: float | str | None = None,
    seed: int = 1,
    **options: Any,
) -> Comparison:
    """Compare a trace's steady state with another trace's, or a model's.

    Kendall shorthand takes the rates that are not given from the trace. A difference within `tolerance` (a share
    of the other side's value) does not count. `station` compares that station alone. `confidence` is that of all
    the intervals together; other options are those of `analyze`.
    """
    if isinstance(other, Model | Fit) or Kendall.parse(other):
        other, model = model, other
    if (other is None) == (model is None):
        raise TraceError("compare needs either a second trace or --model, and not both.")
    if model is None and (arrival_rate or service_time):
        raise TraceError("--arrival-rate and --service-time are for --model. Leave them out.")
    reading = take_reading(options)
    trace = _only(as_trace(trace, **reading), station)
    level, margin = (
        parse_share(confidence, "--confidence"),
        parse_share(tolerance, "--tolerance") if tolerance not in (None, 0, "0") else 0.0,
    )
    # Bonferroni: the chance of any false difference stays within the level, however the quantities hang together.
    places = len(trace.stations) + (len(trace.stations) > 1)
    options["confidence"] = 1 - (1 - level) / (places * (len(QUANTITIES) + 1))
    ours = analyze(trace, **options)
    if model is not None:
        reference = model_reference(model, ours, trace, arrival_rate, service_time, seed)
    else:
        second = _only(as_trace(other, **reading), station)
        analysis = analyze(second, **options)
        reference = Reference(
            second.name, "trace", steady_values(analysis), lambda: second, second.clock.unit, analysis.system.arrivals
        )
    values = steady_values(ours)
    values[SYSTEM] |= reference.adjusted
    enough = min(ours.system.arrivals, reference.jobs) >= _FEWEST_JOBS
    quantities = {
        place: found
        for place, own in values.items()
        if (found := _differences(own, reference.values.get(place, {}), margin, enough))
    }
    verdicts = {difference.verdict for found in quantities.values() for difference in found.values()}
    verdict = DIFFERENT if DIFFERENT in verdicts else CONSISTENT if verdicts == {CONSISTENT} else INCONCLUSIVE
    diagnosis = diagnose(trace, reference, quantities.get(SYSTEM, {})) if verdict == DIFFERENT else None
    notes = [
        *(n for n in ours.notes if n.code not in ("too_short", "response_differs", "time_unit_unknown")),
        *reference.notes,
        *_doubts(ours, values, reference),
    ]
    return Comparison(
        verdict,
        quantities,
        reference.name,
        reference.method,
        level,
        margin,
        ours.time_unit,
        diagnosis,
        tuple(notes),
        ours,
        reference,
    )


def _only(trace: Trace, station: str | None) -> Trace:
    """One station as a system of its own."""
    if station is None:
        return trace
    check_station_names([station], trace, "--station")
    code = [s.name for s in trace.stations].index(station)
    rows = trace.rows.take(trace.rows.station == code)
    alone = Visits(
        rows.station * 0,
        rows.arrival,
        rows.start,
        rows.departure,
        rows.outcome,
        width=rows.width,
        size=rows.size,
        replication=rows.replication,
    )
    return replace(
        trace, rows=alone, stations=(trace.stations[code],), classes=(), job_names=None, recorded=trace.span, details={}
    )


def _differences(
    ours: Mapping[str, Estimate], theirs: Mapping[str, Estimate], tolerance: float, enough: bool
) -> dict[str, Difference]:
    found = {}
    for name, a in ours.items():
        b = theirs.get(name)
        if b is None or a.estimate is None or b.estimate is None:
            continue
        if name == LOSS and not (a.estimate or b.estimate):
            continue
        gap = a.estimate - b.estimate
        if a.low is None or a.high is None or b.low is None or b.high is None:
            found[name] = Difference(a.estimate, b.estimate, gap, None, None, INCONCLUSIVE)
            continue
        # Each end takes the side of each interval that pushes it (Zou and Donner), so that their skew carries over.
        above_a, above_b = ((e.high - e.estimate) * (_DOUBT if e.verdict == TOO_SHORT else 1) for e in (a, b))  # type: ignore[operator]
        low, high = gap - math.hypot(a.estimate - a.low, above_b), gap + math.hypot(above_a, b.estimate - b.low)
        margin = (tolerance + 1e-9) * abs(b.estimate) + 1e-12
        if enough and (low > margin or high < -margin):
            verdict = DIFFERENT
        else:
            sound = a.verdict == b.verdict == OK or -margin <= low <= high <= margin
            verdict = CONSISTENT if sound and enough else INCONCLUSIVE
        found[name] = Difference(a.estimate, b.estimate, gap, low, high, verdict)
    return found


def _doubts(ours: Analysis, values: Values, reference: Reference) -> list[Note]:
    notes = []
    if alone := sorted(values.keys() ^ reference.values.keys()):
        notes.append(Note("stations_unmatched", f"Only one side has {listing(alone)}, so they are not compared."))
    if ours.time_unit != reference.unit:
        notes.append(
            Note(
                "units_assumed",
                "Only one side states its time unit; the other is taken to be in seconds. "
                "Pass --time-unit if it is not.",
            )
        )
    if any(found.verdict == NOT_STATIONARY for found in reference.values[SYSTEM].values()):
        notes.append(Note("not_stationary", f"{reference.name} has no steady state, so its intervals are rough."))
    short = [
        found.length_needed
        for side in (values, reference.values)
        for place in side.values()
        for found in place.values()
        if found.length_needed
    ]
    if short:
        notes.append(
            Note(
                "too_short",
                "Some intervals rest on too few independent pieces; "
                f"the trace would need to be about {max(short):.2g} times as long.",
            )
        )
    return notes
