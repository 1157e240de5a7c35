"""Which column would tell most as --by, judged on the sample."""

from collections.abc import Sequence

import numpy as np

from traceq.notes import Note
from traceq.readers.table.choosing.roles import Roles
from traceq.readers.table.converting.rows import Rows
from traceq.readers.table.describing.column import Column, columns_of
from traceq.readers.table.opening.sheet import Sheet
from traceq.trace import COMPLETED

_MOST_COLUMNS, _MOST_VALUES, _FEWEST_ROWS = 50, 30, 50
_LEAST_SHARE = 0.15


def unused_labels(sheet: Sheet, roles: Roles) -> list[Column]:
    """The columns that have no role and few values."""
    taken = {column.name for column in roles.columns.values()}
    if len(sheet.sample[0]) < _FEWEST_ROWS:
        return []
    free = [c for c in columns_of([sheet])[:_MOST_COLUMNS] if c.name not in taken and 0 < c.codes.max() < _MOST_VALUES]
    return [column for column in free if column.repeats and not column.hints & {"wait", "service", "response"}]


def suggest_by(candidates: Sequence[Column], rows: Rows, waits_known: bool) -> list[Note]:
    """A note on the column that explains most of the variance of the waits, or where there are none, of the stays."""
    times, done = rows.values, rows.values["outcome"] == COMPLETED
    name = "wait" if waits_known and (times["start"][done] > times["arrival"][done]).any() else "response"
    values = times["start" if name == "wait" else "departure"] - times["arrival"]
    done &= np.isfinite(values)
    if done.sum() < _FEWEST_ROWS or not values[done].std():
        return []
    scores = (values[done] - values[done].mean()) / values[done].std()

    def explained(column: Column) -> float:
        """Less what so many groups would explain by chance."""
        codes = column.codes[times["line"][done]]
        counts = np.bincount(codes)
        between = (np.bincount(codes, scores) ** 2 / np.maximum(counts, 1)).sum()
        return float((between - 2 * np.count_nonzero(counts)) / len(codes))

    best = max(candidates, key=explained)
    if (share := explained(best)) < _LEAST_SHARE:
        return []
    message = (
        f"In a sample, {best.title} explains {share:.0%} of the variance of the {name}. Try --by '{best.argument}'."
    )
    return [Note("by_suggested", message)]
