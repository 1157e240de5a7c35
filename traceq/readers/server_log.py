"""What the readers of server logs share: one request a line, gathered into a Trace or handed on in pieces."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from traceq.clock import Clock, find_zone
from traceq.compiled import helper, kernel
from traceq.notes import Note
from traceq.readers.blocks import Block, Bytes, tokenize_blocks
from traceq.readers.buffers import MAX_CAPACITY
from traceq.readers.ledger import Ledger
from traceq.readers.options import ReadOptions
from traceq.readers.scan import NINE, ZERO, byte, days_since_1970
from traceq.readers.source import Source
from traceq.trace import Codes, Floats, Integers, Outcomes

# A line's verdict is USED, BLANK, or the index of a Skip.
USED, BLANK = -1, -2
# Up to here, whole microseconds since 1970 are exact in a float.
LAST_YEAR = 2200
_MONTHS = tuple(int.from_bytes(name.encode()) for name in "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split())  # noqa: SIM905


@dataclass(frozen=True)
class Skip:
    """Why a line is no visit. With a remedy the line is bad; without, it is sound."""

    reason: str
    remedy: str | None = None


@dataclass(frozen=True)
class Requests:
    """One block, tokenized. `verdict` is by line and the rest by used line. Times are whole ticks since 1970."""

    data: Bytes
    verdict: NDArray[np.int8]
    arrival: Floats
    start: Floats
    departure: Floats
    size: Floats
    outcome: Outcomes
    names: Integers  # rows 0 and 1 bound the first name in `data`, rows 2 and 3 the second
    marks: NDArray[np.uint8]  # bits whose meaning is the format's
    name_of: Codes | None = None  # where `names` lists each name once: the column of each used line's

    @staticmethod
    def blank(block: Block, lines: int, names: int) -> "Requests":
        arrival, start, departure, size = np.empty((4, lines))
        verdict, outcome = np.empty((2, lines), np.int8)
        bounds, marks = np.empty((2 * names, lines), np.int64), np.zeros(lines, np.uint8)
        return Requests(block.data, verdict, arrival, start, departure, size, outcome, bounds, marks)

    def first(self, count: int) -> "Requests":
        times = (column[:count] for column in (self.arrival, self.start, self.departure, self.size))
        arrival, start, departure, size = times
        outcome, names, marks = self.outcome[:count], self.names[:, :count], self.marks[:count]
        return Requests(self.data, self.verdict, arrival, start, departure, size, outcome, names, marks)


@helper
def two_digits(data: Bytes, at: int) -> int:
    """Their value; far below zero if they are no digits."""
    if ZERO <= byte(data, at) <= NINE and ZERO <= byte(data, at + 1) <= NINE:
        return int((byte(data, at) - ZERO) * 10 + (byte(data, at + 1) - ZERO))
    return -100_000


@helper
def month_named(data: Bytes, at: int) -> int:
    """1 to 12 for three bytes such as `Feb`, else 0."""
    name = byte(data, at) * 65536 + byte(data, at + 1) * 256 + byte(data, at + 2)
    for month in range(12):
        if _MONTHS[month] == name:
            return month + 1
    return 0


@helper
def day_number(year: int, month: int, day: int) -> int:
    """Days since 1970, or -1 if there is no such date."""
    if not (1970 <= year <= LAST_YEAR and 1 <= month <= 12 and day >= 1):
        return -1
    days = days_since_1970(year, month, day)
    return days if day <= 28 or days < days_since_1970(year, month + 1, 1) else -1


@kernel
def _rebase(
    arrival: Floats, start: Floats, departure: Floats, zero: Floats, ticks: float, first: float, last: float
) -> tuple[float, float]:
    """Ticks to seconds after `zero`, which is given by row or once. Returns the span, widened to hold these."""
    for row in range(len(arrival)):
        own = zero[row] if len(zero) > 1 else zero[0]
        arrival[row] = (arrival[row] - own) / ticks
        start[row] = (start[row] - own) / ticks
        departure[row] = (departure[row] - own) / ticks
        if arrival[row] < first:
            first = arrival[row]
        if departure[row] > last:
            last = departure[row]
    return first, last


@kernel
def _an_hour_back(times: Floats, latest: float) -> int:
    """The first that is about an hour before the one before it, or -1."""
    for row in range(len(times)):
        if times[row] - latest < -3000 and times[row] - latest > -3660:
            return row
        latest = times[row]
    return -1


class Log:
    """The files of one log, with their ledger and clock."""

    def __init__(self, sources: Sequence[Source], options: ReadOptions, ticks: int, local: bool) -> None:
        """A second has `ticks`. Stamps that are `local` name no zone."""
        self.ledger = Ledger([source.name for source in sources], options.strict)
        self._sources = sorted(sources, key=lambda source: source.name)
        self._ticks = ticks
        self._local = local
        self._zone = options.timezone or (None if local else "UTC")
        self._origin: int | None = None
        self._span = (math.inf, -math.inf)
        self._set_back: str | None = None

    @property
    def clock(self) -> Clock:
        return Clock("s", Fraction(self._origin or 0), dated=True, zone=self._zone)

    @property
    def span(self) -> tuple[float, float]:
        return self._span

    @property
    def most_lines(self) -> int:
        """A generous guess, for sizing columns; memory that is never written costs nothing."""
        return min(sum(source.path.stat().st_size for source in self._sources) // 64, MAX_CAPACITY)

    @property
    def notes(self) -> tuple[Note, ...]:
        if self._set_back is None:
            return ()
        message = (
            f"The clock in {self._set_back} goes back an hour, as when summer time ends. The two hours are laid over "
            "each other, so rates, N and servers are too high there. Log in UTC, or split the file at that line."
        )
        return (Note("clock_set_back", message),)

    def requests(self, tokenize: Callable[[Block], Requests], skips: Sequence[Skip]) -> Iterator[Requests]:
        """The blocks that hold requests, with their times turned into offsets on `clock`."""
        for source in self._sources:
            line, latest = 1, -math.inf
            for block in tokenize_blocks(source, tokenize):
                self._account(block, skips, source.name, line)
                if len(block.arrival):
                    self._to_offsets(block)
                    if self._local and self._set_back is None:
                        self._watch_clock(block, latest, source.name, line)
                    latest = block.departure[-1]
                    yield block
                line += len(block.verdict)

    def _account(self, block: Requests, skips: Sequence[Skip], name: str, line: int) -> None:
        self.ledger.records += len(block.arrival)
        if len(block.arrival) == len(block.verdict):
            return
        skipped = np.flatnonzero(block.verdict >= 0)
        self.ledger.records += len(skipped)
        for index, skip in enumerate(skips):
            lines = skipped[block.verdict[skipped] == index] + line
            if skip.remedy is None:
                self.ledger.ignore(skip.reason, len(lines))
            else:
                self.ledger.reject(skip.reason, name, lines, skip.remedy)

    def _to_offsets(self, block: Requests) -> None:
        shift = self._utc_offsets(block.arrival) if self._local and self._zone else np.zeros(1)
        if self._origin is None:
            self._origin = int((block.arrival - shift).min() // self._ticks)
        times, zero = (block.arrival, block.start, block.departure), shift + self._origin * self._ticks
        self._span = _rebase.sized(len(block.arrival))(*times, zero, float(self._ticks), *self._span)

    def _utc_offsets(self, times: Floats) -> Floats:
        # Zones change their offset only on a quarter of an hour.
        quarters, which = np.unique(times // (900 * self._ticks), return_inverse=True)
        epoch = datetime(1970, 1, 1, tzinfo=find_zone(self._zone or "UTC"))
        offsets = [(epoch + timedelta(minutes=15 * quarter)).utcoffset() for quarter in quarters.tolist()]
        return np.array([(offset or timedelta()).total_seconds() * self._ticks for offset in offsets])[which]

    def _watch_clock(self, block: Requests, latest: float, name: str, line: int) -> None:
        # Lines are written as requests end, so departures go back only when the clock does.
        if (row := _an_hour_back.sized(len(block.departure))(block.departure, latest)) >= 0:
            self._set_back = f"{name}, line {np.flatnonzero(block.verdict == USED)[row] + line},"
