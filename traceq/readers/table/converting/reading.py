"""The pass over a table's files, and the steps that reading it whole and in pieces share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from traceq.clock import Clock
from traceq.errors import TraceError
from traceq.notes import Note
from traceq.parallel import ordered_map
from traceq.readers.ledger import Ledger
from traceq.readers.options import ROLES, ReadOptions
from traceq.readers.table.choosing.plan import LABELS, Plan, make_plan
from traceq.readers.table.choosing.roles import Kind
from traceq.readers.table.converting import across
from traceq.readers.table.converting.decode import decode, number_jobs
from traceq.readers.table.converting.labels import Labels
from traceq.readers.table.converting.remarks import table_notes
from traceq.readers.table.converting.rows import Rows, Tally
from traceq.readers.table.converting.staff import Staff
from traceq.readers.table.converting.suggesting import suggest_by, unused_labels
from traceq.readers.table.converting.summaries import refuse_summaries
from traceq.readers.table.converting.visits import make_visits
from traceq.readers.table.describing.column import columns_of
from traceq.readers.table.opening.sheet import Chunk, Sheet
from traceq.readers.table.vocabulary import VISIT
from traceq.trace import ABANDONED, COMPLETED, LINE_BITS, Input, Mask, Station, Trace, Visits


class TableReader:
    """One pass over the files, and the account of it."""

    def __init__(self, sheets: Sequence[Sheet], options: ReadOptions, sample: bool = False) -> None:
        self.sheets, self._options, self._sample = sheets, options, sample
        self.plan = make_plan(sheets, options)
        self.ledger = Ledger([sheet.name for sheet in sheets], options, sheets[0].place)
        self.tally, self.staff = Tally(), Staff()
        self.format = sheets[0].format or self.plan.roles.preset.format

    def parts(self, line_type: DTypeLike = np.int64) -> Iterator[Rows]:
        """The rows chunk by chunk, decoded on all cores."""
        labels = {role: Labels() for role in LABELS}
        for number, sheet in enumerate(self.sheets):
            line = number << LINE_BITS | sheet.first_line
            work = partial(_decode_chunk, self.plan, self.plan.places(sheet), labels)
            chunks = sheet.sample_chunks if self._sample and not sheet.whole else sheet.chunks
            for rows, extent, records in ordered_map(work, chunks(self.plan.request(sheet))):
                self.ledger.records += records
                self.post(rows, line)
                rows.values["line"] = (rows.values["line"] + line).astype(line_type, copy=False)
                line += extent
                if len(rows):
                    yield rows

    def post(self, rows: Rows, first_line: int = 0) -> None:
        """Move what the rows have noticed into the account."""
        for some in rows.tally.skipped:
            if some.sound:
                self.ledger.ignore(some.reason, len(some.lines))
                continue
            files, lines = np.divmod(some.lines.astype(np.int64) + first_line, 1 << LINE_BITS)
            for number in np.unique(files).tolist():
                self.ledger.reject(some.reason, self.sheets[number].name, lines[files == number], some.remedy)
        self.tally.add(rows.tally)
        rows.tally = Tally()

    def startless(self, stations: Sequence[str]) -> Mask:
        """The stations that never show a start. A blank start there is no sign of abandoning."""
        trusted = "outcome" in self.plan.types
        found = [not trusted and name not in self.tally.started and self.tally.unserved[name] > 0 for name in stations]
        abandoned = (self.tally.unserved[name] for name, lacking in zip(stations, found, strict=True) if not lacking)
        self.tally.remarks["abandoned_inferred"] = sum(abandoned)
        return np.array(found, np.bool_)

    def declared(self, trace: Trace) -> Trace:
        """The trace with its servers, and what screening needs to know of a table."""
        tick = self.plan.step * float(self.plan.base.clock(0)[2]) if _sums_bound_service(self.plan) else 0.0
        trace = replace(trace, stations=self.staff.stations(trace), details=self.staff.details(trace))
        return replace(trace, summed_tick=tick, ends_may_be_lost=self.tally.remarks["unfinished_rows"] > 0)

    def refuse_summaries(self, rows: Visits) -> None:
        """Unless the user has named the arrivals."""
        taken = {column.name for column in self.plan.roles.columns.values()}
        unused = [column for column in columns_of(self.sheets[:1]) if column.name not in taken]
        if "arrival" not in self._options.column and self.plan.roles.kind != "events" and rows.job is None:
            numbers = sum(column.mostly(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?") for column in unused)
            refuse_summaries(self.plan.name, rows, self.sheets[0].header, numbers >= 1)

    def _suggestion(self) -> list[Note]:
        sheet, plan = self.sheets[0], self.plan
        if self._sample or self._options.slices.by or plan.roles.kind not in ("visits", "begun", "stays"):
            return []
        if not (candidates := unused_labels(sheet, plan.roles)):
            return []
        parse = next(sheet.sample_chunks(plan.request(sheet)))
        rows = _decode_chunk(plan, plan.places(sheet), {role: Labels() for role in LABELS}, parse)[0]
        return suggest_by(candidates, rows, plan.roles.kind != "stays")

    def close(self, stations: Sequence[str], more: Sequence[Note] = ()) -> tuple[Input, tuple[Note, ...]]:
        roles = self.plan.roles
        taken = {role: roles.columns[role].name for role in ROLES if role in roles.columns}
        taken |= {role: column.name for role, column in roles.columns.items() if role.endswith(" date")}
        account, skips = self.ledger.close(self.format, taken)
        if not stations:
            raise TraceError(f"{self.plan.name}: holds no visits (read as {self.format}). Check the file.")
        notes = (*table_notes(self.plan, self.tally, stations, self._options), *more, *skips, *self._suggestion())
        # A known program's format settles these.
        settled = () if self.sheets[0].format in ("", "pattern") else ("epoch_assumed", "events_ignored")
        return account, tuple(note for note in notes if note.code not in settled)


def _decode_chunk(
    plan: Plan, places: dict[str, int], labels: dict[str, Labels], parse: Callable[[], Chunk]
) -> tuple[Rows, int, int]:
    """The rows, and how many lines and records they came from."""
    chunk = parse()
    records = len(next(iter(chunk.columns.values()))) + sum(len(some.lines) for some in chunk.skipped)
    rows = decode(chunk, plan, places, labels)
    if plan.roles.kind == "events":
        rows.skip(np.isnan(rows.values["time"]), "no time")
        rows.compact()
    else:
        make_visits(rows, plan)
    number_jobs(rows, plan)
    return rows, chunk.extent, records


def stations_named(names: Sequence[str], kind: Kind) -> list[Station]:
    return [Station(name, departures_known=kind != "begun", waits_known=kind != "stays") for name in names]


def class_role(rows: Rows) -> str:
    return "group" if "group" in rows.values else "class"


def rows_as_trace(
    rows: Rows, stations: Sequence[Station], frame: tuple[Clock, float, Fraction], account: Input
) -> Trace:
    """The rows with their ticks as offsets on the frame's clock. Takes the rows' arrays for its own."""
    (clock, zero, tick), values = frame, rows.values

    def convert(role: str) -> None:
        times = values[role]
        if zero:
            times -= zero
        if tick.numerator != 1:
            times *= float(tick.numerator)
        if tick.denominator != 1:
            times /= float(tick.denominator)

    list(ordered_map(convert, VISIT))
    visits = Visits(
        values["station"],
        values["arrival"],
        values["start"],
        values["departure"],
        values["outcome"],
        job=values.get("job"),
        job_class=values.get(class_role(rows)),
        failed=values.get("failed"),
        width=values.get("width"),
        size=values.get("size"),
        replication=values.get("replication"),
        line=values["line"],
    )
    classes, runs = (tuple(rows.names.get(role, ())) for role in (class_role(rows), "replication"))
    queue_log = account.format == "table"
    return Trace(visits, tuple(stations), clock, account, classes, runs, rows.job_names, queue_log=queue_log)


def completed_visits(startless: Mask, one_run: bool, visits: Visits) -> Visits:
    """The visits, of which none abandons at a `startless` station, and without a replication if there is `one_run`."""
    if startless.any():
        served = startless[visits.station] & (visits.outcome == ABANDONED)
        visits = replace(visits, outcome=np.where(served, np.int8(COMPLETED), visits.outcome))
    return replace(visits, replication=None) if one_run else visits


def place_days(rows: Rows, plan: Plan) -> None:
    """Midnight in a log with no dates, and ids that begin anew each day in one that has them."""
    base = plan.base
    roles = [role for role in ("time", *VISIT) if role in rows.values]
    if base.on_calendar and not base.dated:
        rows.tally.remarks["one_night" if across.cross_midnight(rows, roles) else "one_day"] = 1
    elif base.on_calendar and "job" in rows.values and "replication" not in rows.values:
        clock = Clock("s", Fraction(base.origin), dated=True, zone=base.zone)
        east = clock.date(0).utcoffset()
        midnight = -east.total_seconds() * 1e9 if east else 0.0
        rows.tally.remarks["ids_restart"] = across.part_ids_by_day(rows, roles[0], midnight)
        if "station" in plan.types and plan.roles.columns["job"].is_of_people and not rows.tally.remarks["ids_restart"]:
            rows.tally.remarks["people_return"] = across.part_returns(rows, roles[0])


def _sums_bound_service(plan: Plan) -> bool:
    """Whether visits have starts, and a start or departure is a sum."""
    targets = {step.target for step in plan.roles.sums}
    return plan.roles.kind != "begun" and ("start" in targets or ("departure" in targets and "start" in plan.types))
