"""The tokenizer of the formats that name their fields: nam, tagged and new wireless."""

from traceq.compiled import helper, kernel
from traceq.readers.blocks import Bytes
from traceq.readers.ns2.events import (
    AGT,
    CONTROL,
    DEQUEUE,
    DROP,
    ENQUEUE,
    LINK_LINE,
    MAC,
    MALFORMED,
    MOST,
    NO_PACKET,
    NODE_DROP,
    NODE_RECEIVE,
    NODE_SEND,
    RECEIVE,
    REPEAT,
    SESSION,
    TAGGED,
    Events,
    address_marks,
    header_of,
    letters,
    mixed,
    next_field,
    scan_address,
    scan_field,
    scan_time,
    scan_word,
)
from traceq.readers.ns2.wireless_lines import is_control, layer_named, port_before, role_marks
from traceq.readers.scan import LOW, MINUS, NO_NUMBER, byte, find_byte, skip_word

_T, _S, _D, _P, _E, _I, _K, _X = (letters(f"-{tag}") for tag in "tsdpeikx")
_NI, _NL, _NW, _IS, _ID, _IT, _IL, _II = (
    letters(f"-{tag}") for tag in ("Ni", "Nl", "Nw", "Is", "Id", "It", "Il", "Ii")
)
_IP_S, _IP_SP, _IP_D, _IP_DP = (letters(f"-{tag}") for tag in ("IP:s", "IP:sp", "IP:d", "IP:dp"))
_NO_REASON = letters("---")
_BRACE, _END_BRACE = b"{}"
_PLUS, _SEND, _FORWARD, _HOP, _RECEIVE, _DROP, _LINK, _BIG_D, _BIG_E = b"+sfhrdlDE"


@helper
def _after_value(data: Bytes, at: int) -> int:
    if byte(data, at) == _BRACE:
        at = find_byte(data, at, _END_BRACE)
    return next_field(data, skip_word(data, at))


@helper
def _node_kind(event: int, nam: bool) -> int:
    # nam writes a send three times, as `+`, `-` and `h`. In the tagged format `h` is a forward.
    if event in (_PLUS, _SEND, _FORWARD) or (event == _HOP and not nam):
        return NODE_SEND
    return NODE_RECEIVE if event == _RECEIVE else NODE_DROP if event in (_DROP, _BIG_D) else REPEAT


@helper
def _link_kind(event: int) -> int:
    if event == _PLUS or event == MINUS:  # noqa: SIM109
        return ENQUEUE if event == _PLUS else DEQUEUE
    return RECEIVE if event == _RECEIVE else DROP if event == _DROP else REPEAT if event == _HOP else NO_PACKET


@helper
def _tagged(data: Bytes, at: int, events: Events, line: int) -> int:
    event = byte(data, at)
    if event == _LINK:
        return LINK_LINE
    at = next_field(data, at + 1)
    time, dated = -1.0, byte(data, at) != MINUS
    if dated:
        time, at = scan_time(data, at)
    node = to = uid = size = source_node = destination_node = port = NO_NUMBER
    packet_type = word = source = destination = 0
    reason, nam, new = _NO_REASON, not dated, False
    while byte(data, at) == MINUS:
        tag, at = scan_word(data, at)
        if tag == _T and not dated:
            time, at = scan_time(data, at)
        elif tag in (_S, _NI, _D, _I, _II, _E, _IL, _IP_S, _IP_SP, _IP_D, _IP_DP):
            value, end = scan_field(data, at)
            at = _after_value(data, at) if value == NO_NUMBER else end
            new |= tag == _NI
            node = value if tag in (_S, _NI) else node
            to = value if tag == _D else to
            uid = value if tag in (_I, _II) else uid
            size = value if tag in (_E, _IL) else size
            source_node = value if tag == _IP_S else source_node
            destination_node = value if tag == _IP_D else destination_node
            port = value if tag == _IP_DP else port
            source = mixed(source, value) if tag in (_IP_S, _IP_SP) else source
            destination = mixed(destination, value) if tag in (_IP_D, _IP_DP) else destination
            if tag == _II:  # what follows is the protocol's own
                break
        elif tag in (_P, _IT, _K, _NL, _NW):
            value, at = scan_word(data, at)
            packet_type = value if tag in (_P, _IT) else packet_type
            word = value if tag in (_K, _NL) else word
            reason = value if tag == _NW else reason
        elif tag in (_X, _IS, _ID):
            braced = byte(data, at) == _BRACE
            if tag != _ID:
                source_node, source, at = scan_address(data, at + braced)
                at = next_field(data, at)
            if tag != _IS:
                destination_node, destination, at = scan_address(data, at)
                port = port_before(data, at) if destination >= 0 and destination_node != NO_NUMBER else NO_NUMBER
                at = _after_value(data, find_byte(data, at, _END_BRACE)) if braced else next_field(data, at)
        else:
            at = _after_value(data, at)

    layer = layer_named(word)
    if layer < 0 and event in (_BIG_D, _BIG_E):
        return SESSION
    if not packet_type and layer < 0:  # nam also has agents' variables under `f` and colours under `c`
        return MALFORMED if event in (_PLUS, MINUS, _RECEIVE, _DROP, _HOP, _SEND) else NO_PACKET
    if time < 0 or source < 0 or destination < 0 or not 0 <= node <= MOST:
        return MALFORMED
    # Frames have no IP header, and so lack some tags.
    control = layer >= MAC and (size == NO_NUMBER or is_control(packet_type))
    if not control and (uid == NO_NUMBER or not 0 <= size <= MOST):
        return MALFORMED
    if layer < 0:
        if not -MOST <= to <= MOST:
            return MALFORMED
        kind, place = _link_kind(event), node << 32 | to & LOW
        marks = address_marks(node, to, source_node, destination_node)
    else:
        kind, place = _node_kind(event, nam and not new), (reason & MOST) << 32 | node
        marks = layer | (CONTROL if control else role_marks(packet_type, port, layer))
        marks |= address_marks(node, node, source_node, destination_node)
        if layer == AGT and destination_node == NO_NUMBER:  # nam shows no addresses, but a flow's sender
            source = node
    events.marks[line], events.time[line], events.place[line] = marks, time, place
    events.uid[line], events.size[line] = uid, size if 0 <= size <= MOST else 0
    events.header[line] = header_of(packet_type, source, destination)
    return kind


@kernel
def tokenize_tagged(data: Bytes, events: Events) -> None:
    for line in range(len(events.ends)):
        if events.kind[line] == TAGGED:
            at = next_field(data, events.ends[line - 1] + 1 if line else 0)
            events.kind[line] = _tagged(data, at, events, line)
