"""A print spooler's log: `printed SUBMITTED STARTED FINISHED`, in whole seconds."""

import re

import numpy as np

from traceq.clock import Clock
from traceq.readers.ledger import USED, Skip
from traceq.readers.streaming import LineReader, tokenize_lines
from traceq.trace import COMPLETED, Input, Station, Trace, Visits

LINE = re.compile(rb"printed (\d+) (\d+) (\d+)")
SKIPS = [Skip("not a job in order of time", "Remove those lines.")]


def recognises(source, options):
    return LINE.match(source.head) is not None


def tokenize(block):
    """A verdict for each line, which is USED or an index into SKIPS, and the times of the used lines."""
    matches = [LINE.fullmatch(line.strip()) for line in block.data.tobytes().split(b"\n")[:-1]]
    times = np.array([match.groups() if match else [np.nan] * 3 for match in matches], float)
    used = (np.diff(times) >= 0).all(axis=1)
    return np.where(used, USED, 0).astype(np.int8), times[used].T


class SpoolerLog(LineReader):
    def visits(self):
        for source in self.sources:
            for times, lines in tokenize_lines(source, tokenize, SKIPS, self.ledger):
                yield Visits(np.zeros(len(lines), np.int32), *times, np.full(len(lines), COMPLETED, np.int8))

    def trace(self, rows):
        return Trace(rows, (Station("printer"),), Clock("s"), Input("spooler"))


read, stream = SpoolerLog.read, SpoolerLog.stream
