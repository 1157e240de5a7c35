"""All that is decided from the headers and samples, before the files are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from traceq.errors import TraceError
from traceq.notes import Note
from traceq.readers.conditions import Slices
from traceq.readers.options import ReadOptions
from traceq.readers.slicing import Slicer
from traceq.readers.table.choosing.evidence import choose_roles
from traceq.readers.table.choosing.outcomes import add_status
from traceq.readers.table.choosing.roles import Roles
from traceq.readers.table.choosing.timebase import Timebase, choose_timebase, fast_type
from traceq.readers.table.converting.rows import Rows
from traceq.readers.table.converting.stamps import read_times
from traceq.readers.table.describing.column import Column, columns_of, find_column
from traceq.readers.table.describing.notation import choose_notation
from traceq.readers.table.describing.numbers import decimal_places
from traceq.readers.table.opening.sheet import LABEL, ColumnRequest, Sheet
from traceq.readers.table.vocabulary import LENGTHS, STAMPS, key_of

LABELS = (
    "station",
    "class",
    "outcome",
    "event",
    "replication",
    "server",
    "kind",
    "thread",
    "message",
    "success",
    "failure",
)
AMOUNTS = ("width", "size", "threads", "idle", "servers")


@dataclass(frozen=True)
class Plan:
    name: str  # of the first file
    roles: Roles
    base: Timebase
    types: Mapping[str, pa.DataType]  # by role, the leading stamp first
    slicer: Slicer
    step: float  # in ticks, the last digit of the most coarsely written time; 0 where all digits are written

    @property
    def numbered_jobs(self) -> bool:
        return bool(self.types.get("job") == pa.int64())

    def places(self, sheet: Sheet) -> dict[str, int]:
        """Where a file has the column of each role."""
        homes = {role: self.roles.columns[role].homes for role in self.types}
        return {role: next(place for home, place in found if home is sheet) for role, found in homes.items()}

    def request(self, sheet: Sheet) -> ColumnRequest:
        types: dict[int, pa.DataType] = {}
        for role, place in self.places(sheet).items():
            types[place] = self.types[role] if types.get(place, self.types[role]) == self.types[role] else pa.string()
        return ColumnRequest(types, self.base.notation.decimal)


def make_plan(sheets: Sequence[Sheet], options: ReadOptions) -> Plan:
    name = sheets[0].name
    by_header: dict[tuple[str, ...], list[Sheet]] = {}
    for sheet in sheets:
        by_header.setdefault(sheet.header, []).append(sheet)
    if not all(sheet.header for sheet in sheets) or all(sheet.whole and not sheet.sample[0] for sheet in sheets):
        _refuse_if_empty(sheets)
    roles, *others = (_roles_of(columns_of(group), options) for group in by_header.values())
    for other in others:
        _pool(roles, other)
    fields = field_roles(options.slices)
    measured = [column for role, column in roles.columns.items() if role not in (*LABELS, "job", *fields)]
    notation = choose_notation(name, measured, options)
    base = choose_timebase(name, roles, notation, options)
    types = {role: fast_type(roles.columns[role], form, notation) for role, form in base.forms.items()}
    for role, column in roles.columns.items():
        if role in (*LENGTHS, *AMOUNTS):
            types[role] = fast_type(column, "plain", notation)
        elif role == "job":
            types[role] = pa.int64() if column.mostly(r"(?:0|[1-9][0-9]{0,17})(?:\.0+)?") else pa.string()
        elif role not in STAMPS:
            types[role] = LABEL if role in LABELS or fields.get(role) in options.slices.by else pa.string()
    return Plan(name, roles, base, types, Slicer(options.slices, notation), _step(roles, base))


def field_roles(slices: Slices) -> dict[str, str]:
    """The roles under which the columns of --by and --where are read, each with the name that the user gave."""
    return {f"field {place}": name for place, name in enumerate(slices.fields)}


def _roles_of(columns: Sequence[Column], options: ReadOptions) -> Roles:
    roles, headings = choose_roles(columns, options), {key_of(column.name) for column in columns}
    add_status(roles, columns)
    if headings & {"jobid", "jobidraw"} and headings & {"alloccpus", "ncpus", "alloctres"} and not options.format:
        message = (
            "These are sacct's columns. As a plain table, job steps and requeues count as jobs, and processors not at "
            "all. Pass --format sacct, with the file as sacct wrote it."
        )
        roles.notes.append(Note("sacct_as_table", message))
    for role, name in field_roles(options.slices).items():
        by_role = roles.columns.get(name) if key_of(name) not in headings else None
        roles.columns[role] = by_role or find_column(columns, name, options.slices.flag_of(name))
    if options.slices.by and not roles.preset.load_test:  # whose labels tell the sub-samples
        roles.columns.pop("class", None)
    return roles


def _refuse_if_empty(sheets: Sequence[Sheet]) -> None:
    """An empty sample may also mean that every row is malformed, which the ledger reports better."""
    sheet = sheets[0]
    chunks = (parse() for parse in sheet.chunks(ColumnRequest.of_texts([0]))) if sheet.header else ()
    if not any(len(some.lines) for chunk in chunks for some in chunk.skipped):
        raise TraceError(
            f"{sheet.name}: has no rows below its header. Check that the program that writes it has finished."
        )


def _pool(roles: Roles, other: Roles) -> None:
    """Add the columns of files with another header."""

    def outline(some: Roles) -> object:
        return some.preset, some.kind, {role: column.heading.unit for role, column in some.columns.items()}

    if outline(roles) != outline(other):
        first, second = (next(iter(some.columns.values())).file for some in (roles, other))
        raise TraceError(
            f"{second}: has other columns or units than {first}. Make them alike, or analyse them separately."
        )
    for role, column in roles.columns.items():
        more: Column = other.columns[role]
        roles.columns[role] = replace(column, texts=[*column.texts, *more.texts], homes=column.homes + more.homes)


def _step(roles: Roles, base: Timebase) -> float:
    arrays = {role: column.array for role, column in roles.columns.items()}
    times = read_times(Rows({"line": np.arange(len(next(iter(arrays.values()))))}), arrays, base)
    steps = [0.0]
    for role, ticks in times.items():
        length = float(base.ticks_in(role))
        values = ticks[np.abs(ticks) < 1e30] / length
        if values.any() and (places := decimal_places(values)) is not None:
            steps.append(length / 10**places)
    return max(steps)
