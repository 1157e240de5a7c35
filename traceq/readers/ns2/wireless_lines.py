"""The tokenizer of the old wireless format, and what the tagged one shares with it."""

from traceq.compiled import helper, kernel
from traceq.readers.blocks import Bytes
from traceq.readers.ns2.events import (
    AGT,
    CONTROL,
    IFQ,
    LAYERS,
    MAC,
    MALFORMED,
    MOST,
    NO_PACKET,
    NODE_DROP,
    NODE_RECEIVE,
    NODE_SEND,
    OLD_WIRELESS,
    REPEAT,
    ROUTING,
    RTR,
    Events,
    address_marks,
    digest_of,
    header_of,
    letters,
    next_field,
    recall,
    remember,
    scan_address,
    scan_digits,
    scan_field,
    scan_time,
    scan_word,
)
from traceq.readers.scan import MINUS, NEWLINE, NO_NUMBER, SPACE, byte, find_byte
from traceq.trace import Integers

# DSDV's updates have the type `message`, which applications use too; like the rest, they go to the routing port.
ROUTING_TYPES = ("AODV", "AOMDV", "DSR", "TORA", "IMEP", "MDART", "OLSR", "DYMOUM", "ZRP", "message")
ROUTING_PORT = 255
_ROUTING = tuple(map(letters, ROUTING_TYPES))
_CONTROL = tuple(map(letters, ("ACK", "RTS", "CTS", "ARP", "MAC", "SYNC", "BCN", "smac", "UNKN")))
_LAYERS = tuple(map(letters, LAYERS))
_TRP = letters("TRP")
_OPEN, _CLOSE, _UNDERSCORE, _COLON, _PARENTHESIS = b"[]_:("
_SHORT = 56
_S, _F, _R, _X, _W, _D, _BIG_D = b"sfrxWdD"


@helper
def layer_named(word: int) -> int:
    """-1 for none."""
    for layer in range(len(_LAYERS)):
        if _LAYERS[layer] == word:
            return layer
    return RTR if word == _TRP else -1


@helper
def is_control(packet_type: int) -> bool:
    return packet_type in _CONTROL


@helper
def role_marks(packet_type: int, port: int, layer: int) -> int:
    """ROUTING or 0, for a packet to `port` (NO_NUMBER where the trace does not show it)."""
    if layer == AGT:
        return 0
    return ROUTING * (port == ROUTING_PORT if port != NO_NUMBER else packet_type in _ROUTING)


@helper
def port_before(data: Bytes, end: int) -> int:
    """The port of the sound address that ends there."""
    at = end - 1
    while byte(data, at) != _COLON and byte(data, at) > 46:
        at -= 1
    return scan_digits(data, at + 1)[0]


@helper
def _after_group(data: Bytes, at: int, closing: int) -> int:
    at = find_byte(data, at, closing)
    return at if byte(data, at) == NEWLINE else next_field(data, at + 1)


@helper
def _read_packet(data: Bytes, at: int, events: Events, line: int, node: int, layer: int) -> int:
    """From the type on. Returns 1, or 0 for a frame without addresses, or -1 if the line is bad."""
    packet_type, at = scan_word(data, at)
    size, at = scan_digits(data, at)
    if not 0 <= size <= MOST:
        return -1
    events.size[line], events.marks[line], events.header[line] = size, CONTROL | layer, 0
    if layer >= MAC and is_control(packet_type):
        return 0
    at = next_field(data, at)
    while byte(data, at) == _OPEN:
        at = _after_group(data, at, _CLOSE)
    if byte(data, at) != MINUS:
        return -1 if layer < MAC or layer == IFQ else 0
    at = find_byte(data, at, _OPEN)
    source_node, source, at = scan_address(data, at + (byte(data, at) == _OPEN))
    destination_node, destination, at = scan_address(data, next_field(data, at))
    if source < 0 or destination < 0 or byte(data, at) != SPACE:
        return -1
    marks = address_marks(node, node, source_node, destination_node)
    events.marks[line] = layer | marks | role_marks(packet_type, port_before(data, at), layer)
    events.header[line] = header_of(packet_type, source, destination)
    return 1


@helper
def _old(data: Bytes, at: int, events: Events, line: int, recent: Integers) -> int:
    """event time _node_ layer reason uid type size [MAC] [energy] ------- [src:port dst:port ttl next]"""
    if byte(data, at) == _W:
        at = next_field(data, at + 2)
    event, end = byte(data, at), events.ends[line]
    if event == NEWLINE:
        return MALFORMED
    events.time[line], at = scan_time(data, next_field(data, at + 1))
    if events.time[line] < 0:
        return MALFORMED
    # Most lines are short ones of control frames, which differ in nothing but the time.
    digest = digest_of(data, at, end) if 7 < end - at < _SHORT else 0
    if not (digest and recall(recent, digest, events, line)):
        node, at = scan_digits(data, at + (byte(data, at) == _UNDERSCORE))
        at = next_field(data, at + (byte(data, at) == _UNDERSCORE))
        if byte(data, at) == _PARENTHESIS:
            at = _after_group(data, at, _PARENTHESIS + 1)
        word, at = scan_word(data, at)
        layer = layer_named(word)
        reason, at = scan_word(data, at)
        uid, at = scan_field(data, at)
        if layer < 0 or uid == NO_NUMBER or not 0 <= node <= MOST:
            return MALFORMED
        events.uid[line], events.place[line] = uid, (reason & MOST) << 32 | node
        addressed = _read_packet(data, at, events, line, node, layer)
        if addressed < 0:
            return MALFORMED
        if digest and not addressed:
            remember(recent, digest, line)
    if event in (_S, _F):
        return NODE_SEND
    return NODE_RECEIVE if event == _R else NODE_DROP if event in (_D, _BIG_D) else REPEAT if event == _X else NO_PACKET


@kernel
def tokenize_old_wireless(data: Bytes, events: Events, recent: Integers) -> None:
    for line in range(len(events.ends)):
        if events.kind[line] == OLD_WIRELESS:
            at = next_field(data, events.ends[line - 1] + 1 if line else 0)
            events.kind[line] = _old(data, at, events, line, recent)
