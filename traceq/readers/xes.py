"""XES, the XML of process mining, as a table of events. It is parsed as a stream, so the XML is never held whole."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any
from xml.parsers import expat

import numpy as np

from traceq.errors import TraceError
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.readers.table import read_table
from traceq.trace import Trace

_HEADER = ("case", "activity", "lifecycle", "timestamp")
_CHUNK_EVENTS, _BLOCK_BYTES = 1 << 16, 1 << 18
Event = tuple[str, str, str, str, int]  # as the header, and its line


def recognises(source: Source, options: ReadOptions) -> bool:
    return (
        source.head.lstrip().startswith(b"<")
        and b"<log" in source.head
        and (b"<trace" in source.head or b"xes" in source.head)
    )


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    return read_table(partial(sheets, sources), options)


def sheets(sources: Sequence[Source], options: ReadOptions) -> list[Any]:
    return [_open(source) for source in sources]


class _Parser:
    """Collects each trace's events once it closes, since its name may come after them."""

    def __init__(self, source: Source) -> None:
        self.name, self.events, self.traces = source.name, list[Event](), 0
        self.expat = expat.ParserCreate("utf-8" if source.is_recoded else None)
        self.expat.StartElementHandler, self.expat.EndElementHandler = self._open, self._close
        self.expat.EntityDeclHandler = self._refuse
        self._path: list[tuple[str, dict[str, str]]] = []  # the open elements, each with its attributes by key
        self._own: list[tuple[dict[str, str], int]] = []

    def _refuse(self, *_: object) -> None:
        raise TraceError(f"{self.name}: declares XML entities, which XES has no use for. Export it again.")

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        if self._path and self._path[-1][0] in ("trace", "event") and "key" in attributes:
            self._path[-1][1][attributes["key"]] = attributes.get("value", "")
        self._path.append((tag.rpartition(":")[2], {}))

    def _close(self, _: str) -> None:
        tag, values = self._path.pop()
        if tag == "event":
            self._own.append((values, self.expat.CurrentLineNumber))
        elif tag == "trace":
            self.traces += 1
            case = values.get("concept:name") or f"trace {self.traces}"
            for event, line in self._own:
                what = event.get("concept:name", ""), event.get("lifecycle:transition", "complete")
                self.events.append((case, *what, event.get("time:timestamp", ""), line))
            self._own = []


def _events(source: Source, counted: bool) -> Iterator[Event]:
    parser = _Parser(source)
    with source.open(counted) as stream:
        while True:
            block = stream.read(_BLOCK_BYTES)
            try:
                parser.expat.Parse(block, not block)
            except expat.ExpatError as error:
                raise TraceError(f"{source.name}: is not whole XML ({error}). It is damaged or cut off.") from None
            yield from parser.events
            parser.events.clear()
            if not block:
                return


def _open(source: Source) -> Any:
    from traceq.readers.table.arrays import from_texts
    from traceq.readers.table.opening.sheet import SAMPLE_ROWS, Chunk, ColumnRequest, Sheet

    def chunks(request: ColumnRequest) -> Iterator[Callable[[], Chunk]]:
        events = _events(source, counted=True)
        while some := list(islice(events, _CHUNK_EVENTS)):
            *texts, lines = zip(*some, strict=True)
            yield partial(Chunk, {place: from_texts(texts[place]) for place in request.types}, 0, np.array(lines))

    first = list(islice(_events(source, counted=False), SAMPLE_ROWS + 1))
    if not any(event[3] for event in first):
        raise TraceError(f"{source.name}: has no events with a time:timestamp, so it shows no times.")
    sample = [[str(event[place]) for event in first] for place in range(len(_HEADER))]
    return Sheet(source.name, _HEADER, sample, chunks, len(first) <= SAMPLE_ROWS, first_line=0, format="xes")
