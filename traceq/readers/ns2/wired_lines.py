"""The first tokenizer: it reads wired lines, and sorts the rest by dialect."""

from traceq.compiled import helper, kernel
from traceq.readers.blocks import Bytes
from traceq.readers.ns2.events import (
    BLANK,
    CHUNK,
    COLLISION,
    DEQUEUE,
    DROP,
    ENQUEUE,
    HOP,
    MALFORMED,
    MOST,
    NO_PACKET,
    OLD_WIRELESS,
    RECEIVE,
    SATELLITE,
    TAGGED,
    Events,
    address_marks,
    digest_of,
    header_of,
    next_field,
    recall,
    remember,
    scan_address,
    scan_digits,
    scan_field,
    scan_time,
    scan_word,
)
from traceq.readers.scan import DOT, LOW, MINUS, NEWLINE, NINE, NO_NUMBER, SPACE, ZERO, byte, skip_word
from traceq.trace import Integers

# `e` is a packet that arrives with errors.
_EVENTS = {"+": ENQUEUE, "-": DEQUEUE, "r": RECEIVE, "d": DROP, "e": DROP, "h": HOP, "c": COLLISION}
_OTHERS = {**dict.fromkeys("sfDx", OLD_WIRELESS), **dict.fromkeys("lE", TAGGED), "#": NO_PACKET}
_KINDS = tuple(
    (_EVENTS | _OTHERS).get(chr(byte), NO_PACKET if chr(byte).isalpha() else MALFORMED) for byte in range(128)
)
_W, _L = b"WL"


@helper
def _first_word(data: Bytes, at: int) -> int:
    """The kind of line, as far as its first word tells."""
    first = byte(data, at)
    if first <= SPACE or first > 127:
        return BLANK if first == NEWLINE else MALFORMED
    kind = _KINDS[first]
    if byte(data, at + 1) > SPACE:
        if first == _W and data[at + 1] == _L and data[at + 2] == SPACE:
            return OLD_WIRELESS
        # Routing agents log under capitalised words of their own, such as SFs.
        return NO_PACKET if first == 35 or 65 <= first <= 90 else MALFORMED
    if kind != NO_PACKET and kind != MALFORMED and byte(data, next_field(data, at + 1)) == MINUS:
        return TAGGED
    return NO_PACKET if kind == TAGGED else kind


@helper
def _number_before(data: Bytes, end: int) -> tuple[int, int]:
    """The digits that end there, and the position of the space before them; -1 if the field is anything else."""
    at, value, scale = end - 1, 0, 1
    while ZERO <= byte(data, at) <= NINE and end - at < 18:
        value, scale, at = value + (byte(data, at) - ZERO) * scale, scale * 10, at - 1
    return value, at if byte(data, at) == SPACE and at < end - 1 else -1


@helper
def _wired(data: Bytes, at: int, events: Events, line: int, kind: int, recent: Integers) -> int:
    """event time from to type size flags fid src dst seq uid"""
    time, at = scan_time(data, at)
    if not ZERO <= byte(data, at) <= NINE:
        return TAGGED if byte(data, at) == MINUS else OLD_WIRELESS
    events.time[line] = time
    # All but the time and the last two fields recurs.
    uid, end = _number_before(data, events.ends[line])
    end = _number_before(data, end)[1] if end > at else -1
    digest = digest_of(data, at, end) if end > at + 7 else 0
    if digest and time >= 0 and recall(recent, digest, events, line):
        events.uid[line] = uid
        return kind
    sender, at = scan_field(data, at)
    if data[at] == 40:  # a position
        return OLD_WIRELESS
    receiver, at = scan_field(data, at)
    packet_type, at = scan_word(data, at)
    size, at = scan_field(data, at)
    flags_end = skip_word(data, at)
    # SCTP adds the chunk's type to the flags, and writes a line for each chunk.
    marks = CHUNK * (flags_end - at == 8)
    fid, at = scan_field(data, next_field(data, flags_end))
    source_node, source, at = scan_address(data, at)
    destination_node, destination, at = scan_address(data, next_field(data, at))
    plain = at == end and not marks
    sequence, at = scan_field(data, next_field(data, at))
    if marks:
        sequence, at = scan_field(data, at)
    uid, at = scan_field(data, at)
    if data[at] != NEWLINE and data[scan_digits(data, at)[1]] == DOT:  # a latitude
        marks |= SATELLITE
    if time < 0 or source < 0 or destination < 0 or min(fid, sequence, uid) == NO_NUMBER:
        return MALFORMED
    if not (0 <= sender <= MOST and -MOST <= receiver <= MOST and 0 <= size <= MOST):
        return MALFORMED
    events.marks[line] = marks | address_marks(sender, receiver, source_node, destination_node)
    events.place[line], events.uid[line], events.size[line] = sender << 32 | receiver & LOW, uid, size
    if plain:
        remember(recent, digest, line)
    events.header[line] = header_of(packet_type, source, destination)
    return kind


@kernel
def tokenize_wired(data: Bytes, events: Events, recent: Integers) -> int:
    """Returns how many lines are left for the other tokenizers."""
    left = 0
    for line in range(len(events.ends)):
        at = next_field(data, events.ends[line - 1] + 1 if line else 0)
        kind = _first_word(data, at)
        if kind <= HOP or kind == COLLISION:
            kind = _wired(data, next_field(data, at + 1), events, line, kind, recent)
        events.kind[line] = kind
        left += kind >= OLD_WIRELESS
    return left
