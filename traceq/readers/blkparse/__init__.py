"""Linux block I/O events, as blkparse prints them by default. Each device is a station, and each I/O a job."""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from traceq.clock import Clock
from traceq.errors import TraceError
from traceq.notes import Note, counted, listing
from traceq.readers.blkparse import events as e, pairing as p
from traceq.readers.ledger import Ledger
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.trace import COMPLETED, UNFINISHED, Floats, Integers, Mask, Station, Trace, Visits
from traceq.units import show_duration

_EVENT = r"\s*\d+,\d+\s+\d+\s+\d+\s+\d+\.\d{9}\s+\d+\s+[A-Za-z]{1,2}\s"
_SECTOR_BYTES = 512.0  # in the block layer, whatever the device's own
_REMEDY = "Record with blktrace and no -a filter, and keep all of blkparse's lines."


def recognises(source: Source, options: ReadOptions) -> bool:
    # blkparse may first name its input files, one for each CPU.
    lines = [line for line in source.head_lines if not line.startswith(("#", "Input file "))]
    return any(re.match(_EVENT, line[:200]) for line in lines[:10])


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    """The files as one trace. Raises TraceError if no device has two of the events Q, D and C."""
    for role in options.column:
        raise TraceError(f"--column {role}: blkparse's fields are fixed. Leave it out.")
    ledger = Ledger([source.name for source in sources], options)
    events, notes = e.read_events(sources, ledger)
    table = events.table
    counts = np.bincount(table[:, e.ACTION], minlength=e.SPLIT + 1).tolist()
    names, shows = _number_devices(table)
    timed = shows[:, : p.HAS_COMPLETE + 1].sum(axis=1) >= 2
    if not timed.any():
        ledger.close("blkparse")
        raise TraceError(f"{sources[0].name}: shows no latency, which takes two of the events Q, D and C. {_REMEDY}")
    if not timed.all():
        left_out = listing([name for name, kept in zip(names, timed, strict=True) if not kept])
        notes.append(Note("devices_left_out", f"Left out, with only one of the events Q, D and C: {left_out}."))
        table = table[timed[table[:, e.DEVICE]]]
        ledger.ignore("device with one kind of event", len(events.table) - len(table))

    pieces, origin, stray_notes = _pair_events(table, shows, ledger)
    account, skips = ledger.close("blkparse")
    rows, devices, operations = _as_visits(table, pieces, origin, shows, events.first)
    stations = tuple(
        Station(
            names[code],
            departures_known=bool(shows[code, p.HAS_COMPLETE]),
            waits_known=bool(shows[code, p.HAS_QUEUE] and shows[code, p.HAS_ISSUE]),
            arrivals_known=bool(shows[code, p.HAS_QUEUE]),
        )
        for code in devices
    )
    length = (events.last - events.first) / 1e9
    notes += [*stray_notes, *_device_notes(stations, shows[devices]), *_io_notes(rows, length)]
    kinds = ("queue_events", "issue_events", "completion_events", "requeue_events", "split_events")
    return Trace(
        rows,
        stations,
        Clock("s", Fraction(events.first, 10**9)),
        account,
        classes=tuple(e.OPERATIONS[code] for code in operations),
        notes=(*notes, *skips),
        details={**dict(zip(kinds, counts, strict=True)), "merge_events": account.skipped.get(e.MERGE_EVENT, 0)},
        recorded=(0.0, length),
    )


def _pair_events(table: Integers, shows: Mask, ledger: Ledger) -> tuple[Integers, Integers, list[Note]]:
    """The pieces of the I/Os that were seen to arrive, the first event of each, and a note on any others."""
    pieces, used = p.follow(table, shows)
    origin = np.where(pieces[:, p.QUEUED] == p.NONE, pieces[:, p.ISSUED], pieces[:, p.QUEUED])
    placed = origin != p.NONE  # else it is known only by a D that a requeue took back
    stray = placed & (pieces[:, p.QUEUED] == p.NONE) & shows[table[origin, e.DEVICE], p.HAS_QUEUE]
    notes = [_stray_note(table, pieces[stray])] if stray.any() else []
    ends = pieces[stray, p.ISSUED : p.COMPLETED + 1]
    used[ends[ends != p.NONE]] = False
    again = ~used & (table[:, e.LENGTH] == 0) & (table[:, e.OPERATION] != e.FLUSH)
    ledger.ignore("second completion of a flush", int(again.sum()))
    ledger.ignore("event of an I/O that was not seen to arrive", int((~used & ~again).sum()))
    kept = placed & ~stray
    return (pieces, origin, notes) if kept.all() else (pieces[kept], origin[kept], notes)


def _as_visits(
    table: Integers, pieces: Integers, origin: Integers, shows: Mask, first: int
) -> tuple[Visits, Integers, Integers]:
    """A visit for each piece, in seconds after `first` ns, and the devices and operations that its codes stand for."""

    def times(event: Integers) -> Floats:
        return np.where(event == p.NONE, np.nan, (table[event, e.TIME] - first) / 1e9)

    device, operation = table[origin, e.DEVICE], table[origin, e.OPERATION]
    arrival, start, departure = times(origin), times(pieces[:, p.ISSUED]), times(pieces[:, p.COMPLETED])
    start = np.where(shows[device, p.HAS_ISSUE], start, arrival)
    departure = np.where(shows[device, p.HAS_COMPLETE], departure, start)
    present, classes = np.bincount(device, minlength=len(shows)) > 0, np.bincount(operation) > 0
    is_split = bool((np.bincount(origin) > 1).any())
    rows = Visits(
        station=(np.cumsum(present) - 1).astype(np.int32)[device],
        arrival=arrival,
        start=start,
        departure=departure,
        outcome=np.where(np.isnan(departure), UNFINISHED, COMPLETED).astype(np.int8),
        job=np.cumsum(np.bincount(origin) > 0, dtype=np.int64)[origin] if is_split else None,
        job_class=(np.cumsum(classes) - 1).astype(np.int32)[operation],
        width=None if pieces[:, p.LEADS].all() else pieces[:, p.LEADS].astype(np.float64),
        size=pieces[:, p.SECTORS].astype(np.float64) * _SECTOR_BYTES,
    )
    return rows, np.flatnonzero(present), np.flatnonzero(classes)


def _number_devices(table: Integers) -> tuple[list[str], Mask]:
    """Replace the device numbers by codes; return the names, and which kinds of event each device has."""
    column = table[:, e.DEVICE]
    numbers = np.unique(column[np.diff(column, prepend=-1) != 0])
    table[:, e.DEVICE] = np.searchsorted(numbers, column)
    seen = np.zeros((len(numbers), e.SPLIT + 1, len(e.OPERATIONS)), bool)
    seen[table[:, e.DEVICE], table[:, e.ACTION], table[:, e.OPERATION]] = True
    shows = np.column_stack([seen[:, [e.QUEUE, e.ISSUE, e.COMPLETE]].any(axis=2), seen[:, e.COMPLETE, e.FLUSH]])
    return [f"{number >> 32},{number & 0xFFFFFFFF}" for number in numbers.tolist()], np.ascontiguousarray(shows)


def _stray_note(table: Integers, pieces: Integers) -> Note:
    done = pieces[pieces[:, p.COMPLETED] != p.NONE]
    busy = float((table[done[:, p.COMPLETED], e.TIME] - table[done[:, p.ISSUED], e.TIME]).sum(dtype=float)) / 1e9
    return Note(
        "requests_left_out",
        f"Left out: {counted(len(pieces), 'request')} with no Q event, such as flushes that the kernel adds around a "
        f"write, or I/O queued before the recording. U does not include their {show_duration(busy)} in the device.",
    )


def _device_notes(stations: Sequence[Station], shows: Mask) -> Iterator[Note]:
    for kind, code, meaning in (
        (p.HAS_QUEUE, "no_queue_events", "No Q events at {}: only the service, from D to C, is seen."),
        (p.HAS_ISSUE, "no_issue_events", "No D events at {}, as is usual for dm and md: Q to C counts as service."),
        (p.HAS_COMPLETE, "no_completion_events", "No C events at {}: only the wait is seen."),
    ):
        if names := [station.name for station, has in zip(stations, shows[:, kind], strict=True) if not has]:
            yield Note(code, meaning.format(listing(names)) + ("" if kind == p.HAS_ISSUE else f" {_REMEDY}"))


def _io_notes(rows: Visits, end: float) -> Iterator[Note]:
    if rows.width is not None:
        yield Note(
            "merges",
            f"{counted(int((rows.width == 0).sum()), 'I/O')} of {len(rows):,} joined another's request. Each has its "
            "own wait, service and response, but the request's time in the device counts once toward U and S.",
        )
    if rows.job is not None:
        yield Note(
            "splits",
            f"{counted(int((np.bincount(rows.job) > 1).sum()), 'I/O')} had to be split, and each piece is a visit. An "
            "I/O's response runs to its last completion; its wait and service add up over pieces that may overlap.",
        )
    longest = float(np.fmax.reduce(rows.departure - rows.arrival, initial=0.0))
    if count := int(((rows.outcome == UNFINISHED) & (end - rows.arrival > 2 * longest)).sum()):
        yield Note(
            "never_completed",
            f"{counted(count, 'I/O')} stayed unfinished for over twice the longest response. If blktrace reported "
            "dropped events, these inflate N and U: record again with larger buffers (-b, -n).",
        )
