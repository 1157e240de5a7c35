"""sacct's lines as numbers."""

from dataclasses import dataclass

import numpy as np

from traceq.compiled import helper, kernel
from traceq.readers.blocks import Block, Bytes
from traceq.readers.sacct.layout import ROLES, Layout
from traceq.readers.scan import (
    DOT,
    MINUS,
    NEWLINE,
    NINE,
    NO_NUMBER,
    PLUS,
    RETURN,
    SPACE,
    ZERO,
    days_since_1970,
    scan_decimal,
    scan_integer,
    skip_blanks,
)
from traceq.trace import Integers

# Rows of the table. The first nine are the roles, in the order of ROLES; the first five are times.
ARRIVAL, START, END, SUBMIT, ELIGIBLE, JOB, STATE, WIDTH, ELAPSED, TASKS, ARRAY, ZONED, LINE, VERDICT = range(14)
_STATION = 9  # in ROLES, with the class after it
SOUND, STEP, BAD_FIELDS, BAD_TIME, BAD_NUMBER, BAD_ARRAY = range(6)
NO_STATE, PENDING, RUNNING, WITHDRAWN, ENDED = range(5)
ABSENT, _BAD = -(1 << 60), -(1 << 61)
MAX_TASKS = 4_000_001  # the most that Slurm allows in an array
_COLON, _COMMA, _PERCENT, _OPEN, _CLOSE, _EQUALS, _UNDERSCORE = 58, 44, 37, 91, 93, 61, 95


@helper
def _two_digits(data: Bytes, at: int) -> int:
    if ZERO <= data[at] <= NINE and ZERO <= data[at + 1] <= NINE:
        return int((data[at] - ZERO) * 10 + (data[at + 1] - ZERO))
    return -10_000


@helper
def _stamp(data: Bytes, at: int, end: int) -> tuple[int, bool]:
    """Seconds since 1970, and whether they are UTC rather than the local clock's."""
    length = end - at
    if length == 0 or (length == 7 and data[at] == 85) or (length == 4 and data[at] == 78):  # Unknown, None
        return ABSENT, False
    if length < 19:
        value, after = scan_integer(data, at)  # SLURM_TIME_FORMAT=%s
        return (value if after == end and 10**8 <= value < 9 * 10**9 else _BAD), True
    year, month = _two_digits(data, at) * 100 + _two_digits(data, at + 2), _two_digits(data, at + 5)
    day, hour = _two_digits(data, at + 8), _two_digits(data, at + 11)
    minute, second = _two_digits(data, at + 14), _two_digits(data, at + 17)
    if not (1970 <= year < 2250 and 1 <= month <= 12 and day >= 1 and 0 <= hour < 24 and 0 <= minute < 60):
        return _BAD, False
    days = days_since_1970(year, month, day)
    if not 0 <= second <= 60 or data[at + 4] != MINUS or (day > 28 and days >= days_since_1970(year, month + 1, 1)):
        return _BAD, False
    value = days * 86400 + hour * 3600 + minute * 60 + second
    if length == 19 or (length == 20 and data[at + 19] == 90):  # Z
        return value, length == 20
    if 24 <= length <= 25 and (data[at + 19] == PLUS or data[at + 19] == MINUS):
        east = _two_digits(data, at + 20) * 3600 + _two_digits(data, end - 2) * 60
        if 0 <= east < 86400:
            return (value - east if data[at + 19] == PLUS else value + east), True
    return _BAD, False


@helper
def _duration(data: Bytes, at: int, end: int) -> int:
    """Whole seconds of [D-]HH:MM:SS, MM:SS.mmm or a plain number. Anything else, such as INVALID, is absent."""
    days, seconds = 0, 0
    for _ in range(4):
        value, at = scan_integer(data, at)
        if not 0 <= value < 10**9:
            break
        if data[at] == MINUS:
            days = value
        else:
            seconds = seconds * 60 + value
        if at >= end or data[at] == DOT:
            return days * 86400 + seconds
        at += 1
    return ABSENT


@helper
def _processors(data: Bytes, at: int, end: int) -> int:
    """A count such as 64 or 1.50K, or the cpu= of a list of trackable resources."""
    if at == end:
        return ABSENT
    if data[at] > NINE:
        while at + 4 < end and not (data[at] == 99 and data[at + 1] == 112 and data[at + 3] == _EQUALS):
            at += 1
        if at + 4 >= end:
            return _BAD
        at += 4
    value, at = scan_decimal(data, at)
    if at < end and (data[at] == 75 or data[at] == 77):  # K, M
        value *= 1024 if data[at] == 75 else 1024 * 1024
        at += 1
    return int(value + 0.5) if 0 <= value < 1e12 and (at == end or data[at] == _COMMA) else _BAD


@helper
def _state(data: Bytes, at: int, end: int) -> int:
    if at == end:
        return NO_STATE
    first, second = data[at], data[at + 1]
    if first == 80 and (second == 69 or second == 68):  # PENDING, PD
        return PENDING
    if (first == 82 and (second == 85 or end - at == 1)) or (first == 83 and (second == 85 or end - at == 1)):
        return RUNNING  # or SUSPENDED
    if (first == 67 and second == 65) or first == 68:  # CANCELLED, DEADLINE
        return WITHDRAWN
    return ENDED


@helper
def _tasks(data: Bytes, at: int) -> int:
    """How many tasks a list such as 1-9:2,20%4] names, or 0 if it cannot be read."""
    count = 0
    while True:
        low, at = scan_integer(data, at)
        high, step = low, 1
        if data[at] == MINUS:
            high, at = scan_integer(data, at + 1)
        if data[at] == _COLON:
            step, at = scan_integer(data, at + 1)
        if low == NO_NUMBER or high < low or step < 1:
            return 0
        count += (high - low) // step + 1
        if count > MAX_TASKS or data[at] != _COMMA:
            return count if count <= MAX_TASKS and (data[at] == _CLOSE or data[at] == _PERCENT) else 0
        at += 1


@helper
def _is_header(data: Bytes, at: int, end: int, header: Bytes) -> bool:
    if end - at != len(header):
        return False
    same = 0
    while same < len(header) and data[at + same] == header[same]:
        same += 1
    return same == len(header)


@kernel
def _tokenize(
    data: Bytes, header: Bytes, shape: Integers, positions: Integers, edges: Integers, table: Integers, texts: Integers
) -> int:
    """Fill a column of `table` for each record, and of `texts` with where its station and class are written."""
    delimiter, columns, free, anchor = shape[0], shape[1], shape[2], shape[3]
    at, line, row = 0, 0, -1
    while at < len(data):
        line += 1
        begin, fields = skip_blanks(data, at), 1
        edges[0] = at
        while data[at] != NEWLINE:
            if data[at] == delimiter and fields < len(edges) - 1:
                edges[fields] = at + 1
                fields += 1
            at += 1
        stop = at - 1 if at > begin and data[at - 1] == RETURN else at
        edges[fields] = stop + 1
        at += 1
        if stop <= begin or _is_header(data, edges[0], stop, header):
            continue
        row += 1
        table[LINE, row], table[TASKS, row] = line, 1
        shift = fields - columns
        if shift < 0 or (shift > 0 and free < 0) or fields == len(edges) - 1:
            table[VERDICT, row] = BAD_FIELDS
            continue
        if shift > 0 and anchor >= 0:
            surplus, shift = shift, 0
            while shift < surplus and (
                edges[anchor + shift + 1] - edges[anchor + shift] == 1
                or _stamp(data, edges[anchor + shift], edges[anchor + shift + 1] - 1)[0] == _BAD
            ):
                shift += 1
        verdict, step = SOUND, False
        for role in range(len(positions)):
            field, first, end = positions[role], stop, stop
            if field >= 0:
                field += shift if field > free else 0
                first, end = edges[field], edges[field + 1] - 1
                while first < end and data[first] == SPACE:
                    first += 1
                while first < end and data[end - 1] == SPACE:
                    end -= 1
            value = 0
            if role <= ELIGIBLE:
                value, zoned = _stamp(data, first, end)
                if value == _BAD:
                    verdict = BAD_TIME
                elif zoned:
                    table[ZONED, row] = 1
            elif role == JOB:
                for i in range(first, end):
                    value = (value * 131 + data[i]) & ((1 << 55) - 1)
                    if data[i] == _UNDERSCORE:
                        table[ARRAY, row] = value
                    if data[i] == _OPEN and table[TASKS, row] == 1:
                        table[TASKS, row] = _tasks(data, i + 1)
                    step = step or data[i] == DOT
                if table[TASKS, row] == 0:
                    verdict, step = BAD_ARRAY, False  # the dots of a list that was cut short
            elif role == STATE:
                value = _state(data, first, end)
            elif role == WIDTH:
                value = _processors(data, first, end)
                if value == _BAD:
                    verdict = BAD_NUMBER
            elif role == ELAPSED:
                value = _duration(data, first, end)
            else:
                texts[2 * (role - _STATION), row], texts[2 * (role - _STATION) + 1, row] = first, end
                continue
            table[role, row] = value
        table[VERDICT, row] = STEP if step else verdict
    return row + 1


@dataclass(frozen=True)
class Tokens:
    data: Bytes
    table: Integers  # [field, record]
    texts: Integers  # [begin and end of the station, then of the class, record]
    lines: int


def tokenize(block: Block, layout: Layout) -> Tokens:
    lines = block.count_lines()
    table, texts = np.zeros((VERDICT + 1, lines), np.int64), np.zeros((4, lines), np.int64)
    count = _tokenize.sized(block.work)(
        block.data,
        np.frombuffer(bytearray(layout.header), np.uint8),
        np.array([ord(layout.delimiter), len(layout.names), *layout.surplus_rule()], np.int64),
        np.array([layout.positions.get(role, -1) for role in ROLES], np.int64),
        np.zeros(len(layout.names) + 1000, np.int64),
        table,
        texts,
    )
    return Tokens(block.data, table[:, :count], texts[:, :count], lines)
