"""An ns-3 trace as visits: each device queue is a station, each packet a job and each flow a class."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from traceq.clock import Clock
from traceq.errors import TraceError
from traceq.notes import Note, counted, listing
from traceq.readers.link_rates import infer_links, link_notes
from traceq.readers.ns3.flows import ALIKE, SPREAD, Flow
from traceq.readers.ns3.hops import Hops, find_hops
from traceq.readers.ns3.link_evidence import Ns3LinkEvidence, rounding_error, significant_digits
from traceq.readers.ns3.log import FORMAT, Log
from traceq.readers.ns3.packets import Packets, follow
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.trace import COMPLETED, DROPPED, UNFINISHED, Floats, Integers, Station, Trace, Visits
from traceq.units import show_duration


def read_log(sources: Sequence[Source], options: ReadOptions) -> Trace:
    log = Log(sources, options.strict)
    hops = find_hops(log, np.array([flow.reach for flow in log.flows], np.int8))
    account, skips = log.ledger.close(FORMAT)
    first, last = log.events.time[[0, -1]].tolist()
    digits = significant_digits(log.events.time)
    step = 2 * float(rounding_error(np.array(last), digits))
    del log.events

    station, stations, departure, rate_notes = _transmit(hops, log.devices, digits, options)
    departure = np.where(departure > last + step, np.nan, np.minimum(departure, last))
    packets = follow(hops, departure, log.flows, last)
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
        exit=packets.exit,
        job_outcome=packets.job_outcome,
    )
    return Trace(
        rows.take(np.argsort(hops.arrival, kind="stable")),
        stations,
        Clock("s"),
        account,
        tuple(flow.name for flow in flows),
        notes=(*skips, *rate_notes, *_packet_notes(packets, flows), *_stamp_notes(hops, departure, digits, step)),
        packets=True,
        links=True,
        recorded=(first, last),
    )


def _transmit(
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


def _packet_notes(packets: Packets, flows: Sequence[Flow]) -> Iterator[Note]:
    held = f" {counted(packets.held, 'packet')} waited in one at a router, which counts as transit." * bool(
        packets.held
    )
    yield Note(
        "device_queues_only",
        "ns-3 traces device queues only. Waits and drops in a queue disc before one are not in its figures, and those "
        f"at a packet's source are in none.{held}",
    )
    if packets.vanished:
        yield Note(
            "packets_vanish",
            f"{counted(packets.vanished, 'packet')} left the trace with no `d` line, where others for the same address "
            "went on, and count as lost when last seen. A queue disc or flow control drops packets in that way.",
        )
    if packets.unheard:
        yield Note(
            "delivery_assumed",
            f"{counted(packets.unheard, 'packet')} went to a device that is not traced, and count as delivered when "
            "sent. Trace all devices, and name all their files.",
        )
    if unfollowed := [flow.name for flow in flows if flow.reach in (ALIKE, SPREAD)]:
        yield Note(
            "packets_not_followed",
            f"Only unicast IPv4 packets can be followed from link to link. For {listing(unfollowed, 3)}, each hop "
            "counts as a packet, so counts, delay and loss are by hop, not end to end.",
        )


def _stamp_notes(hops: Hops, departure: Floats, digits: int, step: float) -> Iterator[Note]:
    stays = (departure - hops.arrival)[~np.isnan(departure)]
    if len(stays) and step > stays.mean() / 10:
        yield Note(
            "coarse_stamps",
            f"Times have {digits} digits, so the last are rounded to {show_duration(step)}, which blurs waits "
            "and service times. In the script, call stream->GetStream()->precision(12).",
        )
