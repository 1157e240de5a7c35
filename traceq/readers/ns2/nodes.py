"""Events at wireless nodes, paired into approximate stays.

A stay runs from when a node has the packet until its MAC first sends it, or, where the MAC is not traced, until the
packet is seen at another node. A packet is followed as one, in the node that last had it: lost acknowledgements leave
copies behind, and what becomes of those is no loss.
"""

from traceq.compiled import helper
from traceq.readers.ns2 import events as ev
from traceq.readers.ns2 import network as nw
from traceq.readers.ns2.events import AGT, MAC, RTR, Events, letters
from traceq.readers.ns2.network import (
    DONE,
    FLUSHED,
    HEADER,
    HEARD,
    HELD,
    LOST,
    NEXT,
    NODE,
    ON_AIR,
    PLACE,
    RESTING,
    ROW,
    SEEN,
    STATE,
    UID,
    WIRELESS_NODE,
    Network,
    Rows,
    begin_visit,
    bucket_of,
    forget,
    new_packet,
)
from traceq.readers.scan import LOW
from traceq.trace import COMPLETED, DROPPED, OVERHEAD, UNFINISHED

END = letters("END")
_FIRST_NODE_KEY = -(1 << 61)
_MOST_SEARCHED = 1000


@helper
def _application_packet(net: Network, uid: int, header: int) -> int:
    """The newest with this id and header; failing that, with this id, since headers change on the way; or 0."""
    packets, p, found, steps = net.packets, net.buckets[bucket_of(uid)], 0, 0
    while p and steps < _MOST_SEARCHED:
        if packets[p, UID] == uid and packets[p, STATE] >= RESTING and packets[p, ROW] >= 0:
            if packets[p, HEADER] == header:
                return int(p)
            # Whatever is given no id has 0, like one real packet.
            if not found and (uid != 0 or not (packets[p, HEADER] ^ header) & ev.TYPE_BITS):
                found = p
        p, steps = packets[p, NEXT], steps + 1
    return int(found)


@helper
def _routing_event(net: Network, rows: Rows, events: Events, line: int) -> int:
    """Returns a packet that is to begin a stay, or 0. Routing packets may all have id 0, so they are kept by node."""
    kind, layer, packets = events.kind[line], events.marks[line] & ev.LAYER, net.packets
    key, identity = _FIRST_NODE_KEY + (events.place[line] & LOW), ev.mixed(events.header[line], events.uid[line])
    if kind == ev.NODE_SEND and layer == RTR:
        if not net.counters[nw.MAC_TRACED]:
            return 0
        p = new_packet(net, key, nw.ROUTING_HEADER, events.time[line])
        packets[p, PLACE] = identity
        return p
    if (kind == ev.NODE_SEND and layer == MAC) or (kind == ev.NODE_DROP and layer != MAC):
        # The newest, since the interface queue puts routing packets at its head.
        p, steps = net.buckets[bucket_of(key)], 0
        while p and not (packets[p, UID] == key and packets[p, PLACE] == identity):
            p, steps = packets[p, NEXT] if steps < _MOST_SEARCHED else 0, steps + 1
        if p:
            if events.place[line] >> 32 != END:
                row = packets[p, ROW]
                rows.departure[row] = rows.exit[row] = max(events.time[line], rows.arrival[row])
                rows.outcome[row] = COMPLETED if kind == ev.NODE_SEND else DROPPED
            forget(net, p)
    return 0


@helper
def _end_stay(net: Network, rows: Rows, p: int, time: float, outcome: int) -> None:
    if net.packets[p, STATE] == HELD:
        row = net.packets[p, ROW]
        rows.departure[row], rows.outcome[row] = time, outcome


@helper
def _begins_stay(net: Network, p: int, kind: int, layer: int, node: int) -> bool:
    """Whether a send or a drop shows a stay that has no row yet."""
    state, here = net.packets[p, STATE], net.packets[p, NODE] == node
    again = net.packets[p, PLACE] == node << 32 | WIRELESS_NODE  # its latest stay was at this node
    if kind == ev.NODE_DROP:
        # Where hops are not traced, the packet can be at any node.
        if not here and not net.counters[nw.MAC_TRACED] and not net.traffic[RTR, 0, 0]:
            return True
        return bool(here and not again and layer != MAC and state in (HEARD, RESTING))
    if state == HELD:
        return bool(not here and not net.counters[nw.MAC_TRACED])
    # The MAC sends again when it retries; the routing agent, when it has found another way.
    return bool(layer == RTR or (state in (HEARD, RESTING) and not again))


@helper
def _follow(net: Network, rows: Rows, events: Events, line: int, p: int, time: float) -> int:
    """An event of a packet whose stay here, if it has one, has its row."""
    packets, kind, marks, node = net.packets, events.kind[line], events.marks[line], events.place[line] & LOW
    layer, row, state, here = marks & ev.LAYER, packets[p, ROW], packets[p, STATE], packets[p, NODE] == node
    if kind == ev.NODE_RECEIVE:
        if layer == AGT or (marks & ev.AT_DESTINATION and not net.counters[nw.AGT_TRACED]):
            _end_stay(net, rows, p, time, COMPLETED)
            rows.exit[row], rows.job_outcome[row], packets[p, STATE] = time, COMPLETED, DONE
            net.flow_shows[packets[p, nw.FLOW]] |= nw.ARRIVES
            net.counters[nw.DELIVERED] += 1
        elif state == HELD and (here or net.counters[nw.MAC_TRACED]):
            return int(kind) if here else ev.COPY
        else:
            _end_stay(net, rows, p, time, COMPLETED)
            packets[p, STATE], packets[p, NODE] = HEARD, node
    elif not here or (kind == ev.NODE_DROP and layer >= MAC and layer != ev.IFQ and state == HEARD):
        return int(kind)  # a retry of what has got through, or a frame that a listener could not decode
    elif kind == ev.NODE_SEND:
        if layer == MAC:
            _end_stay(net, rows, p, time, COMPLETED)
            packets[p, STATE] = ON_AIR
    elif events.place[line] >> 32 == END:
        packets[p, STATE] = FLUSHED
    else:
        _end_stay(net, rows, p, time, DROPPED)
        packets[p, STATE], packets[p, nw.REASON] = LOST, events.place[line] >> 32 << 3 | layer
    if packets[p, STATE] != DONE:
        rows.job_outcome[row] = UNFINISHED
    if state != LOST:
        net.clocks[nw.LONGEST_SILENCE] = max(net.clocks[nw.LONGEST_SILENCE], time - net.times[p, SEEN])
    net.times[p, SEEN] = time
    return int(kind)


@helper
def node_event(net: Network, rows: Rows, events: Events, line: int) -> int:
    """Returns the line's kind, or the reason to skip it."""
    kind, marks, node = int(events.kind[line]), events.marks[line], events.place[line] & LOW
    layer, counters, packets, time = marks & ev.LAYER, net.counters, net.packets, events.time[line]
    if kind == ev.NODE_SEND:
        role = 2 if marks & ev.CONTROL else 1 if marks & ev.ROUTING else 0
        net.traffic[layer, role, 0] += 1
        net.traffic[layer, role, 1] += events.size[line]
        counters[nw.MAC_TRACED] |= layer == MAC
    counters[nw.AGT_TRACED] |= layer == AGT
    if marks & ev.CONTROL or layer == ev.PHY:
        return kind
    since = time
    if marks & ev.ROUTING:
        p = _routing_event(net, rows, events, line)
        if not p:
            return kind
        begins = True
    else:
        begins = kind == ev.NODE_SEND and layer == AGT
        p = 0 if begins else _application_packet(net, events.uid[line], events.header[line])
        if not p:
            if not (begins or (marks & ev.AT_SOURCE and kind != ev.NODE_DROP and not counters[nw.AGT_TRACED])):
                counters[nw.UNSENT_RECEPTIONS] += kind == ev.NODE_RECEIVE and layer == AGT
                return ev.UNPAIRED
            p, begins = new_packet(net, events.uid[line], events.header[line], time), True
        elif packets[p, STATE] == DONE:
            counters[nw.FURTHER_RECEPTIONS] += kind == ev.NODE_RECEIVE and layer == AGT
            return kind
        else:
            time = max(time, net.times[p, SEEN])
            begins = kind != ev.NODE_RECEIVE and _begins_stay(net, p, kind, layer, node)
            since = net.times[p, SEEN] if packets[p, STATE] in (HEARD, RESTING) and packets[p, NODE] == node else time
            if begins:
                _end_stay(net, rows, p, time, COMPLETED)
    if begins:
        row = begin_visit(net, rows, events, line, p, node << 32 | WIRELESS_NODE, since)
        packets[p, STATE], packets[p, NODE] = HELD, node
        if marks & ev.ROUTING:
            rows.job_outcome[row] = OVERHEAD
            counters[nw.ROUTING_JOBS] += 1
            return kind
        packets[p, PLACE] = node << 32 | WIRELESS_NODE
    return _follow(net, rows, events, line, p, time)
