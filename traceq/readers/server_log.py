"""What the readers of server logs share: one dated request a line, perhaps in local time."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from traceq.clock import SKIPPED_TIME, SKIPPED_TIME_REMEDY, Clock, to_utc
from traceq.notes import Note
from traceq.readers.blocks import Block, Bytes
from traceq.readers.buffers import line_type
from traceq.readers.finish import recode
from traceq.readers.ledger import FILTERED, USED, Skip, Verdicts
from traceq.readers.options import ReadOptions
from traceq.readers.scan import NEWLINE, SPACE
from traceq.readers.source import Source
from traceq.readers.streaming import LineReader, StreamResult, tokenize_lines
from traceq.trace import LINE_BITS, Codes, Floats, Integers, Mask, Outcomes, Trace, Visits

if TYPE_CHECKING:
    from traceq.readers.slicing import Fields, Slicer

Groups = tuple[Codes, list[str]]  # each row's code, and each code's name
LAST_YEAR = 2200  # up to here, whole microseconds since 1970 are exact in a float
N = TypeVar("N")


class RequestColumns(NamedTuple):
    """What a tokenizer fills in, with a row for each used line. Times are whole ticks since 1970."""

    stamp: Floats  # the time that the line states, from which the others follow
    arrival: Floats
    start: Floats
    departure: Floats
    size: Floats
    outcome: Outcomes
    failed: Outcomes


class ServerLog(LineReader, Generic[N]):
    """Puts the requests that a subclass tokenizes on one clock. N is how the subclass passes on their names."""

    ticks: int  # in a second
    skips: Sequence[Skip]
    local = True  # the stamps name no zone

    def __init__(self, sources: Sequence[Source], options: ReadOptions) -> None:
        super().__init__(sources, options)
        self.zone = options.timezone
        self._origin: int | None = None
        self._span = (math.inf, -math.inf)
        self._set_back = ""  # the place where the clock first goes back an hour
        self.groups: dict[str, int] = {}  # the classes of --by
        self._slicer: Slicer | None = None
        if options.slices:
            from traceq.readers import slicing

            self._slicer = slicing.Slicer(options.slices)

    @abstractmethod
    def tokenize(self, block: Block, verdicts: Verdicts, out: RequestColumns) -> N:
        """Fill in `verdicts` and `out` for the block's lines. Runs on several threads."""

    @abstractmethod
    def label(self, rows: Visits, data: Bytes, names: N) -> Visits:
        """The rows of one block with their stations and classes, from what `tokenize` returned."""

    @abstractmethod
    def fields(self, block: Block, used: Integers, names: N) -> "Fields":
        """The fields that `options.slices` names, of the block's used lines. Runs on several threads."""

    def in_utc(self, names: N, count: int) -> Mask:
        """Which of a block's `count` requests are stamped in UTC although the log is `local`."""
        return np.zeros(count, np.bool_)

    @property
    def clock(self) -> Clock:
        return Clock("s", Fraction(self._origin or 0), dated=True, zone=self.zone)

    def visits(self) -> Iterator[Visits]:
        skips = (*self.skips, Skip(SKIPPED_TIME, SKIPPED_TIME_REMEDY.format(zone=self.zone)), Skip(FILTERED))
        kind = np.int64 if self.streaming else line_type(len(self.sources))
        for source in sorted(self.sources, key=lambda source: source.name):
            latest = -math.inf
            for (rows, data, names, groups), lines in tokenize_lines(source, self._tokenize_in_utc, skips, self.ledger):
                if len(rows):
                    self._to_offsets(rows)
                    if self.local and not self._set_back:
                        # Lines are written as requests end, so departures go back only when the clock does.
                        steps = np.diff(rows.departure, prepend=latest)
                        if len(back := lines[(steps < -3000) & (steps > -3660)]):
                            self._set_back = f"{source.name}, line {back[0]},"
                    latest = rows.departure[-1]
                    lines = (lines + (self.sources.index(source) << LINE_BITS)).astype(kind, copy=False)
                    rows = self.label(replace(rows, line=lines), data, names)
                    yield replace(rows, job_class=recode(*groups, self.groups)) if groups else rows

    def _tokenize_in_utc(self, block: Block) -> tuple[Verdicts, tuple[Visits, Bytes, N, Groups | None]]:
        verdicts, outcome, failed = np.empty((3, len(block.ends)), np.int8)
        stamp, arrival, start, departure, size = columns = np.empty((5, len(block.ends)))
        out = RequestColumns(stamp, arrival, start, departure, size, outcome, failed)
        names, groups = self.tokenize(block, verdicts, out), None
        count = int(np.count_nonzero(verdicts == USED))
        stamp, arrival, start, departure, size = columns[:, :count]
        if self._slicer and count:
            fields = self.fields(block, np.flatnonzero(verdicts == USED), names)
            if not (kept := self._slicer.keeps(fields)).all():
                return self._without(block, np.flatnonzero(verdicts == USED)[~kept], len(self.skips) + 1)
            groups = self._slicer.classes(fields) if self.options.slices.by else None
        if self.local and self.zone:
            utc, local = to_utc(stamp, self.zone, self.ticks), ~self.in_utc(names, count)
            if (skipped := utc.skipped & local).any():
                return self._without(block, np.flatnonzero(verdicts == USED)[skipped], len(self.skips))
            columns[1:4, :count] += np.where(local, utc.earlier - stamp, 0)
        station = np.zeros(count, np.int32)
        rows = Visits(station, arrival, start, departure, outcome[:count], size=size, failed=failed[:count])
        return verdicts, (rows, block.data, names, groups)

    def _without(
        self, block: Block, lines: Integers, verdict: int
    ) -> tuple[Verdicts, tuple[Visits, Bytes, N, Groups | None]]:
        """Read the block again with those lines blank, so that they leave no trace among the names."""
        lengths = np.diff(block.ends, prepend=-1)
        block.data[np.repeat(np.isin(np.arange(len(lengths)), lines), lengths) & (block.data != NEWLINE)] = SPACE
        verdicts, tokens = self._tokenize_in_utc(block)
        verdicts[lines] = verdict
        return verdicts, tokens

    def _to_offsets(self, rows: Visits) -> None:
        """Turn ticks since 1970 into offsets on `clock`, in place. The first block sets the origin."""
        if self._origin is None:
            self._origin = int(rows.arrival.min() // self.ticks)
        for times in (rows.arrival, rows.start, rows.departure):
            times -= self._origin * self.ticks
            times /= self.ticks
        self._span = min(self._span[0], float(rows.arrival.min())), max(self._span[1], float(rows.departure.max()))

    def finish(self, trace: Trace) -> StreamResult:
        trace = replace(super().finish(trace).trace, recorded=self._span)
        if not self._set_back:
            return StreamResult(trace)
        message = (
            f"The clock in {self._set_back} goes back an hour, as when summer time ends. The two hours are laid over "
            "each other, so rates, N and servers are too high there. Log in UTC, or split the file at that line."
        )
        return StreamResult(replace(trace, notes=(*trace.notes, Note("clock_set_back", message))))
