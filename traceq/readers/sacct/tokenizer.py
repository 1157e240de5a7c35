"""sacct's lines as numbers."""

from typing import NamedTuple

import numpy as np

from traceq.compiled import helper, kernel
from traceq.readers.blocks import Block, Bytes
from traceq.readers.ledger import BLANK, USED, Skip, Verdicts
from traceq.readers.sacct.layout import ROLES, SacctLayout
from traceq.readers.scan import NEWLINE, NO_NUMBER, RETURN, scan_decimal, scan_integer, skip_blanks, starts_with
from traceq.readers.scan_dates import day_number, fixed_digits, scan_utc_offset, second_of_day
from traceq.trace import Integers

SKIPS = (
    Skip("job step"),
    Skip("wrong number of fields", "Export again without free text such as JobName and SubmitLine."),
    Skip("unreadable time", "Export again with SLURM_TIME_FORMAT=%s, or with it unset."),
    Skip("unreadable processor count", "Name the right column with --column width=NAME."),
    Skip("unreadable list of array tasks", "Export again with --array, or with SLURM_BITSTR_LEN=0."),
)
_STEP, _BAD_FIELDS, _BAD_TIME, _BAD_NUMBER, _BAD_ARRAY = range(5)
_HEADER = 99  # a verdict that `tokenize` turns into BLANK
# Rows of the table. The first ten are the roles, in the order of ROLES; the first five are times.
ARRIVAL, START, END, SUBMIT, ELIGIBLE, JOB, STATE, WIDTH, ELAPSED, PAUSED, TASKS, ARRAY, HETEROGENEOUS, ZONED = range(
    14
)
TEXTS = 14  # from this row on, in pairs: where the station begins and ends, the class, and each of the user's fields
_STATION = 10  # in ROLES, with the class after it
# From WITHDRAWN on, the record has ended. From NODE_FAILED on, another record of the same job may follow it.
NO_STATE, PENDING, RUNNING, SUSPENDED, WITHDRAWN, ENDED, FAILED, REVOKED = range(8)
NODE_FAILED, PREEMPTED, REQUEUED, RESIZED = range(8, 12)
ABSENT, _BAD = -(1 << 60), -(1 << 61)
MAX_TASKS = 4_000_001  # the most that Slurm allows in an array
_LAST_YEAR = 2249
_SPACE, _DOT, _MINUS, _COLON, _COMMA, _PERCENT, _OPEN, _CLOSE, _UNDERSCORE, _PLUS, _NINE = b" .-:,%[]_+9"
_B, _D, _F, _K, _M, _N, _O, _R, _S, _U = b"BDFKMNORSU"
_CPU = tuple(b"cpu=")
# The first letters of the states' names and codes.
_PENDING, _PD, _RUNNING, _SUSPENDED, _CANCELLED = map(tuple, (b"PE", b"PD", b"RU", b"SU", b"CA"))
_TIMEOUT, _TO, _PREEMPTED, _RQ, _RS, _RV = map(tuple, (b"TI", b"TO", b"PR", b"RQ", b"RS", b"RV"))
_REQUEUED, _RESIZING, _REVOKED = map(tuple, (b"REQ", b"RESI", b"REV"))


class _LineShape(NamedTuple):
    """A SacctLayout in the form that the compiled loop takes."""

    header: Bytes
    positions: Integers  # of each role's column, or -1
    delimiter: int
    columns: int
    free: int  # this and `anchor` are from `SacctLayout.surplus_rule`
    anchor: int


@helper
def _stamp(data: Bytes, at: int, end: int) -> tuple[int, bool]:
    """The time in `data[at:end]` as seconds since 1970, ABSENT or _BAD, and whether that is UTC rather than local."""
    length = end - at
    if length == 0 or (length == len("Unknown") and data[at] == _U) or (length == len("None") and data[at] == _N):
        return ABSENT, False
    if length < 19:
        value, after = scan_integer(data, at)  # SLURM_TIME_FORMAT=%s
        return (value if after == end and 10**8 <= value < 9 * 10**9 else _BAD), True
    year, month = fixed_digits(data, at, 4), fixed_digits(data, at + 5, 2)
    day = day_number(year, month, fixed_digits(data, at + 8, 2), _LAST_YEAR)
    hour, minute = fixed_digits(data, at + 11, 2), fixed_digits(data, at + 14, 2)
    second = second_of_day(hour, minute, fixed_digits(data, at + 17, 2))
    east, after = (0, end) if length == 19 else scan_utc_offset(data, at + 19)
    if min(day, second) < 0 or data[at + 4] != _MINUS or after != end:
        return _BAD, False
    return day * 86400 + second - east, length > 19


@helper
def _duration(data: Bytes, at: int, end: int) -> int:
    """Whole seconds of [D-]HH:MM:SS, MM:SS.mmm or a plain number. Anything else, such as INVALID, is absent."""
    days, seconds = 0, 0
    for _ in range(4):
        value, at = scan_integer(data, at)
        if not 0 <= value < 10**9:
            break
        if data[at] == _MINUS:
            days = value
        else:
            seconds = seconds * 60 + value
        if at >= end or data[at] == _DOT:
            return days * 86400 + seconds
        at += 1
    return ABSENT


@helper
def _processors(data: Bytes, at: int, end: int) -> int:
    """A count such as 64 or 1.50K, or the cpu= of a list of trackable resources."""
    if at == end:
        return ABSENT
    if data[at] > _NINE:
        while at + 4 < end and not starts_with(data, at, _CPU):
            at += 1
        if at + 4 >= end:
            return _BAD
        at += 4
    value, at = scan_decimal(data, at)
    if at < end and data[at] in (_K, _M):
        value *= 1024 if data[at] == _K else 1024 * 1024
        at += 1
    return int(value + 0.5) if 0 <= value < 1e12 and (at == end or data[at] == _COMMA) else _BAD


@helper
def _state(data: Bytes, at: int, end: int) -> int:
    """The kind of state in `data[at:end]`, which Slurm writes in full or as a code."""
    if at == end:
        return NO_STATE
    if starts_with(data, at, _PENDING) or starts_with(data, at, _PD):
        return PENDING
    if starts_with(data, at, _RUNNING) or (end == at + 1 and data[at] == _R):
        return RUNNING
    if starts_with(data, at, _SUSPENDED) or (end == at + 1 and data[at] == _S):
        return SUSPENDED
    if starts_with(data, at, _REQUEUED) or starts_with(data, at, _RQ):
        return REQUEUED
    if starts_with(data, at, _RESIZING) or starts_with(data, at, _RS):
        return RESIZED
    if starts_with(data, at, _REVOKED) or starts_with(data, at, _RV):
        return REVOKED
    if starts_with(data, at, _PREEMPTED):
        return PREEMPTED
    if data[at] in (_N, _B):  # NODE_FAIL, BOOT_FAIL
        return NODE_FAILED
    if data[at] in (_F, _O) or starts_with(data, at, _TIMEOUT) or starts_with(data, at, _TO):  # O is for OUT_OF_MEMORY
        return FAILED
    return WITHDRAWN if starts_with(data, at, _CANCELLED) or data[at] == _D else ENDED  # D is for DEADLINE


@helper
def _tasks(data: Bytes, at: int) -> int:
    """How many tasks a list such as 1-9:2,20%4] names, or 0 if it cannot be read."""
    count = 0
    while True:
        low, at = scan_integer(data, at)
        high, step = low, 1
        if data[at] == _MINUS:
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
def _read_job_id(data: Bytes, at: int, end: int, table: Integers, row: int) -> int:
    """Store digests of the id and of what precedes its _ or +, and its number of tasks. Returns its verdict."""
    digest, array, whole, tasks, step = 0, 0, 0, 1, False
    for i in range(at, end):
        digest = (digest * 131 + data[i]) & ((1 << 55) - 1)
        if data[i] == _UNDERSCORE:
            array = digest
        if data[i] == _PLUS and i + 1 < end:  # a last + marks a value that was cut short
            whole = digest
        if data[i] == _OPEN and tasks == 1:
            tasks = _tasks(data, i + 1)
        step = step or data[i] == _DOT
    table[JOB, row], table[ARRAY, row], table[HETEROGENEOUS, row], table[TASKS, row] = digest, array, whole, tasks
    # A list that was cut short ends in dots too.
    return _BAD_ARRAY if tasks == 0 else _STEP if step else USED


@helper
def _surplus_before_anchor(data: Bytes, edges: Integers, anchor: int, surplus: int) -> int:
    """How many of a line's `surplus` delimiters lie before the time in column `anchor`."""
    for shift in range(surplus):
        begin, end = edges[anchor + shift], edges[anchor + shift + 1] - 1
        if begin < end and _stamp(data, begin, end)[0] != _BAD:
            return shift
    return surplus


@helper
def _read_record(data: Bytes, shape: _LineShape, edges: Integers, shift: int, table: Integers, row: int) -> int:
    """Fill in a column of `table` and return the verdict. The fields after the free text lie `shift` further on."""
    verdict, table[ZONED, row] = USED, 0
    for role in range(len(shape.positions)):
        field, at, end = shape.positions[role], 0, 0
        if field >= 0:
            field += shift if field > shape.free else 0
            at, end = edges[field], edges[field + 1] - 1
            while at < end and data[at] == _SPACE:
                at += 1
            while at < end and data[end - 1] == _SPACE:
                end -= 1
        if role <= ELIGIBLE:
            table[role, row], zoned = _stamp(data, at, end)
            table[ZONED, row] |= zoned
            verdict = _BAD_TIME if table[role, row] == _BAD else verdict
        elif role == JOB:
            of_id = _read_job_id(data, at, end, table, row)
            if of_id == _STEP:
                return _STEP
            verdict = verdict if of_id == USED else of_id
        elif role == STATE:
            table[role, row] = _state(data, at, end)
        elif role == WIDTH:
            table[role, row] = _processors(data, at, end)
            verdict = _BAD_NUMBER if table[role, row] == _BAD else verdict
        elif role in (ELAPSED, PAUSED):
            table[role, row] = _duration(data, at, end) if at < end else ABSENT
        else:
            table[TEXTS + 2 * (role - _STATION), row], table[TEXTS + 2 * (role - _STATION) + 1, row] = at, end
    return verdict


@kernel
def _tokenize(data: Bytes, shape: _LineShape, edges: Integers, verdicts: Verdicts, table: Integers) -> None:
    """Give each line a verdict, and each used one a column of `table`. `edges` holds where a line's fields begin."""
    at, row = 0, 0
    for line in range(len(verdicts)):
        begin, fields, edges[0] = skip_blanks(data, at), 1, at
        while data[at] != NEWLINE:
            if data[at] == shape.delimiter and fields < len(edges) - 1:
                edges[fields] = at + 1
                fields += 1
            at += 1
        stop = at - 1 if at > begin and data[at - 1] == RETURN else at
        edges[fields], at, surplus = stop + 1, at + 1, fields - shape.columns
        if stop <= begin:
            verdicts[line] = BLANK
        elif stop - edges[0] == len(shape.header) and starts_with(data, edges[0], shape.header):  # type: ignore[arg-type]
            verdicts[line] = _HEADER
        elif surplus < 0 or (surplus > 0 and shape.free < 0) or fields == len(edges) - 1:
            verdicts[line] = _BAD_FIELDS
        else:
            shift = surplus if shape.anchor < 0 else _surplus_before_anchor(data, edges, shape.anchor, surplus)
            verdicts[line] = _read_record(data, shape, edges, shift, table, row)
            row += verdicts[line] == USED


def tokenize(block: Block, layout: SacctLayout) -> tuple[Verdicts, tuple[Bytes, Integers, Integers]]:
    """A verdict for each line; the block's bytes, a column for each used line, and how many precede each header."""
    header = np.frombuffer(bytearray(layout.header), np.uint8)
    positions = np.array([*(layout.positions.get(role, -1) for role in ROLES), *layout.fields], np.int64)
    shape = _LineShape(header, positions, ord(layout.delimiter), len(layout.names), *layout.surplus_rule())
    verdicts, edges = np.empty(len(block.ends), np.int8), np.zeros(len(layout.names) + 1000, np.int64)
    table = np.zeros((TEXTS + 4 + 2 * len(layout.fields), len(verdicts)), np.int64)
    _tokenize.sized(block.work)(block.data, shape, edges, verdicts, table)
    used, headers = np.flatnonzero(verdicts == USED), np.flatnonzero(verdicts == _HEADER)
    verdicts[headers] = BLANK
    return verdicts, (block.data, table[:, : len(used)], np.searchsorted(used, headers))
