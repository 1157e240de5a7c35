"""Linux block I/O events, as blkparse prints them by default."""

import re

from traceq.readers.blkparse.devices import read as read
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source

_EVENT = r"\s*\d+,\d+\s+\d+\s+\d+\s+\d+\.\d{9}\s+\d+\s+[A-Za-z]{1,2}\s"


def recognises(source: Source, options: ReadOptions) -> bool:
    # blkparse may first name its input files, one for each CPU.
    lines = [line for line in source.head_lines if not line.startswith(("#", "Input file "))]
    return any(re.match(_EVENT, line[:200]) for line in lines[:10])
