"""Partitions written for keeps: as a data set that `readers.dataset` opens, or as one stream of tables."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from traceq.errors import TraceError
from traceq.measure.measurements import with_peaks
from traceq.measure.sojourns import job_extents, touching_window
from traceq.output import whole
from traceq.partitioned import Partitions
from traceq.partitioned.store import Partition
from traceq.readers.dataset import IndexEntry
from traceq.readers.exported import REPETITIVE, metadata_of
from traceq.readers.source import DATASET_INDEX
from traceq.trace import Trace

# Small enough for the least --memory to take a partition whole, and for a short window to read little.
_MOST_ROWS = 200_000


def check_folder(path: Path) -> None:
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise TraceError(
            f"{path}: exists already, and a data set needs a new or empty folder. Remove it, or choose another."
        )


def settled(partitions: Partitions) -> Trace:
    """The trace as its export will describe it."""
    trace = partitions.trace
    return replace(with_peaks(partitions.runs(), trace), clipped=trace.selected != (None, None))


def _slices(partitions: Partitions) -> list[tuple[int, int, Partition]]:
    """Each with its number and its run."""
    trace, rows = partitions.trace, min(partitions.workers.rows, _MOST_ROWS)
    found = [(run, piece) for run, store in enumerate(partitions.stores) for piece in store.slices(trace, rows)]
    return [(number, run, piece) for number, (run, piece) in enumerate(found) if piece.start < trace.window.limit]


def _exported(run: int, piece: Partition) -> Trace:
    trace = piece.own()
    rows = trace.rows if trace.selected == (None, None) else touching_window(trace)
    if trace.replications:
        rows = replace(rows, replication=np.full(len(rows), run, np.int32))
    return replace(trace, rows=rows.take(np.argsort(rows.arrival, kind="stable")) if rows.job is None else rows)


def _table(trace: Trace, before: int) -> pa.Table:
    """Where each row is its own job, the jobs are numbered on from `before`."""
    table = trace.to_arrow()
    if trace.rows.job is None:
        table = table.set_column(0, "job", pa.array(np.arange(1, len(table) + 1) + before))
    return table


def tables(partitions: Partitions) -> Iterator[pa.Table]:
    count = 0
    for _, run, piece in _slices(partitions):
        if len(trace := _exported(run, piece)):
            yield _table(trace, count)
            count += len(trace)
    require_rows(partitions.trace, count)


def write_dataset(partitions: Partitions, path: Path) -> int:
    """Write the folder, whole or not at all, and return the number of rows."""
    trace = settled(partitions)
    with whole(path) as folder:
        folder.mkdir()
        listed = [p for p in partitions.workers.map(partial(_write_partition, folder), _slices(partitions)) if p]
        require_rows(partitions.trace, len(listed))
        (folder / DATASET_INDEX).write_text(metadata_of(trace, partitions=[asdict(p) for p in listed]))
    return sum(partition.rows for partition in listed)


def require_rows(trace: Trace, count: int) -> None:
    if not count:
        raise TraceError(f"{trace.name}: nothing happens in the window. Check --from and --to.")


def _write_partition(folder: Path, numbered: tuple[int, int, Partition]) -> IndexEntry | None:
    number, run, piece = numbered
    if not len(trace := _exported(run, piece)):
        return None
    name = f"part-{number:06}.parquet"
    # Job numbers must differ between partitions, which do not know each other's lengths.
    pq.write_table(_table(trace, number * 10**9), folder / name, compression="zstd", use_dictionary=REPETITIVE)
    begin, end = job_extents(trace.rows)
    until = None if end.max() == math.inf else float(end.max())
    return IndexEntry(name, run, len(trace), float(begin.min()), float(begin.max()), until, trace.rows.span()[1])
