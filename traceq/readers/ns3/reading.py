"""An ns-3 trace as visits: each device queue is a station, each packet a job and each flow a class."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from traceq.clock import Clock
from traceq.errors import TraceError
from traceq.notes import Note, counted, listing
from traceq.readers.link_rates import infer_links, link_notes
from traceq.readers.ns3.flows import BROADCAST, OPAQUE, UNNUMBERED, Flow, flow_fields
from traceq.readers.ns3.hops import Hops, find_hops
from traceq.readers.ns3.link_evidence import Ns3LinkEvidence, rounding_error, significant_digits
from traceq.readers.ns3.log import FORMAT, Ns3Log
from traceq.readers.ns3.packets import PacketOutcomes, join_hops
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.trace import COMPLETED, DROPPED, UNFINISHED, Codes, Floats, Integers, Station, Trace, Visits
from traceq.units import show_duration

_NOTES = {
    "device_queues_only": "ns-3 traces device queues only. Waits and drops in a queue disc before one are not in its "
    "figures, and those at a packet's source are in none.{}",
    "packets_vanish": "{} left the trace with no `d` line, where others for the same address went on, and count as "
    "lost when last seen. A queue disc or flow control drops packets in that way.",
    "delivery_assumed": "{} went to a device that is not traced, and count as delivered when sent. Trace all devices, "
    "and name all their files.",
    "packets_not_followed": "Only unicast IPv4 packets can be followed from link to link. For {}, each hop counts as a "
    "packet, so counts, delay and loss are by hop, not end to end.",
    "coarse_stamps": "Times have {} digits, so the last are rounded to {}, which blurs waits and service times. In the "
    "script, call stream->GetStream()->precision(12).",
}


def read_log(sources: Sequence[Source], options: ReadOptions) -> Trace:
    log = Ns3Log(sources, options)
    hops = find_hops(log)
    account, skips = log.ledger.close(FORMAT)
    first, last = log.events.time[[0, -1]].tolist()
    digits = significant_digits(log.events.time)
    step = 2 * float(rounding_error(np.array(last), digits))
    del log.events

    # A broadcast's copies on several links can be mistaken for each other, so their flights are no evidence of a rate.
    broadcast = np.array([flow.category == BROADCAST for flow in log.flows])[hops.flow]
    evidence = hops._replace(received=np.where(broadcast, np.nan, hops.received))
    station, stations, departure, rate_notes = _infer_departures(evidence, log.devices, digits, options)
    departure = np.where(departure > last + step, np.nan, np.minimum(departure, last))
    packets = join_hops(hops, departure, log.flows, last)
    used, job_class = np.unique(hops.flow, return_inverse=True)
    flows = [log.flows[code] for code in used]
    outcome = np.select([np.isnan(departure), np.isnan(hops.start)], [UNFINISHED, DROPPED], COMPLETED)
    rows = Visits(
        station.astype(np.int32),
        hops.arrival,
        hops.start,
        departure,
        outcome.astype(np.int8),
        job=packets.job,
        job_class=job_class.astype(np.int32),
        size=hops.size,
        sequence=_sequence_numbers(hops),
        exit=packets.exit,
        job_outcome=packets.job_outcome,
    )
    return Trace(
        rows.take(np.argsort(hops.arrival, kind="stable")),
        stations,
        Clock("s"),
        account,
        tuple(flow.name for flow in flows),
        notes=(*skips, *rate_notes, *_notes(packets, flows, departure - hops.arrival, digits, step)),
        class_fields=flow_fields(flows, np.isin(used, hops.flow[hops.first_byte >= 0]).tolist()),
        packets=True,
        links=True,
        recorded=(first, last),
    )


def _sequence_numbers(hops: Hops) -> Codes:
    """Each TCP segment's rank within its flow, by its first byte; -1 for hops with no such data."""
    data, sequence = hops.first_byte >= 0, np.full(len(hops.flow), -1, np.int32)
    flow = hops.flow[data] << 32
    segments, rank = np.unique(flow | hops.first_byte[data], return_inverse=True)
    sequence[data] = rank - np.searchsorted(segments, flow)
    return sequence


def _infer_departures(
    hops: Hops, devices: Sequence[str], digits: int, options: ReadOptions
) -> tuple[Integers, tuple[Station, ...], Floats, list[Note]]:
    """Infer the links' rates. Returns each hop's station, the stations, each hop's departure, and the notes."""
    codes, begins, station = np.unique(hops.device, return_index=True, return_inverse=True)
    parts = {devices[code]: slice(*ends) for code, ends in zip(codes, pairwise([*begins, None]), strict=True)}
    evidence = {name: Ns3LinkEvidence(hops.take(part), digits, devices) for name, part in parts.items()}
    links = infer_links(evidence, options.link)
    departure = np.fmax(hops.start, hops.dropped)
    for name, link in links.items():
        if link.rate:
            if not evidence[name].has_sizes:
                raise TraceError(f"--link: packets at {name} have no IP header, and so no size. Leave out its rate.")
            departure[parts[name]][evidence[name].sent] = evidence[name].transmission_ends(link.rate)
    stations = tuple(Station(name, 1, link.rate, link.delay, link.rate is not None) for name, link in links.items())
    return station, stations, departure, link_notes(evidence, links)


def _notes(packets: PacketOutcomes, flows: Sequence[Flow], stays: Floats, digits: int, step: float) -> Iterator[Note]:
    def note(code: str, *values: object) -> Note:
        return Note(code, _NOTES[code].format(*values))

    held = f" {counted(packets.held, 'packet')} waited in one at a router, which counts as transit."
    yield note("device_queues_only", held if packets.held else "")
    if packets.vanished:
        yield note("packets_vanish", counted(packets.vanished, "packet"))
    if packets.untraced:
        yield note("delivery_assumed", counted(packets.untraced, "packet"))
    if unfollowed := [flow.name for flow in flows if flow.category in (UNNUMBERED, BROADCAST, OPAQUE)]:
        yield note("packets_not_followed", listing(unfollowed, 3))
    if len(ended := stays[~np.isnan(stays)]) and step > ended.mean() / 10:
        yield note("coarse_stamps", digits, show_duration(step))
