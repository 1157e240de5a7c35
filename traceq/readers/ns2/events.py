"""What every dialect of ns-2's traces is tokenized into: one event a line."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from traceq.compiled import helper
from traceq.readers.blocks import Bytes
from traceq.readers.scan import (
    DOT,
    HASH_BITS,
    LOW,
    MINUS,
    NINE,
    NO_NUMBER,
    SPACE,
    ZERO,
    byte,
    eight_bytes,
    scan_decimal,
    skip_blanks,
)
from traceq.trace import Codes, Floats, Integers

# Kinds of line. On a link; at a wireless node; used without being followed; and then those that are skipped.
ENQUEUE, DEQUEUE, RECEIVE, DROP, HOP = range(5)
NODE_SEND, NODE_RECEIVE, NODE_DROP = range(5, 8)
BLANK, NO_PACKET, REPEAT, COLLISION, LINK_LINE, SESSION, COPY, UNPAIRED = range(8, 16)
MALFORMED, CUT_OFF, BACKWARDS, NOT_DEQUEUED = range(16, 20)
# Lines that the first tokenizer leaves to another.
OLD_WIRELESS, TAGGED = range(20, 22)

# Marks. The lowest three bits hold a wireless event's layer.
AGT, RTR, MAC, IFQ, PHY = range(5)
LAYERS = ("AGT", "RTR", "MAC", "IFQ", "PHY")
LAYER = 7
AT_SOURCE, AT_DESTINATION, GROUP, CHUNK, SATELLITE, ROUTING, CONTROL = (8 << bit for bit in range(7))

TYPE_BITS = (1 << 16) - 1
MOST = (1 << 31) - 1  # of a node's number or a packet's size
LATEST = 1e12
_RECENT = 1 << 13
_TENS = tuple(10.0**power for power in range(16))


class Events(NamedTuple):
    """By line of a block. Past `kind`, the columns are set for packet events only."""

    ends: Integers  # where the line's newline is
    kind: NDArray[np.uint8]
    marks: NDArray[np.uint16]
    time: Floats
    place: Integers  # from << 32 | to; at a wireless node, the letters of a drop's reason << 32 | node
    uid: Integers
    size: Codes
    header: Integers  # a hash of the type and the addresses; its TYPE_BITS are of the type alone

    @staticmethod
    def blank(ends: Integers) -> "Events":
        types = (np.uint8, np.uint16, np.float64, np.int64, np.int64, np.int32, np.int64)
        return Events(ends, *(np.empty(len(ends), dtype) for dtype in types))  # type: ignore[arg-type]

    def line(self, data: Bytes, index: int) -> str:
        begin = self.ends[index - 1] + 1 if index else 0
        return data[begin : self.ends[index]].tobytes().decode("utf-8", "backslashreplace")


def letters(word: str) -> int:
    """A short word as `scan_word` gives it."""
    return int.from_bytes(word.encode()) & HASH_BITS


@helper
def next_field(data: Bytes, at: int) -> int:
    """From the end of a field to the start of the next. Nearly always one space lies between."""
    at += byte(data, at) == SPACE
    return at if byte(data, at) > SPACE else skip_blanks(data, at)


@helper
def scan_digits(data: Bytes, at: int) -> tuple[int, int]:
    """An integer, or NO_NUMBER, and the position after it."""
    negative = byte(data, at) == MINUS
    begin = at = at + negative
    value = 0
    while ZERO <= byte(data, at) <= NINE:
        value = (value * 10 + (byte(data, at) - ZERO)) & HASH_BITS
        at += 1
    if at == begin or at - begin > 18:
        return NO_NUMBER, at
    return -value if negative else value, at


@helper
def scan_field(data: Bytes, at: int) -> tuple[int, int]:
    """A field that is an integer, or NO_NUMBER, and the start of the next field."""
    value, at = scan_digits(data, at)
    return NO_NUMBER if byte(data, at) > SPACE else value, next_field(data, at)


@helper
def scan_word(data: Bytes, at: int) -> tuple[int, int]:
    """A word as a number (its bytes, if it has at most seven), and the start of the next field."""
    value = 0
    while byte(data, at) > SPACE:
        value = (value << 8 | byte(data, at)) & HASH_BITS ^ value >> 54
        at += 1
    return value, next_field(data, at)


@helper
def scan_time(data: Bytes, at: int) -> tuple[float, int]:
    """A field that is a time, or -1, and the start of the next field."""
    begin, point, digits = at, -1, 0
    while ZERO <= byte(data, at) <= NINE:
        digits = (digits * 10 + (byte(data, at) - ZERO)) & HASH_BITS
        at += 1
    whole = at - begin
    if byte(data, at) == DOT:
        point = at = at + 1
        while ZERO <= byte(data, at) <= NINE:
            digits = (digits * 10 + (byte(data, at) - ZERO)) & HASH_BITS
            at += 1
    if byte(data, at) <= SPACE and 0 < whole <= 12 and at - begin <= 16:
        return digits / _TENS[at - point if point >= 0 else 0], next_field(data, at)
    time, at = scan_decimal(data, begin)
    return time if byte(data, at) <= SPACE and 0 <= time < LATEST else -1.0, next_field(data, at)


@helper
def mixed(digest: int, value: int) -> int:
    digest = ((digest ^ value & HASH_BITS) * 0x1E3779B97F4A7C15) & HASH_BITS
    return digest ^ digest >> 29


@helper
def digest_of(data: Bytes, at: int, end: int) -> int:
    """Of `data[at:end]`, which is at least 7 bytes long and is followed by a blank. Never 0."""
    digest = end - at
    while at < end - 7:
        digest, at = mixed(digest, eight_bytes(data, at)), at + 7
    return mixed(digest, eight_bytes(data, end - 7)) | 1


@helper
def recall(recent: Integers, digest: int, events: Events, line: int) -> bool:
    """Text recurs from line to line, and is read only once: copy what it meant, if an earlier line had it."""
    slot = digest >> 40 & (_RECENT - 1)
    if recent[slot, 0] != digest:
        return False
    like = recent[slot, 1] & LOW
    events.marks[line], events.place[line] = events.marks[like], events.place[like]
    events.size[line], events.header[line] = events.size[like], events.header[like]
    return True


@helper
def remember(recent: Integers, digest: int, line: int) -> None:
    slot = digest >> 40 & (_RECENT - 1)
    recent[slot, 0], recent[slot, 1] = digest, line


def nothing_recent() -> Integers:
    return np.zeros((_RECENT, 2), np.int64)


@helper
def scan_address(data: Bytes, at: int) -> tuple[int, int, int]:
    """`node.port`, `node:port` or a hierarchical address: its node (NO_NUMBER if hierarchical), a hash, and its end.

    The hash is negative if this is no address.
    """
    node, at = scan_digits(data, at)
    digest, parts, sound = node, 1, node != NO_NUMBER
    while byte(data, at) == DOT or byte(data, at) == 58:
        part, at = scan_digits(data, at + 1)
        digest, parts, sound = mixed(digest & HASH_BITS, 0) + part, parts + 1, sound and part != NO_NUMBER
    return node if parts == 2 else NO_NUMBER, digest & HASH_BITS if sound else -1, at


@helper
def header_of(packet_type: int, source: int, destination: int) -> int:
    of_type = mixed(0, packet_type)
    return mixed(mixed(of_type, source), destination) & ~TYPE_BITS | of_type & TYPE_BITS


@helper
def address_marks(sender: int, receiver: int, source: int, destination: int) -> int:
    """What the nodes of two addresses say of an event."""
    group = destination != NO_NUMBER and not 0 <= destination < 1 << 30
    return AT_SOURCE * (sender == source) + (GROUP if group else AT_DESTINATION * (receiver == destination))
