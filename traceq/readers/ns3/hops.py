"""Events as hops: a packet's stay in one device queue, and its reception at the other end of the link."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from traceq.compiled import kernel
from traceq.readers.ns3.flows import ALIKE, NUMBERED
from traceq.readers.ns3.log import Log
from traceq.readers.ns3.tokenizer import CORRUPTED, DEQUEUE, DROP, ENQUEUE, RECEIVE, SERIAL_BITS, TTL_BITS
from traceq.trace import Floats, Integers, Mask

NONE = -1


@dataclass(frozen=True)
class Hops:
    """Times are NaN for what did not happen."""

    device: Integers
    flow: Integers
    packet: Integers  # flow and serial; ids wrap around, so it names a packet only for a while
    ttl: Integers
    size: Floats
    ethernet: Mask
    arrival: Floats
    start: Floats
    dropped: Floats
    received: Floats
    corrupted: Mask  # the receiver dropped it
    receiver: Integers

    def take(self, rows: Integers | slice) -> "Hops":
        return Hops(*(getattr(self, column.name)[rows] for column in fields(self)))


@kernel
def _match(key: Integers, opens: Mask, newest: Mask, mate: Integers, waiting: Integers) -> None:
    """Give each closing event an opening one before it with the same key: the oldest, or for `newest` the last."""
    head = tail = 0
    for i in range(len(key)):
        if i and key[i] != key[i - 1]:
            head = tail
        if opens[i]:
            if newest[i]:
                head = tail
            waiting[tail] = i
            tail += 1
        elif head < tail:
            mate[i] = waiting[head]
            head += 1


def _mates(events: Integers, keys: list[Integers], opens: Mask, newest: Mask) -> tuple[Integers, Integers]:
    """Among some events, the closing ones that have a mate, and their mates. The other arguments are by event."""
    order = events[np.lexsort([key[events] for key in keys])]
    differs = np.logical_or.reduce([np.diff(key[order], prepend=0) != 0 for key in keys])
    mate, waiting = np.full((2, len(order)), NONE)
    _match.sized(len(order))(np.cumsum(differs), opens[order], newest[order], mate, waiting)
    return order[mate != NONE], order[mate[mate != NONE]]


def find_hops(log: Log, reach: NDArray[np.int8]) -> Hops:
    """The hops by device, each device's in the order of their starts. `reach` is by flow."""
    events = log.events
    kind, time = events.kind, np.append(events.time, np.nan)  # the last place is the time of NONE
    packet = events.flow << SERIAL_BITS | events.serial
    copy = packet << TTL_BITS | events.ttl
    numbered = reach[events.flow] == NUMBERED
    # What follows each event: an enqueue's dequeue or drop, and a dequeue's reception.
    sequel = np.full(len(time), NONE)

    # Matching by header as well as by order keeps one missing line from shifting every wait after it.
    # A drop is a refusal, with no `+`, unless the very same packet is waiting.
    queued = np.flatnonzero((kind == ENQUEUE) | (kind == DEQUEUE) | ((kind == DROP) & numbered))
    closing, opening = _mates(queued, [copy, events.device], kind == ENQUEUE, np.zeros(len(kind), np.bool_))
    sequel[opening] = closing
    paired = np.zeros(len(kind), np.bool_)
    paired[closing] = True
    remedy = "Analyse the whole trace, with its `+` lines."
    log.reject(np.flatnonzero((kind == DEQUEUE) & ~paired), "dequeued but never enqueued", remedy)

    arriving = (kind == RECEIVE) | (kind == CORRUPTED)
    flying = np.flatnonzero((arriving | (paired & (kind == DEQUEUE))) & (reach[events.flow] <= ALIKE))
    closing, opening = _mates(flying, [copy], ~arriving, numbered)
    sequel[opening] = closing
    log.ledger.ignore("reception of a broadcast, or from an untraced device", int(arriving.sum()) - len(closing))

    first = np.flatnonzero((kind == ENQUEUE) | ((kind == DROP) & ~paired))
    first = first[np.lexsort((sequel[first], events.device[first]))]
    second = np.where(kind[first] == DROP, first, sequel[first])
    third, sent = sequel[second], kind[second] == DEQUEUE
    return Hops(
        events.device[first],
        events.flow[first],
        packet[first],
        events.ttl[first].astype(np.int64),
        events.size[first],
        events.ethernet[first],
        arrival=time[first],
        start=np.where(sent, time[second], np.nan),
        dropped=np.where(sent, np.nan, time[second]),
        received=time[third],
        corrupted=(third != NONE) & (kind[third] == CORRUPTED),
        receiver=np.where(third != NONE, events.device[third], NONE),
    )
