"""What every kind of table file is opened as: a header, a sample, and chunks of columns."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import pyarrow as pa

from traceq.errors import TraceError
from traceq.readers.table.arrays import from_texts
from traceq.trace import Integers

SAMPLE_ROWS, LATER_RUNS, RUN_ROWS = 1000, 4, 100  # a sample is the first rows, and some runs of later ones
MAX_COLUMNS = 10_000
LABEL = pa.dictionary(pa.int32(), pa.string())


@dataclass(frozen=True)
class Skipped:
    """Records left out for one reason, by their lines counted from 0 within a chunk."""

    reason: str
    lines: Integers
    remedy: str = ""
    sound: bool = False  # no visit, but no fault either


@dataclass
class Chunk:
    """Some rows. A column comes in the type asked for, or in another if its cells do not allow that."""

    columns: dict[int, pa.Array]
    extent: int  # the lines that it covers
    lines: Integers | None = None  # of each row, where some lines are no rows
    skipped: list[Skipped] = field(default_factory=list)
    remarks: Counter[str] = field(default_factory=Counter)  # note code -> count


@dataclass(frozen=True)
class ColumnRequest:
    """The columns to read, by position. The first is one that is seldom blank."""

    types: dict[int, pa.DataType]
    decimal: str = "."

    @staticmethod
    def of_texts(places: Iterable[int]) -> "ColumnRequest":
        return ColumnRequest(dict.fromkeys(places, pa.string()))


@dataclass(frozen=True)
class Sheet:
    name: str
    header: tuple[str, ...]  # "1", "2", ... where the file has none
    sample: list[list[str]]  # by column
    # Parsing is left to the caller of each chunk, so that it can run on several threads.
    chunks: Callable[[ColumnRequest], Iterator[Callable[[], Chunk]]]
    whole: bool  # the sample is all that there is
    first_line: int = 1
    place: str = "line"
    headed: bool = True
    separator: str = ""
    in_memory: bool = False
    format: str = ""  # where another reader made the sheet, the format to report
    zones: dict[int, str] = field(default_factory=dict)  # by column, where its type names one

    def sample_chunks(self, request: ColumnRequest) -> Iterator[Callable[[], Chunk]]:
        """As `chunks`, of the sample alone."""
        yield partial(Chunk, {place: from_texts(self.sample[place]) for place in request.types}, len(self.sample[0]))


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise TraceError(f"{name}: has over {MAX_COLUMNS:,} columns, which no trace has. Write one record to a line.")


def sample_rows(count: int) -> list[int]:
    """The rows that make the sample of so many."""
    ends = [count * run // LATER_RUNS for run in range(1, LATER_RUNS + 1)]
    return sorted(
        {*range(min(count, SAMPLE_ROWS)), *(row for end in ends for row in range(max(end - RUN_ROWS, 0), end))}
    )
