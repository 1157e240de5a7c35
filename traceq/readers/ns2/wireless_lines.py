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
    header_of,
    letters,
    next_field,
    scan_address,
    scan_digits,
    scan_field,
    scan_time,
    scan_word,
)
from traceq.readers.scan import MINUS, NEWLINE, NO_NUMBER, find_byte

# DSDV's updates have the type `message`, which applications use too; like the rest, they go to the routing port.
ROUTING_TYPES = ("AODV", "AOMDV", "DSR", "TORA", "IMEP", "MDART", "OLSR", "DYMOUM", "ZRP", "message")
ROUTING_PORT = 255
_ROUTING = tuple(map(letters, ROUTING_TYPES))
_CONTROL = tuple(map(letters, ("ACK", "RTS", "CTS", "ARP", "MAC", "SYNC", "BCN", "smac", "UNKN")))
_LAYERS = tuple(map(letters, LAYERS))
_TRP = letters("TRP")
_OPEN, _CLOSE, _UNDERSCORE, _COLON = b"[]_:"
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
    while data[at] != _COLON and data[at] > 46:
        at -= 1
    return scan_digits(data, at + 1)[0]


@helper
def _after_group(data: Bytes, at: int, closing: int) -> int:
    at = find_byte(data, at, closing)
    return at if data[at] == NEWLINE else next_field(data, at + 1)


@helper
def _old(data: Bytes, at: int, events: Events, line: int) -> int:
    """event time _node_ layer reason uid type size [MAC] [energy] ------- [src:port dst:port ttl next]"""
    if data[at] == _W:
        at = next_field(data, at + 2)
    event = data[at]
    if event == NEWLINE:
        return MALFORMED
    time, at = scan_time(data, next_field(data, at + 1))
    node, at = scan_digits(data, at + (data[at] == _UNDERSCORE))
    at = next_field(data, at + (data[at] == _UNDERSCORE))
    if data[at] == 40:
        at = _after_group(data, at, 41)
    word, at = scan_word(data, at)
    layer = layer_named(word)
    reason, at = scan_word(data, at)
    uid, at = scan_field(data, at)
    packet_type, at = scan_word(data, at)
    size, at = scan_digits(data, at)
    if layer < 0 or time < 0 or uid == NO_NUMBER or not (0 <= node <= MOST and 0 <= size <= MOST):
        return MALFORMED
    marks, header = CONTROL, 0
    if not (layer >= MAC and is_control(packet_type)):
        at = next_field(data, at)
        while data[at] == _OPEN:
            at = _after_group(data, at, _CLOSE)
        if data[at] == MINUS:
            at = find_byte(data, at, _OPEN)
            source_node, source, at = scan_address(data, at + (data[at] == _OPEN))
            destination_node, destination, at = scan_address(data, next_field(data, at))
            if source < 0 or destination < 0 or data[at] == NEWLINE:
                return MALFORMED
            marks = role_marks(packet_type, port_before(data, at), layer)
            marks |= address_marks(node, node, source_node, destination_node)
            header = header_of(packet_type, source, destination)
        elif layer < MAC or layer == IFQ:  # only frames have no IP header
            return MALFORMED
    events.marks[line], events.time[line], events.uid[line] = marks | layer, time, uid
    events.place[line], events.size[line], events.header[line] = (reason & MOST) << 32 | node, size, header
    if event == _S or event == _F:  # noqa: SIM109
        return NODE_SEND
    if event == _D or event == _BIG_D:  # noqa: SIM109
        return NODE_DROP
    return NODE_RECEIVE if event == _R else REPEAT if event == _X else NO_PACKET


@kernel
def tokenize_old_wireless(data: Bytes, events: Events) -> None:
    for line in range(len(events.ends)):
        if events.kind[line] == OLD_WIRELESS:
            at = next_field(data, events.ends[line - 1] + 1 if line else 0)
            events.kind[line] = _old(data, at, events, line)
