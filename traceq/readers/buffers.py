"""Blocks appended to columns in place, so that a large file is not held twice."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from traceq.parallel import ordered_map
from traceq.trace import Visits

MAX_CAPACITY = 1 << 26


class ColumnBuffer:
    """`capacity` may be a generous guess at the rows: memory that is never written costs nothing."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._count = 0
        self._columns: dict[str, NDArray[Any]] = {}

    def __len__(self) -> int:
        return self._count

    def append(self, block: Mapping[str, NDArray[Any]]) -> None:
        begin = self._count
        for name, values in block.items():
            self._count, held = begin + len(values), self._columns.get(name, values[:0])
            if self._count >= len(held):
                self._columns[name] = np.zeros(max(self._capacity, 2 * self._count), values.dtype)
                self._columns[name][:begin] = held[:begin]
            # Zeros, such as a lone station's code, take no memory as long as they are not written.
            if values.dtype.kind != "i" or np.count_nonzero(values):
                self._columns[name][begin : self._count] = values

    def take_columns(self) -> dict[str, NDArray[Any]]:
        """All that was appended, which leaves nothing."""
        columns, count, self._columns, self._count = self._columns, self._count, {}, 0
        return {name: column[:count] for name, column in columns.items()}


class VisitBuffer(ColumnBuffer):
    """Of visits."""

    def add(self, rows: Visits) -> None:
        self.append(rows.columns())

    def add_all(self, blocks: Iterable[Visits]) -> None:
        """On a thread of its own, since the first touch of fresh memory can take as long as all the parsing."""
        for _ in ordered_map(self.add, blocks, threads=1, ahead=8):
            pass

    def take(self) -> Visits:
        columns = self.take_columns()
        return Visits(**columns) if columns else Visits.none()


def in_pieces(blocks: Iterator[Visits], rows: int) -> Iterator[Visits]:
    """The same visits, `rows` at a time."""
    buffer = VisitBuffer(min(rows, 1 << 24))
    for block in blocks:
        while len(buffer) + len(block) >= rows:
            capacity = rows - len(buffer)
            buffer.add(block.take(slice(capacity)))
            block = block.take(slice(capacity, None))
            yield buffer.take()
        if len(block):
            buffer.add(block)
    if len(buffer):
        yield buffer.take()
