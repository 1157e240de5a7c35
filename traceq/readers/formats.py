"""The formats that traceq reads, and how a file is matched with one."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Protocol, cast

from traceq.errors import TraceError
from traceq.notes import Note, counted
from traceq.readers.ledger import FILTERED, NOTHING_KEPT
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.trace import Trace

# Format name -> module, or module:object. The first that recognises a file reads it; `table` takes whatever is left.
FORMATS = {
    "traceq": "exported",
    "dataset": "dataset",
    "pattern": "pattern",
    "access-log": "access_log",
    "ns2": "ns2",
    "ns3": "ns3",
    "haproxy": "haproxy",
    "swf": "swf",
    "sacct": "sacct",
    "blkparse": "blkparse",
    "spans": "spans",
    "xes": "xml_logs:xes",
    "jmeter-xml": "xml_logs:jmeter",
    "sumo": "xml_logs:sumo",
    **{name: f"programs:{name}" for name in ("asterisk", "elb", "gatling", "jmeter", "k6", "pbs", "vegeta")},
    "table": "table",
}
_TABLE_FLAGS = ("column", "event", "decimal", "sheet", "day_first", "encoding")


class Reader(Protocol):
    """What a format's module provides. Importing it must be cheap, since every file is shown to every reader."""

    def recognises(self, source: Source, options: ReadOptions) -> bool:
        """Whether the head of the file is in this format."""

    def read(self, sources: Sequence[Source], options: ReadOptions) -> Trace:
        """The files as one trace. Starts that the files do not show are left for `infer`."""


def format_of(sources: Sequence[Source], format: str | None, options: ReadOptions) -> str:
    """The format that the user named, or the one that all the files are recognised as."""
    if format is not None:
        if format not in FORMATS:
            raise TraceError(f"--format {format}: unknown. The formats are {', '.join(sorted(FORMATS))}.")
        return format
    found = [next(name for name in FORMATS if reader_of(name).recognises(source, options)) for source in sources]
    for source, name in zip(sources, found, strict=True):
        if name != found[0]:
            raise TraceError(f"{source.name}: is not in the format of {sources[0].name}. Analyse them separately.")
    return found[0]


def reader_of(format: str) -> Reader:
    name, _, member = FORMATS[format].partition(":")
    module = import_module(f"traceq.readers.{name}")
    return cast(Reader, getattr(module, member) if member else module)


def with_needless_flags(trace: Trace, format: str, options: ReadOptions) -> Trace:
    """The trace with a note on each flag that its format has no use for."""
    flags = (
        []
        if hasattr(reader_of(format), "sheets")
        else [f for f in _TABLE_FLAGS if getattr(options, f) not in (None, {})]
    )
    flags += ["link"] if options.link and not trace.packets else []
    notes = [Note("flag_unused", f"No effect from --{flag.replace('_', '-')} on {format}.") for flag in flags]
    return replace(trace, notes=(*notes, *trace.notes)) if notes else trace


def slices_itself(format: str) -> bool:
    """Whether the reader applies --by and --where, on the format's own fields."""
    reader = reader_of(format)
    return hasattr(reader, "sheets") or getattr(reader, "HAS_FIELDS", False)


def read_sliced(format: str, sources: Sequence[Source], options: ReadOptions) -> Trace:
    """The files as one trace, with --by and --where applied."""
    trace = reader_of(format).read(sources, options)
    if options.slices and not slices_itself(format):
        from traceq.readers.slicing import slice_trace

        trace = slice_trace(trace, options.slices)
    return with_slices_noted(trace, options)


def with_slices_noted(trace: Trace, options: ReadOptions) -> Trace:
    """A sliced trace that says so. Raises TraceError if nothing is left of it."""
    trace = replace(trace, grouped_by=options.slices.by)
    if not (count := trace.visits_left_out or trace.input.skipped.get(FILTERED)):
        return trace
    if not trace.stations:
        raise TraceError(NOTHING_KEPT)
    message = (
        f"--where leaves out {counted(count, 'visit' if trace.visits_left_out else 'record')}. If those used the same "
        "servers, then U, N, the servers, the headroom, inferred starts and any replay describe only the jobs kept, "
        "and not the servers. --by keeps every job."
    )
    return replace(trace, notes=(Note("rows_filtered", message), *trace.notes))
