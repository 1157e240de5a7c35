"""What `traceq export` writes: the visits, and as JSON all else that the Trace held."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from traceq.errors import TraceError
from traceq.notes import Note
from traceq.readers.ledger import Ledger
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.trace import OUTCOMES, OVERHEAD, UNFINISHED, Clock, Codes, Floats, Input, Station, Trace, Visits

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT_VERSION = 1
METADATA_COLUMN = "traceq_metadata"
RISKY_START = r"[=+\-@\t\r']"  # a cell that begins so is written with an apostrophe before it
_TIMES = ("arrival", "start", "departure", "entry", "exit")
_TEXTS = ("job", "station", "class", "outcome", "replication", "fate", METADATA_COLUMN)


def metadata_of(trace: Trace) -> str:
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
            "replications": trace.replications,
            "jobs": "rows" if trace.rows.job is None else "numbers" if trace.job_names is None else "names",
            "notes": [asdict(note) for note in trace.notes],
            "details": trace.details,
            "packets": trace.packets,
            "users": trace.users,
            "recorded": trace.recorded,
            "selected": trace.selected,
        }
    )


def trace_from_metadata(text: str | bytes, name: str) -> tuple[Trace, str]:
    """A trace without rows, and how its jobs are named."""
    try:
        data = json.loads(text)
        if data["version"] > FORMAT_VERSION:
            raise TraceError(
                f"{name}: is in format version {data['version']}, and this traceq reads up to {FORMAT_VERSION}. Upgrade traceq."
            )
        times, codes = np.empty(0), np.empty(0, np.int32)
        return Trace(
            Visits(codes, times, times, times, np.empty(0, np.int8)),
            tuple(
                Station(**s | {"servers": float(s["servers"]) if "servers" in s else None}) for s in data["stations"]
            ),
            Clock(**data["clock"] | {key: Fraction(data["clock"][key]) for key in ("origin", "scale")}),
            Input("traceq", (name,)),
            tuple(data["classes"]),
            tuple(data["replications"]),
            notes=tuple(Note(**note) for note in data["notes"]),
            details=data["details"],
            packets=data["packets"],
            users=data["users"],
            recorded=data["recorded"] and tuple(data["recorded"]),
            selected=tuple(data["selected"]),
        ), data["jobs"]
    except TraceError:
        raise
    except (ValueError, KeyError, TypeError, ZeroDivisionError, RecursionError):
        raise TraceError(
            f"{name}: its traceq metadata is missing or damaged. Export it again, or pass --format table."
        ) from None


def recognises(source: Source, options: ReadOptions) -> bool:
    if not source.head.startswith(b"PAR1"):
        return METADATA_COLUMN.encode() in source.head.partition(b"\n")[0]
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        return METADATA_COLUMN.encode() in (pq.read_metadata(source.path).metadata or {})
    except (pa.ArrowException, OSError):
        return False  # the table reader says what is wrong with it


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    import pyarrow as pa

    source = sources[0]
    if len(sources) > 1:
        raise TraceError(
            f"{source.name}: an export is a whole trace. Pass --replications, or --format table to join several."
        )
    if options.column or options.time_unit or options.link:
        raise TraceError(
            f"{source.name}: an export has its columns, unit and links settled. Pass --format table to set them anew."
        )
    try:
        table, text = _load(source)
        trace, jobs = trace_from_metadata(text, source.name)
        trace = rows_from_table(table, trace, jobs)
    except (pa.ArrowException, KeyError) as error:
        raise TraceError(
            f"{source.name}: is no longer as traceq exported it ({str(error)[:200]}). Pass --format table."
        ) from None
    parquet = source.head.startswith(b"PAR1")
    ledger = Ledger([source.name], options.strict, "row" if parquet else "line")
    ledger.records, rows = len(trace), trace.rows
    bad = (
        ~np.isfinite(rows.arrival) | (rows.start < rows.arrival) | (rows.departure < np.fmax(rows.start, rows.arrival))
    )
    bad |= (np.isnan(rows.departure) != (rows.outcome == UNFINISHED)) | np.isinf(rows.start) | np.isinf(rows.departure)
    ledger.reject("times that are missing or out of order", source.name, np.flatnonzero(bad) + (1 if parquet else 2))
    account, notes = ledger.close("traceq")
    return replace(trace, rows=rows.take(~bad) if bad.any() else rows, input=account, notes=trace.notes + notes)


def _load(source: Source) -> tuple[pa.Table, str | bytes]:
    import pyarrow as pa
    import pyarrow.compute as pc

    if source.head.startswith(b"PAR1"):
        import pyarrow.parquet as pq

        table = pq.read_table(source.path)
        return table, (table.schema.metadata or {})[METADATA_COLUMN.encode()]
    from pyarrow import csv

    with source.open() as stream:
        table = csv.read_csv(
            stream,
            csv.ReadOptions(block_size=1 << 24),
            csv.ParseOptions(newlines_in_values=True),
            csv.ConvertOptions(
                column_types=dict.fromkeys(_TEXTS + _TIMES, pa.string())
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
    return pa.table(columns), next(iter(columns[METADATA_COLUMN].drop_null().to_pylist()), "")


def rows_from_table(table: pa.Table, trace: Trace, jobs: str) -> Trace:
    """The trace with the rows of an exported table."""
    import pyarrow as pa
    import pyarrow.compute as pc

    clock = trace.clock

    def numbers(name: str) -> Floats | None:
        if name not in table.column_names:
            return None
        column = table[name]
        if name in _TIMES and clock.dated:
            stamps = column.cast(pa.timestamp("ns", clock.zone)).cast(pa.int64())
            since = pc.subtract(stamps, round(clock.origin * 10**9)).fill_null(0).to_numpy()
            exact = np.where(np.abs(since) < 2**53, since / 1e9, since // 10**9 + since % 10**9 / 1e9)
            return np.where(stamps.is_null().to_numpy(), np.nan, exact)
        return np.array(column.cast(pa.float64()).to_numpy())

    def codes(name: str, labels: Sequence[str]) -> Codes | None:
        if name not in table.column_names:
            return None
        found = pc.index_in(table[name], pa.array(labels, pa.string()))
        if found.null_count:
            raise KeyError(f"a value of {name} that its metadata does not list")
        return np.array(found.to_numpy(), np.int32)

    columns: dict[str, Any] = {name: numbers(name) for name in (*_TIMES, "width", "size")}
    columns |= {
        "station": codes("station", [station.name for station in trace.stations]),
        "job_class": codes("class", trace.classes),
        "replication": codes("replication", trace.replications),
    }
    for name, labels in (("outcome", OUTCOMES[:OVERHEAD]), ("fate", OUTCOMES)):
        columns[name] = None if (found := codes(name, labels)) is None else found.astype(np.int8)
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
