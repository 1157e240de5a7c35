"""Slurm's accounting records, as `sacct --parsable2` writes them."""

from traceq.readers.options import ReadOptions
from traceq.readers.sacct.jobs import read as read
from traceq.readers.sacct.layout import is_aligned, is_header, xdmod_names
from traceq.readers.source import Source


def recognises(source: Source, options: ReadOptions) -> bool:
    lines = source.head_lines
    return bool(lines) and (is_header(lines[0].split("|")) or xdmod_names(lines[0]) is not None or is_aligned(lines))
