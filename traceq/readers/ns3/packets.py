"""Hops joined into packets, and how each packet ended."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from traceq.readers.ns3.flows import CONTROL, NUMBERED, SPREAD, Flow
from traceq.readers.ns3.hops import Hops
from traceq.trace import COMPLETED, DROPPED, OVERHEAD, UNFINISHED, Floats, Integers, Mask, Outcomes


@dataclass(frozen=True)
class Packets:
    """By hop: its packet, and when and how that packet left the network."""

    job: Integers
    exit: Floats
    job_outcome: Outcomes
    # Counts of packets.
    held: int  # waited between a reception and the next device queue
    vanished: int  # lost with no `d`
    unheard: int  # sent to a receiver that is not traced


def _continuing(hops: Hops, numbered: Mask) -> Mask:
    """Among hops sorted by packet and time, those that carry on from the one before rather than reuse its id."""
    sent = ~np.isnan(hops.start) & ~hops.corrupted & numbered
    routed = hops.ttl[1:] < hops.ttl[:-1]
    # A bridge keeps the TTL, and logs no reception.
    bridged = (hops.ttl[1:] == hops.ttl[:-1]) & (hops.device[1:] != hops.device[:-1]) & np.isnan(hops.received[:-1])
    return np.append(False, (hops.packet[1:] == hops.packet[:-1]) & sent[:-1] & (routed | bridged))


def follow(hops: Hops, departure: Floats, flows: Sequence[Flow], end: float) -> Packets:
    order = np.lexsort((-hops.ttl, hops.arrival, hops.packet))
    hops, departure = hops.take(order), departure[order]
    reach = np.array([flow.reach for flow in flows])[hops.flow]
    continues = _continuing(hops, reach == NUMBERED)
    last = np.append(~continues[1:], True)
    heard = ~np.isnan(hops.received)
    rests = (np.roll(hops.arrival, -1) - hops.received)[~last & heard]

    # What became of other packets for the same address on the same link says what should have become of this one.
    route = np.unique([flow.destination for flow in flows], return_inverse=True)[1][hops.flow] << 32 | hops.device
    stranded = last & heard & ~hops.corrupted & np.isin(route, route[~last])
    silent = last & ~heard & ~np.isnan(hops.start) & (reach < SPREAD)
    flight = np.full(hops.device.max() + 1, np.nan)
    np.fmax.at(flight, hops.device[heard], (hops.received - hops.start)[heard])
    under_way = np.where(heard, hops.received + 2 * rests.max(initial=0), hops.start + 2 * flight[hops.device]) >= end
    unfinished = np.isnan(departure) | ((stranded | silent) & under_way)
    vanished = (stranded | (silent & np.isin(route, route[heard]))) & ~unfinished

    lost = ~np.isnan(hops.dropped) | hops.corrupted | vanished
    job_outcome = np.select([reach == CONTROL, unfinished, lost], [OVERHEAD, UNFINISHED, DROPPED], COMPLETED).astype(
        np.int8
    )
    exit = np.where(unfinished, np.nan, np.fmax(hops.received, departure))
    job = np.empty(len(order), np.int64)
    job[order] = np.cumsum(~continues) - 1
    # Packets are numbered as they enter.
    rank = np.argsort(np.argsort(hops.arrival[~continues], kind="stable"))
    unheard = silent & ~unfinished & ~vanished
    return Packets(
        rank[job],
        exit[last][job],
        job_outcome[last][job],
        int((rests > 0).sum()),
        int(vanished.sum()),
        int(unheard.sum()),
    )
