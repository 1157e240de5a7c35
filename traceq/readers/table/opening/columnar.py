"""Tables whose columns have types already: Parquet and Arrow files, and pandas and Arrow tables in memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from traceq.errors import TraceError
from traceq.readers.source import Source
from traceq.readers.table.arrays import as_text, from_numpy, nanoseconds_in, single, view
from traceq.readers.table.opening.sheet import LABEL, SAMPLE_ROWS, Chunk, ColumnRequest, Sheet, check_width, sample_rows

_CHUNK_ROWS = 1 << 17


def _sample(table: pa.Table) -> list[list[str]]:
    rows = from_numpy(np.array(sample_rows(len(table)), np.int64))
    return [_texts(single(column)) if len(table) else [] for column in table.take(rows).columns]


def _zones(schema: pa.Schema) -> dict[int, str]:
    return {place: kind.tz for place, kind in enumerate(schema.types) if pa.types.is_timestamp(kind) and kind.tz}


def _texts(array: pa.Array) -> list[str]:
    if pa.types.is_duration(array.type):
        lengths = zip(view(array, np.int64).tolist(), pc.is_valid(array).to_pylist(), strict=True)
        return [f"{abs(length) * nanoseconds_in(array)} ns" if valid else "" for length, valid in lengths]
    if pa.types.is_timestamp(array.type) and array.type.tz:
        return [text and text + "Z" for text in _texts(array.view(pa.timestamp(array.type.unit)))]
    texts: list[str] = as_text(array).to_pylist()
    return texts


def _chunk(part: pa.Table, places: list[int]) -> Chunk:
    return Chunk(dict(zip(places, map(single, part.columns), strict=True)), len(part))


def _open_table(name: str, table: pa.Table) -> Sheet:
    def chunks(request: ColumnRequest) -> Iterator[Callable[[], Chunk]]:
        places = list(request.types)
        for begin in range(0, len(table), _CHUNK_ROWS):
            yield partial(_chunk, table.select(places).slice(begin, _CHUNK_ROWS), places)

    check_width(name, table.num_columns)
    header = tuple(table.column_names)
    return Sheet(
        name,
        header,
        _sample(table),
        chunks,
        len(table) <= SAMPLE_ROWS,
        place="row",
        in_memory=True,
        zones=_zones(table.schema),
    )


def open_frame(frame: Any) -> Sheet:
    """A pandas DataFrame, a dict of columns, or anything that offers Arrow's stream interface."""
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        return _open_table("the table", _from_pandas(frame))
    try:
        return _open_table("the table", pa.table(frame))
    except (TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise TraceError(
            f"Cannot read a {type(frame).__name__} as a table ({error}). Pass a path, or a pandas or Arrow table."
        ) from None


def _from_pandas(frame: Any) -> pa.Table:
    named = [(name, column) for name, column in frame.items()]
    named += [
        (name, frame.index.get_level_values(level).to_series())
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    arrays = []
    for _, column in named:
        try:
            arrays.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, OverflowError):  # cells of mixed types
            arrays.append(pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True))
    return pa.table(arrays, names=[str(name) for name, _ in named])


@contextmanager
def _opened(source: Source, kind: str) -> Iterator[pa.NativeFile]:
    try:
        if source.compression:
            with source.open(counted=False) as stream:
                yield pa.BufferReader(stream.read())
        else:
            with pa.OSFile(str(source.path)) as file:
                yield file
    except (pa.ArrowException, OSError, UnicodeError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise TraceError(f"{source.name}: cannot be read as {kind} ({cause}). It is damaged or cut off.") from None


def open_arrow_file(source: Source) -> Sheet:
    with _opened(source, "an Arrow file") as file:
        table = pa.ipc.open_file(file).read_all()
        table.validate(full=True)
        return _open_table(source.name, table)


def open_parquet(source: Source) -> Sheet:
    from pyarrow.parquet import ParquetFile

    with _opened(source, "Parquet") as file:
        parquet = ParquetFile(file, pre_buffer=False, buffer_size=1 << 16)
        header, count = tuple(parquet.schema_arrow.names), parquet.metadata.num_rows
        check_width(source.name, len(header))
        zones = _zones(parquet.schema_arrow)
        first = next(parquet.iter_batches(SAMPLE_ROWS), None)
        sample = [[] for _ in header] if first is None else _sample(pa.Table.from_batches([first]))

    def chunks(request: ColumnRequest) -> Iterator[Callable[[], Chunk]]:
        names = [header[place] for place in request.types]
        labels = [header[place] for place, kind in request.types.items() if kind == LABEL]
        with _opened(source, "Parquet") as file:
            parquet = ParquetFile(file, read_dictionary=labels, pre_buffer=False, buffer_size=1 << 20)
            for batch in parquet.iter_batches(_CHUNK_ROWS, columns=names):
                batch.validate(full=True)
                if source.progress:
                    source.progress(source.path.stat().st_size * len(batch) // max(count, 1))
                yield partial(_chunk, pa.Table.from_batches([batch]).select(names), list(request.types))

    if len(set(header)) < len(header):
        raise TraceError(f"{source.name}: has two columns of the same name. Rename one of them.")
    return Sheet(source.name, header, sample, chunks, count <= SAMPLE_ROWS, place="row", zones=zones)
