"""Blocks appended to columns in place, so that a large file is not held twice."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_CAPACITY = 1 << 26


def line_type(files: int) -> type[np.integer[Any]]:
    """Of `Visits.line` in a trace that is held in memory. The lines of one such file fit in 32 bits."""
    return np.uint32 if files == 1 else np.int64


class ColumnBuffer:
    """Collects blocks of rows. `capacity` may be a generous guess: memory that is never written costs nothing."""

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
        """Return all that was appended, and empty the buffer."""
        columns, count, self._columns, self._count = self._columns, self._count, {}, 0
        return {name: column[:count] for name, column in columns.items()}
