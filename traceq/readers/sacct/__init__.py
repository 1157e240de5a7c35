"""Slurm's accounting records, as `sacct --parsable2` writes them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from traceq.clock import Clock
from traceq.errors import TraceError
from traceq.notes import Note, counted
from traceq.readers.finish import recode
from traceq.readers.ledger import Ledger
from traceq.readers.options import ROLES, ReadOptions
from traceq.readers.sacct import tokenizer as t
from traceq.readers.sacct.identity import drop_copies, identify_jobs
from traceq.readers.sacct.layout import SacctLayout, find_layout, is_aligned, is_header, xdmod_names
from traceq.readers.sacct.records import SacctRecords, as_floats
from traceq.readers.sacct.spells import as_spells
from traceq.readers.sacct.times import (
    check_arrivals,
    check_ends,
    convert_local_times,
    normalise_times,
    warn_of_local_times,
)
from traceq.readers.sacct.tokenizer import ABSENT
from traceq.readers.source import Source
from traceq.readers.streaming import outcomes_by_times
from traceq.trace import DEFAULT_STATION, Codes, Integers, Station, Trace, Visits

MAX_ARRAY_TASKS = 50_000_000  # in all: each becomes a row
HAS_FIELDS = True


def recognises(source: Source, options: ReadOptions) -> bool:
    lines = source.head_lines
    return bool(lines) and (is_header(lines[0].split("|")) or xdmod_names(lines[0]) is not None or is_aligned(lines))


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    """The files as one trace. Raises TraceError if their columns differ or too many records are bad."""
    layouts = [find_layout(source, options.column, options.slices) for source in sources]
    layout = layouts[0]
    for source, other in zip(sources, layouts, strict=True):
        if other.name("arrival") != layout.name("arrival") or any(
            (role in other.positions) != (role in layout.positions) for role in ("width", "station")
        ):
            raise TraceError(f"{source.name}: has other columns than {sources[0].name}. Export both in the same way.")
    ledger = Ledger([source.name for source in sources], options)
    jobs = SacctRecords(sources, layouts, ledger)
    normalise_times(jobs)
    notes = [*drop_copies(jobs)]
    identity = identify_jobs(jobs)
    groups = jobs.slice(options.slices, identity.last) if options.slices else None
    notes += check_arrivals(jobs, layout)
    notes += convert_local_times(jobs, options.timezone) if options.timezone else warn_of_local_times(jobs)
    notes += [*check_ends(jobs), *_column_notes(jobs, layout)]
    account, skips = ledger.close("sacct", {role: layout.name(role) for role in layout.positions if role in ROLES})
    rows, array_notes = _expand_arrays(jobs, sources[0].name)

    table = jobs.table
    origin = int(table[t.ARRIVAL, rows].min()) if len(rows) else 0
    arrival, start, end = as_floats(table[:3].take(rows, axis=1)) - origin
    station, stations = _named(jobs.cluster[rows], jobs.clusters.labels(), DEFAULT_STATION)
    groups = groups or ((jobs.partition, jobs.partitions.labels()) if "class" in layout.positions else None)
    job_class, classes = _named(groups[0][rows], groups[1], "unknown") if groups else (None, ())
    width = as_floats(table[t.WIDTH, rows]) if "width" in layout.positions else None
    visits = Visits(station, arrival, start, end, outcomes_by_times(start, end), job_class=job_class, width=width)
    failed = np.isin(table[t.STATE, rows], (t.FAILED, t.NODE_FAILED)) & (identity.last[rows] == rows)
    visits = replace(
        visits, failed=failed.view(np.int8) if "outcome" in layout.positions else None, line=jobs.places(rows)
    )
    servers = [options.servers_at(name) for name in stations]
    visits, spell_notes = as_spells(visits, jobs, rows, identity, servers, utc=bool(options.timezone))
    notes += [*spell_notes, *array_notes, *skips]
    clock = Clock("s", Fraction(origin), dated=True, zone=options.timezone or ("UTC" if table[t.ZONED].all() else None))
    return Trace(visits, tuple(map(Station, stations)), clock, account, classes, notes=tuple(notes))


def _expand_arrays(jobs: SacctRecords, name: str) -> tuple[Integers, list[Note]]:
    """The record of each visit: a kept record is repeated for each of its array's tasks."""
    tasks = np.where(jobs.kept, jobs.table[t.TASKS], 0)
    extra, lines = int(tasks.sum()) - jobs.count(jobs.kept), jobs.count(tasks > 1)
    if extra > MAX_ARRAY_TASKS:
        raise TraceError(f"{name}: its job arrays hold over {MAX_ARRAY_TASKS:,} tasks. Export a shorter period.")
    note = Note("arrays", f"Job arrays: {lines + extra:,} jobs are read from {counted(lines, 'line')}.")
    return np.repeat(np.arange(len(tasks)), tasks), [note] if extra else []


def _named(codes: Codes, names: Sequence[str], blank: str) -> tuple[Codes, tuple[str, ...]]:
    """Renumber codes of `names` as codes of the sorted names that occur, and return both. `blank` stands for none."""
    labels = [label or blank for label in names]
    used = sorted({labels[code] for code in np.flatnonzero(np.bincount(codes))})
    return recode(codes, labels, {name: code for code, name in enumerate(used)}), tuple(used)


def _column_notes(jobs: SacctRecords, layout: SacctLayout) -> Iterator[Note]:
    if "job" not in layout.positions:
        yield Note("steps_unknown", "No JobID column, so job steps would count as jobs. Export with --allocations.")
    if "width" not in layout.positions:
        message = "No AllocCPUS or NCPUS column, so S and U count jobs, not processors. Pass --column width=NAME."
        yield Note("width_unknown", message)
    elif layout.name("width") == "ReqCPUS":
        yield Note("width_inferred", "No AllocCPUS or NCPUS column: the processors requested are used.")
    elif count := jobs.count((jobs.table[t.START] != ABSENT) & (jobs.table[t.WIDTH] <= 0)):
        message = f"{counted(count, 'job')} with no processor count: counted, but adding nothing to S and U."
        yield Note("width_unknown", f"{message} --column width=NAME takes the count from another column.")
