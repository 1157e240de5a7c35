"""Which of a file's first rows is its header: titles, export details and a row of units may stand around it."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from traceq.readers.table.vocabulary import TIMES, key_of, parse_heading, roles_hinted, roles_named

ROWS_SEARCHED = 100
TOTALS = "row of totals"
_VALUE = re.compile(r"\s*(?:[-+]?[.,]?\d(?!\d*[^\W\de]{4})|nan\s*$|[a-z]{3,9}\.? \d\d?,? \d{4})", re.IGNORECASE)
_SUMMARY = re.compile(r"(?:grand |sub)?totals?|sum|average|avg|mean|median|min|max|count", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...] | None
    body: int  # the first row after it
    known: int = 0  # how many of its names say a role


def count_values(row: Sequence[str]) -> int:
    """The cells that look like a number or a date."""
    return sum(_VALUE.match(cell) is not None for cell in row)


def is_comment(row: Sequence[str]) -> bool:
    return bool(row) and row[0].lstrip().startswith(("#", "%", "//", "```"))


def is_summary(row: Sequence[str]) -> bool:
    """Whether a row begins as the totals under a spreadsheet do."""
    return _SUMMARY.fullmatch(next(filter(None, (cell.strip(' ":') for cell in row)), "")) is not None


def without_summary(rows: Sequence[Sequence[str]]) -> int:
    """The count of rows above the totals at their end. Where such a word begins other rows too, it is a name."""
    count = len(rows)
    while count and is_summary(rows[count - 1]):
        count -= 1
    return count if count and not any(map(is_summary, rows[:count])) else len(rows)


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    widths = Counter(len(row) for row in rows if count_values(row) and not is_comment(row))
    return widths.most_common(1)[0][0] if widths else 0


def find_header(rows: Sequence[Sequence[str]], given: Collection[str]) -> Header:
    """The row that names most roles or `given` columns; failing that, one that hints at times, or the row of
    words above the first values."""
    wanted = {key_of(name) for name in given if not name.isdecimal()}
    rows = rows[: 2 * ROWS_SEARCHED]
    counts = [0 if is_comment(row) else count_values(row) for row in rows]
    usual = Counter(filter(None, counts)).most_common(1)
    first = next((at for at, count in enumerate(counts) if usual and count >= usual[0][1]), len(rows))
    names = [row if _may_be_names(row) else () for row in rows[:ROWS_SEARCHED]]
    scores = [sum(bool(roles_named(cell)) or key_of(cell) in wanted for cell in row) for row in names]
    if max(scores, default=0) >= 2:
        at = scores.index(max(scores))
        return _with_units(rows, at, scores[at])
    hinted = [sum(bool(roles_hinted(cell) & {*TIMES, "time"}) for cell in row) for row in names[:first]]
    if max(hinted, default=0) >= 2 and len(rows[at := hinted.index(max(hinted))]) == usual_width(rows):
        return _with_units(rows, at, 0)
    width = usual_width(rows)
    for at in reversed(range(first)):
        row = rows[at]
        if any(cell.strip() for cell in row) and not counts[at] and not row[0].startswith("```"):
            if at and _are_units(row) and len(rows[at - 1]) == len(row):
                return _with_units(rows, at - 1, 0)
            fits = len(row) >= width and not any(cell.strip() for cell in row[width or len(row) :])
            if fits and (not is_comment(row) or (at < len(scores) and scores[at])):
                return _with_units(rows, at, 0)
            break
    return Header(None, next((at for at, count in enumerate(counts) if count), 0))


def _may_be_names(row: Sequence[str]) -> bool:
    """A name may begin like a number, as `99th percentile` does."""
    return not count_values([cell for cell in row if not re.fullmatch(r"\d+(?:st|nd|rd|th|%)[ _]\D+", cell.strip())])


def _unit_in(cell: str) -> bool:
    return parse_heading(f"x ({cell.strip('()[] ')})").unit is not None


def _are_units(row: Sequence[str]) -> bool:
    return not count_values(row) and any(map(_unit_in, row))


def _with_units(rows: Sequence[Sequence[str]], at: int, known: int) -> Header:
    names = [" ".join(cell.split()) for cell in rows[at]]
    names[0] = names[0].lstrip("#% ") or names[0]
    if at + 1 == len(rows) or not _are_units(rows[at + 1]):
        return Header(tuple(names), at + 1, known)
    for place, cell in enumerate(rows[at + 1][: len(names)]):
        if _unit_in(cell) and not parse_heading(names[place]).unit:
            names[place] += f" ({cell.strip('()[] ')})"
    return Header(tuple(names), at + 2, known)
