"""HAProxy's HTTP and TCP logs."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from traceq.readers.buffers import VisitBuffer, in_pieces
from traceq.readers.haproxy.backends import Backends, without_departures
from traceq.readers.haproxy.slots import RunningPeak, peak_in_service
from traceq.readers.options import EVERY_STATION, ReadOptions
from traceq.readers.source import Source
from traceq.readers.streaming import StreamResult
from traceq.trace import Trace, Visits

_REQUEST = re.compile(rb" \[\d\d/\w{3}/\d{4}:\d\d:\d\d:\d\d\.\d{3}\] \S{1,200} \S{3,400} -?\d+/-?\d+/[-+]?\d")


def recognises(source: Source, options: ReadOptions) -> bool:
    return not options.column and _REQUEST.search(source.head) is not None


def files_stand_alone(options: ReadOptions) -> bool:
    """Only with the servers given: otherwise they are found from all the files together."""
    return EVERY_STATION in options.servers


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    backends = Backends(sources, options)
    buffer = VisitBuffer(backends.log.most_lines)
    buffer.add_all(backends.visits())
    rows = buffer.take()
    if backends.logged_early.any():
        rows = without_departures(backends.logged_early, rows)
    return replace(backends.whole(rows, peak_in_service(rows, len(backends))), recorded=backends.log.span)


def stream(sources: Sequence[Source], options: ReadOptions, emit: Callable[[Trace], None], rows: int) -> StreamResult:
    backends, running = Backends(sources, options), RunningPeak()
    for piece in in_pieces(backends.visits(), rows):
        running.add(piece, len(backends))
        emit(backends.piece(piece))
    trace = replace(backends.whole(Visits.none(), running.peaks(len(backends))), recorded=backends.log.span)
    early = backends.logged_early
    return StreamResult(trace, partial(without_departures, early) if early.any() else None)
