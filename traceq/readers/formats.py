"""The formats that traceq reads, and how a file is matched with one."""

from collections.abc import Sequence
from importlib import import_module
from typing import Protocol, cast

from traceq.errors import TraceError
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.trace import Trace

# Format name -> module. The first that recognises a file reads it; `table` takes whatever is left.
FORMATS = {
    "traceq": "exported",
    "pattern": "pattern",
    "access-log": "access_log",
    "ns2": "ns2",
    "ns3": "ns3",
    "haproxy": "haproxy",
    "swf": "swf",
    "sacct": "sacct",
    "blkparse": "blkparse",
    "spans": "spans",
    "table": "table",
}


class Reader(Protocol):
    """What a format's module provides. Importing it must be cheap, since every file is shown to every reader."""

    def recognises(self, source: Source, options: ReadOptions) -> bool:
        """Whether the head of the file is in this format."""

    def read(self, sources: Sequence[Source], options: ReadOptions) -> Trace:
        """The files as one trace. Starts that the files do not show are left for `infer`."""


def reader_for(source: Source, format: str | None, options: ReadOptions) -> Reader:
    """The reader that the user named, or the one that recognises the file."""
    if format is None:
        return next(reader for reader in map(_load, FORMATS) if reader and reader.recognises(source, options))
    if format not in FORMATS:
        raise TraceError(f"--format {format}: unknown. The formats are {', '.join(sorted(FORMATS))}.")
    return _load(format)


def _load(format: str) -> Reader:
    try:
        return cast(Reader, import_module(f"traceq.readers.{FORMATS[format]}"))
    except ModuleNotFoundError:
        return cast(Reader, None)
