"""An ns-3 trace as visits: each device queue is a station, each packet a job and each flow a class."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from traceq.clock import Clock
from traceq.errors import TraceError
from traceq.notes import Note, counted, listing
from traceq.readers.ns3.flows import ALIKE, SPREAD, Flow
from traceq.readers.ns3.hops import Hops, find_hops
from traceq.readers.ns3.links import Evidence, Stamps
from traceq.readers.ns3.log import FORMAT, Log
from traceq.readers.ns3.packets import Packets, follow
from traceq.readers.options import EVERY_STATION, ReadOptions
from traceq.readers.source import Source
from traceq.trace import COMPLETED, DROPPED, UNFINISHED, Floats, Station, Trace, Visits
from traceq.units import show_duration

_LINK_NOTES = {
    "link_inferred": "The rate of {} is inferred from the packets' times. S and U rest on it; --link overrides it.",
    "link_assumed_duplex": "The packets on {} do not show the rate alone. It is taken to be that of the reverse "
    "direction, which fits their times. Pass --link if the directions differ.",
    "link_unknown": "The rate of {} cannot be told from the packets, so N, R, S and U are unknown there; waits and Nq "
    "are exact. Pass it, as in --link {}=10Mb.",
    "link_disagrees": "The packets' times on {} do not fit the rate given by --link.",
    "link_shared": "At {} the medium is shared. S and U count transmission alone, without the backoff before it.",
}


def read_log(sources: Sequence[Source], options: ReadOptions) -> Trace:
    log = Log(sources, options.strict)
    hops = find_hops(log, np.array([flow.reach for flow in log.flows], np.int8))
    account, skips = log.ledger.close(FORMAT)
    first, last = log.events.time[[0, -1]].tolist()
    stamps = Stamps.of(log.events.time)
    del log.events

    devices, begins, station = np.unique(hops.device, return_index=True, return_inverse=True)
    parts = list(map(slice, begins, [*begins[1:], None]))
    links = {device: Evidence(hops.take(part), stamps) for device, part in zip(devices.tolist(), parts, strict=True)}
    stations, link_notes = _stations(log.devices, links, options)
    departure = np.fmax(hops.start, hops.dropped)
    for one, link, part in zip(stations, links.values(), parts, strict=True):
        if one.rate:
            departure[part][link.sent] = link.ends(one.rate)
    departure = np.where(departure > last + 2 * stamps.error(np.array(last)), np.nan, np.minimum(departure, last))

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
        notes=(*skips, *link_notes, *_packet_notes(packets, flows), *_stamp_notes(hops, departure, stamps, last)),
        packets=True,
        links=True,
        recorded=(first, last),
    )


def _stations(
    names: Sequence[str], links: dict[int, Evidence], options: ReadOptions
) -> tuple[tuple[Station, ...], list[Note]]:
    """The user's word comes first, then a link's own packets, then those of its reverse direction."""
    found: dict[int, Station] = {}
    about: dict[str, list[str]] = {code: [] for code in _LINK_NOTES}
    for device, link in links.items():
        name = names[device]
        given = options.link.get(name, options.link.get(EVERY_STATION))
        if given and not link.sized:
            raise TraceError(f"--link: packets at {name} have no IP header, and so no size. Leave out its rate.")
        rate = given.rate if given else link.rate()
        delay = given.delay if given and given.delay is not None else link.delay(rate) if rate else None
        found[device] = Station(name, 1, rate, delay, departures_known=rate is not None)
        if given and (link.shared or not link.allows(given.rate)):
            about["link_shared" if link.shared else "link_disagrees"].append(name)
        elif rate and not given:
            about["link_inferred"].append(name)
    for device, link in links.items():
        own, back = found[device], found.get(link.peer)
        if own.rate:
            continue
        if back and back.rate and back.delay is not None and link.sized and link.allows(back.rate, back.delay):
            found[device] = replace(back, name=own.name)
        about["link_assumed_duplex" if found[device].rate else "link_unknown"].append(own.name)
    notes = [Note(code, _LINK_NOTES[code].format(listing(some), some[0])) for code, some in about.items() if some]
    return tuple(found.values()), notes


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


def _stamp_notes(hops: Hops, departure: Floats, stamps: Stamps, last: float) -> Iterator[Note]:
    step, stays = 2 * float(stamps.error(np.array(last))), (departure - hops.arrival)[~np.isnan(departure)]
    if len(stays) and step > stays.mean() / 10:
        yield Note(
            "coarse_stamps",
            f"Times have {stamps.digits} digits, so the last are rounded to {show_duration(step)}, which blurs waits "
            "and service times. In the script, call stream->GetStream()->precision(12).",
        )
