"""Files and data frames -> Trace."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from typing import Any

from traceq.errors import TraceError
from traceq.readers.finish import finish, join_runs
from traceq.readers.formats import reader_for
from traceq.readers.options import Pairs, ReadOptions, parse_columns, parse_events, parse_links, parse_servers
from traceq.readers.selection import select
from traceq.readers.source import Source, open_source
from traceq.trace import Trace, find_zone
from traceq.units import seconds_in


def read(
    source: Any,
    *,
    format: str | None = None,
    from_: str | float | datetime | None = None,
    to: str | float | datetime | None = None,
    replications: bool = False,
    **options: Any,
) -> Trace:
    """Read a path, several paths as one trace, or a pandas or Arrow table.

    The options are the command's flags: `column={"arrival": "t_in"}`, `servers=4` or `{"cpu": 4}`,
    `link={"0-1": "10Mb,20ms"}`, `event`, `time_unit`, `timezone`, `day_first`, `encoding`, `decimal`, `sheet`,
    `log_format`, `pattern` and `strict`. With `replications`, each file is an independent run.
    Raises TraceError for input that cannot be used.
    """
    settings = read_options(**options)
    paths = as_paths(source)
    if paths is None:
        from traceq.readers.table import read_frame

        return select(finish(read_frame(source, settings), settings), from_, to)
    with ExitStack() as stack:
        sources = open_sources(paths, stack, settings)
        if replications and len(sources) > 1:
            trace = join_runs([_read_sources([one], format, settings) for one in sources])
        else:
            trace = _read_sources(sources, format, settings)
    return select(trace, from_, to)


def as_trace(source: Any) -> Trace:
    """A Trace as it is; anything else through `read`."""
    return source if isinstance(source, Trace) else read(source)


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
    if len({os.path.realpath(path) for path in paths}) < len(paths):
        raise TraceError("A file is named twice, which would count its jobs twice. Name each file once.")
    return [open_source(path, stack, options.progress) for path in paths]


def _read_sources(sources: list[Source], format: str | None, options: ReadOptions) -> Trace:
    reader = reader_for(sources[0], format, options)
    for other in sources[1:]:
        if reader_for(other, format, options) is not reader:
            raise TraceError(f"{other.name}: is not in the format of {sources[0].name}. Analyse them separately.")
    return finish(reader.read(sources, options), options)
