"""Files and data frames -> Trace."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from typing import Any

from traceq.clock import find_zone
from traceq.errors import TraceError
from traceq.readers.finish import finish, join_runs
from traceq.readers.formats import format_of, reader_of
from traceq.readers.memory import check_memory
from traceq.readers.options import Moment, Pairs, ReadOptions, parse_columns, parse_events, parse_links, parse_servers
from traceq.readers.selection import select
from traceq.readers.source import Source, files_at, open_source
from traceq.trace import Trace
from traceq.units import seconds_in

READ_OPTIONS = ("format", "from_", "to", "replications", *(f.name for f in fields(ReadOptions) if f.name != "window"))


def read(
    source: Any,
    *,
    format: str | None = None,
    from_: Moment = None,
    to: Moment = None,
    replications: bool = False,
    **options: Any,
) -> Trace:
    """Read a path, several paths or a folder as one trace, or a pandas or Arrow table.

    The options are the command's flags: `column={"arrival": "t_in"}`, `servers=4` or `{"cpu": 4}`,
    `link={"0-1": "10Mb,20ms"}`, `event`, `time_unit`, `timezone`, `day_first`, `encoding`, `decimal`, `sheet`,
    `log_format`, `pattern` and `strict`. With `replications`, each file is an independent run.
    Raises TraceError for input that cannot be used.
    """
    settings = read_options(window=(from_, to), **options)
    paths = as_paths(source)
    if paths is None:
        from traceq.readers.table import read_frame

        return select(finish(read_frame(source, settings), settings), from_, to)
    with ExitStack() as stack:
        sources = open_sources(paths, stack, settings)
        runs = [[one] for one in sources] if replications else [sources]
        formats = [format_of(run, format, settings) for run in runs]
        check_memory(sources)
        traces = [
            finish(reader_of(name).read(run, settings), settings) for name, run in zip(formats, runs, strict=True)
        ]
    return select(traces[0] if len(traces) == 1 else join_runs(traces), from_, to)


def take_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Move the options of `read` out of a caller's own."""
    return {name: options.pop(name) for name in READ_OPTIONS if name in options}


def as_trace(source: Any, from_: Moment = None, to: Moment = None, **options: Any) -> Trace:
    """A Trace as it is; anything else through `read`."""
    if not isinstance(source, Trace):
        return read(source, from_=from_, to=to, **options)
    if options:
        raise TraceError(f"{', '.join(options)}: this trace has been read already. Pass that to traceq.read.")
    return select(source, from_, to)


def read_options(
    *,
    column: Pairs = None,
    event: Pairs = None,
    servers: Pairs = None,
    link: Pairs = None,
    time_unit: str | None = None,
    progress: Callable[[int], None] | None = None,
    **plain: Any,
) -> ReadOptions:
    """Check the options of `read` and put them in the readers' form."""
    options = ReadOptions(
        column=parse_columns(column),
        event=parse_events(event),
        servers=parse_servers(servers),
        link=parse_links(link),
        time_unit=None if time_unit is None else seconds_in(time_unit),
        progress=progress,
    )
    options = replace(options, **plain)
    if options.timezone is not None:
        find_zone(options.timezone)
    return options


def as_paths(source: Any) -> list[str] | None:
    """The paths that `source` names, or None if it is a table in memory."""
    items = source if isinstance(source, list | tuple) else [source]
    if not items:
        raise TraceError("No trace was given. Name at least one file.")
    return [os.fspath(item) for item in items] if all(isinstance(i, str | os.PathLike) for i in items) else None


def open_sources(paths: Sequence[str], stack: ExitStack, options: ReadOptions) -> list[Source]:
    files = [file for path in paths for file in files_at(path)]
    if len({os.path.realpath(file) for file in files}) < len(files):
        raise TraceError("A file is named twice, which would count its jobs twice. Name each file once.")
    return [open_source(file, stack, options.progress) for file in files]
