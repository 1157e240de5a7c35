"""The Standard Workload Format of the Parallel Workloads Archive: one line of 18 numbers for each batch job."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from traceq.clock import Clock, find_zone
from traceq.errors import TraceError
from traceq.notes import Note, counted
from traceq.readers.ledger import Ledger
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.readers.streaming import StreamResult
from traceq.readers.swf.records import ALLOCATED, FIELDS, PARTITION, QUEUE, STATUS, Records, read_header, read_records
from traceq.trace import ABANDONED, COMPLETED, DEFAULT_STATION, Codes, Floats, Input, Mask, Station, Trace, Visits
from traceq.units import NUMBER

_CANCELLED = 5
_TICKS = 10**6  # in a second: the format allows fractions


def recognises(source: Source, options: ReadOptions) -> bool:
    lines = source.head_lines[:500]
    jobs = [line.split() for line in lines if not line.lstrip().startswith(";")][:20]
    sound = [job for job in jobs if len(job) == FIELDS and all(re.fullmatch(NUMBER, word[:40]) for word in job)]
    if any(re.match(r"\s*;\s*(MaxProcs|MaxNodes|MaxJobs|UnixStartTime):", line) for line in lines):
        return bool(sound) or not jobs
    if 2 * len(sound) <= len(jobs) or "arrival" in options.column:
        return False
    # Without a header, 18 numbers could be any table.
    return ".swf" in source.name.lower() or all("-1" in job and re.fullmatch("-1|[0-5]", job[STATUS]) for job in sound)


def read(sources: Sequence[Source], options: ReadOptions) -> Trace:
    log = _Log(sources, options)
    blocks = list(log.blocks(sources, log.ledger))
    log.survey(blocks)
    parts = [log.visits(*block) for block in blocks]
    return log.close(Visits.join(parts or [log.no_visits()]))


def stream(sources: Sequence[Source], options: ReadOptions, emit: Callable[[Trace], None], rows: int) -> StreamResult:
    log = _Log(sources, options)
    log.survey(log.blocks([Source(source.path, source.name) for source in sources], Ledger([], strict=False)))
    spans: list[float] = []
    for block in log.blocks(sources, log.ledger):
        visits = log.visits(*block)
        for first in range(0, len(visits), rows):
            piece = visits.take(slice(first, first + rows))
            spans += piece.span()
            emit(log.trace(piece))
    return StreamResult(replace(log.close(log.no_visits()), recorded=(min(spans), max(spans)) if spans else None))


def _chosen_field(options: ReadOptions, role: str, usual: int) -> int:
    given = options.column.get(role, str(usual + 1))
    if given not in map(str, range(1, FIELDS + 1)):
        raise TraceError(f"--column {role}={given}: SWF fields have no names. Give a position from 1 to {FIELDS}.")
    return int(given) - 1


class _Log:
    """Turns records into visits, once `survey` has seen what the log as a whole provides."""

    def __init__(self, sources: Sequence[Source], options: ReadOptions) -> None:
        for role in sorted(set(options.column) - {"class", "width"}):
            raise TraceError(f"--column {role}: SWF fixes that field. Only class and width can be chosen.")
        self.ledger = Ledger([source.name for source in sources], options.strict)
        self._options = options
        self._headers = [read_header(source) for source in sources]
        self._width = _chosen_field(options, "width", ALLOCATED)
        self._group = _chosen_field(options, "class", QUEUE)
        self._class_field: int | None = None
        self._classes: dict[str, int] = {}
        self._waits_known = True
        self._counts: Counter[str] = Counter()
        epochs = [header.epoch for header in self._headers if header.epoch is not None]
        if len(set(epochs)) > 1 and len(epochs) < len(sources):
            name = next(s.name for s, header in zip(sources, self._headers, strict=True) if header.epoch is None)
            raise TraceError(f"{name}: has no UnixStartTime, and the other files differ in theirs. Add that line.")
        self._epoch = min(epochs, default=None)
        self._sizes = {header.processors for header in self._headers if header.processors}

    def blocks(self, sources: Sequence[Source], ledger: Ledger) -> Iterator[tuple[Records, int]]:
        """Each block, with the seconds from the trace's origin to its file's."""
        for source, header in zip(sources, self._headers, strict=True):
            shift = 0 if header.epoch is None else header.epoch - (self._epoch or 0)
            for records in read_records(source, ledger, self._width, self._group):
                yield records, shift

    def survey(self, blocks: Iterable[tuple[Records, int]]) -> None:
        ran = with_wait = grouped = partitioned = 0
        for records, _ in blocks:
            ran += int(np.count_nonzero(records.run >= 0))
            with_wait += int(np.count_nonzero((records.run >= 0) & (records.wait >= 0)))
            grouped |= bool((records.group >= 0).any())
            partitioned |= bool((records.partition >= 0).any())
        self._waits_known = 2 * with_wait >= ran
        if grouped or "class" in self._options.column:
            self._class_field = self._group
        elif partitioned:
            self._class_field = PARTITION

    def no_visits(self) -> Visits:
        return self.visits(Records(*np.empty((len(Records._fields), 0))), 0)

    def visits(self, records: Records, shift: int) -> Visits:
        gave_up = (records.status == _CANCELLED) & (records.run <= 0)
        kept = np.ones(len(gave_up), bool)
        for reason, lacking in {
            "part of a preempted job": (records.status >= 2) & (records.status <= 4),
            "no submit time": records.submit < 0,
            "cancelled at an unknown time": gave_up & ((records.wait < 0) | (not self._waits_known)),
            "no run time": ~gave_up & (records.run < 0),
            "no wait time": (records.wait < 0) & self._waits_known,
        }.items():
            self._counts[reason] += int(np.count_nonzero(kept & lacking))
            self.ledger.ignore(reason, int(np.count_nonzero(kept & lacking)))
            kept &= ~lacking
        if not kept.all():
            records, gave_up = Records(*(column[kept] for column in records)), gave_up[kept]

        submit, wait, run = (np.rint(np.maximum(times, 0) * _TICKS).astype(np.int64) for times in records[:3])
        submit += shift * _TICKS
        start = submit + wait
        return Visits(
            station=np.zeros(len(start), np.int32),
            arrival=(submit if self._waits_known else start) / _TICKS,
            start=np.where(gave_up, np.nan, start / _TICKS),
            departure=(start + run) / _TICKS,
            outcome=np.where(gave_up, ABANDONED, COMPLETED).astype(np.int8),
            job_class=self._class_codes(records),
            width=self._widths(records, ran=~gave_up),
        )

    def _widths(self, records: Records, ran: Mask) -> Floats:
        given = records.width > 0
        requested = ~given & (records.requested > 0) & (self._width == ALLOCATED)
        self._counts["width requested"] += int(np.count_nonzero(ran & requested))
        self._counts["width unknown"] += int(np.count_nonzero(ran & ~given & ~requested))
        return np.where(given, records.width, np.where(requested, records.requested, np.nan))

    def _class_codes(self, records: Records) -> Codes | None:
        if (field := self._class_field) is None:
            return None
        values = records.group if field == self._group else records.partition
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
        zone = self._options.timezone or next((header.zone for header in self._headers if header.zone), "UTC")
        try:
            find_zone(zone)
        except TraceError:
            zone = "UTC"  # the zone only labels the dates
        return Clock("s", Fraction(self._epoch), dated=True, zone=zone)

    def close(self, rows: Visits) -> Trace:
        account, skips = self.ledger.close("swf")
        return replace(self.trace(rows), input=account, notes=(*self._notes(), *skips))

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
        if len(self._sizes) > 1 and self._options.servers_at(DEFAULT_STATION) is None:
            yield Note("servers_differ", "The files differ in MaxProcs, so none is used. Pass --servers.")
        if count := counts.pop("width requested", 0):
            message = f"{counted(count, 'job')} with no allocated processors: the number requested is used."
            yield Note("width_inferred", message)
        if count := counts.pop("width unknown", 0):
            message = f"{counted(count, 'job')} with no processor count: counted, but adding nothing to S and U."
            yield Note("width_unknown", f"{message} --column width=N takes the count from another field.")
        if count := counts.pop("part of a preempted job", 0):
            yield Note(
                "preempted",
                f"Left out: {counted(count, 'line')} for parts of preempted jobs (status 2 to 4). Such a job is read "
                "from its summary line as one unbroken run, and is missing if it has none.",
            )
        if counts:
            reasons = "; ".join(f"{reason}: {count:,}" for reason, count in sorted(counts.items()))
            message = f"Left out: jobs that cannot be placed in time ({reasons}). Rates, N and U do not include them."
            yield Note("jobs_left_out", message)
