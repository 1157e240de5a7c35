"""Sheets to a Trace, whole or in pieces."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from traceq.clock import Clock
from traceq.errors import TraceError, Unreadable
from traceq.notes import Note
from traceq.parallel import ordered_map
from traceq.readers.ledger import Ledger
from traceq.readers.options import ROLES, ReadOptions
from traceq.readers.streaming import StreamResult
from traceq.readers.table.choosing.plan import LABELS, Plan, make_plan
from traceq.readers.table.choosing.roles import Kind
from traceq.readers.table.converting import across
from traceq.readers.table.converting.decode import decode, number_jobs
from traceq.readers.table.converting.events import event_kinds, pair_events
from traceq.readers.table.converting.jmeter import keep_requests
from traceq.readers.table.converting.labels import Labels
from traceq.readers.table.converting.remarks import served_note, table_notes
from traceq.readers.table.converting.rows import Rows, Tally, join
from traceq.readers.table.converting.spells import earlier_spells, with_preemption_placed, with_spells_joined
from traceq.readers.table.converting.staff import Staff
from traceq.readers.table.converting.suggesting import suggest_by, unused_labels
from traceq.readers.table.converting.summaries import refuse_summaries
from traceq.readers.table.converting.vidigi import vidigi_kinds
from traceq.readers.table.converting.visits import make_visits
from traceq.readers.table.describing.column import columns_of
from traceq.readers.table.opening.sheet import Chunk, Sheet
from traceq.readers.table.vocabulary import VISIT
from traceq.text import in_natural_order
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


def _stations(names: Sequence[str], kind: Kind) -> list[Station]:
    return [Station(name, departures_known=kind != "begun", waits_known=kind != "stays") for name in names]


def _class_role(rows: Rows) -> str:
    return "group" if "group" in rows.values else "class"


def _as_trace(rows: Rows, stations: Sequence[Station], frame: tuple[Clock, float, Fraction], account: Input) -> Trace:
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
        job_class=values.get(_class_role(rows)),
        failed=values.get("failed"),
        width=values.get("width"),
        size=values.get("size"),
        replication=values.get("replication"),
        line=values["line"],
    )
    classes, runs = (tuple(rows.names.get(role, ())) for role in (_class_role(rows), "replication"))
    queue_log = account.format == "table"
    return Trace(visits, tuple(stations), clock, account, classes, runs, rows.job_names, queue_log=queue_log)


def _complete(startless: Mask, one_run: bool, visits: Visits) -> Visits:
    if startless.any():
        served = startless[visits.station] & (visits.outcome == ABANDONED)
        visits = replace(visits, outcome=np.where(served, np.int8(COMPLETED), visits.outcome))
    return replace(visits, replication=None) if one_run else visits


def read_sheets(sheets: Sequence[Sheet], options: ReadOptions, sample: bool = False) -> Trace:
    """The files as one trace; or with `sample`, only their samples."""
    reader = TableReader(sheets, options, sample)
    plan, remarks = reader.plan, reader.tally.remarks
    # The lines of one file that fits in memory fit in 32 bits.
    rows, kind, users = join(reader.parts(np.uint32 if len(sheets) == 1 else np.int64)), plan.roles.kind, None
    if not len(rows):
        reader.close([])
    notes: list[Note] = []
    if plan.roles.gaps:
        rows.values["arrival"] = np.round(np.cumsum(rows.values["arrival"]), 9)
    if plan.roles.repeats_visits:
        across.drop_repeats(rows)
    _place_days(rows, plan)
    if kind == "events":
        kinds, notes = (vidigi_kinds(rows), []) if "kind" in rows.names else event_kinds(rows, plan)
        kind = pair_events(rows, kinds, plan)
    elif plan.roles.preset.load_test:
        users, notes = keep_requests(
            rows, float(10**plan.base.places / (plan.base.unit or Fraction(1)) / 1000), plan.step
        )
    reader.post(rows)
    if not len(rows):
        reader.close([])

    implied = rows.values.get("implied", np.array(kind == "steps"))
    if implied.any():
        across.chain_arrivals(rows, implied)
    remarks.update(arrivals_inferred=bool(implied.any()) and not remarks["ends_only"], stays_only=kind == "stays")
    earlier = earlier_spells(rows) if kind != "served" else None
    if "station" not in plan.types and not plan.roles.preset.typed_events:
        rows.values.pop("job", None)
        rows.job_names = None
    names = rows.names["station"]
    stations = _with_servers(rows, _stations(names, kind), plan, options, notes)
    one_run = len(rows.names.get("replication", ())) == 1
    complete = partial(_complete, reader.startless(names), one_run)
    account, all_notes = reader.close(names, notes)
    trace = _as_trace(rows, stations, plan.base.clock(rows.values["arrival"].min()), account)
    reader.refuse_summaries(trace.rows)
    reader.staff.add(trace, rows)
    trace = replace(
        reader.declared(trace),
        rows=complete(trace.rows),
        replications=() if one_run else trace.replications,
        notes=all_notes,
        users=users,
        queue_log=trace.queue_log and not remarks["ends_only"],
    )
    if plan.roles.preset.hides_preemption and plan.roles.sums and not sample:
        return with_preemption_placed(trace, options)
    return trace if earlier is None else with_spells_joined(trace, earlier)


def _place_days(rows: Rows, plan: Plan) -> None:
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


def _with_servers(
    rows: Rows, stations: list[Station], plan: Plan, options: ReadOptions, notes: list[Note]
) -> list[Station]:
    """The stations with the servers that this reader assumed. Serves the rows where that is needed."""
    given = [options.servers_at(station.name) for station in stations]
    if plan.roles.kind == "served":
        if options.roster is not None:
            raise TraceError(
                f"--roster: {plan.name} has service times but no starts. traceq replay --roster serves it on shifts."
            )
        rows.values.pop("servers", None)
        if "width" in rows.values and (rows.values["width"] != 1).any():
            raise TraceError(
                f"{plan.name}: visits hold several servers each, so their starts cannot be had from service times. "
                "Add start times, or pass --column width=none."
            )
        across.serve(rows, [count or 1 for count in given])
        notes.append(served_note([s.name for s, count in zip(stations, given, strict=True) if count is None]))
        return [replace(station, servers=count or 1) for station, count in zip(stations, given, strict=True)]
    return stations


def _sums_bound_service(plan: Plan) -> bool:
    """Whether visits have starts, and a start or departure is a sum."""
    targets = {step.target for step in plan.roles.sums}
    return plan.roles.kind != "begun" and ("start" in targets or ("departure" in targets and "start" in plan.types))


def _check_streamable(sheets: Sequence[Sheet], plan: Plan) -> None:
    reasons = {
        "has one row per event": plan.roles.kind == "events",
        "has service times but no starts or departures": plan.roles.kind == "served",
        "has several rows for one visit": plan.roles.repeats_visits,
        "has no arrival times": plan.roles.kind == "steps",
        "is a load test's results, whose rows repeat each other": plan.roles.preset.load_test,
        "has clock times with no date": plan.base.on_calendar and not plan.base.dated,
        "has a date column beside job ids that may begin anew each day": {"date", "job"} <= plan.types.keys(),
        "is of a kind that is loaded whole": any(sheet.in_memory for sheet in sheets),
    }
    for reason in filter(reasons.__getitem__, reasons):
        raise _not_streamable(plan, reason)


def _not_streamable(plan: Plan, reason: str) -> TraceError:
    return Unreadable(
        f"{plan.name}: {reason}, so it cannot be read in pieces. Leave out --memory, or convert it file by file "
        "with traceq export."
    )


def stream_sheets(
    sheets: Sequence[Sheet], options: ReadOptions, emit: Callable[[Trace], None], size: int
) -> StreamResult:
    reader = TableReader(sheets, options)
    plan = reader.plan
    _check_streamable(sheets, plan)
    names: dict[str, set[str]] = {"station": set(), "class": set(), "replication": set()}
    frame, empty = None, None
    first, last = np.inf, -np.inf
    for rows in _pieces(reader.parts(), size):
        if plan.numbered_jobs and rows.job_names is not None:
            raise TraceError(
                f"{plan.name}: its job ids are numbers at first and names later. "
                "Make them alike, or leave out --memory."
            )
        if (interrupted := rows.values.pop("interrupted", None)) is not None:  # its next spell may be in another piece
            rows.remark("interrupted_service", interrupted)
            rows.skip(interrupted, "interrupted spell of service", sound=True)
            rows.compact()
            reader.post(rows)
            if not len(rows):
                continue
        _place_days(rows, plan)
        if rows.tally.remarks["ids_restart"] or rows.tally.remarks["people_return"]:
            raise _not_streamable(plan, "has job ids that begin anew each day, or come again")
        frame = frame or plan.base.clock(rows.values["arrival"].min())
        piece = _as_trace(rows, _stations(rows.names["station"], plan.roles.kind), frame, Input(reader.format))
        if empty is None:
            reader.refuse_summaries(piece.rows)
        for role, known in names.items():
            known.update(rows.names.get(_class_role(rows) if role == "class" else role, ()))
        first, last = min(first, piece.span[0]), max(last, piece.span[1])
        empty = replace(piece, rows=piece.rows.take(np.zeros(0, np.intp)), job_names=None)
        reader.staff.add(piece, rows)
        emit(piece)
        del rows, piece  # before the next one is gathered
    stations, classes, runs = map(in_natural_order, names.values())
    complete = partial(_complete, reader.startless(stations), len(runs) == 1)
    remarks = reader.tally.remarks
    remarks["stays_only"] = plan.roles.kind == "stays"
    account, notes = reader.close(stations)
    assert empty is not None
    trace = replace(
        empty,
        rows=complete(empty.rows),
        stations=tuple(_stations(stations, plan.roles.kind)),
        classes=tuple(classes),
        replications=tuple(runs) if len(runs) > 1 else (),
        input=account,
        notes=notes,
        recorded=(first, last),
    )
    return StreamResult(reader.declared(trace), complete)


def _pieces(parts: Iterator[Rows], size: int) -> Iterator[Rows]:
    held: list[Rows] = []
    count = 0
    for part in parts:
        held.append(part)
        count += len(part)
        if count >= size:
            yield join(held, count)
            held, count = [], 0
    if held:
        yield join(held, count)
