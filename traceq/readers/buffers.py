"""Blocks appended to columns in place, so that a large file is not held twice."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from traceq.parallel import ordered_map
from traceq.trace import Visits

MOST_ROOM = 1 << 26


class Columns:
    """`room` may be a generous guess at the rows: memory that is never written costs nothing."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._count = 0
        self._columns: dict[str, NDArray[Any]] = {}

    def __len__(self) -> int:
        return self._count

    def append(self, block: Mapping[str, NDArray[Any]]) -> None:
        begin = self._count
        for name, values in block.items():
            self._count, held = begin + len(values), self._columns.get(name, values[:0])
            if self._count >= len(held):
                self._columns[name] = np.zeros(max(self._room, 2 * self._count), values.dtype)
                self._columns[name][:begin] = held[:begin]
            # Zeros, such as a lone station's code, take no memory as long as they are not written.
            if values.dtype.kind != "i" or np.count_nonzero(values):
                self._columns[name][begin : self._count] = values

    def take_columns(self) -> dict[str, NDArray[Any]]:
        """All that was appended, which leaves nothing."""
        columns, count, self._columns, self._count = self._columns, self._count, {}, 0
        return {name: column[:count] for name, column in columns.items()}


class Pile(Columns):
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
    pile = Pile(min(rows, 1 << 24))
    for block in blocks:
        while len(pile) + len(block) >= rows:
            room = rows - len(pile)
            pile.add(block.take(slice(room)))
            block = block.take(slice(room, None))
            yield pile.take()
        if len(block):
            pile.add(block)
    if len(pile):
        yield pile.take()
