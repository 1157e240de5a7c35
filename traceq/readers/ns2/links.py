"""Events on wired links, paired into visits."""

import math

from traceq.compiled import helper
from traceq.readers.ns2 import events as ev
from traceq.readers.ns2 import network as nw
from traceq.readers.ns2.events import Events
from traceq.readers.ns2.network import (
    BORN,
    DONE,
    FLOW,
    HEADER,
    NEXT,
    NODE,
    PLACE,
    QUEUED,
    RESTING,
    ROW,
    SEEN,
    SENT,
    STATE,
    UID,
    Network,
    Rows,
    begin_visit,
    bucket_of,
    forget,
    new_packet,
)
from traceq.readers.scan import LOW
from traceq.trace import COMPLETED, DROPPED, Floats


@helper
def _on_link(net: Network, uid: int, place: int, state: int) -> int:
    """The oldest such packet, or 0."""
    packets, p, found, steps = net.packets, net.buckets[bucket_of(uid)], 0, 0
    while p:
        if packets[p, UID] == uid and packets[p, PLACE] == place and packets[p, STATE] == state:
            found = p
        p, steps = packets[p, NEXT], steps + 1
    if steps > nw.MOST_COPIES:
        net.counters[nw.CROWDED] = 1
    return int(found)


@helper
def _bound_for(net: Network, uid: int, node: int, state: int) -> int:
    """A packet on any link to this node, or 0. A LAN is a node, and its events name other pairs than the `+` did."""
    packets, p = net.packets, net.buckets[bucket_of(uid)]
    while p and not (packets[p, UID] == uid and packets[p, STATE] == state and packets[p, PLACE] & LOW == node):
        p = packets[p, NEXT]
    return int(p)


@helper
def _arriving(net: Network, rows: Rows, events: Events, line: int) -> int:
    """The packet that a node passes on; negated, another copy of it; or 0 if it is new."""
    packets, uid, node, marks = net.packets, events.uid[line], events.place[line] >> 32, events.marks[line]
    p, copy, elsewhere, steps = net.buckets[bucket_of(uid)], 0, 0, 0
    while p:
        if packets[p, UID] == uid:
            state, same = packets[p, STATE], packets[p, HEADER] == events.header[line]
            if state == RESTING and packets[p, NODE] == node:
                return int(p)
            if nw.HELD <= state <= nw.LOST:
                elsewhere = p
            elif same and packets[p, ROW] >= 0:
                together = packets[p, PLACE] >> 32 == node and rows.arrival[packets[p, ROW]] == events.time[line]
                if marks & ev.GROUP or (together and packets[p, PLACE] != events.place[line]):
                    copy = p
                elif state in (SENT, RESTING) and not marks & ev.AT_SOURCE and packets[p, PLACE] >> 32 != node:
                    elsewhere = p  # it has crossed a part that is not traced
        p, steps = packets[p, NEXT], steps + 1
    if steps > nw.MOST_COPIES:
        net.counters[nw.CROWDED] = 1
    return int(-copy if copy else elsewhere)


@helper
def _enqueue(net: Network, rows: Rows, events: Events, line: int, p: int) -> int:
    """`p` is as `_arriving` gives it. Returns the packet."""
    packets, time = net.packets, events.time[line]
    if p <= 0:
        copy, p = -p, new_packet(net, events.uid[line], events.header[line], net.times[-p, BORN] if p else time)
        if copy:
            packets[p, FLOW] = packets[copy, FLOW]
            net.flow_shows[packets[p, FLOW]] |= nw.BRANCHES
            net.counters[nw.COPIES] += 1
    # Dialects round differently, so a later event can bear an earlier time.
    time = max(time, net.times[p, SEEN])
    if packets[p, STATE] == RESTING:
        net.clocks[nw.LONGEST_REST] = max(net.clocks[nw.LONGEST_REST], time - net.times[p, SEEN])
    elif packets[p, STATE] == nw.HELD:
        row, net.times[p, SEEN] = packets[p, ROW], time
        rows.departure[row], rows.outcome[row] = time, COMPLETED
    begin_visit(net, rows, events, line, p, events.place[line], time)
    packets[p, STATE], packets[p, PLACE] = QUEUED, events.place[line]
    return p


@helper
def _note_gap(links: Floats, link: int, gap: float, waited: bool) -> None:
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
def _note_flight(links: Floats, link: int, size: float, flight: float) -> None:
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
    for field, beyond in ((nw.SMALL, size < links[link, nw.SMALL]), (nw.LARGE, size > links[link, nw.LARGE])):
        if beyond:
            links[link, field], links[link, field + 1], links[link, field + 2] = size, flight, flight
        elif size == links[link, field]:
            links[link, field + 1] = min(links[link, field + 1], flight)
            links[link, field + 2] = max(links[link, field + 2], flight)


@helper
def _dequeue(net: Network, rows: Rows, events: Events, line: int, p: int) -> None:
    row, links = net.packets[p, ROW], net.links
    link, time = rows.station[row], max(events.time[line], rows.arrival[row])
    if links[link, nw.TICK]:
        time = max(time, links[link, nw.LAST_START])
        rows.departure[int(links[link, nw.LAST_ROW])] = time
        _note_gap(links, link, time - links[link, nw.LAST_START], time > rows.arrival[row])
    else:
        links[link, nw.TICK] = nw.SATELLITE_TICK if events.marks[line] & ev.SATELLITE else nw.WIRED_TICK
        links[link, nw.MOST_PER_BYTE], links[link, nw.IS_SATELLITE] = (
            math.inf,
            1.0 if events.marks[line] & ev.SATELLITE else 0.0,
        )
    links[link, nw.LAST_ROW], links[link, nw.LAST_START], links[link, nw.LAST_SIZE] = float(row), time, rows.size[row]
    rows.start[row], rows.outcome[row] = time, COMPLETED
    net.packets[p, STATE], net.times[p, SEEN] = SENT, time


@helper
def _receive(net: Network, rows: Rows, events: Events, line: int, p: int) -> None:
    packets, row, marks = net.packets, net.packets[p, ROW], events.marks[line]
    time = max(events.time[line], rows.start[row])
    if packets[p, PLACE] != events.place[line]:
        net.links[rows.station[row], nw.IS_LAN] = 1.0
    _note_flight(net.links, rows.station[row], rows.size[row], time - rows.start[row])
    rows.exit[row] = time
    if marks & (ev.AT_DESTINATION | ev.GROUP):
        rows.job_outcome[row] = COMPLETED
    # A packet whose header has changed is in a tunnel, and may go on from its end.
    if marks & ev.AT_DESTINATION and packets[p, HEADER] == events.header[line]:
        net.flow_shows[packets[p, FLOW]] |= nw.ARRIVES
        net.counters[nw.DELIVERED] += 1
        forget(net, p)
    else:
        packets[p, STATE], packets[p, NODE], net.times[p, SEEN] = RESTING, events.place[line] & LOW, time


@helper
def _drop(net: Network, rows: Rows, events: Events, line: int, p: int) -> None:
    row, time = net.packets[p, ROW], max(events.time[line], net.times[p, SEEN])
    # After `-` the link has served the packet, and only its flow has lost it.
    if net.packets[p, STATE] == QUEUED:
        rows.departure[row], rows.outcome[row] = time, DROPPED
    rows.exit[row], rows.job_outcome[row] = time, DROPPED
    net.counters[nw.WIRED_DROPS] += 1
    if events.marks[line] & ev.GROUP:
        net.packets[p, STATE] = DONE
    else:
        forget(net, p)


@helper
def _is_further_chunk(net: Network, events: Events, line: int) -> bool:
    counters, kind, place, uid = net.counters, events.kind[line] + 1, events.place[line], events.uid[line]
    same = counters[nw.CHUNK_KIND] == kind and counters[nw.CHUNK_PLACE] == place and counters[nw.CHUNK_UID] == uid
    same = same and net.clocks[nw.CHUNK_TIME] == events.time[line]
    counters[nw.CHUNK_KIND], counters[nw.CHUNK_PLACE], counters[nw.CHUNK_UID] = kind, place, uid
    net.clocks[nw.CHUNK_TIME] = events.time[line]
    return bool(same)


@helper
def link_event(net: Network, rows: Rows, events: Events, line: int) -> int:
    """Returns the line's kind, or the reason to skip it."""
    kind, uid, place, marks = int(events.kind[line]), events.uid[line], events.place[line], events.marks[line]
    if marks & ev.CHUNK and _is_further_chunk(net, events, line):
        return ev.REPEAT
    p = 0
    if kind != ev.ENQUEUE and kind != ev.HOP:
        p = _on_link(net, uid, place, SENT if kind == ev.RECEIVE else QUEUED)
    if kind == ev.DEQUEUE:
        p = p or _bound_for(net, uid, place & LOW, QUEUED)
        if not p:
            return ev.UNPAIRED
        _dequeue(net, rows, events, line, p)
    elif kind == ev.RECEIVE:
        net.counters[nw.RECEPTIONS_TRACED] = 1
        p = p or _bound_for(net, uid, place >> 32, SENT)
        if not p:
            if _on_link(net, uid, place, QUEUED):
                return ev.NOT_DEQUEUED
            return ev.COPY if marks & ev.GROUP else ev.UNPAIRED
        _receive(net, rows, events, line, p)
    else:
        if kind == ev.DROP and not p:
            p = _on_link(net, uid, place, SENT) or _bound_for(net, uid, place >> 32, SENT)
        if not p:
            p = _arriving(net, rows, events, line)
            if kind == ev.HOP:  # handed to a LAN, whose queue it joins a little later
                if not p:
                    p = new_packet(net, uid, events.header[line], events.time[line])
                    net.packets[p, STATE], net.packets[p, NODE] = RESTING, place >> 32
                return kind
            # A drop with no `+`: the link refused the packet, unless this is a LAN's copy for another node.
            here = p > 0 and net.packets[p, STATE] == RESTING and net.packets[p, NODE] == place >> 32
            if kind == ev.DROP and not (here or p < 0 or (not p and _is_unseen(net, uid, marks))):
                return ev.COPY
            net.counters[nw.NEWEST_UID] = max(net.counters[nw.NEWEST_UID], uid + 1)
            p = _enqueue(net, rows, events, line, p)
        if kind == ev.DROP:
            _drop(net, rows, events, line, p)
    return kind


@helper
def _is_unseen(net: Network, uid: int, marks: int) -> bool:
    return bool(uid >= net.counters[nw.NEWEST_UID] or marks & ev.AT_SOURCE)
