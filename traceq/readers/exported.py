"""What `traceq export` writes: the visits, and as JSON all else that the Trace held."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from traceq.clock import Clock
from traceq.errors import TraceError
from traceq.notes import Note
from traceq.readers.ledger import Ledger
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.readers.streaming import StreamResult
from traceq.roster import Roster
from traceq.trace import (
    JOB_FAILED,
    OUTCOMES,
    OVERHEAD,
    TIME_COLUMNS,
    UNFINISHED,
    Codes,
    Floats,
    Input,
    Mask,
    Station,
    Trace,
    Visits,
)

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT_VERSION = 1
METADATA_COLUMN = "traceq_metadata"
RISKY_START = r"[=+\-@\t\r']"  # a cell that begins so is written with an apostrophe before it
REPETITIVE = ["station", "class", "outcome", "replication", "fate", "size", "width"]  # stored as dictionaries
_TEXTS = ("job", "station", "class", "outcome", "replication", "fate", METADATA_COLUMN)


def metadata_of(trace: Trace, **more: Any) -> str:
    plain = asdict(Station(""))
    stations = [
        {k: "inf" if v == math.inf else v for k, v in asdict(s).items() if k == "name" or v != plain[k]}
        for s in trace.stations
    ]
    return json.dumps(
        {
            "version": FORMAT_VERSION,
            "clock": asdict(trace.clock) | {"origin": str(trace.clock.origin), "scale": str(trace.clock.scale)},
            "stations": stations,
            "classes": trace.classes,
            "class_fields": trace.class_fields,
            "replications": trace.replications,
            "jobs": "rows" if trace.rows.job is None else "numbers" if trace.job_names is None else "names",
            "notes": [asdict(note) for note in trace.notes],
            "details": trace.details,
            "packets": trace.packets,
            "users": trace.users,
            "recorded": trace.recorded,
            "selected": trace.selected,
            "clipped": trace.clipped,
            **more,
        }
    )


def trace_from_metadata(text: str | bytes, name: str) -> tuple[Trace, str]:
    """A trace without rows, and how its jobs are named."""
    try:
        data = json.loads(text)
        if data["version"] > FORMAT_VERSION:
            raise TraceError(
                f"{name}: is in format version {data['version']}, and this traceq reads up to {FORMAT_VERSION}. "
                "Upgrade traceq."
            )
        return Trace(
            Visits.none(),
            tuple(map(_station, data["stations"])),
            Clock(**data["clock"] | {key: Fraction(data["clock"][key]) for key in ("origin", "scale")}),
            Input("traceq", (name,)),
            tuple(data["classes"]),
            tuple(data["replications"]),
            notes=tuple(Note(**note) for note in data["notes"]),
            details=data["details"],
            class_fields={
                field: tuple(str(value) for value, _ in zip(values, data["classes"], strict=True))
                for field, values in data.get("class_fields", {}).items()
            },
            packets=data["packets"],
            links=data["packets"],
            overhead=bool(data["details"].get("routing_overhead")),  # version 1 tells it in no other way
            users=data["users"],
            recorded=data["recorded"] and tuple(data["recorded"]),
            selected=tuple(data["selected"]),
            clipped=data["clipped"],
        ), data["jobs"]
    except TraceError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, ZeroDivisionError, RecursionError):
        raise TraceError(
            f"{name}: its traceq metadata is missing or damaged. Export it again, or pass --format table."
        ) from None


def _station(keys: dict[str, Any]) -> Station:
    keys = {key: value for key, value in keys.items() if key != "time_at_peak"}  # 0.1.0 wrote it; nothing needs it
    for name in keys.keys() & {"roster", "seen_serving"}:
        marks, servers = (tuple(map(float, keys[name][part])) for part in ("marks", "servers"))
        keys[name] = Roster(marks, servers, float(keys[name]["cycle"]))
    return replace(Station(**keys), servers=float(keys["servers"]) if "servers" in keys else None)


def recognises(source: Source, options: ReadOptions) -> bool:
    if not source.head.startswith(b"PAR1"):
        return METADATA_COLUMN.encode() in source.head.partition(b"\n")[0]
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        return METADATA_COLUMN.encode() in (pq.read_metadata(source.path).metadata or {})
    except (pa.ArrowException, OSError):
        return False  # the table reader says what is wrong with it


def check_settled(sources: Sequence[Source], options: ReadOptions) -> None:
    name = sources[0].name
    if len(sources) > 1:
        raise TraceError(f"{name}: an export is a whole trace. Pass --replications, or --format table to join several.")
    if options.column or options.time_unit or options.timezone or options.link:
        raise TraceError(f"{name}: an export has its columns, unit, zone and links settled. Give them when you export.")


@contextmanager
def as_exported(name: str) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, KeyError) as error:
        raise TraceError(
            f"{name}: is no longer as traceq exported it ({str(error)[:200]}). Export it again, or pass --format table."
        ) from None


def unsound(rows: Visits) -> Mask:
    """The rows that an edit has spoiled."""
    bad = ~np.isfinite(rows.arrival) | np.isinf(rows.start) | np.isinf(rows.departure)
    bad |= (rows.start < rows.arrival) | (rows.departure < np.fmax(rows.start, rows.arrival))
    return bad | (np.isnan(rows.departure) != (rows.outcome == UNFINISHED))  # type: ignore[no-any-return]


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    pieces: list[Trace] = []
    streamed = stream(sources, options, pieces.append, None).trace
    return replace(streamed, rows=pieces[0].rows, job_names=pieces[0].job_names)


def stream(
    sources: Sequence[Source], options: ReadOptions, emit: Callable[[Trace], None], rows: int | None
) -> StreamResult:
    check_settled(sources, options)
    source, parquet = sources[0], sources[0].head.startswith(b"PAR1")
    ledger = Ledger([source.name], options, "row" if parquet else "line")
    with as_exported(source.name):
        tables, text = _parquet(source, rows) if parquet else _csv(source)
        trace, jobs = trace_from_metadata(text, source.name)
        for table in tables:
            piece = rows_from_table(table, trace, jobs)
            bad = unsound(piece.rows)
            lines = np.flatnonzero(bad) + ledger.records + (1 if parquet else 2)
            ledger.reject("times that are missing or out of order", source.name, lines)
            ledger.records += len(piece)
            emit(replace(piece, rows=piece.rows.take(~bad)) if bad.any() else piece)
    account, notes = ledger.close("traceq")
    return StreamResult(replace(trace, input=account, notes=trace.notes + notes))


def _parquet(source: Source, rows: int | None) -> tuple[Iterable[pa.Table], str | bytes]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(source.path)
    tables = (pa.Table.from_batches([batch]) for batch in file.iter_batches(rows)) if rows else [file.read()]
    return tables, (file.metadata.metadata or {})[METADATA_COLUMN.encode()]


def _csv(source: Source) -> tuple[Iterable[pa.Table], str | bytes]:
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv

    with source.open() as stream:
        table = csv.read_csv(
            stream,
            csv.ReadOptions(block_size=1 << 24),
            csv.ParseOptions(newlines_in_values=True),
            csv.ConvertOptions(
                column_types=dict.fromkeys(_TEXTS + TIME_COLUMNS, pa.string())
                | dict.fromkeys(("wait", "service", "response", "width", "size"), pa.float64()),
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
                null_values=[""],
            ),
        )
    columns = {name: table[name] for name in table.column_names}
    columns |= {
        name: pc.replace_substring_regex(columns[name], f"^'({RISKY_START})", r"\1")
        for name in _TEXTS
        if name in columns
    }
    return [pa.table(columns)], next(iter(columns[METADATA_COLUMN].drop_null().to_pylist()), "")


def rows_from_table(table: pa.Table, trace: Trace, jobs: str) -> Trace:
    """The trace with the rows of an exported table."""
    import pyarrow as pa
    import pyarrow.compute as pc

    clock = trace.clock

    def numbers(name: str) -> Floats | None:
        if name not in table.column_names:
            return None
        column = table[name]
        if name in TIME_COLUMNS and clock.dated:
            stamps = column.cast(pa.timestamp("ns", clock.zone)).cast(pa.int64())
            since = pc.subtract(stamps, round(clock.origin * 10**9)).fill_null(0).to_numpy()
            exact = np.where(np.abs(since) < 2**53, since / 1e9, since // 10**9 + since % 10**9 / 1e9)
            return np.where(stamps.is_null().to_numpy(), np.nan, exact)
        return np.array(column.cast(pa.float64()).to_numpy())

    def codes(name: str, labels: Sequence[str]) -> Codes | None:
        if name not in table.column_names:
            return None
        column, known = table[name].combine_chunks(), pa.array(labels, pa.string())
        if pa.types.is_dictionary(column.type):
            found = pc.index_in(column.dictionary, known).take(column.indices)
        else:
            found = pc.index_in(column, known)
        if found.null_count:
            raise KeyError(f"a value of {name} that its metadata does not list")
        return np.array(found.to_numpy(), np.int32)

    columns: dict[str, Any] = {name: numbers(name) for name in (*TIME_COLUMNS, "width", "size")}
    columns |= {
        "station": codes("station", [station.name for station in trace.stations]),
        "job_class": codes("class", trace.classes),
        "replication": codes("replication", trace.replications),
    }
    for name, labels in (("outcome", OUTCOMES[:OVERHEAD]), ("fate", OUTCOMES)):
        columns[name] = None if (found := codes(name, labels)) is None else found.astype(np.int8)
    columns["job_outcome"] = columns.pop("fate")
    for name, kind, blank in (("failed", pa.int8(), 0), ("sequence", pa.int64(), -1)):
        if name in table.column_names:
            columns[name] = np.array(table[name].cast(kind).fill_null(blank).to_numpy())
    if "job_failed" in table.column_names:
        columns["failed"] |= table["job_failed"].cast(pa.int8()).fill_null(0).to_numpy() * np.int8(JOB_FAILED)
    for name in ("station", "arrival", "start", "departure", "outcome"):
        if columns[name] is None:
            raise KeyError(f"no column {name}")
    job_names = None
    if jobs == "names":
        encoded = table["job"].combine_chunks().cast(pa.string()).fill_null("").dictionary_encode()
        columns["job"], job_names = np.array(encoded.indices.to_numpy(), np.int64), encoded.dictionary
    elif jobs == "numbers":
        columns["job"] = np.array(table["job"].cast(pa.int64()).to_numpy(), np.int64)
    endless = np.array([not station.departures_known for station in trace.stations])[columns["station"]]
    repeats = endless & np.isnan(columns["departure"]) & (columns["outcome"] != UNFINISHED)
    columns["departure"][repeats] = columns["start"][repeats]
    return replace(trace, rows=Visits(**columns), job_names=job_names)
