"""An access log as visits. It shows when each request came and went, but not how long it queued."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from traceq.errors import TraceError
from traceq.notes import Note, counted
from traceq.readers.access_log.layout import DURATION, EPOCH, MICROS, SIZE, ZONE, Layout
from traceq.readers.access_log.tokenizer import SKIPS, Tokenizer
from traceq.readers.buffers import VisitBuffer, in_pieces
from traceq.readers.options import ReadOptions
from traceq.readers.scan import Names
from traceq.readers.server_log import Log
from traceq.readers.source import Source
from traceq.readers.streaming import StreamResult
from traceq.trace import ABANDONED, DROPPED, OUTCOMES, Input, Station, Trace, Visits

FORMAT = "access-log"
STATION = "server"
_WRITTEN_ZONE = re.compile(rb"\d\d:\d\d:\d\d(?:\.\d+)? ?([-+](?:0\d|1[0-4])):?([0-5]\d)")
_FINER_STAMP = "Add `$msec` to nginx's log_format, or `%{usec}t` to Apache's LogFormat."
# Requests this many seconds long are not spoilt by whole-second stamps.
_LONG = 30


class AccessLog:
    def __init__(self, sources: Sequence[Source], options: ReadOptions, layout: Layout) -> None:
        local = not (layout.having(EPOCH) or layout.having(ZONE))
        if not local and not options.timezone and (zone := _WRITTEN_ZONE.search(sources[0].head, 0, 4096)):
            # Dates are then shown, and --from and --to read, as the log writes them.
            options = replace(options, timezone=b":".join(zone.groups()).decode())
        self._log = Log(sources, options, MICROS, local)
        self._options = options
        self._layout = layout
        self._stations = Names() if "station" in layout.named else None
        self._classes = Names() if "class" in layout.named else None
        self._outcomes = np.zeros(len(OUTCOMES), np.int64)
        self._seconds = 0.0

    def read(self) -> Trace:
        buffer = VisitBuffer(self._log.most_lines)
        buffer.add_all(self._visits())
        return self._whole(buffer.take())

    def stream(self, emit: Callable[[Trace], None], rows: int) -> StreamResult:
        for piece in in_pieces(self._visits(), rows):
            emit(self._piece(piece))
        return StreamResult(self._whole(Visits.none()))

    def _visits(self) -> Iterator[Visits]:
        stations, classes = self._stations, self._classes
        for block in self._log.requests(Tokenizer(self._layout), SKIPS):
            self._outcomes += np.bincount(block.outcome, minlength=len(OUTCOMES))
            self._seconds += float((block.departure - block.arrival).sum())
            yield Visits(
                stations.encode(block.data, *block.names[:2]) if stations else np.zeros(len(block.arrival), np.int32),
                block.arrival,
                block.start,
                block.departure,
                block.outcome,
                job_class=classes.encode(block.data, *block.names[2:]) if classes else None,
                size=block.size if self._layout.having(SIZE) else None,
            )

    def _piece(self, rows: Visits) -> Trace:
        stations = tuple(map(Station, self._stations.labels() if self._stations else [STATION]))
        return Trace(rows, stations, self._log.clock, Input(FORMAT), self._classes.labels() if self._classes else ())

    def _whole(self, rows: Visits) -> Trace:
        account, notes = self._log.ledger.close(FORMAT, self._layout.columns)
        notes += (*self._log.notes, *self._resolution_notes(), *self._outcome_notes())
        return replace(self._piece(rows), input=account, notes=notes, recorded=self._log.span)

    def _resolution_notes(self) -> Iterator[Note]:
        if self._layout.resolution == MICROS:
            if self._seconds < _LONG * self._outcomes.sum() and set(self._options.servers.values()) - {math.inf}:
                raise TraceError(
                    "--servers: the log's stamps are whole seconds, which does not show who waited for whom. "
                    f"Leave --servers out. For waits, record again: {_FINER_STAMP}"
                )
            yield Note(
                "coarse_stamps",
                "Stamps are whole seconds, so each second's requests seem to come together. Response times, rates and "
                f"mean N hold; the peak and distribution of N, busy periods and any replay do not. {_FINER_STAMP}",
            )
        duration = self._layout.having(DURATION)
        if duration and duration.resolution == MICROS:
            yield Note(
                "coarse_durations",
                f"{duration.name} is cut down to whole seconds, so each response is too short by up to 1 s, and N too "
                "low. Log %D instead.",
            )

    def _outcome_notes(self) -> Iterator[Note]:
        endings = [
            f"{counted(int(self._outcomes[outcome]), 'request')} with status {statuses} as {OUTCOMES[outcome]}"
            for outcome, statuses in ((DROPPED, "429 or 503"), (ABANDONED, "499"))
            if self._outcomes[outcome]
        ]
        if endings:
            yield Note("status_outcomes", f"Counted {' and '.join(endings)}. Any other status is a completion.")
