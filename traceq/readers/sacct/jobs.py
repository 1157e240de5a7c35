"""sacct's records as visits: which are jobs, and how each ended."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from traceq.clock import Clock, find_zone
from traceq.errors import TraceError
from traceq.notes import Note, counted
from traceq.readers.blocks import tokenize_blocks
from traceq.readers.finish import recode
from traceq.readers.ledger import Ledger
from traceq.readers.options import ROLES, ReadOptions
from traceq.readers.sacct import tokenizer as t
from traceq.readers.sacct.layout import Layout, find_layout
from traceq.readers.sacct.tokenizer import ABSENT
from traceq.readers.sacct.zones import to_utc
from traceq.readers.scan import Names
from traceq.readers.source import Source
from traceq.trace import (
    ABANDONED,
    COMPLETED,
    DEFAULT_STATION,
    UNFINISHED,
    Codes,
    Integers,
    Mask,
    Station,
    Trace,
    Visits,
)

MAX_ARRAY_TASKS = 50_000_000  # in all: each becomes a row
_FAULTS = {
    t.BAD_FIELDS: ("wrong number of fields", "Export again without free text such as JobName and SubmitLine."),
    t.BAD_TIME: ("unreadable time", "Export again with SLURM_TIME_FORMAT=%s, or with it unset."),
    t.BAD_NUMBER: ("unreadable processor count", "Name the right column with --column width=NAME."),
    t.BAD_ARRAY: ("unreadable list of array tasks", "Export again with --array, or with SLURM_BITSTR_LEN=0."),
}


class _Jobs:
    """The records that are no job steps, and which of them are still held to be usable."""

    def __init__(self, sources: Sequence[Source], layouts: Sequence[Layout], ledger: Ledger) -> None:
        self._sources, self._ledger = sources, ledger
        self.clusters, self.partitions = Names(), Names()
        tables, codes = [np.empty((t.VERDICT, 0), np.int64)], [np.empty((3, 0), np.int32)]
        for file, (source, layout) in enumerate(zip(sources, layouts, strict=True)):
            before = 0
            for tokens in tokenize_blocks(source, partial(t.tokenize, layout=layout)):
                verdict = tokens.table[t.VERDICT]
                tokens.table[t.LINE] += before
                before += tokens.lines
                ledger.records += len(verdict)
                ledger.ignore("job step", int(np.count_nonzero(verdict == t.STEP)))
                for fault, (reason, remedy) in _FAULTS.items():
                    ledger.reject(reason, source.name, tokens.table[t.LINE, verdict == fault], remedy)
                texts = tokens.texts.compress(verdict == t.SOUND, axis=1)
                cluster = self.clusters.encode(tokens.data, texts[0], texts[1])
                partition = self.partitions.encode(tokens.data, texts[2], texts[3])
                tables.append(tokens.table[: t.VERDICT].compress(verdict == t.SOUND, axis=1))
                codes.append(np.array([cluster, partition, np.full(len(cluster), file)], np.int32))
        self.table: Integers = np.concatenate(tables, axis=1)
        self.cluster, self.partition, self.file = np.concatenate(codes, axis=1)
        self.kept = np.ones(len(self.cluster), bool)

    def count(self, rows: Mask) -> int:
        return int(np.count_nonzero(rows & self.kept))

    def ignore(self, reason: str, rows: Mask) -> int:
        count = self.count(rows)
        self._ledger.ignore(reason, count)
        self.kept &= ~rows
        return count

    def reject(self, reason: str, rows: Mask, remedy: str = "") -> None:
        found = np.flatnonzero(rows & self.kept)
        for file, source in enumerate(self._sources):
            self._ledger.reject(reason, source.name, self.table[t.LINE, found[self.file[found] == file]], remedy)
        self.kept &= ~rows


def read_jobs(sources: Sequence[Source], options: ReadOptions) -> Trace:
    layouts = [find_layout(source, options.column) for source in sources]
    layout = layouts[0]
    for source, other in zip(sources, layouts, strict=True):
        if other.name("arrival") != layout.name("arrival") or any(
            (role in other.positions) != (role in layout.positions) for role in ("width", "station")
        ):
            raise TraceError(f"{source.name}: has other columns than {sources[0].name}. Export both in the same way.")
    ledger = Ledger([source.name for source in sources], options.strict)
    jobs = _Jobs(sources, layouts, ledger)
    table = jobs.table
    notes = [*_drop_repeats(jobs), *_settle_arrivals(jobs, layout), *_settle_zone(jobs, options), *_settle_ends(jobs)]
    notes += _column_notes(jobs, layout)
    account, skips = ledger.close("sacct", {role: layout.name(role) for role in layout.positions if role in ROLES})

    tasks = table[t.TASKS] * jobs.kept
    if (extra := int(tasks.sum()) - jobs.count(jobs.kept)) > MAX_ARRAY_TASKS:
        raise TraceError(
            f"{sources[0].name}: its job arrays hold over {MAX_ARRAY_TASKS:,} tasks. Export a shorter period."
        )
    if extra:
        lines = jobs.count(tasks > 1)
        notes.append(Note("arrays", f"Job arrays: {lines + extra:,} jobs are read from {counted(lines, 'line')}."))
    rows = np.repeat(np.arange(len(tasks)), tasks)
    origin = int(table[t.ARRIVAL, rows].min()) if len(rows) else 0
    arrival, start, end = (np.where(times == ABSENT, np.nan, times - origin) for times in table[:3].take(rows, axis=1))
    outcome = np.where(np.isnan(end), UNFINISHED, np.where(np.isnan(start), ABANDONED, COMPLETED)).astype(np.int8)
    station, stations = _named(jobs.cluster[rows], jobs.clusters, DEFAULT_STATION)
    job_class, classes = _named(jobs.partition[rows], jobs.partitions, "unknown")
    classed, width = "class" in layout.positions, table[t.WIDTH, rows]
    visits = Visits(
        *(station, arrival, start, end, outcome),
        job_class=job_class if classed else None,
        width=np.where(width == ABSENT, np.nan, width) if "width" in layout.positions else None,
    )
    zone = options.timezone or ("UTC" if table[t.ZONED].all() else None)
    clock = Clock("s", Fraction(origin), dated=True, zone=zone)
    return Trace(visits, tuple(map(Station, stations)), clock, account, classes * classed, notes=(*notes, *skips))


def _named(codes: Codes, names: Names, blank: str) -> tuple[Codes, tuple[str, ...]]:
    """Codes into the sorted names that are in use."""
    labels = [label or blank for label in names.labels()]
    used = sorted({labels[code] for code in np.flatnonzero(np.bincount(codes))})
    return recode(codes, labels, {name: code for code, name in enumerate(used)}), tuple(used)


def _drop_repeats(jobs: _Jobs) -> Iterator[Note]:
    """Exports of adjacent periods both list a job that spans them. Ids are recycled, so the submit time must agree."""
    table = jobs.table
    submit = np.where(table[t.SUBMIT] == ABSENT, table[t.ARRIVAL], table[t.SUBMIT])
    if count := jobs.ignore("job listed again", _repeated(jobs, submit) | _outdated_arrays(jobs, submit)):
        yield Note("repeats", f"Left out: {counted(count, 'earlier record')} of jobs that are listed more than once.")


def _repeated(jobs: _Jobs, submit: Integers) -> Mask:
    """All records of a job but the most advanced."""
    table, repeated = jobs.table, np.zeros(len(submit), bool)
    digest = np.sort((table[t.JOB] + (submit << 30))[table[t.JOB] != 0])
    if (digest[1:] == digest[:-1]).any():
        order = np.lexsort((table[t.START], table[t.END], jobs.cluster, submit, table[t.JOB]))
        key = np.array([table[t.JOB, order], submit[order], jobs.cluster[order]])
        start = table[t.START, order]
        # Runs with different starts are different runs, as when a job is requeued.
        same = (key[:, 1:] == key[:, :-1]).all(axis=0) & ((start[:-1] == start[1:]) | (start[:-1] == ABSENT))
        repeated[order[:-1]] = same & (key[0, 1:] != 0)
    return repeated


def _outdated_arrays(jobs: _Jobs, submit: Integers) -> Mask:
    """Lines of pending tasks, where a later export lists the array: they have another id there once some have run."""
    table, outdated = jobs.table, np.zeros(len(submit), bool)
    rows = np.flatnonzero(table[t.ARRAY])
    pending = (table[t.START, rows] == ABSENT) & (table[t.END, rows] == ABSENT)
    if jobs.file.any() and pending.any():
        latest = np.zeros(jobs.file.max() + 1, np.int64)
        np.maximum.at(latest, jobs.file, np.maximum(submit, table[t.START : t.END + 1].max(axis=0)))
        recency = np.argsort(np.argsort(latest, kind="stable"))[jobs.file[rows]]
        _, array = np.unique(table[t.ARRAY, rows] + (submit[rows] << 30) + jobs.cluster[rows], return_inverse=True)
        newest = np.zeros(len(rows), np.int64)
        np.maximum.at(newest, array, recency)
        outdated[rows] = pending & (recency < newest[array])
    return outdated


def _settle_arrivals(jobs: _Jobs, layout: Layout) -> Iterator[Note]:
    arrival, start, end, submit, eligible = jobs.table[:5]
    if layout.name("arrival").lower() == "eligible":
        # A held job has no eligible time, and one with --begin has it in the future.
        latest = max(int(times.max(initial=0)) for times in (start, end, submit))
        never_ran = (start == ABSENT) | (start == end)
        never = never_ran & ((arrival == ABSENT) | (arrival > np.where(end == ABSENT, latest, end)))
        if count := jobs.ignore("never eligible", never):
            yield Note("jobs_left_out", f"Left out: {counted(count, 'job')} that never became eligible to run.")
    elif count := jobs.count((eligible > arrival + 1) & (arrival != ABSENT)):
        yield Note(
            "held_jobs",
            f"{counted(count, 'job')} became eligible after submission (holds, dependencies, --begin), and that time "
            "counts as waiting. Pass --column arrival=Eligible to leave it out.",
        )
    jobs.reject(f"no {layout.name('arrival')} time", arrival == ABSENT)


def _settle_zone(jobs: _Jobs, options: ReadOptions) -> Iterator[Note]:
    table = jobs.table
    local = table[t.ZONED] == 0
    if not jobs.count(local):
        return
    if options.timezone:
        table[:3, local], doubtful = to_utc(table[:3, local], table[t.ELAPSED, local], find_zone(options.timezone))
        if count := int(np.count_nonzero(doubtful & jobs.kept[local])):
            yield Note(
                "ambiguous_times",
                f"{counted(count, 'job')} with a time in the hour that the clocks repeat: the shortest stay that fits "
                "is taken. SLURM_TIME_FORMAT=%s makes sacct write exact times.",
            )
        return
    if jobs.count(~local):
        raise TraceError("Some of sacct's times are local and some are UTC. Pass --timezone for the local ones.")
    arrival, start, end = table[:3]
    ran = (start != ABSENT) & (end != ABSENT) & (table[t.ELAPSED] != ABSENT)
    if count := jobs.count(ran & (np.abs(end - start - table[t.ELAPSED]) == 3600)):
        cause = f"End - Start is an hour off Elapsed for {counted(count, 'job')}, so the clocks changed"
    elif table[:3].max() - arrival[jobs.kept].min() > 7 * 86400:
        cause = "If the clocks changed in this period, stays across the change are an hour off"
    else:
        return
    yield Note("no_timezone", f"sacct's times name no zone. {cause}. Pass --timezone.")


def _settle_ends(jobs: _Jobs) -> Iterator[Note]:
    """Leave a start only where the job ran, and an end only where it left."""
    arrival, start, end, state, elapsed = (jobs.table[row] for row in (t.ARRIVAL, t.START, t.END, t.STATE, t.ELAPSED))
    start[state == t.PENDING] = ABSENT
    end[(state == t.PENDING) | (state == t.RUNNING)] = ABSENT
    endless = (state >= t.WITHDRAWN) & (end == ABSENT)
    inferred = endless & (start != ABSENT) & (elapsed != ABSENT)
    end[inferred] = start[inferred] + elapsed[inferred]
    jobs.reject("ended, but with no End time", endless & (~inferred | (elapsed > 10**9)))
    # Slurm gives a job that is cancelled while pending a Start equal to its End.
    start[(start == end) & ((state == t.WITHDRAWN) | (jobs.table[t.WIDTH] == 0))] = ABSENT
    remedy = "If the clocks changed, pass --timezone; otherwise mend or remove those records."
    jobs.reject("start before arrival", (start != ABSENT) & (start < arrival), remedy)
    jobs.reject("end before start or arrival", (end != ABSENT) & (end < np.maximum(start, arrival)), remedy)
    if count := jobs.count(inferred):
        yield Note("end_inferred", f"{counted(count, 'job')} ended with no End time: Start + Elapsed is used.")
    idle = end - start - elapsed
    if count := jobs.count((start != ABSENT) & (end != ABSENT) & (elapsed != ABSENT) & (idle > 60) & (idle != 3600)):
        message = f"{counted(count, 'job')} ran for less than End - Start, as when suspended; all of it counts as busy."
        yield Note("suspended", message)


def _column_notes(jobs: _Jobs, layout: Layout) -> Iterator[Note]:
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
