"""How a reader hands over a trace that does not fit in memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.trace import Trace, Visits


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


@runtime_checkable
class SeparableReader(Protocol):
    """A reader's module provides this if several workers may each read one of its files."""

    def files_stand_alone(self, options: ReadOptions) -> bool:
        """Whether a file means the same without the others. Packets, for one, cross from file to file."""
