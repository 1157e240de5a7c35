"""analyze, inspect, export and estimate."""

import sys
from pathlib import Path
from typing import Annotated

from click import Context

from traceq.cli.command import argument, as_command, switch, text
from traceq.cli.console import check_outputs, deliver, progress
from traceq.cli.options import (
    Decoding,
    Estimating,
    Json,
    Links,
    Open,
    Profile,
    Reading,
    Resources,
    Roster,
    Servers,
    Showing,
    Traces,
)
from traceq.text import printable


@as_command
def analyze(
    context: Context,
    traces: Traces,
    *,
    servers: Servers = None,
    roster: Roster = None,
    link: Links = None,
    every: Annotated[str | None, text("TIME", "The quantities period by period, as in 1h.")] = None,
    open: Open = None,
    business_time: Annotated[bool, switch("--business-time", "With --open: count open hours only.")] = False,
    profile: Profile = None,
    users: Annotated[float | None, text("M", "Users of a closed system.")] = None,
    think_time: Annotated[str | None, text("Z", "Their think time.")] = None,
    showing: Showing,
    estimating: Estimating,
    reading: Reading,
    resources: Resources,
) -> None:
    """Waits, queue length, λ, X, U, S, N, R, the bottleneck, and steady-state intervals.

    \b
    Examples:
      traceq analyze out.tr
      traceq analyze calls.csv --servers 4 --every 1h --within 20s
      traceq analyze log.txt --column arrival=1 --column service=2 --time-unit ms --json
      traceq analyze month/ --memory 1GB --from 2025-03-14 --to 2025-03-15
    """
    from traceq.api import measuring

    check_outputs(traces, showing)
    asked = {"every": every, "open": open, "users": users, "think_time": think_time, **estimating.given()}
    asked |= {"business_time": business_time, "profile": profile}
    with progress(traces) as advance:
        reads = {"servers": servers, "roster": roster, "link": link, "progress": advance, **reading.given()}
        result = measuring.analyze(traces, **asked, **reads, **resources.given())
    deliver(result, showing, context.obj)


@as_command
def export(
    traces: Traces,
    *,
    output: Annotated[
        Path, text("PATH", "A .csv, .csv.gz or .parquet file, or a folder; - is standard output.", "--output", "-o")
    ],
    series: Annotated[
        str | None, text("STEP", "Write each station's quantities per step; with --by, each class's.")
    ] = None,
    servers: Servers = None,
    roster: Roster = None,
    link: Links = None,
    json: Json = False,
    reading: Reading,
    resources: Resources,
) -> None:
    """Write one row per visit, with its wait, or a time series.

    \b
    Examples:
      traceq export out.tr -o visits.parquet
      traceq export out.tr -o queue.csv --series 100ms
      traceq export logs/*.gz -o month/ --memory 1GB
    """
    from traceq.readers.options import ReadOptions
    from traceq.report import exports
    from traceq.report.terminal import print_json

    check_outputs(traces, None, output)
    with progress(traces) as advance:
        reads = ReadOptions.among(
            {"servers": servers, "roster": roster, "link": link, "progress": advance, **reading.given()}
        )
        if series is None:
            trace, rows = exports.export_visits(traces, output, reads, resources.given())
        else:
            trace, rows = exports.export_series(traces, output, series, reads, resources.given())
    notes = [vars(note) for note in trace.notes]
    if json and str(output) != "-":
        print_json({"schema": 1, "output": str(output), "rows": rows, "notes": notes})
    else:
        for line in (*(note.message for note in trace.notes), f"Wrote {rows:,} rows to {output}."):
            print(printable(line), file=sys.stderr)


@as_command
def estimate(
    files: Annotated[list[str], argument("FILE...", "A series; several files are independent runs.")],
    *,
    column: Annotated[str | None, text("NAME", "The column, by name or position.")] = None,
    json: Json = False,
    estimating: Estimating,
    decoding: Decoding,
) -> None:
    """Warm-up and interval for the mean of any numeric series.

    \b
    Examples:
      traceq estimate waits.txt --precision 5%
      traceq estimate results.csv --column latency --method all
    """
    from traceq import stats
    from traceq.readers.series import read_values
    from traceq.report.estimate_text import describe
    from traceq.report.terminal import print_document, print_json
    from traceq.units import parse_duration, parse_share

    runs, names, notes = zip(*(read_values(file, column, **decoding.given()) for file in files), strict=True)
    options = estimating.given()
    if estimating.within is not None:
        options["within"] = parse_duration(estimating.within, "--within", unit_known=False)
    result = stats.estimate(list(runs) if len(runs) > 1 else runs[0], **options)
    remarks = [note for of_file in notes for note in of_file]
    if json:
        print_json(result.to_dict() | {"notes": [vars(note) for note in remarks]})
        return
    precision = None if estimating.precision is None else parse_share(estimating.precision, "--precision")
    document = describe(result, names[0] if len(runs) == 1 else f"{len(runs)} runs", precision, options.get("within"))
    document.notes += [note.message for note in remarks]
    print_document(document)


@as_command
def inspect(context: Context, traces: Traces, *, json: Json = False, reading: Reading) -> None:
    """How a file is read: each column's kind and role, the evidence, and other readings.

    \b
    Examples:
      traceq inspect calls.csv
    """
    from traceq.readers.inspection import inspect_files
    from traceq.readers.options import ReadOptions
    from traceq.report.document import Document, Table
    from traceq.report.terminal import print_document, print_json

    format, columns, readings = inspect_files(traces, ReadOptions.among(reading.given()))
    if json:
        offers = [{"args": found.args, "summary": found.summary} for found in readings]
        print_json({"schema": 1, "format": format, "columns": columns, "readings": offers})
        return
    header = ["column", "kind", "role", "evidence"]
    rows = [[value or "" for value in column.values()] for column in columns]
    print_document(
        Document(f"{', '.join(traces)}: {format}", tables=[Table("", header, rows, "", range(4))] if rows else [])
    )
    print("Readings, best first, as tried on a sample:" if readings else "No reading works. traceq analyze says why.")
    for found in readings:
        print("\n".join(map(printable, found.as_command(["analyze", *context.obj[1:]]).split("\n"))))


COMMANDS = (analyze, inspect, export, estimate)
