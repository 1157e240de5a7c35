"""Reading block by block, and handing over a trace that does not fit in memory."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from traceq.parallel import ordered_map
from traceq.readers.blocks import Block, tokenize_blocks
from traceq.readers.buffers import MAX_CAPACITY, ColumnBuffer
from traceq.readers.ledger import Ledger, Skip, Verdicts
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.trace import ABANDONED, COMPLETED, UNFINISHED, Floats, Integers, Outcomes, Trace, Visits

T = TypeVar("T")


@dataclass(frozen=True)
class StreamResult:
    """What is known only once the whole input has been read."""

    trace: Trace  # no rows; the final stations, classes, ledger, notes, details and `recorded` span
    # Fills in what the pieces had to leave open, such as departures that need a link's rate. It works row by row on
    # the codes and clock of `trace`, and can be pickled.
    complete: Callable[[Visits], Visits] | None = None


@runtime_checkable
class StreamingReader(Protocol):
    """A reader's module provides this beside `read` if it can work in bounded memory."""

    def stream(
        self, sources: Sequence[Source], options: ReadOptions, emit: Callable[[Trace], None], rows: int
    ) -> StreamResult:
        """Emit every visit once, in any order, in pieces of about `rows` visits, holding little else in memory.

        All pieces have the same columns and clock. Each names its own stations, classes and `job_names`; a job
        keeps its integer id, or its name, from piece to piece. A piece's `input` is not looked at.
        """


def tokenize_lines(
    source: Source, tokenize: Callable[[Block], tuple[Verdicts, T]], skips: Sequence[Skip], ledger: Ledger
) -> Iterator[tuple[T, Integers]]:
    """Yield what `tokenize` makes of each block, with the numbers of its used lines, and count all lines in `ledger`.

    `tokenize` runs on several threads. It returns a verdict for each line, and whatever it read from the used ones.
    """
    first_line = 1
    for verdicts, tokens in tokenize_blocks(source, tokenize):
        yield tokens, ledger.add_lines(source.name, verdicts, skips, first_line)
        first_line += len(verdicts)


def outcomes_by_times(start: Floats, departure: Floats) -> Outcomes:
    """Unfinished where there is no departure, abandoned where there is no start, and otherwise completed."""
    return np.where(np.isnan(departure), UNFINISHED, np.where(np.isnan(start), ABANDONED, COMPLETED)).astype(np.int8)


class LineReader(ABC):
    """The base of a format in which a line is a whole visit. Its module exports the subclass's `read` and `stream`."""

    streaming = False  # True within `stream`, where the input must not be held

    def __init__(self, sources: Sequence[Source], options: ReadOptions) -> None:
        self.sources, self.options = sources, options
        self.ledger = Ledger([source.name for source in sources], options)

    @abstractmethod
    def visits(self) -> Iterator[Visits]:
        """The visits of all the files, block by block."""

    @abstractmethod
    def trace(self, rows: Visits) -> Trace:
        """These rows with the stations, classes and clock that are known so far. Each row comes here once."""

    def finish(self, trace: Trace) -> StreamResult:
        """Add what is known only at the end. Raises TraceError if too many lines were bad."""
        account, notes = self.ledger.close(trace.input.format, trace.input.columns)
        return StreamResult(replace(trace, input=account, notes=notes))

    @classmethod
    def read(cls, sources: Sequence[Source], options: ReadOptions) -> Trace:
        reader = cls(sources, options)
        buffer = ColumnBuffer(min(sum(source.path.stat().st_size for source in sources) // 64, MAX_CAPACITY))
        # On a thread of its own, since the first touch of fresh memory can take as long as all the parsing.
        list(ordered_map(buffer.append, map(Visits.columns, reader.visits()), threads=1, ahead=8))
        result = reader.finish(reader.trace(Visits(**buffer.take_columns()) if len(buffer) else Visits.none()))
        return replace(result.trace, rows=result.complete(result.trace.rows)) if result.complete else result.trace

    @classmethod
    def stream(
        cls, sources: Sequence[Source], options: ReadOptions, emit: Callable[[Trace], None], rows: int
    ) -> StreamResult:
        reader, first, last = cls(sources, options), math.inf, -math.inf
        reader.streaming = True
        for piece in map(reader.trace, _in_pieces(reader.visits(), rows)):
            first, last = min(first, piece.span[0]), max(last, piece.span[1])
            emit(piece)
        return reader.finish(replace(reader.trace(Visits.none()), recorded=(first, last)))


def _in_pieces(blocks: Iterator[Visits], rows: int) -> Iterator[Visits]:
    """The same visits, `rows` at a time."""
    buffer = ColumnBuffer(min(rows, 1 << 24))
    for block in blocks:
        while (missing := rows - len(buffer)) <= len(block):
            buffer.append(block.take(slice(missing)).columns())
            block = block.take(slice(missing, None))
            yield Visits(**buffer.take_columns())
        if len(block):
            buffer.append(block.columns())
    if len(buffer):
        yield Visits(**buffer.take_columns())
