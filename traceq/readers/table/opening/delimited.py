"""CSV and its kin. Each block is parsed straight into numbers; a block that resists is tidied and read as text."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from traceq.readers.options import ReadOptions
from traceq.readers.table.arrays import single, view
from traceq.readers.table.opening.dialect import BLANK, SPACE_BEFORE_HALF, SPACE_IN_DATE, Dialect, rows_in, sniff
from traceq.readers.table.opening.header import ROWS_SEARCHED, TOTALS, is_summary
from traceq.readers.table.opening.plain import parse_plain
from traceq.readers.table.opening.sheet import LATER_RUNS, RUN_ROWS, SAMPLE_ROWS, Chunk, ColumnRequest, Sheet, Skipped
from traceq.readers.table.opening.text import Text, as_utf8
from traceq.trace import Integers, Mask

_NEWLINE, _QUOTE, _SPACE = 10, 34, 32
_FAST_BLANKS = ["", "NA", "NULL", "None"]
_NO_RECORD = re.compile(r"\s*(?:#|%|//|```|[-=+|: ]+$)")
_ROWS_THAT_SET_A_PATTERN = 10
_TAIL_BYTES = 4096


def open_delimited(text: Text, options: ReadOptions) -> Sheet:
    name = text.source.name
    dialect = sniff(name, text.head, text.whole, list(options.column.values()), options.decimal)

    def chunks(request: ColumnRequest) -> Iterator[Callable[[], Chunk]]:
        return (partial(_parse, block, dialect, request) for block in text.blocks(dialect.skip, quoted=True))

    excerpts = () if dialect.whole else text.excerpts(LATER_RUNS, SAMPLE_ROWS + ROWS_SEARCHED)
    sample = dialect.rows + [row for lines in excerpts for row in rows_in(lines, dialect)[-RUN_ROWS:]]
    return Sheet(
        name,
        dialect.names or tuple(str(place + 1) for place in range(dialect.width)),
        [[row[place].strip() for row in sample] for place in range(dialect.width)],
        chunks,
        dialect.whole,
        first_line=dialect.skip + 1,
        headed=dialect.names is not None,
        separator=dialect.separator,
    )


def _parse(block: bytes, dialect: Dialect, request: ColumnRequest) -> Chunk:
    block, guessed = as_utf8(block)
    if dialect.separator == BLANK:
        block = _single_spaced(block, dialect.spaced_dates)
    block, totals = _split_totals(block, dialect)
    doubt = None
    if not block.endswith((b"\n", b"\r")):
        block = block.removesuffix(b"\x1a")  # DOS marks the end of a file
        begin = max(block.rfind(b"\n"), block.rfind(b"\r")) + 1
        if dialect.width - 1 in request.types and block[begin:].strip():
            doubt = _judge_last_line(block[begin:].decode(), dialect)
        block = (block[:begin] if doubt == "cut" else block) + b"\n"
    chunk = _parse_typed(block, dialect, request) or _parse_tolerantly(block, dialect, request)
    if doubt == "cut":
        chunk.skipped.append(Skipped("cut off mid-line", np.array([chunk.extent - 1])))
    chunk.skipped.append(Skipped(TOTALS, chunk.extent + np.arange(totals), sound=True))
    chunk.extent += totals
    chunk.remarks.update(encoding_guessed=guessed, last_line_open=doubt == "open")
    return chunk


def _split_totals(block: bytes, dialect: Dialect) -> tuple[bytes, int]:
    """The block without the rows of totals at its end, and their count."""
    lines = block[-_TAIL_BYTES:].splitlines(keepends=True)[1:] if dialect.may_have_totals else []
    cut = totals = length = 0
    for line in reversed(lines):
        cells = line.decode(errors="replace").rstrip().split(dialect.separator)
        length += len(line)
        if is_summary(cells):
            cut, totals = length, totals + 1
        elif any(cells):
            break
    return block[: len(block) - cut], totals


def _read_csv(block: bytes, dialect: Dialect, request: ColumnRequest, **parsing: Any) -> dict[int, pa.Array]:
    types = {str(place): kind for place, kind in request.types.items()}
    names = [str(place) for place in range(dialect.width)]
    table = csv.read_csv(
        pa.BufferReader(block),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
        csv.ParseOptions(delimiter=dialect.separator, ignore_empty_lines=False, **parsing),
        csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=_FAST_BLANKS,
            decimal_point=request.decimal,
            check_utf8=False,
        ),
    )
    return {place: single(table[str(place)]) for place in request.types}


def _parse_typed(block: bytes, dialect: Dialect, request: ColumnRequest) -> Chunk | None:
    """The block, if each line is one row and each cell is of its column's type."""
    quoted = b'"' in block
    with suppress(pa.ArrowInvalid):
        columns = None if quoted else parse_plain(block, dialect.separator, dialect.width, request)
        columns = columns or _read_csv(block, dialect, request, quote_char='"' if quoted else False)
        first = next(iter(columns.values()))
        if first.null_count or (first.type == pa.string() and not np.diff(view(first, np.int32, 1)).all()):
            return None  # perhaps empty rows, which are no records
        if not quoted or np.count_nonzero(np.frombuffer(block, np.uint8) == _NEWLINE) == len(first):
            return Chunk(columns, len(first))
    return None


def _parse_tolerantly(block: bytes, dialect: Dialect, request: ColumnRequest) -> Chunk:
    data = np.frombuffer(bytearray(block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")), np.uint8)
    ends = np.flatnonzero(data == _NEWLINE) + 1
    begins = np.concatenate([[0], ends[:-1]])
    filled = np.logical_or.reduceat((data > _SPACE) & (data != ord(dialect.separator)) & (data != _QUOTE), begins)
    continued, unclosed = _mend_quotes(data, begins, ends, dialect.separator)
    lines = np.flatnonzero(filled & ~continued & ~unclosed)
    # A continued line goes with the record that it belongs to.
    kept = np.isin(np.maximum.accumulate(np.where(continued, 0, np.arange(len(ends)))), lines)
    odd: dict[str, list[int]] = {}

    def set_aside(row: Any) -> str:
        reason = "too few fields" if row.actual_columns < row.expected_columns else "too many fields"
        odd.setdefault("" if _NO_RECORD.match(row.text) else reason, []).append(row.number - 2)
        return "skip"

    # The empty row in front gives Arrow something to read in any case, and keeps it from dropping a byte-order mark.
    tidy = (dialect.separator * (dialect.width - 1) + "\n").encode() + data[np.repeat(kept, ends - begins)].tobytes()
    texts = ColumnRequest.of_texts(request.types)
    columns = _read_csv(tidy, dialect, texts, invalid_row_handler=set_aside)
    remedy = f"Each record needs {dialect.width} fields, and quotes around a field that holds the separator."
    skipped = [Skipped(reason, lines[rows], remedy) for reason, rows in odd.items() if reason]
    skipped.append(Skipped("unclosed quote", np.flatnonzero(unclosed)))
    lines = np.delete(lines, [row for rows in odd.values() for row in rows])
    return Chunk({place: column.slice(1) for place, column in columns.items()}, len(ends), lines, skipped)


def _mend_quotes(data: np.ndarray[Any, Any], begins: Integers, ends: Integers, separator: str) -> tuple[Mask, Mask]:
    """Turn quoted line ends into spaces. Return the lines that continue a record, and those with a quote left open."""
    continued, unclosed = np.zeros(len(ends), np.bool_), np.zeros(len(ends), np.bool_)
    quotes = np.flatnonzero(data == _QUOTE)
    mark = re.escape(separator).encode()
    closed = rb'"(?:[^"]|"")*+"'
    # As Arrow reads a field: a quote counts only at its start, and text may follow the closing one.
    loose = re.compile(rb"(?:(?:%b|(?!\"))[^%b\n]*+[%b\n])*+" % (closed, mark, mark))
    strict = re.compile(rb'(?:(?:%b|[^"%b\n]*+)[%b\n])*+' % (closed, mark, mark))
    line_of = np.searchsorted(ends, quotes, "right")
    odd = np.bincount(line_of, minlength=len(ends)) % 2 == 1
    # A line can also end within quotes if one of them stands in the middle of a field.
    edge = (ord(separator), _NEWLINE, _QUOTE)
    opens = (np.arange(len(quotes)) - np.searchsorted(quotes, begins)[line_of]) % 2 == 0
    stray = line_of[opens & ~np.isin(data[quotes - 1], edge)]
    odd_lines = np.flatnonzero(odd)
    for line in np.union1d(odd_lines, stray).tolist():
        if continued[line] or loose.fullmatch(data[begins[line] : ends[line]].tobytes()):
            continue
        following = odd_lines[np.searchsorted(odd_lines, line, "right") :][:1]
        last = int(following[0]) if len(following) else line
        if odd[line] and strict.fullmatch(data[begins[line] : ends[last]].tobytes()):
            data[ends[line:last] - 1] = _SPACE
            continued[line + 1 : last + 1] = True
        else:
            unclosed[line] = True
    return continued, unclosed


def _single_spaced(block: bytes, spaced_dates: bool) -> bytes:
    """The block with one space between fields and none around a line."""
    if spaced_dates:
        block = re.sub(SPACE_BEFORE_HALF.encode(), b"", re.sub(SPACE_IN_DATE.encode(), b"T", block))
    data = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
    data = data[(data != _SPACE) | np.append(data[1:] > _SPACE, False)]
    return bytes(data[(data != _SPACE) | np.insert(data[:-1] > _SPACE, 0, False)[: len(data)]].data)


def _judge_last_line(line: str, dialect: Dialect) -> str | None:
    """Whether a last line with no line end is "cut", surely whole (None) or "open" to doubt, by the lines before it."""

    def form(cell: str) -> str:
        return re.sub(r"^-?0+", "0", re.sub(r"\d", "0", cell.strip()))

    cell = line.rpartition(dialect.separator)[2].strip()
    if cell.endswith('"') or _NO_RECORD.match(line):
        return None
    earlier = [row[-1].strip() for row in (dialect.rows[:-1] if dialect.whole else dialect.rows)]
    if cell[:1].isalpha():
        last, forms = cell, set(earlier)
    else:
        last, forms = form(cell), set(map(form, earlier))
    longer = any(other.startswith(last) and other != last for other in forms)
    if last in forms:
        return "open" if longer or last in ("", "0") else None
    return "cut" if longer and len(earlier) >= _ROWS_THAT_SET_A_PATTERN else "open"
