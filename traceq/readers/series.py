"""One column of numbers, for `traceq estimate`."""

from contextlib import ExitStack
from typing import Any

from traceq.notes import Note
from traceq.readers.options import ReadOptions
from traceq.readers.source import open_source
from traceq.readers.table.series import read_column
from traceq.trace import Floats


def read_values(path: str, column: str | None, **options: Any) -> tuple[Floats, str, tuple[Note, ...]]:
    """The values, what to call them, and notes on what was skipped."""
    with ExitStack() as stack:
        source = open_source(path, stack)
        values, name, notes = read_column(source, column, ReadOptions.among(options))
    return values, f"{source.name}, column {name}", notes
