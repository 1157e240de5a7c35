"""`traceq inspect`: each column's kind, the role that it gets and the evidence, and the readings on offer."""

from contextlib import suppress
from typing import Any

from traceq.errors import Reading, TraceError
from traceq.readers.options import ReadOptions
from traceq.readers.table.choosing.evidence import choose_roles
from traceq.readers.table.choosing.roles import Roles
from traceq.readers.table.describing.column import Column, columns_of
from traceq.readers.table.offers import Opener, readings, with_keywords
from traceq.readers.table.vocabulary import DURATIONS, STAMPS


def inspect_table(opener: Opener, options: ReadOptions) -> tuple[str, list[dict[str, Any]], list[Reading]]:
    """The format, the columns as the best reading has them, and the readings."""
    found = readings(opener, options)
    options = with_keywords(options, found[0].keywords if found else {})
    sheet, roles = opener(options)[0], Roles({})
    columns = columns_of([sheet])
    with suppress(TraceError):
        roles = choose_roles(columns, options)
    role_of = {column: role for role, column in roles.columns.items()}
    if found and found[0].keywords:
        roles.evidence = {c: "the first reading" if why == "--column" else why for c, why in roles.evidence.items()}
    rows = [
        {
            "name": c.name,
            "kind": _kind(c, role_of.get(c), roles),
            "role": role_of.get(c),
            "evidence": roles.evidence.get(c, "") if c in role_of or c in roles.redundant else "",
        }
        for c in columns
    ]
    return sheet.format or roles.preset.format, rows, found


def _kind(column: Column, role: str | None, roles: Roles) -> str:
    if (
        role in (*DURATIONS, "patience")
        or column in roles.redundant
        or (column.heading.unit and not role)
        or column.form == "duration"
    ):
        return "duration"
    if column.form == "date":
        return "stamp" if any(shape.count("0") > 8 or ":" in shape for shape in column.shapes) else "date"
    if column.form == "clock" or (role in STAMPS and roles.bare_clock):
        return "clock time"
    if role in STAMPS or column.form == "blank":
        return "stamp" if role in STAMPS else "blank"
    if role == "job" or column.is_counter or (column.form == "text" and not column.repeats and column.codes.any()):
        return "id"
    return "label" if column.form == "text" or role not in (None, "size", "width") else "amount"
