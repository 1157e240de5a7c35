"""A column as its heading and its first cells show it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import pyarrow as pa

from traceq.errors import TraceError
from traceq.notes import listing
from traceq.readers.table.arrays import from_texts
from traceq.readers.table.cells import BLANKS, Cells
from traceq.readers.table.dates import layout_of
from traceq.readers.table.numbers import duration_terms, number_shape
from traceq.readers.table.sheet import ColumnRequest, Sheet
from traceq.readers.table.vocabulary import Heading, key_of, parse_heading

# 20250314093000. As numbers, such times would have a hundred seconds to the minute.
_DIGITS_OF_A_DATE = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d[0-5]\d(?:\.\d+)?"


def _form_of(shape: str) -> str:
    if shape in BLANKS:
        return "blank"
    if number_shape(".").fullmatch(shape) or number_shape(",").fullmatch(shape):
        return "number"
    if layout := layout_of(shape):
        return "date" if layout.dated else "clock"
    return "duration" if duration_terms(shape, Fraction(60)) else "text"


@dataclass(frozen=True)
class Column:
    name: str
    texts: Sequence[str]
    homes: tuple[tuple[Sheet, int], ...]  # each file that has it, and its position there

    @property
    def heading(self) -> Heading:
        return parse_heading(self.name)

    @property
    def title(self) -> str:
        """How messages refer to it."""
        return f'column "{self.name}"' if self.homes[0][0].headed else f"column {self.name}"

    @cached_property
    def array(self) -> pa.Array:
        return from_texts(self.texts)

    @cached_property
    def filled(self) -> list[str]:
        return [text for text in self.texts if text.lower() not in BLANKS]

    @cached_property
    def shapes(self) -> Counter[str]:
        cells = Cells(self.array)
        return Counter(dict(zip(cells.shapes, np.bincount(cells.codes).tolist(), strict=True)))

    @cached_property
    def form(self) -> str:
        """What most cells that are not blank hold: number, date, clock, duration or text; or else blank."""
        if self.mostly(_DIGITS_OF_A_DATE):
            return "date"
        forms: Counter[str] = Counter()
        for shape, count in sorted(self.shapes.items()):
            forms[_form_of(shape)] += count
        del forms["blank"]
        words = forms.pop("text", 0)
        return "text" if words > forms.total() else forms.most_common(1)[0][0] if forms else "blank"

    @cached_property
    def cell_unit(self) -> Fraction | None:
        """The unit that the cells themselves state, as `5 ms` and `0:03:20` do. A bare 0 needs none."""
        units: Counter[Fraction] = Counter()
        for shape, count in sorted(self.shapes.items()):
            if terms := duration_terms(shape, Fraction(60)):
                units[terms[-1].seconds] += count
        stated = units.total() >= sum(text != "0" for text in self.filled) / 2
        return units.most_common(1)[0][0] if units and stated else None

    def mostly(self, pattern: str) -> bool:
        matches = sum(re.fullmatch(pattern, text) is not None for text in self.filled)
        return matches >= 0.95 * len(self.filled) > 0

    def rest(self) -> Iterator[pa.Array]:
        """All its cells, for a question that the first ones leave open."""
        for sheet, place in self.homes:
            if not sheet.whole:
                for parse in sheet.chunks(ColumnRequest({place: pa.string()})):
                    yield parse().columns[place]


def columns_of(sheets: Sequence[Sheet]) -> list[Column]:
    """The columns of files that have the same header."""
    return [
        Column(name, [text for sheet in sheets for text in sheet.sample[place]], tuple((s, place) for s in sheets))
        for place, name in enumerate(sheets[0].header)
    ]


def find_column(columns: Sequence[Column], name: str, flag: str) -> Column:
    """The column that the user means: by its name, its position, or its name in other case or without its unit."""
    numbered = [column for place, column in enumerate(columns, 1) if str(place) == name]
    for found in (
        [column for column in columns if column.name == name],
        numbered,
        [column for column in columns if key_of(column.name) == key_of(name) != ""],
        [column for column in columns if column.heading.key == key_of(name) != ""],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            raise TraceError(f'{flag}: several columns are named "{name}". Give the position of one, counted from 1.')
    raise TraceError(f'{flag}: {columns[0].homes[0][0].name} has no column "{name}". {describe(columns)}')


def describe(columns: Sequence[Column]) -> str:
    if not columns[0].homes[0][0].headed:
        return f"It has no header, so its columns go by position, 1 to {len(columns)}."
    return "It has " + listing([f'"{column.name[:40]}"' for column in columns], 20) + "."
