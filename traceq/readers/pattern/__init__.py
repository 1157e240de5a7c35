"""Any line log, by a regular expression. Its named groups are read as the columns of a table."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from traceq.notes import Note
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.readers.streaming import StreamResult
from traceq.readers.table import read_table
from traceq.trace import Trace


def recognises(source: Source, options: ReadOptions) -> bool:
    return options.pattern is not None


def sheets(sources: Sequence[Source], options: ReadOptions) -> list[Any]:
    from traceq.readers.pattern.matching import open_sheets

    return open_sheets(sources, options.pattern)


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    return _with_unmatched_note(read_table(partial(sheets, sources), options))


def stream(sources: Sequence[Source], options: ReadOptions, emit: Callable[[Trace], None], rows: int) -> StreamResult:
    from traceq.readers.table.converting.in_pieces import stream_sheets

    result = stream_sheets(sheets(sources, options), options, emit, rows)
    return replace(result, trace=_with_unmatched_note(result.trace))


def _with_unmatched_note(trace: Trace) -> Trace:
    """Other lines are normal in a log, but a pattern that is too tight loses jobs in the same way."""
    from traceq.readers.pattern.matching import UNMATCHED

    if not (unmatched := trace.input.skipped.get(UNMATCHED)):
        return trace
    message = (
        f"--pattern does not match {unmatched:,} of {trace.input.records:,} lines. If some of those are jobs, "
        "rates and N are too low: loosen the pattern."
    )
    return replace(trace, notes=(*trace.notes, Note("lines_unmatched", message)))
