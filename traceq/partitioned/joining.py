"""Files that were read apart, as one trace or as replications."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from traceq.notes import Note
from traceq.partitioned.blocks import JOB, RowBlock
from traceq.partitioned.spill import Spill, recoder
from traceq.readers.finish import joint_class_fields, joint_input, require_like_runs
from traceq.trace import LINE_BITS, TIME_COLUMNS, Floats, Station, Trace, Visits

_NOTES_OF_A_KIND = 3
_OF_ONE_FILE = {"records_skipped", "many_skipped", "rows_filtered", "by_suggested"}  # notes that may differ


def agree(spills: Sequence[Spill]) -> bool:
    """Whether the reader concluded the same of every file, as it would have had to of all together."""

    def conclusions(trace: Trace) -> object:
        codes = {note.code for note in trace.notes} - _OF_ONE_FILE
        clock = replace(trace.clock, origin=first.clock.origin)
        return clock, list(trace.rows.columns()), trace.job_names is None, codes, trace.input.columns, trace.details

    first, stations = spills[0].trace, dict[str, Station]()
    return all(
        conclusions(one.trace) == conclusions(first)
        and bool(one.trace.replications) == bool(first.replications)
        and all(stations.setdefault(station.name, station) == station for station in one.trace.stations)
        for one in spills
    )


def as_one_trace(spills: Sequence[Spill]) -> Spill:
    origin = min(one.trace.clock.origin for one in spills)
    moved = [_shifted(one, round((one.trace.clock.origin - origin) * 10**9)) for one in spills]
    whole = _joined(moved, [{name: name for name in one.runs} for one in spills])
    spans = [one.trace.recorded for one in moved if one.trace.recorded]
    recorded = (min(first for first, _ in spans), max(last for _, last in spans)) if len(spans) == len(moved) else None
    return replace(
        whole, trace=replace(whole.trace, clock=replace(whole.trace.clock, origin=origin), recorded=recorded)
    )


def as_replications(spills: Sequence[Spill]) -> Spill:
    """Each run keeps its offsets from its own origin."""
    require_like_runs([one.trace for one in spills])
    return _joined(
        spills, [{run: f"{one.trace.name}:{run}" if run else one.trace.name for run in one.runs} for one in spills]
    )


def _joined(spills: Sequence[Spill], run_names: Sequence[dict[str, str]]) -> Spill:
    codes: dict[str, int] = {}
    classes: dict[str, int] = {}
    stations: dict[str, Station] = {}
    runs: dict[str, list[RowBlock]] = {}
    notes: dict[str, dict[Note, None]] = {}
    file_count = 0
    for one, names in zip(spills, run_names, strict=True):
        fix, files = recoder(one.trace, codes, classes), partial(_in_later_files, file_count)
        file_count += len(one.trace.input.names)
        for station in one.trace.stations:
            stations.setdefault(station.name, station)
        for run, blocks in one.runs.items():
            runs.setdefault(names[run], []).extend(block.with_fixes(fix, files) for block in blocks)
        for note in one.trace.notes:
            notes.setdefault(note.code, {})[note] = None
    trace = replace(
        spills[0].trace,
        stations=tuple(stations.values()),
        classes=tuple(classes),
        class_fields=joint_class_fields([one.trace for one in spills], classes),
        replications=tuple(runs) if len(runs) > 1 else (),
        input=joint_input([one.trace.input for one in spills]),
        notes=(*(note for kind in notes.values() for note in list(kind)[:_NOTES_OF_A_KIND]), *_apart(notes)),
        details={},
        ends_may_be_lost=any(one.trace.ends_may_be_lost for one in spills),
        recorded=None,
    )
    started = set().union(*(one.started for one in spills))
    return Spill(trace, spills[0].key, runs, started, all(one.exact_times for one in spills))


def _in_later_files(count: int, rows: Visits) -> Visits:
    return rows if rows.line is None else replace(rows, line=rows.line + (count << LINE_BITS))


def _apart(notes: dict[str, dict[Note, None]]) -> list[Note]:
    message = "The files were read apart, so a note from reading may count one file's records alone."
    return [Note("files_read_apart", message)] if any(len(kind) > 1 for kind in notes.values()) else []


def _shifted(spill: Spill, nanoseconds: int) -> Spill:
    if not nanoseconds:
        return spill

    def moved(block: RowBlock) -> RowBlock:
        least, greatest, until, end = _later(
            nanoseconds, np.array([block.least, block.greatest, block.until, block.end])
        ).tolist()
        block = replace(block.with_fixes(partial(_later_rows, nanoseconds)), end=end)
        return block if spill.key == JOB else replace(block, least=least, greatest=greatest, until=until)

    recorded = spill.trace.recorded and tuple(_later(nanoseconds, np.array(spill.trace.recorded)).tolist())
    runs = {name: list(map(moved, blocks)) for name, blocks in spill.runs.items()}
    return replace(spill, trace=replace(spill.trace, recorded=recorded), runs=runs)


def _later(nanoseconds: int, times: Floats) -> Floats:
    """Added in whole nanoseconds where the times are such, so that equal stamps in two files stay equal."""
    ticks = np.rint(times * 1e9)
    return np.where(ticks / 1e9 == times, (ticks + float(nanoseconds)) / 1e9, times + nanoseconds / 1e9)


def _later_rows(nanoseconds: int, rows: Visits) -> Visits:
    columns = rows.columns()
    columns.update({name: _later(nanoseconds, columns[name]) for name in TIME_COLUMNS if name in columns})
    return Visits(**columns)
