"""A finished reading as a Trace: its stations, its notes and the figures that only wireless traces have."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from traceq.clock import Clock
from traceq.errors import TraceError
from traceq.notes import Note, counted, listing
from traceq.readers.link_rates import infer_links, link_notes
from traceq.readers.ns2 import events as ev
from traceq.readers.ns2 import network as nw
from traceq.readers.ns2.follower import Follower
from traceq.readers.ns2.link_evidence import Ns2LinkEvidence, allow_for_six_digits
from traceq.readers.ns2.mending import Mend
from traceq.readers.ns2.names import is_node, station_name
from traceq.readers.ns2.nodes import END
from traceq.readers.ns2.reading import Reading
from traceq.trace import UNFINISHED, Input, Station, Trace, Visits


def piece(reading: Reading, rows: Visits) -> Trace:
    keys = nw.keys_in_order(reading.follower.net.stations).tolist()
    stations = tuple(Station(station_name(key)) for key in keys)
    return Trace(rows, stations, Clock("s"), Input("ns-2"), tuple(reading.flows), packets=True)


def conclude(reading: Reading, rows: Visits) -> tuple[Trace, Mend]:
    """The trace with these rows, which have yet to be mended."""
    follower, net = reading.follower, reading.follower.net
    keys = nw.keys_in_order(net.stations).tolist()
    names = list(map(station_name, keys))
    table = net.links[: len(keys)]
    if reading.six_digits:
        table = allow_for_six_digits(table, float(net.clocks[nw.NOW]))
    evidence = {
        name: Ns2LinkEvidence(name, link, reading.declared)
        for key, name, link in zip(keys, names, table.tolist(), strict=True)
        if not is_node(key)
    }
    account, skips = reading.ledger.close(_format(reading, wired=bool(evidence)))
    if not keys or (reading.wireless and not net.counters[nw.AGT_TRACED] and not net.counters[nw.DELIVERED]):
        raise TraceError(f"{reading.sources[0].name}: {_why_empty(reading)}")

    links = infer_links(evidence, reading.options.link)
    stations = tuple(
        Station(name, 1, link.rate, link.delay, link.rate is not None or not evidence[name].used)
        if (link := links.get(name))
        else Station(name, waits_known=False)
        for name in names
    )
    first, last = net.clocks[[nw.FIRST, nw.NOW]].tolist()
    places = np.array(sorted(follower.stranded), np.int64)
    shows = net.flow_shows[places >> 32]
    dead_ends = places[(shows == nw.ARRIVES) | ((shows == 0) & np.isin(places, nw.keys_in_order(net.passed)))]
    per_byte = np.array([8 / station.rate if station.rate else 0.0 for station in stations])
    mend = Mend(per_byte, table[:, nw.TICK].copy(), last, dead_ends, 2 * float(net.clocks[nw.LONGEST_REST]))

    stopped = sum(follower.stranded[place] for place in dead_ends.tolist())
    ended = {place: follower.stranded[place] for place in np.setdiff1d(places, dead_ends).tolist()}
    vanished = follower.vanished + stopped - int((mend.fates(*follower.lately_stranded) == UNFINISHED).sum())
    notes = (*skips, *link_notes(evidence, links), *_packet_notes(reading, names, ended, vanished))
    details = _wireless_figures(reading, sum(ended.values()), vanished) if reading.wireless else {}
    if reading.skipped[ev.COLLISION]:
        details["collisions"] = reading.skipped[ev.COLLISION]
    trace = Trace(
        rows,
        stations,
        Clock("s"),
        account,
        tuple(reading.flows),
        notes=notes,
        details=details,
        packets=True,
        links=not reading.wireless,
        overhead=bool(details.get("routing_overhead")),
        recorded=(first, last),
    )
    return trace, mend


def _format(reading: Reading, wired: bool) -> str:
    if reading.wireless:
        return "ns-2 wired and wireless" if wired else "ns-2 wireless"
    return "ns-2 wired, tagged" if reading.tagged else "ns-2 wired"


def _why_empty(reading: Reading) -> str:
    if reading.skipped[ev.SESSION]:
        return "is from SessionSim, which simulates no queues. Run the script with `new Simulator`."
    if reading.wireless:
        return (
            "does not show application packets sent and delivered. Use -agentTrace ON, and check that traffic starts."
        )
    return "has no `+` lines, so it shows no packet joining a queue. Record with `$ns trace-all`, and keep every line."


def _half_traced(follower: Follower) -> bool:
    counters = follower.net.counters
    return bool(min(follower.vanished, counters[nw.UNSENT_RECEPTIONS]) > 0.01 * counters[nw.DELIVERED])


def _packet_notes(reading: Reading, names: list[str], ended: dict[int, int], vanished: int) -> Iterator[Note]:
    follower, counters = reading.follower, reading.follower.net.counters
    if reading.wireless:
        until = (
            "its MAC first sends it"
            if counters[nw.MAC_TRACED]
            else "it is next seen at another node, since the MAC is not traced (-macTrace ON)"
        )
        yield Note(
            "stay_approximated",
            f"Wireless nodes log no queue events, so a node's stay is approximated: from when it has the packet until "
            f"{until}. N and R at nodes are of that stay; wait, S and U are unknown.",
        )
    if reading.wireless and not counters[nw.AGT_TRACED]:
        message = "Agents are not traced, so packets count from their first to their last node. Use -agentTrace ON."
        yield Note("agents_not_traced", message)
    if counters[nw.COPIES] or follower.received:
        yield Note(
            "multicast",
            "Each copy of a multicast packet counts as a packet, from when the original was sent to the end of its "
            "branch. The trace does not show which nodes are members.",
        )
    if follower.sent_off:
        yield Note(
            "receptions_not_traced",
            "The trace has no `r` lines, so a packet counts as delivered when it leaves its last queue. Its delay "
            "lacks that link's transmission and propagation.",
        )
    if flows := [reading.flows[flow] for flow in sorted({p >> 32 for p in ended}) if not follower.net.flow_shows[flow]]:
        yield Note(
            "delivery_assumed",
            f"Packets of {listing(flows, 3)} count as delivered at the last node that they are seen to reach. The "
            "trace does not show that to be their destination: addresses are hierarchical, or links are not traced.",
        )
    if vanished:
        yield Note(
            "packets_vanish",
            f"{counted(vanished, 'packet')} left the trace with no record of a drop or a delivery, and count as lost "
            "when last seen. If they went on where nothing is traced, or were still held, the loss is overstated.",
        )
    if _half_traced(follower):
        yield Note(
            "half_traced",
            f"Agents receive {counted(int(counters[nw.UNSENT_RECEPTIONS]), 'packet')} that nobody is seen to send, "
            "while others vanish, as when the wired part of a network is not traced. The delivery ratio is unknown, "
            "and the flows' losses are not to be trusted. Trace every node and link into one file.",
        )
    if len(follower.overtaken):
        where = listing([names[code] for code in np.unique(follower.overtaken)])
        yield Note(
            "never_dequeued",
            f"{counted(len(follower.overtaken), 'packet')} at {where} never left the queue, though later ones did not "
            "wait. They count as waiting to the end; if the queue drops without tracing it, N and Nq are too high.",
        )
    if unpaired := reading.skipped[ev.UNPAIRED]:
        yield Note(
            "packets_not_seen_sent",
            f"Left out: {counted(unpaired, 'line')} about packets that the trace does not show being sent or enqueued.",
        )


def _by_reason(counts: Counter[int]) -> dict[str, int]:
    """Under names such as `RTR NRTE`, the most frequent first."""
    named: Counter[str] = Counter()
    for code, count in sorted(counts.items()):
        reason = (code >> 3).to_bytes(4).lstrip(b"\0").decode("ascii", "backslashreplace")
        if code >> 3 != END:
            named[f"{ev.LAYERS[code & ev.LAYER]} {reason.replace('---', '')}".strip()] += count
    return dict(named.most_common())


def _routing(follower: Follower) -> list[int] | list[None]:
    """Routing packets and bytes sent, each hop counted; by the MAC's lines if the routing agents wrote none."""
    for layer in (ev.RTR, ev.MAC):
        if follower.net.traffic[layer].any():
            return list(follower.net.traffic[layer, 1].tolist())
    return [None, None]


def _wireless_figures(reading: Reading, assumed: int, vanished: int) -> dict[str, Any]:
    follower, counters = reading.follower, reading.follower.net.counters.tolist()
    sent = counters[nw.JOBS] - counters[nw.ROUTING_JOBS]
    delivered = counters[nw.DELIVERED] + follower.received + follower.sent_off + assumed
    packets, size = _routing(follower)
    unexplained = {"wired link": counters[nw.WIRED_DROPS], "no record": vanished}
    return {
        "packets_sent": sent,
        "packets_delivered": delivered,
        "delivery_ratio": delivered / sent if sent and not _half_traced(follower) else None,
        "further_receptions": counters[nw.FURTHER_RECEPTIONS],
        "routing_overhead": packets,
        "routing_bytes": size,
        "routing_load": packets / delivered if packets is not None and delivered else None,
        "control_frames": int(follower.net.traffic[ev.MAC, 2, 0]) if counters[nw.MAC_TRACED] else None,
        "drops_by_reason": _by_reason(follower.losses) | {name: count for name, count in unexplained.items() if count},
        "drop_records": _by_reason(reading.drop_records),
    }
