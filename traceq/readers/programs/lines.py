"""A program's log as a table of the lines that its layout matches."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from traceq.readers.blocks import Block
from traceq.readers.pattern.matching import Pattern, open_sheet
from traceq.readers.source import Source
from traceq.readers.table.arrays import as_text, from_numpy, from_texts
from traceq.readers.table.describing.numbers import Notation, read_numbers
from traceq.readers.table.opening.sheet import Chunk, Sheet


class _Summing(Pattern):
    """Its groups named `part_` are timers in seconds. They make the response, or if one is -1 a dropped request."""

    def __init__(self, text: str, unmatched: str) -> None:
        super().__init__(text, unmatched)
        self._parts = [place for place, name in enumerate(self.groups) if name.startswith("part_")]
        self._kept = [place for place in range(len(self.groups)) if place not in self._parts]
        self.groups = (*(self.groups[place] for place in self._kept), "response_s", "outcome")

    def chunk(self, block: Block) -> Chunk:
        found = super().chunk(block)
        timers = np.array([read_numbers(found.columns[place], Notation()) for place in self._parts])
        outcome = from_texts(["completed", "dropped"]).take(from_numpy(np.where(timers.min(axis=0) < 0, 1, 0)))
        response = as_text(pc.round(from_numpy(timers.clip(0).sum(axis=0)), 9))
        columns: list[pa.Array] = [*(found.columns[place] for place in self._kept), response, outcome]
        return replace(found, columns=dict(enumerate(columns)))


class _CountingSlots(Pattern):
    """Its group `slots` lists a job's processors as PBS does, such as `a/0*8+b/0-3,5`. Their count is its width."""

    def __init__(self, text: str, unmatched: str, anywhere: Sequence[str]) -> None:
        super().__init__(text, unmatched, anywhere=anywhere)
        self._place = self.groups.index("slots")
        self.groups = tuple("width" if name == "slots" else name for name in self.groups)

    def chunk(self, block: Block) -> Chunk:
        found = super().chunk(block)
        lists = pc.dictionary_encode(found.columns[self._place])
        widths = from_texts([str(_count_slots(text)) for text in lists.dictionary.to_pylist()])
        return replace(found, columns=found.columns | {self._place: widths.take(lists.indices)})


def _count_slots(text: str) -> int:
    """At least 1. A job that never ran lists none, and has the number that it asked for."""
    if re.fullmatch(r"[1-9]\d{0,8}", text):
        return int(text)
    spans = re.findall(r"[/,](\d{1,9})(?:-(\d{1,9}))?(?:\*(\d{1,9}))?", text)
    return max(sum((int(last or first) - int(first) + 1) * int(each or 1) for first, last, each in spans), 1)


def open_lines(source: Source, format: str, pattern: str, only: str, anywhere: Sequence[str]) -> Sheet:
    """Raises TraceError if no line matches."""
    unmatched = "not a request or event line"
    if "<part_" in pattern:
        return open_sheet(source, _Summing(pattern, unmatched), format)
    if any("<slots>" in group for group in anywhere):
        return open_sheet(source, _CountingSlots(pattern, unmatched, anywhere), format)
    return open_sheet(source, Pattern(pattern, unmatched, only, anywhere), format)
