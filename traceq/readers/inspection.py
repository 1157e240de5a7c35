"""How a file would be read: `traceq inspect`."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from traceq.errors import Reading
from traceq.readers import as_trace, open_sources
from traceq.readers.formats import format_of, reader_of
from traceq.readers.options import ReadOptions
from traceq.readers.table.inspecting import inspect_table
from traceq.readers.table.offers import summarise


class Inspection(NamedTuple):
    format: str
    columns: list[dict[str, Any]]  # name, kind, role and evidence; none unless the format is read as a table
    readings: list[Reading]


def inspect_files(paths: Sequence[str], options: ReadOptions) -> Inspection:
    """A table is judged from its sample. Any other format is read whole, and raises TraceError if it cannot be."""
    with ExitStack() as stack:
        sources = open_sources(paths, stack, options)
        format = format_of(sources, options.format, options)
        if sheets := getattr(reader_of(format), "sheets", None):
            return Inspection(*inspect_table(partial(sheets, sources), options))
        trace = as_trace([source.path for source in sources], replace(options, format=format))
    return Inspection(trace.input.format, [], [Reading({}, summarise(trace))])
