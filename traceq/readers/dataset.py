"""The folder that `traceq export -o DIR` writes: Parquet partitions of whole jobs, and an index of their times."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from traceq.errors import TraceError
from traceq.readers.exported import as_exported, check_settled, rows_from_table, trace_from_metadata, unsound
from traceq.readers.memory import BYTES_PER_VISIT, check_need
from traceq.readers.options import ReadOptions
from traceq.readers.selection import select
from traceq.readers.source import DATASET_INDEX, Source
from traceq.trace import Input, Trace


@dataclass(frozen=True)
class IndexEntry:
    """An entry of the index."""

    file: str
    run: int
    rows: int
    first: float  # when its first job entered
    last: float  # and its last
    until: float | None  # when the last of them left; None if one never does
    end: float  # its last timestamp


def recognises(source: Source, options: ReadOptions) -> bool:
    return source.path.name == DATASET_INDEX


def open_index(sources: Sequence[Source], options: ReadOptions) -> tuple[Trace, str, list[IndexEntry]]:
    """The trace without its rows, how its jobs are named, and the partitions that the window needs."""
    check_settled(sources, options)
    name, text = str(Path(sources[0].name).parent), sources[0].path.read_bytes()
    trace, jobs = trace_from_metadata(text, name)
    try:
        listed = [IndexEntry(**entry) for entry in json.loads(text)["partitions"]]
        needed = listed
        if options.window != (None, None) and not trace.replications:
            trace = replace(select(trace, *options.window), clipped=True)
            window = trace.window
            needed = [p for p in listed if p.first < window.limit and (p.until is None or p.until >= window.start)]
        used, left_out = sum(p.rows for p in needed), sum(p.rows for p in listed) - sum(p.rows for p in needed)
        if any(Path(p.file).name != p.file for p in listed):
            raise KeyError("file")
    except (KeyError, TypeError):
        raise TraceError(f"{sources[0].name}: its list of partitions is damaged. Export the trace again.") from None
    if not needed:
        raise TraceError(f"{name}: nothing happens in the window. Check --from and --to.")
    skipped = {"in partitions outside the window": left_out} if left_out else {}
    return replace(trace, input=Input("traceq", (name,), used, skipped)), jobs, needed


def read_partitions(folder: Path, partitions: Sequence[IndexEntry], trace: Trace, jobs: str) -> Trace:
    import pyarrow as pa
    import pyarrow.parquet as pq

    for partition in partitions:
        if not (folder / partition.file).is_file():
            raise TraceError(f"{folder / partition.file}: is missing from its data set. Export the trace again.")
    with as_exported(trace.name):
        files = [pq.ParquetFile(folder / partition.file) for partition in partitions]
        derived = ("wait", "service", "response", *(["job"] if jobs == "rows" else []))
        tables = [file.read([name for name in file.schema_arrow.names if name not in derived]) for file in files]
        trace = rows_from_table(pa.concat_tables(tables), trace, jobs)
    if len(trace) != sum(partition.rows for partition in partitions) or np.any(unsound(trace.rows)):
        raise TraceError(f"{trace.name}: its rows have been changed since it was exported. Export the trace again.")
    return trace


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    trace, jobs, partitions = open_index(sources, options)
    check_need(trace.name, trace.input.used * BYTES_PER_VISIT)
    return read_partitions(sources[0].path.parent, partitions, trace, jobs)
