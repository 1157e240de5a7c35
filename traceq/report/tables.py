"""Tables as CSV and Parquet files."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from traceq.analysis.results import Analysis
from traceq.errors import TraceError
from traceq.measure.gauge import STATIONS
from traceq.measure.stays import dense_ids
from traceq.output import whole
from traceq.readers.exported import METADATA_COLUMN, RISKY_START, metadata_of
from traceq.trace import Trace

_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".zst": "zstd"}


def table_kind(path: Path) -> str:
    """ "csv" or "parquet", by the name; `-` is CSV on standard output."""
    suffix = Path(path.stem).suffix if path.suffix in _COMPRESSIONS else path.suffix
    if str(path) == "-" or suffix.lower() == ".csv":
        return "csv"
    if path.suffix.lower() in (".parquet", ".pq"):
        return "parquet"
    raise TraceError(f"{path}: the name must end in .csv, .csv.gz or .parquet, to say what to write.")


def _as_text(column: pa.ChunkedArray) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    if pa.types.is_dictionary(column.type):
        column = column.combine_chunks()
        return pa.DictionaryArray.from_arrays(column.indices, _as_text(column.dictionary))
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        return pc.replace_substring_regex(column, f"^({RISKY_START})", r"'\1")
    return column


def write_table(table: pa.Table, path: Path, metadata: str | None = None) -> None:
    if table_kind(path) == "parquet":
        import pyarrow.parquet as pq

        with whole(path) as scratch:
            pq.write_table(
                table.replace_schema_metadata({METADATA_COLUMN: metadata} if metadata else None),
                scratch,
                compression="zstd",
            )
        return
    from pyarrow import csv

    table = pa.table({name: _as_text(table[name]) for name in table.column_names})
    if metadata:
        # In a column, not a comment, so that the file is plain CSV to every other program.
        table = table.append_column(
            METADATA_COLUMN, pa.chunked_array([[metadata], pa.nulls(len(table) - 1, pa.string())])
        )
    if str(path) == "-":
        sys.stdout.flush()
        csv.write_csv(table, sys.stdout.buffer)
        return
    with whole(path) as scratch, pa.output_stream(scratch, compression=_COMPRESSIONS.get(path.suffix)) as stream:
        csv.write_csv(table, stream)


def write_visits(trace: Trace, path: Path) -> int:
    """Write the visits of the jobs that touch the window, and return how many."""
    if trace.selected != (None, None):
        trace = _touching_window(trace)
    write_table(trace.to_arrow(), path, metadata_of(trace))
    return len(trace)


def _touching_window(trace: Trace) -> Trace:
    rows, window = trace.rows, trace.window
    entry = rows.arrival if rows.entry is None else np.fmin(rows.entry, rows.arrival)
    leave = rows.departure if rows.exit is None else np.maximum(rows.departure, rows.exit)
    begun, stays = entry < window.limit, ~(leave < window.start)
    if rows.job is not None:
        job, least, count = dense_ids(rows.job)
        begun, stays = (np.bincount(job - least, flag, count)[job - least] > 0 for flag in (begun, stays))
    if not (begun & stays).any():
        raise TraceError(f"{trace.name}: nothing happens in the window. Check --from and --to.")
    return replace(trace, rows=rows.take(begun & stays))


def series_table(result: Analysis, step: float) -> pa.Table:
    views = result._views
    columns, clock = views.time_series(step), views.trace.clock
    if clock.dated:
        columns["time"] = pa.array(clock.nanoseconds(columns["time"]), pa.timestamp("ns", clock.zone))
    else:
        columns["time"] = columns["time"] + float(clock.origin)
    columns["station"] = pa.DictionaryArray.from_arrays(columns["station"], views.facts[STATIONS].names)
    for name in ("arrivals", "completions", "dropped", "abandoned"):
        columns[name] = columns[name].astype(np.int64)
    return pa.table(
        {
            name: pa.array(column, from_pandas=True) if isinstance(column, np.ndarray) else column
            for name, column in columns.items()
        }
    )


def frame_table(result: Any) -> pa.Table:
    """A result's `to_frame()`."""
    frame = result.to_frame()
    return pa.Table.from_pandas(frame.reset_index() if frame.index.name else frame, preserve_index=False)
