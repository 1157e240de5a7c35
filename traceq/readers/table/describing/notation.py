"""The decimal mark and the order of day and month: from the flags, or from cells that can be read one way only."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from traceq.errors import Doubt, TraceError
from traceq.readers.options import ReadOptions
from traceq.readers.table.describing.cells import Cells
from traceq.readers.table.describing.column import Column
from traceq.readers.table.describing.dates import DAY, HOUR, order_votes, read_days, read_moments
from traceq.readers.table.describing.numbers import Notation, number_shape


def choose_notation(name: str, columns: Sequence[Column], options: ReadOptions) -> Notation:
    if options.decimal not in (None, ".", ","):
        raise TraceError(f"--decimal {options.decimal}: the decimal mark is . or , and nothing else.")
    numeric = [column for column in columns if column.form in ("number", "duration", "blank")]
    decimal = options.decimal or _decimal_mark(name, numeric)
    notation = Notation(decimal or ".", decimal is not None, first_hour=_first_hour(columns))
    dates = [column for column in columns if column.form == "date"]
    try:
        return replace(notation, day_first=_day_first(name, dates) if options.day_first is None else options.day_first)
    except Doubt:
        if (day_first := _order_of_a_run_of_days(dates)) is None:
            raise
        return replace(notation, day_first=day_first, order_assumed=True)


def _order_of_a_run_of_days(columns: Sequence[Column]) -> bool | None:
    """Whether the day is first, if many rows lie on a run of days one way, and on one day of each month the other."""
    for day_first in (True, False):
        days = np.concatenate([read_days(column.array, 0, day_first) / DAY for column in columns])
        days = days[np.isfinite(days)]
        distinct = np.unique(days)
        if len(distinct) >= 4 and len(days) >= 5 * len(distinct) and np.ptp(days) < min(2 * len(distinct), 12):
            return day_first
    return None


def guess_notation(columns: Sequence[Column], options: ReadOptions) -> Notation:
    """From the sample alone, and good enough to compare columns by."""
    marks = sum((_mark_votes(c.array) for c in columns if any("," in shape for shape in c.shapes)), Counter[str]())
    orders = [order_votes(column.array) for column in columns if column.form == "date"]
    day_first = sum(day - month for day, month, _ in orders) >= 0 if options.day_first is None else options.day_first
    decimal = options.decimal if options.decimal in (".", ",") else "," if marks[","] > marks["."] else "."
    return Notation(decimal, True, day_first, first_hour=_first_hour(columns))


def _first_hour(columns: Sequence[Column]) -> int:
    """As `Notation.first_hour`: where times go from 12 on to 1, never reach 13, and leave some hour empty."""
    clocks = [c for c in columns if c.form == "clock" and not any("m" in shape for shape in c.shapes)]
    hours = [read_moments(column.array, False, 0, None)[0] / HOUR for column in clocks]
    hours = [found for own in hours if len(found := own[np.isfinite(own) & (own > 0)]) and found.min() >= 1]
    if not hours or max(own.max() for own in hours) >= 13:
        return 0
    unused = sorted(set(range(2, 12)).difference(*(own.astype(int).tolist() for own in hours)))
    goes_on = any(((own[:-1] >= 11.5) & (own[1:] + 12 - own[:-1] < 1.5)).any() for own in hours)
    return min(unused, key=lambda hour: abs(hour - 7)) if goes_on and unused else 0


def _later_cells(columns: Sequence[Column]) -> Iterator[pa.Array]:
    return (array for column in columns for array in column.rest())


def _mark_votes(array: pa.Array) -> Counter[str]:
    """Cells that need a decimal "." or ","; that read both ways, as 1,234 does ("?," and "?."); or have no mark."""
    cells = Cells(array)
    votes: Counter[str] = Counter()
    first_digit = cells.digits([(at := max(shape.find("0"), 0), at + ("0" in shape)) for shape in cells.shapes])
    for code, shape in enumerate(cells.shapes):
        shape = re.sub(r" ?[a-z]+$", "", shape)
        marks = [mark for mark in ".," if number_shape(mark).fullmatch(shape)]
        written = re.search("[.,]", shape)
        if marks:
            rows = cells.codes == code
            if len(marks) == 1:
                votes[marks[0]] += int(rows.sum())
            elif written:  # no group of thousands follows a lone 0
                votes[written[0]] += int((first_digit[rows] == 0).sum())
                votes["?" + written[0]] += int((first_digit[rows] > 0).sum())
            else:
                votes["whole"] += int((first_digit[rows] > 0).sum())
    return votes


def _decimal_mark(name: str, columns: Sequence[Column]) -> str | None:
    by_column = [_mark_votes(column.array) for column in columns]
    votes = sum(by_column, Counter[str]())
    semicolons = any(sheet.separator == ";" for column in columns for sheet, _ in column.homes)
    # Where semicolons part the fields, 1.234 may be a whole number, unless every cell has those three decimals.
    doubtful = [
        column
        for column, own in zip(columns, by_column, strict=True)
        if (own["?,"] and (own["whole"] or not semicolons)) or (own["?."] and own["whole"] and semicolons)
    ]
    later = _later_cells(doubtful)
    while doubtful and votes["."] == votes[","]:
        if (array := next(later, None)) is None:
            example = next((text for text in doubtful[0].texts if re.search("[.,，．]", text)), "1,234")
            raise Doubt(
                f"{name}: cannot tell whether {example} in {doubtful[0].title} has decimals or thousands. "
                "Pass --decimal , or --decimal . to name the decimal mark.",
                [{"decimal": "."}, {"decimal": ","}],
            )
        votes += _mark_votes(array)
    if votes["."] == votes[","]:
        return "," if votes["?,"] else None
    # A stray "1,234" among numbers such as 0,5 or 2.5 is read by the majority's rule.
    return "." if votes["."] > votes[","] else ","


def _day_first(name: str, columns: Sequence[Column]) -> bool | None:
    votes = [order_votes(column.array) for column in columns]
    doubtful = [(column, vote[2]) for column, vote in zip(columns, votes, strict=True) if vote[2]]
    day, month = sum(vote[0] for vote in votes), sum(vote[1] for vote in votes)
    # 01/01 reads the same both ways, but says nothing about the dates further down.
    open_ended = [c for c in columns if any(re.search(r"(?<![-/ 0])00?[-/]00?[-/]00", s) for s in c.shapes)]
    later = _later_cells([column for column, _ in doubtful] or open_ended)
    while not day and not month and (array := next(later, None)) is not None:
        day, month, example = order_votes(array)
        doubtful = doubtful or ([(open_ended[0], example)] if example else [])
    if min(day, month) > 0.05 * max(day, month) and doubtful:
        raise TraceError(
            f"{name}: some dates have the day first and some the month, so {doubtful[0][1]} in "
            f"{doubtful[0][0].title} could be either. Write them all one way, or pass --day-first or --month-first."
        )
    if not day and not month and doubtful:
        raise Doubt(
            f"{name}: cannot tell day from month in {doubtful[0][0].title} (every value reads both ways, such as "
            f"{doubtful[0][1]}). Pass --day-first or --month-first.",
            [{"day_first": True}, {"day_first": False}],
        )
    return day >= month if day or month else None
