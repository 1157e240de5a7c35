"""Events on wired links, paired into visits."""

import math

from traceq.compiled import helper
from traceq.readers.ns2 import events as ev, network as nw
from traceq.readers.ns2.events import PacketEvent
from traceq.readers.ns2.network import NetworkState, VisitColumns
from traceq.readers.scan import LOW
from traceq.trace import COMPLETED, DROPPED, Floats


@helper
def _find_on_link(net: NetworkState, event: PacketEvent) -> tuple[int, int, int]:
    """Packets with the event's uid, or 0: the oldest queued on its link, the oldest sent on it, and one on a LAN.

    A LAN is a node, and its events name other pairs than the `+` did: `-` names it second, `r` and `d` first.
    """
    lan, lan_state = (event.place & LOW, nw.QUEUED) if event.kind == ev.DEQUEUE else (event.place >> 32, nw.SENT)
    packets, p = net.packets, net.buckets[nw.bucket_of(event.uid)]
    queued = sent = on_lan = steps = 0
    while p:
        if packets[p, nw.UID] == event.uid:
            state, place = packets[p, nw.STATE], packets[p, nw.PLACE]
            queued = p if place == event.place and state == nw.QUEUED else queued
            sent = p if place == event.place and state == nw.SENT else sent
            on_lan = p if not on_lan and place & LOW == lan and state == lan_state else on_lan
        p, steps = packets[p, nw.NEXT], steps + 1
    if steps > nw.MOST_COPIES:
        net.counters[nw.TOO_MANY_COPIES] = 1
    return queued, sent, on_lan


@helper
def _find_arriving(net: NetworkState, rows: VisitColumns, event: PacketEvent) -> int:
    """The known packet that the event's node passes on; or, negated, one of which this is a copy; or 0 if it is new."""
    packets, uid, node, flags = net.packets, event.uid, event.place >> 32, event.flags
    p, copy, elsewhere, steps = net.buckets[nw.bucket_of(uid)], 0, 0, 0
    while p:
        if packets[p, nw.UID] == uid:
            state, same = packets[p, nw.STATE], packets[p, nw.HEADER] == event.header
            if state == nw.RECEIVED and packets[p, nw.NODE] == node:
                return int(p)
            if nw.HELD <= state <= nw.LOST:
                elsewhere = p
            elif same and packets[p, nw.ROW] >= 0:
                together = packets[p, nw.PLACE] >> 32 == node and rows.arrival[packets[p, nw.ROW]] == event.time
                if flags & ev.GROUP or (together and packets[p, nw.PLACE] != event.place):
                    copy = p
                elif (
                    state in (nw.SENT, nw.RECEIVED) and not flags & ev.AT_SOURCE and packets[p, nw.PLACE] >> 32 != node
                ):
                    elsewhere = p  # it has crossed a part that is not traced
        p, steps = packets[p, nw.NEXT], steps + 1
    if steps > nw.MOST_COPIES:
        net.counters[nw.TOO_MANY_COPIES] = 1
    return int(-copy if copy else elsewhere)


@helper
def _enqueue(net: NetworkState, rows: VisitColumns, event: PacketEvent, p: int) -> int:
    """Begin a visit to the link. `p` is as `_find_arriving` gives it. Returns the packet, which may be new."""
    packets, time = net.packets, event.time
    if p <= 0:
        copy, p = -p, nw.new_packet(net, event.uid, event.header, net.times[-p, nw.CREATED] if p else time)
        if copy:
            packets[p, nw.FLOW] = packets[copy, nw.FLOW]
            net.flow_flags[packets[p, nw.FLOW]] |= nw.HAS_COPIES
            net.counters[nw.COPIES] += 1
    # Dialects round differently, so a later event can bear an earlier time.
    time = max(time, net.times[p, nw.SEEN])
    if packets[p, nw.STATE] == nw.RECEIVED:
        net.clocks[nw.LONGEST_HOLD] = max(net.clocks[nw.LONGEST_HOLD], time - net.times[p, nw.SEEN])
    elif packets[p, nw.STATE] == nw.HELD:
        row, net.times[p, nw.SEEN] = packets[p, nw.ROW], time
        rows.departure[row], rows.outcome[row] = time, COMPLETED
    nw.begin_visit(net, rows, event, p, event.place, time)
    packets[p, nw.STATE], packets[p, nw.PLACE] = nw.QUEUED, event.place
    return p


@helper
def _record_gap(links: Floats, link: int, gap: float, waited: bool) -> None:
    """Two dequeues are at least a transmission apart, and exactly that if the second packet had to wait."""
    size, tick = links[link, nw.LAST_SIZE], links[link, nw.TICK]
    if size > 0:
        if gap + tick < links[link, nw.MOST_PER_BYTE] * size:
            links[link, nw.MOST_PER_BYTE] = (gap + tick) / size
        if waited:
            if gap - tick > links[link, nw.LEAST_PER_BYTE] * size:
                links[link, nw.LEAST_PER_BYTE] = (gap - tick) / size
            links[link, nw.PAIRS] += 1
            links[link, nw.RUNS] += 1 - links[link, nw.IN_RUN]
            links[link, nw.PAIR_TIME] += gap
            links[link, nw.PAIR_BYTES] += size
    links[link, nw.IN_RUN] = 1.0 if waited and size > 0 else 0.0


@helper
def _record_flight(links: Floats, link: int, size: float, flight: float) -> None:
    if not links[link, nw.FLIGHTS]:
        links[link, nw.FIRST_SIZE], links[link, nw.FIRST_FLIGHT] = size, flight
        links[link, nw.SMALL], links[link, nw.LARGE] = math.inf, -1.0
    x, y = size - links[link, nw.FIRST_SIZE], flight - links[link, nw.FIRST_FLIGHT]
    links[link, nw.FLIGHTS] += 1
    links[link, nw.SUM_X] += x
    links[link, nw.SUM_Y] += y
    links[link, nw.SUM_XX] += x * x
    links[link, nw.SUM_XY] += x * y
    links[link, nw.SUM_YY] += y * y
    links[link, nw.LONGEST_FLIGHT] = max(links[link, nw.LONGEST_FLIGHT], flight)
    # Each of these two fields is followed by the least and the greatest flight at that size.
    for field, beyond in ((nw.SMALL, size < links[link, nw.SMALL]), (nw.LARGE, size > links[link, nw.LARGE])):
        if beyond:
            links[link, field], links[link, field + 1], links[link, field + 2] = size, flight, flight
        elif size == links[link, field]:
            links[link, field + 1] = min(links[link, field + 1], flight)
            links[link, field + 2] = max(links[link, field + 2], flight)


@helper
def _dequeue(net: NetworkState, rows: VisitColumns, event: PacketEvent, p: int) -> None:
    row, links = net.packets[p, nw.ROW], net.links
    link, time = rows.station[row], max(event.time, rows.arrival[row])
    if links[link, nw.TICK]:
        time = max(time, links[link, nw.LAST_START])
        rows.departure[int(links[link, nw.LAST_ROW])] = time
        _record_gap(links, link, time - links[link, nw.LAST_START], time > rows.arrival[row])
    else:
        links[link, nw.IS_SATELLITE] = 1.0 if event.flags & ev.SATELLITE else 0.0
        links[link, nw.TICK] = nw.SATELLITE_TICK if event.flags & ev.SATELLITE else nw.WIRED_TICK
        links[link, nw.MOST_PER_BYTE] = math.inf
    links[link, nw.LAST_ROW], links[link, nw.LAST_START], links[link, nw.LAST_SIZE] = float(row), time, rows.size[row]
    rows.start[row], rows.outcome[row] = time, COMPLETED
    net.packets[p, nw.STATE], net.times[p, nw.SEEN] = nw.SENT, time


@helper
def _receive(net: NetworkState, rows: VisitColumns, event: PacketEvent, p: int) -> None:
    packets, row, flags = net.packets, net.packets[p, nw.ROW], event.flags
    time = max(event.time, rows.start[row])
    if packets[p, nw.PLACE] != event.place:
        net.links[rows.station[row], nw.IS_LAN] = 1.0
    _record_flight(net.links, rows.station[row], rows.size[row], time - rows.start[row])
    rows.exit[row] = time
    if flags & (ev.AT_DESTINATION | ev.GROUP):
        rows.job_outcome[row] = COMPLETED
    # A packet whose header has changed is in a tunnel, and may go on from its end.
    if flags & ev.AT_DESTINATION and packets[p, nw.HEADER] == event.header:
        net.flow_flags[packets[p, nw.FLOW]] |= nw.HAS_DELIVERY
        net.counters[nw.DELIVERED] += 1
        nw.forget(net, p)
    else:
        packets[p, nw.STATE], packets[p, nw.NODE], net.times[p, nw.SEEN] = nw.RECEIVED, event.place & LOW, time


@helper
def _drop(net: NetworkState, rows: VisitColumns, event: PacketEvent, p: int) -> None:
    row, time = net.packets[p, nw.ROW], max(event.time, net.times[p, nw.SEEN])
    # After `-` the link has served the packet, and only its flow has lost it.
    if net.packets[p, nw.STATE] == nw.QUEUED:
        rows.departure[row], rows.outcome[row] = time, DROPPED
    rows.exit[row], rows.job_outcome[row] = time, DROPPED
    net.counters[nw.WIRED_DROPS] += 1
    if event.flags & ev.GROUP:
        net.packets[p, nw.STATE] = nw.DONE
    else:
        nw.forget(net, p)


@helper
def _is_further_chunk(net: NetworkState, event: PacketEvent) -> bool:
    """SCTP writes a line for each chunk of a packet. Whether this one repeats the event of the one before."""
    counters, kind, place, uid = net.counters, event.kind + 1, event.place, event.uid
    same = counters[nw.CHUNK_KIND] == kind and counters[nw.CHUNK_PLACE] == place and counters[nw.CHUNK_UID] == uid
    same = same and net.clocks[nw.CHUNK_TIME] == event.time
    counters[nw.CHUNK_KIND], counters[nw.CHUNK_PLACE], counters[nw.CHUNK_UID] = kind, place, uid
    net.clocks[nw.CHUNK_TIME] = event.time
    return bool(same)


@helper
def link_event(net: NetworkState, rows: VisitColumns, event: PacketEvent) -> int:
    """Apply an event on a link to the packets and their visits. Returns its kind, or the reason to skip its line."""
    kind = event.kind
    if event.flags & ev.CHUNK and _is_further_chunk(net, event):
        return ev.REPEAT
    queued, sent, on_lan = (0, 0, 0) if kind in (ev.ENQUEUE, ev.HOP) else _find_on_link(net, event)
    if kind == ev.DEQUEUE:
        if not (queued or on_lan):
            return ev.UNPAIRED
        _dequeue(net, rows, event, queued or on_lan)
    elif kind == ev.RECEIVE:
        net.counters[nw.RECEPTIONS_TRACED] = 1
        if not (sent or on_lan):
            return ev.NOT_DEQUEUED if queued else ev.COPY if event.flags & ev.GROUP else ev.UNPAIRED
        _receive(net, rows, event, sent or on_lan)
    else:
        p = queued or sent or on_lan
        if not p:
            p = _find_arriving(net, rows, event)
            if kind == ev.HOP:  # handed to a LAN, whose queue it joins a little later
                if not p:
                    p = nw.new_packet(net, event.uid, event.header, event.time)
                    net.packets[p, nw.STATE], net.packets[p, nw.NODE] = nw.RECEIVED, event.place >> 32
                return kind
            if kind == ev.DROP and not _is_refusal(net, event, p):
                return ev.COPY
            net.counters[nw.NEWEST_UID] = max(net.counters[nw.NEWEST_UID], event.uid + 1)
            p = _enqueue(net, rows, event, p)
        if kind == ev.DROP:
            _drop(net, rows, event, p)
    return kind


@helper
def _is_refusal(net: NetworkState, event: PacketEvent, p: int) -> bool:
    """Whether a drop with no `+` is the link refusing the packet `p`, and not a LAN's copy for another node."""
    if p > 0:
        return bool(net.packets[p, nw.STATE] == nw.RECEIVED and net.packets[p, nw.NODE] == event.place >> 32)
    return bool(p < 0 or event.uid >= net.counters[nw.NEWEST_UID] or event.flags & ev.AT_SOURCE)
