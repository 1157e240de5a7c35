"""One column of numbers, for `traceq estimate`."""

from collections import Counter
from dataclasses import replace

import numpy as np

from traceq.errors import TraceError
from traceq.notes import Note, counted, listing
from traceq.parallel import ordered_map
from traceq.readers.ledger import Ledger
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.readers.table.choosing.timebase import fast_type
from traceq.readers.table.describing.column import Column, columns_of, describe, find_column
from traceq.readers.table.describing.notation import choose_notation
from traceq.readers.table.describing.numbers import read_numbers
from traceq.readers.table.opening.containers import open_sheet
from traceq.readers.table.opening.header import TOTALS
from traceq.readers.table.opening.sheet import ColumnRequest
from traceq.trace import Floats

_NUMERIC = ("number", "duration", "clock")


def read_column(source: Source, name: str | None, options: ReadOptions) -> tuple[Floats, str, tuple[Note, ...]]:
    """The numbers in file order, the column's name, and notes on the cells that are left out."""
    sheet = open_sheet(source, replace(options, column={} if name is None else {"value": name}))
    columns = columns_of([sheet])
    if name is None and not sheet.headed and sheet.whole and len(columns[0].texts) == 1 and len(columns) > 2:
        row = Column("1", [column.texts[0] for column in columns if column.filled], columns[0].homes)
        values = read_numbers(row.array, choose_notation(sheet.name, [row], options))
        if np.isfinite(values).all():  # a list written on one line
            return values, row.name, ()
    column = _only_numbers(sheet.name, columns) if name is None else find_column(columns, name, "--column")
    if column.form in ("text", "date"):
        raise TraceError(
            f'{sheet.name}: {column.title} holds no numbers, but values such as "{column.filled[0][:40]}". '
            "Pass another --column."
        )
    notation = choose_notation(sheet.name, [column], options)
    place, unit = column.homes[0][1], column.heading.unit or column.cell_unit
    request = ColumnRequest({place: fast_type(column, "plain", notation)}, notation.decimal)
    ledger, line, parts = Ledger([sheet.name], options, sheet.place), sheet.first_line, [np.zeros(0)]
    blanks, remarks = 0, Counter[str]()
    for chunk in ordered_map(lambda parse: parse(), sheet.chunks(request)):
        values = read_numbers(chunk.columns[place], notation, unit, column.heading.pair)
        lines = line + (np.arange(len(values)) if chunk.lines is None else chunk.lines)
        ledger.records += len(values) + sum(len(some.lines) for some in chunk.skipped)
        for some in chunk.skipped:
            if some.sound:
                ledger.ignore(some.reason, len(some.lines))
            else:
                ledger.reject(some.reason, sheet.name, line + some.lines, some.remedy)
        ledger.reject("not a finite number", sheet.name, lines[np.isinf(values)])
        if options.strict:
            ledger.reject("blank", sheet.name, lines[np.isnan(values)])
        blanks += int(np.isnan(values).sum())
        parts.append(values[np.isfinite(values)])
        line += chunk.extent
        remarks += chunk.remarks
    account, skips = ledger.close("table")
    notes = list(skips)
    if totals := account.skipped.get(TOTALS):
        notes.append(Note("totals_skipped", f"Left out {counted(totals, 'row')} of totals at the end of {sheet.name}."))
    series = np.concatenate(parts)
    if not len(series):
        raise TraceError(f"{sheet.name}: {column.title} holds no numbers. Check the file, or pass another --column.")
    if blanks:
        notes.append(
            Note("blanks_skipped", f"Left out {counted(blanks, 'blank cell')} of {column.title} in {sheet.name}.")
        )
    if remarks["last_line_open"]:
        notes.append(
            Note("last_line_open", f"{sheet.name} has no final line end. If it was cut off, its last value is wrong.")
        )
    return series, column.name, tuple(notes)


def _only_numbers(name: str, columns: list[Column]) -> Column:
    # A column with no heading among others that have one is a row number.
    numeric = [column for column in columns if column.form in _NUMERIC and (column.name or len(columns) == 1)]
    if len(numeric) == 1:
        return numeric[0]
    if not numeric:
        raise TraceError(f"{name}: has no column of numbers. {describe(columns) if columns else ''}")
    names = listing([column.name for column in numeric], 20)
    raise TraceError(f"{name}: has several columns of numbers: {names}. Choose one with --column.")
