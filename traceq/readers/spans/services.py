"""Calls as visits to services."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from traceq.clock import Clock
from traceq.errors import TraceError
from traceq.notes import Note, counted, listing
from traceq.readers.conditions import Slices
from traceq.readers.ledger import FILTERED, Ledger
from traceq.readers.options import ReadOptions
from traceq.readers.slicing import Slicer
from traceq.readers.source import Source
from traceq.readers.spans.calls import Call, TracedRequest, assemble
from traceq.readers.spans.dialects import SpanRecord, read_spans
from traceq.readers.spans.namespaces import qualify_names
from traceq.readers.table.arrays import from_texts
from traceq.trace import COMPLETED, JOB_FAILED, VISIT_FAILED, Floats, Station, Trace, Visits
from traceq.units import show_duration

# Work that outlives its root by less than this share of the response is put down to clocks and clean-up.
_SLIGHT_OVERRUN = 0.1


def read_services(sources: Sequence[Source], options: ReadOptions) -> Trace:
    """The files as one trace, with a visit for each call. Raises TraceError if too many spans are bad."""
    for role in options.column:
        raise TraceError(f"--column {role}: the fields of a span are fixed. Leave it out.")
    ledger = Ledger([source.name for source in sources], options, place="span")
    traces: dict[str, list[SpanRecord]] = {}
    for source in sources:
        for span in read_spans(source, ledger, options.slices.fields):
            traces.setdefault(span.trace, []).append(span)
    qualify_names([span for spans in traces.values() for span in spans])
    groups = _slice(traces, options.slices, ledger) if options.slices and traces else {}
    counts: Counter[str] = Counter()
    by_id = {id_: request for id_ in sorted(traces) if (request := assemble(traces.pop(id_), ledger, counts))}
    account, skips = ledger.close("spans")
    requests = [replace(request, name=groups.get(id_, request.name)) for id_, request in by_id.items()]
    calls = [call for request in requests for call in request.calls]
    services = {name: code for code, name in enumerate(sorted({call.service for call in calls}))}
    classes = {name: code for code, name in enumerate(sorted({request.name for request in requests}))}
    origin = min((request.start for request in requests), default=0)

    def offsets(times: list[int]) -> Floats:
        return np.array([(time - origin) / 1e9 for time in times], np.float64)

    job = np.repeat(np.arange(len(requests)), np.array([len(request.calls) for request in requests], np.int64))
    arrival = offsets([call.start for call in calls])
    rows = Visits(
        station=np.array([services[call.service] for call in calls], np.int32),
        arrival=arrival,
        start=arrival.copy(),
        # One call is one visit, so its stretches of own time are laid end to end.
        departure=offsets([call.start + sum(end - start for start, end in call.own) for call in calls]),
        outcome=np.full(len(calls), COMPLETED, np.int8),
        job=job,
        job_class=np.array([classes[request.name] for request in requests], np.int32)[job],
        entry=offsets([request.start for request in requests])[job],
        exit=offsets([request.end for request in requests])[job],
        job_outcome=np.full(len(calls), COMPLETED, np.int8),
        failed=np.array([VISIT_FAILED * c.failed + JOB_FAILED * r.failed for r in requests for c in r.calls], np.int8),
    )
    peaks = _peaks(calls)
    unsized = [f"{name}: {peaks[name]}" for name in services if options.servers_at(name) is None]
    return Trace(
        rows,
        tuple(Station(name, float(peaks[name]), waits_known=False) for name in services),
        Clock("s", Fraction(origin, 10**9), dated=True, zone=options.timezone or "UTC"),
        account,
        classes=tuple(classes),
        job_names=from_texts([id_.zfill(16 if len(id_) <= 16 else 32) for id_ in by_id]).cast("large_string"),
        notes=(*_notes(calls, counts, unsized), *_work_after_root(requests), *skips),
    )


def _slice(traces: dict[str, list[SpanRecord]], slices: Slices, ledger: Ledger) -> dict[str, str]:
    """Take out the traces that --where does, and return each one's class under --by.

    A trace has the attributes of its root; and where that lacks one, of its earliest span that has it.
    """
    ordered = [sorted(spans, key=lambda span: (bool(span.parent), span.start or 0)) for spans in traces.values()]
    if "service" in slices.fields:
        for spans in ordered:
            spans[0].tags.setdefault("service", spans[0].service)
    values = {f: [next((s.tags[f] for s in spans if f in s.tags), "") for spans in ordered] for f in slices.fields}
    for field in (field for field, found in values.items() if not any(found)):
        raise TraceError(
            f"{slices.flag_of(field)}: no span has that attribute. Use its full name, or service, name or status."
        )
    slicer, fields, ids = Slicer(slices), {field: from_texts(found) for field, found in values.items()}, list(traces)
    for at in np.flatnonzero(~slicer.keeps(fields)):
        ledger.ignore(FILTERED, len(traces.pop(ids[at])))
    if not slices.by:
        return {}
    codes, names = slicer.classes(fields)
    return {id_: names[code] for id_, code in zip(ids, codes, strict=True)}


def _peaks(calls: list[Call]) -> dict[str, int]:
    """The most calls that each service worked on at once. The visits cannot show it, since their gaps are closed."""
    steps: dict[str, list[tuple[int, int]]] = {}
    for call in calls:
        steps.setdefault(call.service, []).extend(step for start, end in call.own for step in ((start, 1), (end, -1)))
    return {name: int(np.cumsum([up for _, up in sorted(own)]).max(initial=1)) for name, own in steps.items()}


def _work_after_root(requests: list[TracedRequest]) -> Iterator[Note]:
    """A note if the roots of some requests end well before their work does."""
    if late := [r for r in requests if r.work_end - r.end > _SLIGHT_OVERRUN * (r.end - r.start)]:
        response = show_duration(sum(r.end - r.start for r in late) / len(late) / 1e9)
        whole = show_duration(sum(r.work_end - r.start for r in late) / len(late) / 1e9)
        yield Note(
            "work_after_root",
            f"In {len(late):,} of {counted(len(requests), 'trace')}, work goes on after the root span ends: on average "
            f"the root takes {response} and the last span ends after {whole}. The response is the root's alone; the "
            "services' figures include the later work.",
        )


def _notes(calls: list[Call], counts: Counter[str], unsized: list[str]) -> Iterator[Note]:
    yield Note(
        "own_time",
        "A service's S, R and N cover its own time, without the calls that it waits for but with any queueing inside "
        "it. If the traces are sampled, every rate, N and U is too low by that share.",
    )
    if unsized:
        yield Note(
            "servers_inferred",
            f"Servers are the most calls in progress at once ({listing(unsized)}). Spans do not show the true "
            "capacity, so U and the bottleneck rest on that. Pass --servers NAME=N.",
        )
    if peers := sorted({call.service for call in calls if call.seen_by_caller}):
        message = f"Calls to {listing(peers)} have no span at the far end: the caller's is used, network included."
        yield Note("seen_by_caller", message)
    for code, noun, message in (
        ("unanswered", "client span", "{} with no server span and no named peer: that time counts as the caller's."),
        ("skewed", "span", "Clocks disagree: {} lay outside the parent's time and had to be moved; durations stay."),
        ("rootless", "trace", "{} with no root span: the response runs from the first span to the last at the top."),
        ("orphans", "span", "{} with a missing parent: that time may also count as the own time of the caller."),
        ("untimed", "span", "Left out: {} with no start or duration."),
    ):
        if counts[code]:
            yield Note(f"spans_{code}", message.format(counted(counts[code], noun)))
