"""Numbers and durations as people write them."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from traceq.readers.table.arrays import blanked, floats, from_numpy, is_number, nanoseconds_in, view
from traceq.readers.table.describing.cells import UNREADABLE, Cells, Span
from traceq.trace import Floats
from traceq.units import SECONDS

_NOTHING = (0, 0)
_COLONS = re.compile(r"(?:(0{1,5})(?:-|\.| days?,? ))?(0{1,6}):(00?)(?::(00?))?(?:[.,](0+))?")
_PART = r"(0{1,18})(?:[.,](0+))? ?([a-z]+)\.?,? ?"


@dataclass(frozen=True)
class Notation:
    """How a file writes numbers and dates."""

    decimal: str = "."
    grouped: bool = False  # the decimal mark is certain, so the other mark may part thousands
    day_first: bool | None = None
    order_assumed: bool = False  # no date shows `day_first` by itself
    bare_clock: int = 0  # if not 0, a stamp times this is a time of day such as 840
    first_hour: int = 0  # on a 12-hour clock with no AM or PM: earlier hours than this are in the afternoon

    def by_24_hours(self, times: Floats, second: float = 1.0) -> Floats:
        """Times of day, with those of the afternoon moved there. A `second` is so many of their units."""
        return times + 43200 * second * ((times >= 3600 * second) & (times < self.first_hour * 3600 * second))


@dataclass(frozen=True)
class Term:
    """One number within a duration, and the seconds that it counts."""

    whole: Span
    fraction: Span
    seconds: Fraction


def number_shape(decimal: str, grouped: bool = True) -> re.Pattern[str]:
    marks = " '" + ("," if decimal == "." else ".") * grouped
    point = re.escape(decimal)
    return re.compile(rf"[-+]?(?:(?:0+|0{{1,3}}(?:[{marks}]000)+)(?:{point}0*)?|{point}0+)(?:e[-+]?0{{1,3}})?")


def duration_terms(shape: str, pair: Fraction | None, decimal: str = ".,") -> list[Term]:
    """The parts of `0:03:20`, `2 days 01:00:00`, `1h30m` or `PT90S`. In `3:20`, the 3 counts `pair` seconds."""
    if match := _COLONS.fullmatch(shape):
        days, first, second, third, fraction = (
            match.span(group) if match[group] else _NOTHING for group in range(1, 6)
        )
        if match[4]:
            parts = ((days, 86400), (first, 3600), (second, 60))
            return [*(Term(span, _NOTHING, Fraction(size)) for span, size in parts), Term(third, fraction, Fraction(1))]
        pair = Fraction(60) if match[5] else pair
        return [Term(first, _NOTHING, pair), Term(second, fraction, pair / 60)] if pair and not match[1] else []
    shape = re.sub(r"^p((?:0+d)?)t", r" \1 ", shape)
    if not re.fullmatch(rf" *(?:{_PART}){{1,4}}", shape):
        return []
    found = list(re.finditer(_PART, shape))
    if any(part[3] not in SECONDS or (part[2] and shape[part.end(1)] not in decimal) for part in found):
        return []
    return [Term(part.span(1), part.span(2) if part[2] else _NOTHING, SECONDS[part[3]]) for part in found]


def read_numbers(
    array: pa.Array, notation: Notation, unit: Fraction | None = None, pair: Fraction | None = None
) -> Floats:
    """The column's numbers. Given the column's `unit`, cells that state a duration are converted to it."""
    if is_number(array):
        return floats(array)
    if pa.types.is_duration(array.type) and unit:
        return rescale(blanked(view(array, np.int64).astype(np.float64), array), nanoseconds_in(array) / unit / 10**9)
    return _from_cells(Cells(array), notation, unit, pair)


def _from_cells(cells: Cells, notation: Notation, unit: Fraction | None, pair: Fraction | None) -> Floats:
    values = cells.unread()
    pattern = number_shape(notation.decimal, notation.grouped)
    bare = [shape if pattern.fullmatch(shape) else "" for shape in cells.shapes]
    if any(bare):
        rows = np.flatnonzero(cells.where(bare))
        text = cells.text.take(from_numpy(rows))
        for mark in sorted(set("".join(bare)) & set(" ',.+") - {notation.decimal}):
            text = pc.replace_substring(text, mark, "")
        values[rows] = floats(pc.replace_substring(text, ",", ".") if notation.decimal == "," else text)
    terms = [duration_terms(shape, pair, notation.decimal) if unit else [] for shape in cells.shapes]
    if unit and any(terms):
        total = np.zeros(len(values))
        for place in range(max(map(len, terms))):
            parts = [found[place] if place < len(found) else Term(_NOTHING, _NOTHING, unit) for found in terms]
            seconds = cells.each([float(part.seconds) for part in parts])
            total += cells.digits([part.whole for part in parts]) * np.rint(seconds * 1e9)
            total += np.rint(cells.fraction([part.fraction for part in parts], 9) * seconds)
        values = np.where(cells.where(terms), rescale(total, 1 / unit / 10**9), values)
    return values


def read_large(array: pa.Array, notation: Notation, origin: int, places: int) -> Floats:
    """Numbers less `origin`, in ticks of 10**-places, with the digits that a float of their size would lose."""
    if pa.types.is_signed_integer(array.type) or pa.types.is_unsigned_integer(array.type):
        whole = view(pc.cast(array, pa.int64(), safe=False), np.int64)
        return blanked((whole - origin) * 10.0**places, array)
    cells = None if is_number(array) else Cells(array)
    rough = floats(array) if cells is None else _from_cells(cells, notation, None, None)
    offset = np.where(np.abs(rough) > 9e18, UNREADABLE, rough - origin)
    ticks = np.rint(offset * 10.0**places)
    spacing = math.ulp(origin)
    if (held := min(math.floor(-math.log10(2 * spacing)), places)) >= 0:
        short = np.rint(offset * 10.0**held) * 10.0 ** (places - held)
        with np.errstate(invalid="ignore"):
            ticks = np.where(np.abs(short - ticks) <= spacing / 2 * 10.0**places + 1, short, ticks)
    if cells is None:
        return ticks
    plain = [re.fullmatch(rf"(0{{1,19}})(?:{re.escape(notation.decimal)}(0+))?", shape) for shape in cells.shapes]
    exact = (cells.digits([match.span(1) if match else _NOTHING for match in plain]) - origin) * 10.0**places
    exact += cells.fraction([match.span(2) if match and match[2] else _NOTHING for match in plain], places)
    return np.where(cells.where(plain) & np.isfinite(ticks), exact, ticks)


def rescale(values: Floats, factor: Fraction) -> Floats:
    """Values times an exact factor. Dividing by 1000 rounds once, where multiplying by 0.001 rounds twice."""
    with np.errstate(over="ignore"):
        if factor.numerator != 1:
            values = values * float(factor.numerator)
        return values if factor.denominator == 1 else values / float(factor.denominator)


def add_decimals(left: Floats, right: Floats) -> Floats:
    """The sum as decimals add: 0.1 + 0.2 is the 0.3 that another cell holds."""
    total = left + right
    size = np.fmax(np.abs(left), np.abs(total))
    power = np.where(size < 1e5, 1e9, np.where(size < 1e8, 1e6, np.where(size < 1e11, 1e3, 1.0)))
    short = np.rint(total * power) / power
    return np.where((np.abs(short - total) <= size * 4e-16) & (right != 0), short, total)


def decimal_places(values: Floats) -> int | None:
    """The fewest decimals that write every value exactly; None if it takes more than a float can count in."""
    values = values[np.isfinite(values)]
    for places in range(10):
        power = 10.0**places
        if all((np.abs(np.rint(v * power) / power - v) <= np.abs(v) * 3e-16).all() for v in (values[:100], values)):
            return places if np.abs(values).max(initial=0) * power < 1e14 or not places else None
    return None
