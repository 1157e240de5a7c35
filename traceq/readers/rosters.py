"""Roster files: `from,servers`, and optionally `station`."""

import os
import re
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from traceq.errors import TraceError
from traceq.readers.options import EVERY_STATION, ReadOptions, check_station_names
from traceq.readers.selection import offset_of
from traceq.readers.source import open_source
from traceq.roster import Roster, time_in_cycle
from traceq.trace import Trace

_HEADINGS = {"from": ("from", "time"), "servers": ("servers", "capacity"), "station": ("station", "resource")}


def read_rosters(source: Any, trace: Trace, flag: str = "--roster") -> dict[str, Roster]:
    """By station, from a path or a table; EVERY_STATION has the rows that name none. simmer's resources do too."""
    from traceq.readers.table.arrays import as_text
    from traceq.readers.table.opening.columnar import open_frame
    from traceq.readers.table.opening.containers import open_sheet
    from traceq.readers.table.opening.sheet import ColumnRequest

    with ExitStack() as stack:
        named = ReadOptions(column={heading: heading for headings in _HEADINGS.values() for heading in headings})
        is_path = isinstance(source, str | os.PathLike)
        sheet = open_sheet(open_source(os.fspath(source), stack, None), named) if is_path else open_frame(source)
        header = [name.lower() for name in sheet.header]
        places = {key: header.index(h) for key, headings in _HEADINGS.items() for h in headings[::-1] if h in header}
        if not {"from", "servers"} <= places.keys():
            raise TraceError(f"{flag}: {sheet.name} needs the columns from and servers, as in 09:00,4.")
        columns: dict[str, list[str]] = {key: [] for key in places}
        for chunk in (parse() for parse in sheet.chunks(ColumnRequest.of_texts(places.values()))):
            if lines := [line for some in chunk.skipped if not some.sound for line in some.lines]:
                raise TraceError(f"{flag}: {sheet.name}, line {sheet.first_line + lines[0]}, is no whole row. Fix it.")
            for key, place in places.items():
                columns[key] += [text.strip() for text in as_text(chunk.columns[place]).to_pylist()]
    by_station: dict[str, list[tuple[str, str]]] = {}
    for at, row in enumerate(zip(columns["from"], columns["servers"], strict=True)):
        by_station.setdefault(columns["station"][at] if "station" in columns else EVERY_STATION, []).append(row)
    check_station_names(by_station, trace, flag)
    if not by_station:
        raise TraceError(f"{flag}: {sheet.name} has no rows. Write one for each change, as in 09:00,4.")
    return {station: _roster(rows, trace, f"{flag} {sheet.name}") for station, rows in by_station.items()}


def _roster(rows: Iterable[tuple[str, str]], trace: Trace, where: str) -> Roster:
    counts, cycles = {}, set()
    for start, count in rows:
        if not re.fullmatch(r"\d{1,9}(\.0*)?", count):
            raise TraceError(f"{where}: {count!r} at {start} is no number of servers. Write a whole number from 0 up.")
        cycle, mark = time_in_cycle(start) or (0.0, offset_of(trace, start, where))
        counts[mark] = float(count)
        cycles.add(cycle)
    if len(cycles) > 1:
        raise TraceError(f"{where}: mixes times of day, of the week and of the trace. Write them all one way.")
    if cycle and not trace.clock.unit:
        raise TraceError(f"{where}: has times of day, and the trace's unit is unknown. Pass --time-unit.")
    if not any(counts.values()):
        raise TraceError(f"{where}: has nobody on duty at any time. Check the numbers.")
    return Roster.of(np.array(sorted(counts)), np.array([counts[mark] for mark in sorted(counts)]), cycle)


def with_rosters(trace: Trace, source: Any) -> Trace:
    """The trace with the rosters of that file at its stations."""
    found = read_rosters(source, trace)
    rosters = [found.get(station.name, found.get(EVERY_STATION)) for station in trace.stations]
    stations = [
        station.on_roster(roster) if roster else station
        for station, roster in zip(trace.stations, rosters, strict=True)
    ]
    return replace(trace, stations=tuple(stations))
