"""The roles of columns that hold no times: by their headings, and a server by its rows."""

from collections.abc import Sequence

import numpy as np

from traceq.notes import Note
from traceq.readers.table.choosing.job_roles import MOST_LABELS, in_turn
from traceq.readers.table.choosing.outcomes import add_outcome
from traceq.readers.table.choosing.roles import Roles
from traceq.readers.table.describing.column import Column, either
from traceq.trace import Floats

_BY_NAME = ("job", "station", "class", "event", "replication", "width", "size", "servers", "date")


def add_named_labels(roles: Roles, free: Sequence[Column], settled: set[str]) -> None:
    """Give each role that is not `settled` the free column whose heading names it most plainly."""
    for role in (role for role in _BY_NAME if role not in settled):
        ranks = {column: rank for column in free if (rank := _rank(role, column)) is not None}
        best = [c for c, rank in ranks.items() if rank == min(ranks.values()) and c not in roles.columns.values()]
        if role == "station":  # `activity_name` and `activity_id` are one thing
            best = [column for column in best if column.heading.key.endswith("name")] or best
        rival = next((column for column in best if column.texts != best[0].texts), None)
        if rival and role == "station":
            raise either(role, [best[0], rival, *(c for c in best[1:] if c is not rival)])
        if best and role == "station" and best[0].heading.key == "queue" and best[0].form == "number":
            message = (
                f"The numbers in {best[0].title} may be lengths or names. "
                f'If names, pass --column station="{best[0].name}".'
            )
            roles.notes.append(Note("column_not_taken", message))
        elif best:
            roles.take(role, best[0], "its heading")
    if "outcome" not in settled:
        add_outcome(roles, [column for column in free if column not in roles.columns.values()])


def _rank(role: str, column: Column) -> int | None:
    if role == "station" and column.heading.key == "service" and column.form == "text":
        return 99
    return column.named.get(role)


def server_column(free: Sequence[Column], begin: Floats, end: Floats) -> Column | None:
    """A label whose rows never overlap, though the rows as a whole do."""
    order = np.argsort(begin)
    if np.sum(begin[order][1:] < end[order][:-1]) < 10:
        return None
    for column in sorted((c for c in free if c.repeats), key=lambda c: c.codes.max())[:MOST_LABELS]:
        order = np.lexsort((begin, column.codes))
        few = 10 * column.codes.max() < len(begin) and ("server" in column.hints or column.codes.max() < 20)
        of_jobs = "job" in column.hints and "server" not in column.hints
        if few and not of_jobs and in_turn(column.codes[order], begin[order], end[order], 0.99):
            return column
    return None
