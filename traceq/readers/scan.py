"""Helpers for compiled tokenizers. Each takes the bytes of a Block and a position `at` in them.

No scan reads past a newline, and a Block ends with one, so they stay in bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from traceq.compiled import helper, kernel
from traceq.compiled.vector import word_at
from traceq.readers.blocks import Bytes
from traceq.trace import Codes, Integers

NEWLINE, SPACE, TAB, RETURN = 10, 32, 9, 13
PLUS, MINUS, DOT, ZERO, NINE = 43, 45, 46, 48, 57
NO_NUMBER = -(1 << 62)
LOW = (1 << 32) - 1
HASH_BITS = (1 << 62) - 1
_EXPONENT_LETTERS = tuple(b"eE")
_POWERS = tuple(10.0**power for power in range(23))


@helper
def byte(data: Bytes, at: int) -> int:
    """`data[at]`. The mask tells the compiler that `at` does not count from the end, which spares it a test."""
    return data[at & LOW]  # type: ignore[no-any-return]


@helper
def eight_bytes(data: Bytes, at: int) -> int:
    """`data[at : at + 8]` as one number, less its two highest bits. The caller checks that all eight exist."""
    return word_at(data, at) & HASH_BITS


@helper
def skip_blanks(data: Bytes, at: int) -> int:
    while byte(data, at) <= SPACE and byte(data, at) in (SPACE, TAB, RETURN):
        at += 1
    return at


@helper
def skip_word(data: Bytes, at: int) -> int:
    while byte(data, at) > SPACE:
        at += 1
    return at


@helper
def find_byte(data: Bytes, at: int, wanted: int) -> int:
    """The position of the byte, or of the line's end."""
    while byte(data, at) != wanted and byte(data, at) != NEWLINE:
        at += 1
    return at


@helper
def starts_with(data: Bytes, at: int, text: tuple[int, ...]) -> bool:
    """Whether the bytes at `at` are `text`, a constant such as `tuple(b"WL ")` that has no newline."""
    same = 0
    while same < len(text) and byte(data, at + same) == text[same]:
        same += 1
    return same == len(text)


@helper
def scan_digits(data: Bytes, at: int) -> tuple[int, int]:
    """The value of the digits at `at`, or NO_NUMBER if there are none or over 18, and the position after them."""
    begin, value = at, 0
    while ZERO <= byte(data, at) <= NINE:
        value = (value * 10 + (byte(data, at) - ZERO)) & HASH_BITS
        at += 1
    return value if 0 < at - begin <= 18 else NO_NUMBER, at


@helper
def scan_integer(data: Bytes, at: int) -> tuple[int, int]:
    """Like `scan_digits`, but a plus or a minus may come first."""
    sign = byte(data, at)
    value, at = scan_digits(data, at + (sign in (PLUS, MINUS)))
    return -value if sign == MINUS and value != NO_NUMBER else value, at


@helper
def scan_field_before(data: Bytes, end: int) -> tuple[int, int]:
    """The number that ends at `end`, and the position of the space before it; that is -1 for any other field."""
    at, value, scale = end - 1, 0, 1
    while ZERO <= byte(data, at) <= NINE and end - at < 18:
        value, scale, at = value + (byte(data, at) - ZERO) * scale, scale * 10, at - 1
    return value, at if byte(data, at) == SPACE and at < end - 1 else -1


@helper
def scan_decimal(data: Bytes, at: int) -> tuple[float, int]:
    """A number such as 0.25 or 4e-05, or NaN, and the position after it. Correctly rounded up to 15 digits."""
    negative = data[at] == MINUS
    if negative or data[at] == PLUS:
        at += 1
    mantissa, digits, power, fraction = 0, 0, 0, False
    while ZERO <= data[at] <= NINE or (data[at] == DOT and not fraction):
        if data[at] == DOT:
            fraction = True
        elif mantissa < 10**17:
            mantissa = mantissa * 10 + (data[at] - ZERO)
            digits += 1
            power -= fraction
        elif not fraction:
            power += 1
        at += 1
    if digits and data[at] in _EXPONENT_LETTERS:
        exponent, at = scan_integer(data, at + 1)
        power += exponent
    if not digits or abs(power) > 200:
        return math.nan, at
    value = float(mantissa)
    while abs(power) > 22:
        value, power = (value * 1e22, power - 22) if power > 0 else (value / 1e22, power + 22)
    value = value * _POWERS[power] if power >= 0 else value / _POWERS[-power]
    return -value if negative else value, at


class _NameTable(NamedTuple):
    slots: Codes  # by hash: a name's code, or -1
    ends: Integers  # the name with code i is pool[ends[i] : ends[i + 1]]
    pool: Bytes


@kernel
def _encode(
    data: Bytes, begin: Integers, end: Integers, codes: Codes, names: _NameTable, count: int
) -> tuple[int, int]:
    """Set `codes`, until done or the table is full. Returns how many are set, and the new count of names."""
    (slots, ends, pool), mask, row = names, len(names.slots) - 1, 0
    while row < len(codes):
        first, length = begin[row], end[row] - begin[row]
        digest = 0
        for i in range(length):
            digest = (digest * 31 + data[first + i]) & 0x7FFFFFFF
        slot = (digest * 2654435761 >> 24) & mask
        while slots[slot] >= 0:
            stored, same = ends[slots[slot]], 0
            if ends[slots[slot] + 1] - stored == length:
                while same < length and pool[stored + same] == data[first + same]:
                    same += 1
                if same == length:
                    break
            slot = (slot + 1) & mask
        if slots[slot] < 0:
            if count + 1 >= len(ends) or ends[count] + length > len(pool):
                break
            for i in range(length):
                pool[ends[count] + i] = data[first + i]
            ends[count + 1] = ends[count] + length
            slots[slot] = count
            count += 1
        codes[row] = slots[slot]
        row += 1
    return row, count


class Names:
    """Dense codes for byte strings, in order of first appearance. For one thread at a time."""

    def __init__(self) -> None:
        self._count = 0
        self._allocate(256, 4096)

    def _allocate(self, names: int, size: int) -> None:
        self._table = _NameTable(np.full(4 * names, -1, np.int32), np.zeros(names, np.int64), np.empty(size, np.uint8))

    def encode(self, data: Bytes, begin: Integers, end: Integers) -> Codes:
        """The code of each `data[begin:end]`."""
        codes, row = np.empty(len(begin), np.int32), 0
        while row < len(codes):
            loop = _encode.sized(len(codes) - row)
            done, self._count = loop(data, begin[row:], end[row:], codes[row:], self._table, self._count)
            if (row := row + done) < len(codes):
                (ends, pool), self._count = self.packed(), 0
                self._allocate(4 * len(self._table.ends), 4 * int(ends[-1] + end[row] - begin[row]) + len(pool))
                self.encode(pool, ends[:-1], ends[1:])
        return codes

    def packed(self) -> tuple[Integers, Bytes]:
        """Where each string begins and the last ends, and their bytes."""
        return self._table.ends[: self._count + 1], self._table.pool

    def labels(self) -> tuple[str, ...]:
        """The strings, by code."""
        pool, ends = self._table.pool.tobytes(), self.packed()[0].tolist()
        return tuple(pool[ends[i] : ends[i + 1]].decode("utf-8", "backslashreplace") for i in range(self._count))
