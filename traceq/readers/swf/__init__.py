"""The Standard Workload Format of the Parallel Workloads Archive: one line of 18 numbers for each batch job."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from traceq.clock import Clock, find_zone
from traceq.errors import TraceError
from traceq.notes import Note, counted
from traceq.readers.finish import recode
from traceq.readers.interruptions import interruption_note, join_by_job, with_open_spells
from traceq.readers.ledger import FILTERED, Ledger
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.readers.streaming import LineReader, StreamResult, outcomes_by_times, tokenize_lines
from traceq.readers.swf import records as r
from traceq.readers.swf.parts import as_spells
from traceq.readers.swf.records import ALLOCATED, FIELDS, PARTITION, QUEUE, STATUS, SwfJobs
from traceq.trace import DEFAULT_STATION, LINE_BITS, Codes, Floats, Input, Mask, Station, Trace, Visits
from traceq.units import NUMBER

if TYPE_CHECKING:
    from traceq.readers.slicing import Fields, Slicer

_TICKS = 10**6  # in a second: the format allows fractions
HAS_FIELDS = True


def recognises(source: Source, options: ReadOptions) -> bool:
    jobs = r.first_jobs(source)
    numeric = [job for job in jobs if len(job) >= FIELDS and all(re.fullmatch(NUMBER, w[:40]) for w in job[:FIELDS])]
    if any(re.match(r"\s*;\s*(MaxProcs|MaxNodes|MaxJobs|UnixStartTime):", line) for line in source.head_lines[:500]):
        return bool(numeric) or not jobs
    sound = [job for job in numeric if len(job) == FIELDS]
    if 2 * len(sound) <= len(jobs) or "arrival" in options.column:
        return False
    # Without a header, 18 numbers could be any table.
    return ".swf" in source.name.lower() or all("-1" in job and re.fullmatch("-1|[0-5]", job[STATUS]) for job in sound)


def _chosen_field(options: ReadOptions, role: str, usual: int) -> int:
    """The index of the field that --column names for the role, or else `usual`."""
    given = options.column.get(role, str(usual + 1))
    if given not in map(str, range(1, FIELDS + 1)):
        raise TraceError(f"--column {role}={given}: SWF fields have no names. Give a position from 1 to {FIELDS}.")
    return int(given) - 1


class SwfLog(LineReader):
    """Turns job lines into visits, after a first pass has found which fields the log provides."""

    def __init__(self, sources: Sequence[Source], options: ReadOptions) -> None:
        for role in sorted(set(options.column) - {"class", "width"}):
            raise TraceError(f"--column {role}: SWF fixes that field. Only class and width can be chosen.")
        super().__init__(sources, options)
        self._headers = [r.read_header(source) for source in sources]
        self._width = _chosen_field(options, "width", ALLOCATED)
        self._group = _chosen_field(options, "class", QUEUE)
        self._chosen = options.slices.places_among(r.NAMES, "SWF")
        self._class_field: int | None = None
        self._classes: dict[str, int] = {}
        self._waits_known = True
        self._preempted: dict[int, Floats] = {}  # by file: the job numbers that have parts
        self._interrupted = 0
        self._counts: Counter[str] = Counter()
        epochs = [header.epoch for header in self._headers if header.epoch is not None]
        if len(set(epochs)) > 1 and len(epochs) < len(sources):
            name = next(s.name for s, header in zip(sources, self._headers, strict=True) if header.epoch is None)
            raise TraceError(f"{name}: has no UnixStartTime, and the other files differ in theirs. Add that line.")
        self._epoch = min(epochs, default=None)
        self._sizes = {header.processors for header in self._headers if header.processors}

    def visits(self) -> Iterator[Visits]:
        blocks: Iterable[tuple[SwfJobs, int]] = self._blocks(self.sources, self.ledger)
        if self.streaming:  # from copies that move neither the progress bar nor the ledger
            self._find_fields(self._blocks([Source(s.path, s.name) for s in self.sources], Ledger([], ReadOptions())))
        else:
            self._find_fields(blocks := list(blocks))
        if self._preempted:
            return self._visits_with_parts(blocks)
        return (self._as_visits(self._placeable(jobs), self._shift(file)) for jobs, file in blocks)

    def _visits_with_parts(self, blocks: Iterable[tuple[SwfJobs, int]]) -> Iterator[Visits]:
        """The lines of preempted jobs are held until their file ends. A job's id is the place of its first line."""
        for file, own in groupby(blocks, key=lambda block: block[1]):
            held = []
            for jobs, _ in own:
                preempted = np.isin(jobs.number, self._preempted.get(file, ()))
                held.append(jobs.take(preempted))
                visits = self._as_visits(self._placeable(jobs.take(~preempted)), self._shift(file))
                yield replace(visits, job=visits.line)
            if file in self._preempted:
                yield self._spells(SwfJobs._make(map(np.concatenate, zip(*held, strict=True))), file)

    def _spells(self, lines: SwfJobs, file: int) -> Visits:
        """The visits of one file's preempted jobs."""
        statuses = [at for at, field in enumerate(self._chosen) if field == STATUS]
        spells = as_spells(lines, self._waits_known, self._headers[file].preemption != "yes", statuses)
        self.ledger.ignore("summary of a preempted job", spells.summaries)
        self.ledger.ignore("part of a preempted job", spells.broken_parts)
        self._counts["broken parts"] += spells.broken_parts
        jobs = self._placeable(spells.jobs)
        job, unfinished = lines.line[jobs.number.astype(np.int64)], jobs.status == r.CONTINUED
        self._interrupted += len(np.unique(job[(job != jobs.line) | unfinished]))
        visits = replace(self._as_visits(jobs, self._shift(file)), job=job)
        return join_by_job(with_open_spells(visits, unfinished, np.zeros(len(job), bool)))

    def _shift(self, file: int) -> int:
        """The seconds from the trace's origin to this file's."""
        epoch = self._headers[file].epoch
        return 0 if epoch is None else epoch - (self._epoch or 0)

    def _blocks(self, sources: Sequence[Source], ledger: Ledger) -> Iterator[tuple[SwfJobs, int]]:
        """Each block, with the number of its file."""
        for number, (source, header) in enumerate(zip(sources, self._headers, strict=True)):
            parse = partial(
                r.tokenize, extended=header.extended, width=self._width, group=self._group, chosen=self._chosen
            )
            for jobs, lines in tokenize_lines(source, parse, r.SKIPS, ledger):
                yield jobs._replace(line=lines + (number << LINE_BITS)), number

    def _find_fields(self, blocks: Iterable[tuple[SwfJobs, int]]) -> None:
        """Decide whether the log gives waits, which field is the class, and which jobs have parts."""
        ran = with_wait = grouped = partitioned = 0
        numbers: dict[int, list[Floats]] = {}
        for jobs, file in blocks:
            if jobs.is_part.any():
                numbers.setdefault(file, []).append(jobs.number[jobs.is_part])
            ran += int(np.count_nonzero(jobs.run >= 0))
            with_wait += int(np.count_nonzero((jobs.run >= 0) & (jobs.wait >= 0)))
            grouped |= bool((jobs.group >= 0).any())
            partitioned |= bool((jobs.partition >= 0).any())
        self._preempted = {file: np.unique(np.concatenate(own)) for file, own in numbers.items()}
        self._waits_known = 2 * with_wait >= ran
        if grouped or "class" in self.options.column:
            self._class_field = self._group
        elif partitioned:
            self._class_field = PARTITION

    def _placeable(self, jobs: SwfJobs) -> SwfJobs:
        """The jobs that can be placed in time. The others are counted, each under its first reason."""
        gave_up = jobs.gave_up
        kept = np.ones(len(gave_up), bool)
        if self.options.slices.where:
            slicer, fields = self._fields(jobs)
            kept = slicer.keeps(fields)
            self.ledger.ignore(FILTERED, int(np.count_nonzero(~kept)))
        for reason, lacking in {
            "no submit time": jobs.submit < 0,
            "cancelled at an unknown time": gave_up & ((jobs.wait < 0) | (not self._waits_known)),
            "no run time": ~gave_up & (jobs.run < 0),
            "no wait time": (jobs.wait < 0) & self._waits_known,
        }.items():
            self._counts[reason] += int(np.count_nonzero(kept & lacking))
            self.ledger.ignore(reason, int(np.count_nonzero(kept & lacking)))
            kept &= ~lacking
        return jobs if kept.all() else jobs.take(kept)

    def _fields(self, jobs: SwfJobs) -> "tuple[Slicer, Fields]":
        from traceq.readers.slicing import Slicer
        from traceq.readers.table.arrays import from_numpy

        slices = self.options.slices
        return Slicer(slices), dict(zip(slices.fields, map(from_numpy, jobs.chosen.T), strict=True))

    def _as_visits(self, jobs: SwfJobs, shift: int) -> Visits:
        submit, wait, run = (np.rint(np.maximum(times, 0) * _TICKS).astype(np.int64) for times in jobs[:3])
        submit += shift * _TICKS
        begin = submit + wait
        start, departure = np.where(jobs.gave_up, np.nan, begin / _TICKS), (begin + run) / _TICKS
        return Visits(
            station=np.zeros(len(start), np.int32),
            arrival=(submit if self._waits_known else begin) / _TICKS,
            start=start,
            departure=departure,
            outcome=outcomes_by_times(start, departure),
            job_class=self._class_codes(jobs),
            width=self._widths(jobs, ran=~jobs.gave_up),
            failed=(jobs.status == r.FAILED).view(np.int8),
            line=jobs.line,
        )

    def _widths(self, jobs: SwfJobs, ran: Mask) -> Floats:
        given = jobs.width > 0
        requested = ~given & (jobs.requested > 0) & (self._width == ALLOCATED)
        self._counts["width requested"] += int(np.count_nonzero(ran & requested))
        self._counts["width unknown"] += int(np.count_nonzero(ran & ~given & ~requested))
        return np.where(given, jobs.width, np.where(requested, jobs.requested, np.nan))

    def _class_codes(self, jobs: SwfJobs) -> Codes | None:
        if self.options.slices.by:
            slicer, fields = self._fields(jobs)
            return recode(*slicer.classes(fields), self._classes)
        if (field := self._class_field) is None:
            return None
        values = jobs.group if field == self._group else jobs.partition
        numbers, codes = np.unique(np.maximum(values, -1).astype(np.int64), return_inverse=True)
        word = {QUEUE: "queue ", PARTITION: "partition "}.get(field, "")
        known = {key: name for header in self._headers for key, name in header.names.items()}
        names = [
            "unknown" if number < 0 else f"{word}{number} {known.get((field, number), '')}".strip()
            for number in numbers.tolist()
        ]
        return np.array([self._classes.setdefault(name, len(self._classes)) for name in names], np.int32)[codes]

    def trace(self, rows: Visits) -> Trace:
        servers = float(min(self._sizes)) if len(self._sizes) == 1 else None
        station = Station(DEFAULT_STATION, servers, waits_known=self._waits_known, arrivals_known=self._waits_known)
        return Trace(rows, (station,), self._clock(), Input("swf"), tuple(self._classes))

    def _clock(self) -> Clock:
        if self._epoch is None:
            return Clock("s")
        named = [zone for header in self._headers for zone in header.zones]
        for zone in filter(None, [self.options.timezone, *named]):
            with suppress(TraceError):  # the zone only labels the dates
                find_zone(zone)
                return Clock("s", Fraction(self._epoch), dated=True, zone=zone)
        return Clock("s", Fraction(self._epoch), dated=True, zone="UTC")

    def finish(self, trace: Trace) -> StreamResult:
        trace = super().finish(trace).trace
        return StreamResult(replace(trace, notes=(*self._notes(), *trace.notes)))

    def _notes(self) -> Iterator[Note]:
        counts = +self._counts
        if not self._waits_known:
            basis = (
                "Its header says that the submit times are really start times, so S, U and X hold."
                if all(header.submits_are_starts for header in self._headers)
                else "A job without one is taken to start at its submit time: S holds, but U and X may be shifted."
            )
            yield Note(
                "submit_is_start",
                f"The log gives no waits (-1), so it does not show when jobs arrived or how long they queued. {basis} "
                "The response time and N are unknown.",
            )
        if len(self._sizes) > 1 and self.options.servers_at(DEFAULT_STATION) is None:
            yield Note("servers_differ", "The files differ in MaxProcs, so none is used. Pass --servers.")
        if count := counts.pop("width requested", 0):
            message = f"{counted(count, 'job')} with no allocated processors: the number requested is used."
            yield Note("width_inferred", message)
        if count := counts.pop("width unknown", 0):
            message = f"{counted(count, 'job')} with no processor count: counted, but adding nothing to S and U."
            yield Note("width_unknown", f"{message} --column width=N takes the count from another field.")
        yield from self._preemption_notes(counts.pop("broken parts", 0))
        if counts:
            reasons = "; ".join(f"{reason}: {count:,}" for reason, count in sorted(counts.items()))
            message = f"Left out: jobs that cannot be placed in time ({reasons}). Rates, N and U do not include them."
            yield Note("jobs_left_out", message)

    def _preemption_notes(self, broken_parts: int) -> Iterator[Note]:
        yield from interruption_note(self._interrupted)
        kinds = {header.preemption for header in self._headers}
        if broken_parts:
            yield Note(
                "preempted",
                f"Left out: {counted(broken_parts, 'line')} for parts of preempted jobs, where a time or the last part "
                "is missing. Such a job is read from its summary line as one unbroken run.",
            )
        elif "double" in kinds and not self._preempted:
            message = "The header says Preemption: Double, but no line is a part. Each job is read as one unbroken run."
            yield Note("preempted", message)
        if "ts" in kinds:
            yield Note(
                "time_sliced",
                "The header says Preemption: TS, so jobs shared processors in time slices that the log does not show. "
                "Run times include the slices of other jobs: S, U and the peak in use are upper bounds.",
            )


read, stream = SwfLog.read, SwfLog.stream
