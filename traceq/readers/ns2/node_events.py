"""Events at wireless nodes, paired into approximate stays.

A stay runs from when a node has the packet until its MAC first sends it, or, where the MAC is not traced, until the
packet is seen at another node. A packet is tracked as one, in the node that last had it: lost acknowledgements leave
copies behind, and what becomes of those is no loss.
"""

from traceq.compiled import helper
from traceq.readers.ns2 import events as ev, network as nw
from traceq.readers.ns2.events import AGT, MAC, RTR, PacketEvent, word_code
from traceq.readers.ns2.network import NetworkState, VisitColumns
from traceq.readers.scan import LOW
from traceq.trace import COMPLETED, DROPPED, OVERHEAD, UNFINISHED

END = word_code("END")
_FIRST_NODE_KEY = -(1 << 61)
_ROUTING_HEADER = 0  # all routing packets are one flow
_MOST_SEARCHED = 1000


@helper
def _application_packet(net: NetworkState, uid: int, header: int) -> int:
    """The newest packet with this id and header; or else with this id, since headers change on the way; or 0."""
    packets, p, found, steps = net.packets, net.buckets[nw.bucket_of(uid)], 0, 0
    while p and steps < _MOST_SEARCHED:
        if packets[p, nw.UID] == uid and packets[p, nw.STATE] >= nw.RECEIVED and packets[p, nw.ROW] >= 0:
            if packets[p, nw.HEADER] == header:
                return int(p)
            # Whatever is given no id has 0, like one real packet.
            if not found and (uid != 0 or not (packets[p, nw.HEADER] ^ header) & ev.TYPE_BITS):
                found = p
        p, steps = packets[p, nw.NEXT], steps + 1
    return int(found)


@helper
def _routing_event(net: NetworkState, rows: VisitColumns, event: PacketEvent) -> int:
    """Returns a packet that is to begin a stay, or 0. Routing packets may all have id 0, so they are kept by node."""
    kind, layer, packets = event.kind, event.flags & ev.LAYER, net.packets
    key, identity = _FIRST_NODE_KEY + (event.place & LOW), ev.mix_hash(event.header, event.uid)
    if kind == ev.NODE_SEND and layer == RTR:
        if not net.counters[nw.MAC_TRACED]:
            return 0
        p = nw.new_packet(net, key, _ROUTING_HEADER, event.time)
        packets[p, nw.PLACE] = identity
        return p
    if (kind == ev.NODE_SEND and layer == MAC) or (kind == ev.NODE_DROP and layer != MAC):
        # The newest, since the interface queue puts routing packets at its head.
        p, steps = net.buckets[nw.bucket_of(key)], 0
        while p and not (packets[p, nw.UID] == key and packets[p, nw.PLACE] == identity):
            p, steps = packets[p, nw.NEXT] if steps < _MOST_SEARCHED else 0, steps + 1
        if p:
            if event.place >> 32 != END:
                row = packets[p, nw.ROW]
                rows.departure[row] = rows.exit[row] = max(event.time, rows.arrival[row])
                rows.outcome[row] = COMPLETED if kind == ev.NODE_SEND else DROPPED
            nw.forget(net, p)
    return 0


@helper
def _end_stay(net: NetworkState, rows: VisitColumns, p: int, time: float, outcome: int) -> None:
    if net.packets[p, nw.STATE] == nw.HELD:
        row = net.packets[p, nw.ROW]
        rows.departure[row], rows.outcome[row] = time, outcome


@helper
def _begins_stay(net: NetworkState, p: int, kind: int, layer: int, node: int) -> bool:
    """Whether a send or a drop shows a stay that has no row yet."""
    state, here = net.packets[p, nw.STATE], net.packets[p, nw.NODE] == node
    again = net.packets[p, nw.PLACE] == node << 32 | nw.WIRELESS_NODE  # its latest stay was at this node
    if kind == ev.NODE_DROP:
        # Where hops are not traced, the packet can be at any node.
        if not here and not net.counters[nw.MAC_TRACED] and not net.traffic[RTR, nw.APPLICATION, nw.PACKETS]:
            return True
        return bool(here and not again and layer != MAC and state in (nw.HEARD, nw.RECEIVED))
    if state == nw.HELD:
        return bool(not here and not net.counters[nw.MAC_TRACED])
    # The MAC sends again when it retries; the routing agent, when it has found another way.
    return bool(layer == RTR or (state in (nw.HEARD, nw.RECEIVED) and not again))


@helper
def _advance(net: NetworkState, rows: VisitColumns, event: PacketEvent, p: int, time: float) -> int:
    """Move an application packet to its next state. Its stay at the node, if it has one, already has a row."""
    packets, kind, flags, node = net.packets, event.kind, event.flags, event.place & LOW
    layer, row, state, here = flags & ev.LAYER, packets[p, nw.ROW], packets[p, nw.STATE], packets[p, nw.NODE] == node
    if kind == ev.NODE_RECEIVE:
        if layer == AGT or (flags & ev.AT_DESTINATION and not net.counters[nw.AGT_TRACED]):
            _end_stay(net, rows, p, time, COMPLETED)
            rows.exit[row], rows.job_outcome[row], packets[p, nw.STATE] = time, COMPLETED, nw.DONE
            net.flow_flags[packets[p, nw.FLOW]] |= nw.HAS_DELIVERY
            net.counters[nw.DELIVERED] += 1
        elif state == nw.HELD and (here or net.counters[nw.MAC_TRACED]):
            return kind if here else ev.COPY
        else:
            _end_stay(net, rows, p, time, COMPLETED)
            packets[p, nw.STATE], packets[p, nw.NODE] = nw.HEARD, node
    elif not here or (kind == ev.NODE_DROP and layer >= MAC and layer != ev.IFQ and state == nw.HEARD):
        return kind  # a retry of what has got through, or a frame that a listener could not decode
    elif kind == ev.NODE_SEND:
        if layer == MAC:
            _end_stay(net, rows, p, time, COMPLETED)
            packets[p, nw.STATE] = nw.ON_AIR
    elif event.place >> 32 == END:
        packets[p, nw.STATE] = nw.FLUSHED
    else:
        _end_stay(net, rows, p, time, DROPPED)
        packets[p, nw.STATE], packets[p, nw.REASON] = nw.LOST, event.place >> 32 << 3 | layer
    if packets[p, nw.STATE] != nw.DONE:
        rows.job_outcome[row] = UNFINISHED
    if state != nw.LOST:
        net.clocks[nw.LONGEST_SILENCE] = max(net.clocks[nw.LONGEST_SILENCE], time - net.times[p, nw.SEEN])
    net.times[p, nw.SEEN] = time
    return kind


@helper
def node_event(net: NetworkState, rows: VisitColumns, event: PacketEvent) -> int:
    """Apply an event at a node to the packets and their visits. Returns its kind, or the reason to skip its line."""
    kind, flags, node = event.kind, event.flags, event.place & LOW
    layer, counters, packets, time = flags & ev.LAYER, net.counters, net.packets, event.time
    if kind == ev.NODE_SEND:
        role = nw.CONTROL if flags & ev.CONTROL else nw.ROUTING if flags & ev.ROUTING else nw.APPLICATION
        net.traffic[layer, role, nw.PACKETS] += 1
        net.traffic[layer, role, nw.BYTES] += event.size
        counters[nw.MAC_TRACED] |= layer == MAC
    counters[nw.AGT_TRACED] |= layer == AGT
    if flags & ev.CONTROL or layer == ev.PHY:
        return kind
    since = time
    if flags & ev.ROUTING:
        p = _routing_event(net, rows, event)
        if not p:
            return kind
        begins = True
    else:
        begins = kind == ev.NODE_SEND and layer == AGT
        p = 0 if begins else _application_packet(net, event.uid, event.header)
        if not p:
            if not (begins or (flags & ev.AT_SOURCE and kind != ev.NODE_DROP and not counters[nw.AGT_TRACED])):
                counters[nw.UNSENT_RECEPTIONS] += kind == ev.NODE_RECEIVE and layer == AGT
                return ev.UNPAIRED
            p, begins = nw.new_packet(net, event.uid, event.header, time), True
        elif packets[p, nw.STATE] == nw.DONE:
            counters[nw.FURTHER_RECEPTIONS] += kind == ev.NODE_RECEIVE and layer == AGT
            return kind
        else:
            time = max(time, net.times[p, nw.SEEN])
            begins = kind != ev.NODE_RECEIVE and _begins_stay(net, p, kind, layer, node)
            already_here = packets[p, nw.STATE] in (nw.HEARD, nw.RECEIVED) and packets[p, nw.NODE] == node
            since = net.times[p, nw.SEEN] if already_here else time
            if begins:
                _end_stay(net, rows, p, time, COMPLETED)
    if begins:
        row = nw.begin_visit(net, rows, event, p, node << 32 | nw.WIRELESS_NODE, since)
        packets[p, nw.STATE], packets[p, nw.NODE] = nw.HELD, node
        if flags & ev.ROUTING:
            rows.job_outcome[row] = OVERHEAD
            counters[nw.ROUTING_JOBS] += 1
            return kind
        packets[p, nw.PLACE] = node << 32 | nw.WIRELESS_NODE
    return _advance(net, rows, event, p, time)
