"""A run's blocks, cut into slices of their key that each fit in memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from traceq.partitioned.blocks import Named, RowBlock, keys_of
from traceq.readers.table.arrays import from_numpy
from traceq.trace import Floats, Mask, Trace, Visits, Window

_POINTS = 8


@dataclass(frozen=True)
class Partition:
    """It owns the rows with start <= key < end, and carries over the earlier ones that reach into it."""

    trace: Trace  # without rows
    key: str
    start: float
    end: float
    blocks: Sequence[RowBlock]

    def stretch(self, window: Window) -> Window:
        """Its part of a window, which may have no length."""
        end = min(window.end, self.end)
        return Window(min(max(window.start, self.start), end), end, window.closed and window.end < self.end)

    def own(self) -> Trace:
        return self.load(carry=False)[0]

    def load(self, carry: bool = True) -> tuple[Trace, Trace]:
        """Its own rows; and those, with the ones that are carried over before them."""
        carried: list[Named] = []
        own: list[Named] = []
        for block in self.blocks:
            if block.greatest < self.start and not carry:
                continue
            rows, names = block.read()
            if self.start <= block.least and block.greatest < self.end:
                own.append((rows, names))
                continue
            keys, reach = keys_of(rows, names, self.key)
            own.append(_chosen(rows, names, (keys >= self.start) & (keys < self.end)))
            if carry:
                carried.append(_chosen(rows, names, (keys < self.start) & (reach >= self.start)))
        whole = self._joined(carried + own)
        return replace(whole, rows=whole.rows.take(slice(sum(len(rows) for rows, _ in carried), None))), whole

    def _joined(self, parts: list[Named]) -> Trace:
        if not parts:
            return self.trace
        rows, names = Visits.join([rows for rows, _ in parts]), [names for _, names in parts if names is not None]
        if not names:
            return replace(self.trace, rows=rows)
        encoded = pa.concat_arrays(names).dictionary_encode()
        job = np.from_dlpack(encoded.indices).astype(np.int64) if len(rows) else rows.job
        return replace(self.trace, rows=replace(rows, job=job), job_names=encoded.dictionary)


def _chosen(rows: Visits, names: "pa.Array | None", which: Mask) -> Named:
    at = np.flatnonzero(which)
    return rows.take(at), None if names is None else names.take(from_numpy(at))


@dataclass(frozen=True)
class Store:
    key: str
    blocks: Sequence[RowBlock]

    def __len__(self) -> int:
        return sum(block.rows for block in self.blocks)

    @property
    def span(self) -> tuple[float, float]:
        """Of a store whose key is a time."""
        return min(block.least for block in self.blocks), max(block.end for block in self.blocks)

    def slices(self, trace: Trace, rows: int) -> list[Partition]:
        least, greatest, until, counts = np.array([(b.least, b.greatest, b.until, b.rows) for b in self.blocks]).T
        edges = [-math.inf, *_cuts(least, greatest, counts, rows).tolist(), math.inf]
        found = []
        for start, end in pairwise(edges):
            touching = np.flatnonzero((least < end) & (until >= start)).tolist()
            found.append(Partition(trace, self.key, start, end, [self.blocks[i] for i in touching]))
        return found


def _cuts(least: Floats, greatest: Floats, counts: Floats, rows: int) -> Floats:
    """Keys that part the rows about equally. They fall between keys of rows, so that no event lies on a cut."""
    order = np.argsort(least)
    if (least[order][1:] > greatest[order][:-1]).all() and counts.max() <= rows:
        below, above, weights = greatest[order], least[order], counts[order]  # whole blocks, each read once
    else:
        points = np.linspace(least, greatest, _POINTS).ravel()
        order = np.argsort(points)
        below = above = points[order]
        weights = np.tile(counts / _POINTS, _POINTS)[order]
    cuts, held = [], 0.0
    for i, weight in enumerate(weights.tolist()):
        if held and held + weight > rows and below[i - 1] < above[i]:
            cuts.append((below[i - 1] + above[i]) / 2)
            held = 0.0
        held += weight
    return np.unique(cuts)
