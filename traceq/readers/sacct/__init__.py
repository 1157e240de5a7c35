"""Slurm's accounting records, as `sacct --parsable2` writes them."""

from collections.abc import Sequence

from traceq.readers.options import ReadOptions
from traceq.readers.sacct.layout import is_aligned, is_header, xdmod_names
from traceq.readers.source import Source
from traceq.trace import Trace


def recognises(source: Source, options: ReadOptions) -> bool:
    lines = source.head_lines
    return bool(lines) and (is_header(lines[0].split("|")) or xdmod_names(lines[0]) is not None or is_aligned(lines))


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    from traceq.readers.sacct.jobs import read_jobs

    return read_jobs(sources, options)
