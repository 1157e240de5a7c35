"""Helpers for compiled tokenizers that read dates. As in `scan`, each takes a Block's bytes and a position."""

from traceq.clock import MONTHS, days_since_1970
from traceq.compiled import helper
from traceq.readers.blocks import Bytes
from traceq.readers.scan import MINUS, NINE, PLUS, ZERO, byte

_MONTHS = tuple(int.from_bytes(name[:3].title().encode()) for name in MONTHS.split())
_COLON, _Z = b":Z"

helper(days_since_1970)


@helper
def fixed_digits(data: Bytes, at: int, count: int) -> int:
    """The value of exactly `count` digits, or -1."""
    value = 0
    for place in range(count):
        if not ZERO <= byte(data, at + place) <= NINE:
            return -1
        value = value * 10 + (byte(data, at + place) - ZERO)
    return value


@helper
def month_named(data: Bytes, at: int) -> int:
    """1 to 12 for three bytes such as `Feb`, else 0. The caller checks that all three exist."""
    name = byte(data, at) * 65536 + byte(data, at + 1) * 256 + byte(data, at + 2)
    for month in range(12):
        if _MONTHS[month] == name:
            return month + 1
    return 0


@helper
def scan_utc_offset(data: Bytes, at: int) -> tuple[int, int]:
    """`+0530`, `+05:30` or `Z` as seconds east of UTC, and the position after it, or -1 if it is none of those."""
    if data[at] == _Z:
        return 0, at + 1
    if data[at] not in (PLUS, MINUS) or fixed_digits(data, at + 1, 2) < 0:
        return 0, -1
    minutes = at + 4 if data[at + 3] == _COLON else at + 3
    east = second_of_day(fixed_digits(data, at + 1, 2), fixed_digits(data, minutes, 2), 0)
    return (0, -1) if east < 0 else (east if data[at] == PLUS else -east, minutes + 2)


@helper
def day_number(year: int, month: int, day: int, last_year: int) -> int:
    """Days since 1970, or -1 if there is no such date from then to the end of `last_year`."""
    if not (1970 <= year <= last_year and 1 <= month <= 12 and day >= 1):
        return -1
    days = days_since_1970(year, month, day)
    return days if day <= 28 or days < days_since_1970(year, month + 1, 1) else -1


@helper
def second_of_day(hour: int, minute: int, second: int) -> int:
    """Seconds since midnight, or -1 if there is no such time. A leap second is allowed."""
    return (hour * 60 + minute) * 60 + second if 0 <= hour < 24 and 0 <= minute < 60 and 0 <= second <= 60 else -1
