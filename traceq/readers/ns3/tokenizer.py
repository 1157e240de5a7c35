"""ns-3's ASCII lines -> events. The context, which names the device, may be absent.

+ 0.1 /NodeList/0/DeviceList/1/$ns3::PointToPointNetDevice/TxQueue/Enqueue ns3::PppHeader (...) ns3::Ipv4Header (...
  ttl 64 id 7 protocol 17 offset (bytes) 0 flags [none] length: 1028 10.1.1.1 > 10.1.2.2) ns3::UdpHeader (... 49153 > 9)
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from traceq.compiled import helper, kernel
from traceq.readers.blocks import Block, Bytes
from traceq.readers.scan import MINUS, NINE, PLUS, SPACE, ZERO, scan_decimal, scan_integer, skip_blanks, skip_word
from traceq.trace import Floats, Integers, Mask

# CORRUPTED is a drop by the receiver. The kinds from BLANK on are no events.
ENQUEUE, DEQUEUE, DROP, RECEIVE, CORRUPTED, BLANK, ELSEWHERE, MALFORMED = range(8)
NO_DEVICE = -1
DEVICE_BITS = 24
SERIAL_BITS, TTL_BITS = 29, 8
# The flows of packets that have no IP header.
ARP, UNKNOWN_FLOW = -1, -2

_R, _D, _T, _SLASH, _CLOSE, _X = b"rdt/)x"
# Words are sought by three or four of their bytes, as one number: "PppH" for PppHeader, "ocol" for protocol.
_PPP, _ETHERNET, _LLC, _ARP, _IPV4, _IPV6 = map(int.from_bytes, (b"PppH", b"etHe", b"napH", b"ArpH", b"v4He", b"v6He"))
_TTL, _ID, _PROTOCOL, _OFFSET, _LENGTH = map(int.from_bytes, (b"ttl ", b" id ", b"ocol", b"fset", b"gth:"))
_PAYLOAD, _NEXT, _HOPS, _TO = map(int.from_bytes, (b"ngth", b"Next", b"imit", b" > "))
_NODE, _DEVICE, _MAC_RX, _TYPE = map(int.from_bytes, (b"/Nod", b"/Dev", b"acRx", b"type"))
_SEQUENCE, _DATA = map(int.from_bytes, (b"Seq=", b"Payl"))
_MOST_HEADER_BYTES = 100  # IPv6, and TCP with all options
_PPP_BYTES, _ETHERNET_BYTES, _LLC_BYTES, _ARP_BYTES, _IPV4_BYTES, _IPV6_BYTES = 2, 18, 8, 28, 20, 40
_MIN_FRAME = 64  # Ethernet pads to this
_TCP, _UDP, _ICMPV6 = 6, 17, 58
_DISCOVERY = 133  # the first ICMPv6 type of neighbour discovery
_PRIME = (1 << 54) - 33
_LATEST = 1e10  # ns-3 counts nanoseconds in 63 bits


class Ns3Events(NamedTuple):
    """A row for each line."""

    kind: NDArray[np.int8]
    time: Floats
    device: Integers  # node << DEVICE_BITS | device
    flow: Integers  # a digest of protocol, addresses and ports
    serial: Integers  # within the flow: IPv4's id and offset, or else the length
    ttl: Bytes
    size: Floats  # of the frame
    ethernet: Mask
    first_byte: Integers  # TCP's sequence number, if the segment has data; or else -1

    def take(self, rows: NDArray[np.intp] | Mask) -> "Ns3Events":
        return Ns3Events._make(column[rows] for column in self)


@helper
def _after(data: Bytes, at: int, end: int, word: int) -> int:
    """The position after a word of three or four bytes, or `end`."""
    window, mask = 0, 0xFFFFFFFF if word >> 24 else 0xFFFFFF
    while at < end and window != word:
        window = (window << 8 | data[at]) & mask
        at += 1
    return at


@helper
def _field(data: Bytes, at: int, end: int, word: int) -> tuple[int, int]:
    """The first number after a word, negative if there is none, and the position after it."""
    at = _after(data, at, end, word)
    while at < end and not ZERO <= data[at] <= NINE:
        at += 1
    return scan_integer(data, at)


@helper
def _device(data: Bytes, at: int, end: int) -> int:
    """The device that the context at `at` names, or NO_DEVICE."""
    node, at = _field(data, at, end, _NODE)
    device, at = _field(data, at, end, _DEVICE)
    if at < end and 0 <= node < 1 << 32 and 0 <= device < 1 << DEVICE_BITS:
        return node << DEVICE_BITS | device
    return NO_DEVICE


@helper
def _hash_flow(data: Bytes, at: int, end: int, protocol: int, has_ports: bool) -> int:
    """A hash of the protocol, the addresses at `at` and the ports; negative if the addresses are cut off."""
    digest = protocol
    while at < end and data[at] != _CLOSE:
        digest = (digest * 257 + data[at]) % _PRIME
        at += 1
    if at == end:
        return -1
    if protocol == _ICMPV6:
        return 2 * digest + (_field(data, at, end, _TYPE)[0] >= _DISCOVERY)
    if has_ports and protocol in (_TCP, _UDP):
        after = _after(data, at, end, _TO)
        if after < end:
            at = after - 3
            while ZERO <= data[at - 1] <= NINE:
                at -= 1
            while at < after or ZERO <= data[at] <= NINE:
                digest = (digest * 257 + data[at]) % _PRIME
                at += 1
    return digest


@helper
def _parse_headers(data: Bytes, at: int, end: int, events: Ns3Events, line: int) -> bool:
    """Read the packet's headers into `events`. Returns False if they are damaged."""
    window, framing, least = 0, 0, 0
    while at < end and window != _IPV4 and window != _IPV6 and window != _ARP:
        window = (window << 8 | data[at]) & 0xFFFFFFFF
        at += 1
        if window == _PPP:
            framing += _PPP_BYTES
        elif window == _ETHERNET:
            framing, least = framing + _ETHERNET_BYTES, _MIN_FRAME
        elif window == _LLC:
            framing += _LLC_BYTES
    events.ethernet[line], events.first_byte[line] = least > 0, -1
    if window == _IPV4:
        ttl, at = _field(data, at, end, _TTL)
        number, at = _field(data, at, end, _ID)
        protocol, at = _field(data, at, end, _PROTOCOL)
        offset, at = _field(data, at, end, _OFFSET)
        length, at = _field(data, at, end, _LENGTH)
    elif window == _IPV6:
        number, at = _field(data, at, end, _PAYLOAD)
        protocol, at = _field(data, at, end, _NEXT)
        ttl, at = _field(data, at, end, _HOPS)
        offset, length, at = 0, number + _IPV6_BYTES, min(at + 2, end)
    else:
        events.flow[line] = ARP if window == _ARP else UNKNOWN_FLOW
        events.size[line] = max(_ARP_BYTES + framing, least) if window == _ARP else math.nan
        return True
    if min(ttl, number, protocol, offset) < 0 or max(ttl, protocol) > 255 or max(number, offset) > 65535:
        return False
    events.flow[line] = _hash_flow(data, at, end, protocol, offset == 0)
    events.serial[line] = number << 13 | offset >> 3
    if protocol == _TCP and offset == 0:
        first_byte, at = _field(data, at, end, _SEQUENCE)
        if 0 <= first_byte < 1 << 32 and (length > _MOST_HEADER_BYTES or _after(data, at, end, _DATA) < end):
            events.first_byte[line] = first_byte
    events.ttl[line] = ttl
    events.size[line] = max(length + framing, least)
    return bool(events.flow[line] >= 0 and _IPV4_BYTES <= length < 1 << 17)


@helper
def _parse_line(data: Bytes, begin: int, end: int, events: Ns3Events, line: int) -> int:
    letter = data[begin]
    if skip_blanks(data, begin) == end:
        return BLANK
    if data[begin + 1] != SPACE or letter not in (PLUS, MINUS, _R, _D, _T):
        return MALFORMED
    time, at = scan_decimal(data, begin + 2)
    if not 0 <= time < _LATEST or data[at] != SPACE:
        return MALFORMED
    events.time[line] = time
    kind = ENQUEUE if letter == PLUS else DEQUEUE if letter == MINUS else DROP if letter == _D else RECEIVE
    word, at = at + 1, skip_word(data, at + 1)
    if letter == _T or (kind == RECEIVE and data[word] != _SLASH and data[skip_blanks(data, at)] == _SLASH):
        return ELSEWHERE  # Wi-Fi writes its mode before the context
    events.device[line] = NO_DEVICE
    if data[word] == _SLASH:
        events.device[line] = _device(data, word, at)
        if events.device[line] == NO_DEVICE or (kind == RECEIVE and _after(data, at - 4, at + 1, _MAC_RX) != at):
            return MALFORMED if kind in (ENQUEUE, DEQUEUE) else ELSEWHERE
        if kind == DROP and data[at - 5] == _X:  # PhyRxDrop
            kind = CORRUPTED
        word = at
    return kind if _parse_headers(data, word, end, events, line) else MALFORMED


@kernel
def _tokenize(data: Bytes, ends: Integers, events: Ns3Events) -> None:
    for line in range(len(ends)):
        events.kind[line] = _parse_line(data, ends[line - 1] + 1 if line else 0, ends[line], events, line)


def tokenize(block: Block) -> tuple[Block, Ns3Events]:
    """The block, and the events of its lines."""
    types = (np.int8, np.float64, np.int64, np.int64, np.int64, np.uint8, np.float64, np.bool_, np.int64)
    events = Ns3Events._make(np.zeros(len(block.ends), kind) for kind in types)
    # Much of each long line is never looked at.
    _tokenize.sized(block.work // 2)(block.data, block.ends, events)
    return block, events
