"""Packets followed from block to block. Only those still in the network are remembered."""

import math
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from traceq.compiled import helper, kernel
from traceq.readers.ns2 import events as ev
from traceq.readers.ns2 import network as nw
from traceq.readers.ns2.events import Events
from traceq.readers.ns2.links import link_event
from traceq.readers.ns2.mending import STRANDED
from traceq.readers.ns2.network import Network, Rows
from traceq.readers.ns2.nodes import node_event
from traceq.trace import COMPLETED, DROPPED, OVERHEAD, UNFINISHED, Floats, Integers, Mask, Visits

# Satellite stamps have four decimals, and may stand between finer ones.
_ROUNDING = 1e-3
# Seconds out of sight after which a packet is forgotten. Routing agents hold packets for minutes.
WIRED_MEMORY, WIRELESS_MEMORY = 10.0, 1000.0
_LEAST_SWEPT = 50_000
_ROW_TYPES = "i4 f8 f8 f8 i1 i8 i4 f8 f8 i1 f8"


@kernel
def _follow_links(net: Network, rows: Rows, events: Events) -> int:
    """Returns how many lines are skipped. A trace with no wireless part does not wait for that code to compile."""
    skipped = 0
    for line in range(len(events.kind)):
        if events.kind[line] < ev.BLANK:
            events.kind[line] = link_event(net, rows, events, line) if _in_order(net, events, line) else ev.BACKWARDS
        skipped += events.kind[line] >= ev.BLANK
        if net.counters[nw.CROWDED]:
            break
    return skipped


@kernel
def _follow_all(net: Network, rows: Rows, events: Events) -> int:
    skipped = 0
    for line in range(len(events.kind)):
        if events.kind[line] < ev.BLANK:
            if not _in_order(net, events, line):
                events.kind[line] = ev.BACKWARDS
            elif events.kind[line] <= ev.HOP:
                events.kind[line] = link_event(net, rows, events, line)
            else:
                events.kind[line] = node_event(net, rows, events, line)
        skipped += events.kind[line] >= ev.BLANK
        if net.counters[nw.CROWDED]:
            break
    return skipped


@helper
def _in_order(net: Network, events: Events, line: int) -> bool:
    time, clocks = events.time[line], net.clocks
    if time < clocks[nw.NOW] - _ROUNDING:
        return False
    clocks[nw.FIRST], clocks[nw.NOW] = min(clocks[nw.FIRST], time), max(clocks[nw.NOW], time)
    return True


def _grown(table: NDArray[np.generic], used: int, needed: int) -> Any:
    if needed <= len(table):
        return table
    larger = np.zeros((used + needed + needed // 4, *table.shape[1:]), table.dtype)
    larger[:used] = table[:used]
    return larger


class Follower:
    """Turns events into rows, in order of arrival."""

    def __init__(self, room: int, mac_traced: bool) -> None:
        self.rows = Rows(*(np.zeros(room, dtype) for dtype in _ROW_TYPES.split()))
        self.net = Network(
            counters=np.zeros(nw.COUNTERS, np.int64),
            clocks=np.array([math.inf, -math.inf, 0, 0, 0]),
            buckets=np.zeros(nw.BUCKETS, np.int32),
            packets=np.zeros((1, nw.PACKET_FIELDS), np.int64),
            times=np.zeros((1, 2)),
            stations=nw.empty_keys(1),
            flows=nw.empty_keys(1),
            passed=nw.empty_keys(1),
            links=np.zeros((0, nw.LINK_FIELDS)),
            flow_line=np.zeros(0, np.int32),
            flow_shows=np.zeros(0, np.int8),
            traffic=np.zeros((len(ev.LAYERS), 3, 2), np.int64),
        )
        self.net.counters[nw.MAC_TRACED] = mac_traced
        self.losses: Counter[int] = Counter()  # at wireless nodes, by REASON
        self.stranded: Counter[int] = Counter()  # by flow << 32 | station
        self.lately_stranded: tuple[Integers, Floats] = (np.empty(0, np.int64), np.empty(0))
        self.received = 0  # by a member of a group, or at the end of a tunnel
        self.vanished = 0
        self.sent_off = 0  # by a trace that shows no receptions
        self.overtaken: Integers = np.empty(0, np.int64)  # stations, once for each packet that was left queued
        self._sweep_at = _LEAST_SWEPT

    def __len__(self) -> int:
        return int(self.net.counters[nw.ROWS])

    @property
    def station_count(self) -> int:
        return int(self.net.stations[-1, 0])

    @property
    def flow_count(self) -> int:
        return int(self.net.flows[-1, 0])

    def follow(self, events: Events, wireless: bool, work: int) -> int:
        """Returns how many lines are skipped; their kinds say why."""
        if self.net.counters[nw.LIVE] > self._sweep_at:
            self._sweep()
        self._make_room(len(events.kind))
        return (_follow_all if wireless else _follow_links).sized(work)(self.net, self.rows, events)

    def _make_room(self, more: int) -> None:
        """An event adds at most one of anything, so the kernels need not check."""
        net, rows, stations, flows = self.net, len(self), self.station_count, self.flow_count
        entries = int(net.counters[nw.ENTRIES]) + 1
        self.net = net._replace(
            packets=_grown(net.packets, entries, entries + more),
            times=_grown(net.times, entries, entries + more),
            stations=nw.with_room(net.stations, more),
            flows=nw.with_room(net.flows, more),
            passed=nw.with_room(net.passed, more),
            links=_grown(net.links, stations, stations + more),
            flow_line=_grown(net.flow_line, flows, flows + more),
            flow_shows=_grown(net.flow_shows, flows, flows + more),
        )
        if rows + more > len(self.rows.arrival):
            # One column at a time, so that the table is not held twice.
            for name in Rows._fields:
                self.rows = self.rows._replace(**{name: _grown(getattr(self.rows, name), rows, rows + more)})

    def _live(self) -> Integers:
        return np.flatnonzero(self.net.packets[: self.net.counters[nw.ENTRIES] + 1, nw.STATE])

    def _longest_flight(self, live: Integers) -> Floats:
        """On each packet's link, or NaN if nothing has been received there."""
        links = self.net.links[: self.station_count]
        longest = np.append(np.where(links[:, nw.FLIGHTS] > 0, links[:, nw.LONGEST_FLIGHT], np.nan), np.nan)
        row = self.net.packets[live, nw.ROW]
        flights: Floats = longest[np.where(row >= 0, self.rows.station[row], -1)]
        return flights

    def _sweep(self) -> None:
        net, live = self.net, self._live()
        state, silence = net.packets[live, nw.STATE], net.clocks[nw.NOW] - net.times[live, nw.SEEN]
        unheard = WIRELESS_MEMORY if net.counters[nw.RECEPTIONS_TRACED] else 0
        memory = np.select(
            [np.isin(state, (nw.QUEUED, nw.FLUSHED)), state == nw.SENT, np.isin(state, (nw.RESTING, nw.DONE))],
            [np.inf, WIRED_MEMORY + 2 * np.nan_to_num(self._longest_flight(live), nan=unheard), WIRED_MEMORY],
            WIRELESS_MEMORY,
        )
        if net.traffic.any():  # a base station may hold what came by wire
            memory[state == nw.RESTING] = WIRELESS_MEMORY
        old = live[silence > memory]
        self._settle(old, np.ones(len(old), bool))
        # Newest first, since those head their chains.
        old = old[np.argsort(-net.times[old, nw.BORN], kind="stable")]
        nw.forget_all.sized(len(old))(net, old)
        self._sweep_at = _LEAST_SWEPT + 2 * int(net.counters[nw.LIVE])

    def finish(self) -> None:
        """Settle what is left when the trace ends. A packet that is long overdue was lost; the rest are under way."""
        net, live = self.net, self._live()
        state, row, seen = net.packets[live, nw.STATE], net.packets[live, nw.ROW], net.times[live, nw.SEEN]
        silence = net.clocks[nw.NOW] - seen
        station = self.rows.station[row]
        sent = state == nw.SENT
        # A packet may be larger than any before it, so its flight is overdue only by their measure, scaled up.
        flight = self._longest_flight(live) * np.maximum(self.rows.size[row] / net.links[station, nw.LARGE].clip(1), 1)
        longest = max(net.clocks[nw.LONGEST_SILENCE], net.links[: self.station_count, nw.LONGEST_FLIGHT].max(initial=1))
        overdue = silence > 2 * np.where(sent & ~np.isnan(flight), flight, longest) + _ROUNDING
        lately = (state == nw.RESTING) & (row >= 0) & (self.rows.job_outcome[row] != COMPLETED)
        self.lately_stranded = (net.packets[live[lately], nw.FLOW] << 32 | station[lately], seen[lately])
        waiting = station[state == nw.QUEUED]
        self.overtaken = waiting[self._last_arrival_sent(waiting) > seen[state == nw.QUEUED]].astype(np.int64)
        self._settle(live, overdue)

    def _last_arrival_sent(self, stations: NDArray[np.int32]) -> Floats:
        """When the packet that each link sent last arrived, if it did not have to wait; else NaN."""
        links = self.net.links[stations]
        last = links[:, nw.LAST_ROW].astype(np.int64)
        idle = (links[:, nw.TICK] > 0) & (self.rows.start[last] == self.rows.arrival[last])
        return np.where(idle, self.rows.arrival[last], np.nan)

    def _settle(self, entries: Integers, overdue: Mask) -> None:
        """Give their last rows the fates of packets that will not be seen again."""
        net, rows = self.net, self.rows
        has_row = net.packets[entries, nw.ROW] >= 0
        packets, seen, overdue = net.packets[entries[has_row]], net.times[entries[has_row], nw.SEEN], overdue[has_row]
        state, row = packets[:, nw.STATE], packets[:, nw.ROW]

        if not net.counters[nw.RECEPTIONS_TRACED]:
            sent = state == nw.SENT
            rows.exit[row[sent]], rows.job_outcome[row[sent]], state[sent] = seen[sent], COMPLETED, nw.DONE
            self.sent_off += int(sent.sum())
        resting = row[state == nw.RESTING]
        stranded = resting[rows.job_outcome[resting] != COMPLETED]
        self.received += len(resting) - len(stranded)
        rows.job_outcome[stranded] = STRANDED
        self.stranded += tally(rows.job_class[stranded].astype(np.int64) << 32 | rows.station[stranded])

        self.losses += tally(packets[state == nw.LOST, nw.REASON])
        gone = overdue & np.isin(state, (nw.SENT, nw.HELD, nw.ON_AIR, nw.HEARD))
        held = gone & (state == nw.HELD)
        rows.departure[row[held]], rows.outcome[row[held]] = seen[held], DROPPED
        gone &= rows.job_outcome[row] != OVERHEAD
        self.vanished += int(gone.sum())
        gone |= state == nw.LOST
        rows.exit[row[gone]], rows.job_outcome[row[gone]] = seen[gone], DROPPED
        rows.exit[row[rows.job_outcome[row] == UNFINISHED]] = np.nan

    def take_settled(self) -> Visits:
        """Remove and return the rows that no later event can change."""
        net, count = self.net, len(self)
        live = self._live()
        live = live[net.packets[live, nw.ROW] >= 0]
        sending = np.flatnonzero(net.links[: self.station_count, nw.TICK])
        last = net.links[sending, nw.LAST_ROW].astype(np.int64)
        kept = np.zeros(count, bool)
        kept[net.packets[live, nw.ROW]] = kept[last] = True
        settled = self._visits(np.flatnonzero(~kept), entries=True)
        moved, left = np.cumsum(kept) - 1, int(kept.sum())
        for column in self.rows:
            column[:left] = column[:count][kept]
        self.rows.entry[left:count] = 0
        net.packets[live, nw.ROW], net.links[sending, nw.LAST_ROW] = moved[net.packets[live, nw.ROW]], moved[last]
        net.counters[nw.ROWS] = left
        return settled

    def all_rows(self, entries: bool = False) -> Visits:
        return self._visits(slice(len(self)), entries or bool(self.net.counters[nw.LATE_ENTRY]))

    def _visits(self, chosen: Integers | slice, entries: bool) -> Visits:
        columns = {name: column[chosen] for name, column in self.rows._asdict().items()}
        entry = columns.pop("entry")
        return Visits(**columns, entry=np.where(np.signbit(entry), -entry, columns["arrival"]) if entries else None)


def tally(keys: Integers) -> Counter[int]:
    values, counts = np.unique(keys, return_counts=True)
    return Counter(dict(zip(values.tolist(), counts.tolist(), strict=True)))
