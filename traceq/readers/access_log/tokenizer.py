"""Access-log lines -> requests, by a compiled loop that follows the layout's fields."""

import math

import numpy as np
from numpy.typing import NDArray

from traceq.compiled import helper, kernel
from traceq.readers.access_log.layout import (
    DAY,
    DECIMAL,
    DIGITS,
    DURATION,
    EPOCH,
    FRACTION,
    HOUR,
    INTEGER,
    LIST,
    MEANINGS,
    MICROS,
    MINUTE,
    MONTH,
    MONTH_NAME,
    NAMED_ROLES,
    NOTHING,
    OFFSET,
    REQUEST,
    SECOND,
    SIZE,
    STATUS,
    YEAR,
    ZONE,
    Layout,
)
from traceq.readers.blocks import Block, Bytes
from traceq.readers.scan import DOT, MINUS, NINE, PLUS, RETURN, SPACE, ZERO, skip_blanks
from traceq.readers.server_log import BLANK, USED, Requests, Skip, day_number, month_named, two_digits
from traceq.trace import ABANDONED, COMPLETED, DROPPED, Floats, Integers, Outcomes

_CHECK = "Check that --log-format is the very format that wrote these lines."
SKIPS = (
    Skip("does not match --log-format", _CHECK),
    Skip("impossible date or duration", _CHECK),
    Skip("last line may be cut off", "If it is whole, end it with a newline."),
)
_MISMATCH, _IMPOSSIBLE, _CUT_OFF = range(3)

# The columns of a step, which reads one field and the text that follows it.
_KIND, _MEANING, _SCALE, _DIGITS, _THEN, _THEN_END, _ROLES = range(7)
_QUOTE, _BACKSLASH, _COMMA, _COLON, _Z = b'"\\,:Z'
_FAILED = -1
_LARGEST = 1 << 53  # beyond this, a float no longer holds every µs
_LONGEST = 366 * 86400 * MICROS
_CLIENT_LEFT, _TOO_MANY, _UNAVAILABLE = 499, 429, 503


@helper
def _matches(data: Bytes, at: int, texts: Bytes, begin: int, end: int) -> bool:
    """No text holds a newline, so this stops at the line's end."""
    while begin < end and data[at] == texts[begin]:
        at, begin = at + 1, begin + 1
    return begin == end


@helper
def _text_end(data: Bytes, at: int, last: int, kind: int, texts: Bytes, begin: int, end: int) -> int:
    """Where the text that follows the field begins."""
    if begin == end:
        return last
    wanted = texts[begin]
    # Where only a space ends it, a request still has three words, and a list goes on after ", " and " : ".
    spaces = 2 if kind == REQUEST and wanted == SPACE and data[at] != MINUS else 0
    while at < last:
        if data[at] == wanted:
            if spaces:
                spaces -= 1
            elif kind == LIST and wanted == SPACE and data[at + 1] == _COLON and data[at + 2] == SPACE:
                at += 2
            elif _matches(data, at, texts, begin, end):
                return at
        elif (data[at] == _BACKSLASH and wanted == _QUOTE) or (
            kind == LIST and data[at] == _COMMA and data[at + 1] == SPACE
        ):
            at += 1
        at += 1
    return _FAILED


@helper
def _number(data: Bytes, at: int, kind: int, scale: int, digits: int) -> tuple[int, int]:
    """The value in units of 1 / scale, and the position after it."""
    begin, value = at, 0
    while ZERO <= data[at] <= NINE and at - begin < (digits if digits else 17):
        value = value * 10 + (data[at] - ZERO)
        at += 1
    if at - begin < max(digits, 1):
        return 0, _FAILED
    value = value * scale if float(value) * scale < _LARGEST else _LARGEST
    if kind == DECIMAL:
        # nginx always writes the point, so a number without it belongs to some other field.
        if data[at] != DOT:
            return 0, _FAILED
        at += 1
        while ZERO <= data[at] <= NINE:
            scale //= 10
            value += (data[at] - ZERO) * scale
            at += 1
    return value, at


@helper
def _offset(data: Bytes, at: int) -> tuple[int, int]:
    """`+0530`, `+05:30` or `Z` in minutes, and the position after it."""
    if data[at] == _Z:
        return 0, at + 1
    if (data[at] != PLUS and data[at] != MINUS) or not 0 <= two_digits(data, at + 1) < 24:
        return 0, _FAILED
    minutes = at + 4 if data[at + 3] == _COLON else at + 3
    if not 0 <= two_digits(data, minutes) < 60:
        return 0, _FAILED
    offset = two_digits(data, at + 1) * 60 + two_digits(data, minutes)
    return (offset if data[at] == PLUS else -offset), minutes + 2


@helper
def _stamp(values: Integers) -> int:
    """In µs since 1970; negative if impossible."""
    if values[EPOCH] >= 0:
        return int(values[EPOCH] + values[FRACTION])
    day = day_number(values[YEAR], values[MONTH], values[DAY])
    if day < 0 or values[HOUR] > 23 or values[MINUTE] > 59 or values[SECOND] > 60:
        return -1
    minutes = (day * 24 + values[HOUR]) * 60 + values[MINUTE] - values[ZONE]
    return int((minutes * 60 + values[SECOND]) * MICROS + values[FRACTION])


@helper
def _read_fields(
    data: Bytes, at: int, last: int, steps: Integers, texts: Bytes, values: Integers, names: Integers, row: int
) -> bool:
    """Whether the line follows the layout."""
    for step in range(len(steps)):
        kind, meaning, begin, value = steps[step, _KIND], steps[step, _MEANING], at, 0
        then, then_end = steps[step, _THEN], steps[step, _THEN_END]
        if kind in (INTEGER, DECIMAL, DIGITS):
            if data[at] == MINUS and meaning != DURATION and meaning != EPOCH and kind == INTEGER:
                at += 1  # Apache's way to write no bytes
            else:
                value, at = _number(data, at, kind, steps[step, _SCALE], steps[step, _DIGITS])
        elif kind == MONTH_NAME:
            if at + 3 > last:
                return False
            value, at = month_named(data, at), at + 3
        elif kind == OFFSET:
            value, at = _offset(data, at)
        elif kind != NOTHING:
            at = _text_end(data, at, last, kind, texts, then, then_end)
        if at == _FAILED or at + then_end - then > last or not _matches(data, at, texts, then, then_end):
            return False
        values[meaning] = value
        if steps[step, _ROLES]:
            for role in range(2):
                if steps[step, _ROLES] >> role & 1:
                    names[2 * role, row], names[2 * role + 1, row] = begin, at
        at += then_end - then
    return skip_blanks(data, at) >= last


@kernel
def _tokenize(
    data: Bytes,
    ends: Integers,
    steps: Integers,
    texts: Bytes,
    at_end: bool,
    values: Integers,
    verdict: NDArray[np.int8],
    arrival: Floats,
    start: Floats,
    departure: Floats,
    size: Floats,
    outcome: Outcomes,
    names: Integers,
) -> int:
    row, end = 0, -1
    values[EPOCH] = -1
    for line in range(len(ends)):
        begin, end = skip_blanks(data, end + 1), ends[line]
        if begin == end:
            verdict[line] = BLANK
            continue
        last = end - 1 if data[end - 1] == RETURN else end
        if not _read_fields(data, begin, last, steps, texts, values, names, row):
            verdict[line] = _MISMATCH
            continue
        stamp, duration, status = _stamp(values), values[DURATION], values[STATUS]
        if not 0 <= stamp < _LARGEST - _LONGEST or duration > _LONGEST:
            verdict[line] = _IMPOSSIBLE
            continue
        began = stamp - duration if at_end else stamp
        arrival[row], start[row], departure[row] = float(began), math.nan, float(began + duration)
        size[row] = float(values[SIZE])
        refused = status in (_TOO_MANY, _UNAVAILABLE)
        outcome[row] = ABANDONED if status == _CLIENT_LEFT else DROPPED if refused else COMPLETED
        verdict[line] = USED
        row += 1
    return row


class Tokenizer:
    """Times are in µs; the first name is the station's and the second the class's, where the layout has them."""

    def __init__(self, layout: Layout) -> None:
        texts, steps = bytearray(), []
        for index, field in enumerate(layout.fields):
            then = field.then.encode(errors="replace")
            roles = sum(1 << bit for bit, role in enumerate(NAMED_ROLES) if layout.named.get(role) == index)
            steps.append((field.kind, field.meaning, field.scale, field.digits, len(texts), len(texts + then), roles))
            texts += then
        self._steps, self._texts = np.array(steps, np.int64), np.frombuffer(texts + b"\n", np.uint8)
        self._at_end = layout.at_end
        # A number at the very end of a line does not show whether it is whole.
        self._open_ended = not layout.fields[-1].then

    def __call__(self, block: Block) -> Requests:
        ends = block.line_ends()
        out, values = Requests.blank(block, len(ends), names=2), np.zeros(MEANINGS, np.int64)
        columns = (out.verdict, out.arrival, out.start, out.departure, out.size, out.outcome, out.names)
        count = _tokenize.sized(block.work)(block.data, ends, self._steps, self._texts, self._at_end, values, *columns)
        if block.cut and self._open_ended:
            out.verdict[0], count = _CUT_OFF, 0
        return out.first(count)
