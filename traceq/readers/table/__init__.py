"""Tables: delimited text, JSON Lines, Parquet, workbooks and data frames, with a row for each visit or event.

A file is opened as a Sheet (`opening`), whose header and first rows give a Plan (`roles`, `notation`, `timebase`).
Its chunks are decoded on all cores (`decode`, `stamps`, `visits`) and joined (`reading`), and then what needs all rows
at once is inferred (`events`, `across`). Those modules load Arrow, so they are imported when a table is read.
"""

from collections.abc import Callable, Sequence
from typing import Any

from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.readers.streaming import StreamResult
from traceq.trace import Trace


def recognises(source: Source, options: ReadOptions) -> bool:
    """Whatever no other reader takes is tried as a table."""
    return True


def files_stand_alone(options: ReadOptions) -> bool:
    """Each record is a whole visit, so workers may read the files apart."""
    return True


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    from traceq.readers.table.opening import open_sheet
    from traceq.readers.table.reading import read_sheets

    return read_sheets([open_sheet(source, options) for source in sources], options)


def stream(sources: Sequence[Source], options: ReadOptions, emit: Callable[[Trace], None], rows: int) -> StreamResult:
    """As `read`, in pieces. The clock's origin is that of the first piece, so earlier rows have negative offsets."""
    from traceq.readers.table.opening import open_sheet
    from traceq.readers.table.reading import stream_sheets

    return stream_sheets([open_sheet(source, options) for source in sources], options, emit, rows)


def read_frame(frame: Any, options: ReadOptions) -> Trace:
    """A pandas or Arrow table."""
    from traceq.readers.table.columnar import open_frame
    from traceq.readers.table.reading import read_sheets

    return read_sheets([open_frame(frame)], options)
