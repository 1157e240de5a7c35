"""Rows on disk, in Parquet row groups whose range of a key is known, so that a slice reads only what it needs."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from traceq.compiled import kernel
from traceq.measure.sojourns import job_extents
from traceq.readers.blocks import Bytes
from traceq.readers.table.arrays import from_numpy
from traceq.trace import Floats, Integers, Trace, Visits

# The keys. By JOB, a slice holds whole jobs. By ENTRY it does too, and they are those that enter in a stretch of time.
JOB, ARRIVAL, ENTRY = "job", "arrival", "entry"
_BLOCKS_PER_FILE = 16
_NAME = "job_name"

RowFix = Callable[[Visits], Visits]
Named = tuple[Visits, "pa.Array | None"]  # rows, and each row's job name


@dataclass(frozen=True)
class RowBlock:
    fetch: Callable[[], Named]
    rows: int
    least: float  # of the key
    greatest: float
    until: float  # when the last of its rows, or their jobs, leaves
    end: float  # its last timestamp
    fixes: tuple[RowFix, ...] = ()  # what was learnt after it was written

    def read(self) -> Named:
        rows, names = self.fetch()
        for fix in self.fixes:
            rows = fix(rows)
        return rows, names

    def with_fixes(self, *fixes: RowFix) -> "RowBlock":
        return replace(self, fixes=self.fixes + fixes)


@kernel
def _hash(offsets: Integers, text: Bytes, hashes: Floats) -> None:
    for i in range(len(hashes)):
        value = 0
        for at in range(offsets[i], offsets[i + 1]):
            value = (value * 1_000_003 + text[at]) & 0xFF_FFFF_FFFF
        hashes[i] = value


def _name_keys(names: pa.Array) -> Floats:
    """Equal names have equal keys, which is all that a key needs: jobs are told apart by the names themselves."""
    _, offsets, text = names.buffers()
    hashes = np.empty(len(names))
    starts = np.frombuffer(offsets, np.int64)[names.offset :].copy()
    _hash.sized(len(names))(starts, np.frombuffer(text or b"", np.uint8).copy(), hashes)
    return hashes


def names_by_row(trace: Trace) -> "pa.Array | None":
    if trace.job_names is None or trace.rows.job is None:
        return None
    return trace.job_names.take(from_numpy(trace.rows.job)).cast(pa.large_string())


def keys_of(rows: Visits, names: "pa.Array | None", key: str) -> tuple[Floats, Floats]:
    """Each row's key, and how far it reaches."""
    if key == JOB:
        assert rows.job is not None
        ids = rows.job.astype(float) if names is None else _name_keys(names)
        return ids, ids
    return job_extents(
        rows if key == ENTRY else Visits(rows.station, rows.arrival, rows.start, rows.departure, rows.outcome)
    )


@dataclass(frozen=True)
class _RowGroup:
    path: Path
    group: int

    def __call__(self) -> Named:
        with pq.ParquetFile(self.path) as file:
            table = file.read_row_group(self.group, use_threads=False)
        columns = {name: table[name].combine_chunks() for name in table.column_names}
        names = columns.pop(_NAME, None)
        arrays: dict[str, Any] = {name: np.from_dlpack(column).copy() for name, column in columns.items()}
        return Visits(**arrays), names


def write_blocks(piece: Trace, key: str, folder: Path) -> list[RowBlock]:
    """One new file, with the rows grouped by their key. Rows with equal keys keep their order."""
    if not len(piece):
        return []
    names = names_by_row(piece)
    keys, reach = keys_of(piece.rows, names, key)
    sample = np.sort(keys[:: len(keys) // 2048 + 1])
    group = np.searchsorted(sample[len(sample) * np.arange(1, _BLOCKS_PER_FILE) // _BLOCKS_PER_FILE], keys, "right")
    group = group.astype(np.uint8)
    # Rows that outlast the piece are read again by later slices, so they are kept apart from the rest.
    group[reach > keys.max()] = _BLOCKS_PER_FILE
    order = np.argsort(group, kind="stable")
    path, blocks = folder / f"{uuid.uuid4().hex}.parquet", list[RowBlock]()
    fields = [pa.field(name, pa.from_numpy_dtype(c.dtype), nullable=False) for name, c in piece.rows.columns().items()]
    schema = pa.schema(fields + ([pa.field(_NAME, pa.large_string())] if names is not None else []))
    with pq.ParquetWriter(path, schema, compression="none", use_dictionary=False, write_statistics=False) as writer:
        for at in filter(len, np.split(order, np.cumsum(np.bincount(group)))):
            rows = piece.rows.take(at)
            columns = [from_numpy(column) for column in rows.columns().values()]
            if names is not None:
                columns.append(names.take(from_numpy(at)))
            writer.write_table(pa.Table.from_arrays(columns, schema=schema), row_group_size=len(rows))
            own = keys[at]
            extent = (float(own.min()), float(own.max()), float(reach[at].max()), rows.span()[1])
            blocks.append(RowBlock(_RowGroup(path, len(blocks)), len(rows), *extent))
    return blocks
