"""XML as a Sheet. It is parsed as a stream, and so never held whole."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from xml.parsers import expat

import numpy as np

from traceq.errors import TraceError, Unreadable
from traceq.readers.source import Source
from traceq.readers.table.arrays import from_texts
from traceq.readers.table.opening.records import MAX_NESTING
from traceq.readers.table.opening.sheet import SAMPLE_ROWS, Chunk, ColumnRequest, Sheet, Skipped
from traceq.readers.xml_logs.collectors import Collector, Element

_CHUNK_ROWS, _BLOCK_BYTES = 1 << 16, 1 << 18


def _rows(source: Source, collector: Collector, counted: bool) -> Iterator[tuple[list[str], int]]:
    """Each row's cells and line. Where the file is cut off, the last has no cells."""
    parser, parents = expat.ParserCreate("utf-8" if source.is_recoded else None), list[Element]()

    def begin(tag: str, attributes: dict[str, str]) -> None:
        parents.append(Element(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber))
        if len(parents) > MAX_NESTING:
            raise Unreadable(f"{source.name}: its XML is nested over {MAX_NESTING} levels deep. Check the file.")

    def refuse_entities(*_: object) -> None:
        raise Unreadable(f"{source.name}: declares XML entities, which a log has no use for. Export it again.")

    parser.StartElementHandler, parser.EntityDeclHandler = begin, refuse_entities
    parser.EndElementHandler = lambda _: collector.close(parents.pop(), parents)
    with source.open(counted) as stream:
        try:
            while block := stream.read(_BLOCK_BYTES):
                parser.Parse(block)
                yield from collector.rows
                collector.rows.clear()
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            if block or not collector.may_be_open:
                raise Unreadable(f"{source.name}: is not whole XML ({error}). It is damaged or cut off.") from None
            collector.rows.append(([], error.lineno))
    yield from collector.rows


def open_xml(source: Source, format: str, collector: Callable[[], Collector]) -> Sheet:
    """Raises TraceError if the first rows have no time."""

    def chunks(request: ColumnRequest) -> Iterator[Callable[[], Chunk]]:
        rows = _rows(source, collector(), counted=True)
        while some := list(islice(rows, _CHUNK_ROWS)):
            cut = [] if some[-1][0] else [Skipped("cut off", np.array([some.pop()[1]]))]
            columns = {place: from_texts([cells[place] for cells, _ in some]) for place in request.types}
            yield partial(Chunk, columns, 0, np.array([line for _, line in some], np.int64), cut)

    columns = collector().columns
    first = [cells for cells, _ in islice(_rows(source, collector(), counted=False), SAMPLE_ROWS + 1) if cells]
    if not any(cells[0] for cells in first):
        raise TraceError(f"{source.name}: has no records with a {next(iter(columns.values()))}, so it shows no times.")
    sample = [list(column) for column in zip(*first, strict=True)]
    return Sheet(source.name, tuple(columns), sample, chunks, len(first) <= SAMPLE_ROWS, first_line=0, format=format)
