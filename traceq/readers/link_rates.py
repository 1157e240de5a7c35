"""Each link's rate and propagation delay, from the times of its packets. The ns-2 and ns-3 readers share it.

Stamps are rounded, so the packets give only a range for the time that a byte takes. The rate is the roundest number in
that range, since a person chose it. Where the range is wide or the evidence disagrees, the rate is unknown.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple, Self

from traceq.notes import Note, counted, listing
from traceq.readers.options import EVERY_STATION, Link

Range = tuple[float, float]
ANY_RANGE = (0.0, math.inf)
# Where a rate comes from: --link, the trace's own description of the link, its packets, or the reverse direction.
GIVEN, DECLARED, MEASURED, REVERSE, UNKNOWN = range(5)
_ROUGH = 0.03
_NOTES = {
    "link_assumed_duplex": "The packets on {names} do not show the rate alone. It is taken to be that of the reverse "
    "direction, which fits their times. Pass --link if the directions differ.",
    "link_rough": "The stamps are coarse for {names}: the rate is the roundest that fits, and may be off by "
    "{error:.0%}. Pass --link to be sure.",
    "link_unknown": "The rate of {names} cannot be told from the packets, so N, R, S and U are unknown there; waits "
    "and Nq are exact. Pass it, as in --link {first}=10Mb.",
    "link_disagrees": "The packets' times on {names} do not fit the rate given by --link.",
    "link_shared": "At {names} the medium is shared. S and U count transmission alone, without the backoff before it.",
}


class LinkRate(NamedTuple):
    rate: float | None = None  # bit/s
    delay: float | None = None  # s
    basis: int = UNKNOWN
    error: float = 0.0  # the most that the rate can be off, as a share


class Flight(NamedTuple):
    """Bounds on the time from dequeue to reception, which is transmission plus delay, for packets of one size."""

    size: float
    least: float
    most: float


def roundest(low: float, high: float, near: float | None = None) -> float:
    """The number in the range with the fewest digits, and of those the nearest to `near`, or else to the middle."""
    if low <= 0:
        return 0.0
    middle, power = (low + high) / 2, math.floor(math.log10(high))
    for digits in range(-power, 16 - power):
        if low <= (value := round(middle, digits)) <= high:
            return value if near is None or not low <= round(near, digits) <= high else round(near, digits)
    return middle


def roundest_rate(per_byte: Range, widest: float) -> float | None:
    """In bit/s, for a range of seconds a byte. None if the range is empty, or its ends differ by over that factor."""
    low, high = per_byte
    return roundest(8 / high, 8 / low) if 0 < low <= high <= low * widest else None


def per_byte_between(small: Flight, large: Flight) -> Range:
    """Seconds a byte: both flights have the same delay, so their difference is all transmission."""
    apart = large.size - small.size
    return ((large.least - small.most) / apart, (large.most - small.least) / apart) if apart > 0 else ANY_RANGE


class LinkEvidence(ABC):
    """What the packets show of one direction of a link. A subclass allows for the way its simulator rounds times."""

    inferred_note: str  # the message of link_inferred, like those in _NOTES
    flights: list[Flight]  # by rising size
    reverse: str | None  # the name of the opposite direction
    used = True  # an unused link gets no note
    has_backoff = False  # a packet waits for a shared medium after its dequeue

    @abstractmethod
    def allows(self, rate: float, delay: float | None = None) -> bool:
        """Whether the packets' times fit this rate and, if there is one, this delay."""

    @abstractmethod
    def own_rate(self) -> LinkRate:
        """The rate by this direction alone."""

    def reverse_rate(self, reverse: Self, known: LinkRate) -> LinkRate:
        """`known`, the rate of the opposite direction, if this direction's packets fit it."""
        fits = known.rate is not None and known.delay is not None and self.allows(known.rate, known.delay)
        return known._replace(basis=REVERSE) if fits else LinkRate()

    def delay_range(self, rate: float) -> Range:
        """The delays that fit every flight at this rate."""
        least = max((flight.least - 8 * flight.size / rate for flight in self.flights), default=0.0)
        most = min((flight.most - 8 * flight.size / rate for flight in self.flights), default=math.inf)
        return max(least, 0.0), most

    def delay(self, rate: float) -> float | None:
        least, most = self.delay_range(rate)
        return roundest(least, most) if least <= most < math.inf else None


def infer_links(evidence: Mapping[str, LinkEvidence], given: Mapping[str, Link]) -> dict[str, LinkRate]:
    """Each link's rate, by name: from --link, or else from its own packets, or else from its reverse direction."""
    found = {}
    for name, link in evidence.items():
        if user := given.get(name, given.get(EVERY_STATION)):
            found[name] = LinkRate(user.rate, link.delay(user.rate) if user.delay is None else user.delay, GIVEN)
        else:
            found[name] = link.own_rate()
    for name, link in evidence.items():
        if found[name].rate is None and link.reverse in found:
            found[name] = link.reverse_rate(evidence[link.reverse], found[link.reverse])
    return found


def link_notes(evidence: Mapping[str, LinkEvidence], found: Mapping[str, LinkRate]) -> list[Note]:
    """The notes on what `infer_links` found."""
    links = {name: link for name, link in found.items() if evidence[name].used}
    given = {name: link.rate for name, link in links.items() if link.basis == GIVEN and link.rate}
    about = {
        "link_inferred": [name for name, link in links.items() if link.basis == MEASURED],
        "link_assumed_duplex": [name for name, link in links.items() if link.basis == REVERSE],
        "link_rough": [name for name, link in links.items() if link.error > _ROUGH],
        "link_unknown": [name for name, link in links.items() if link.basis == UNKNOWN],
        "link_disagrees": [n for n in given if not (evidence[n].has_backoff or evidence[n].allows(given[n]))],
        "link_shared": [name for name in given if evidence[name].has_backoff],
    }
    notes = []
    for code, names in about.items():
        if names:
            message = evidence[names[0]].inferred_note if code == "link_inferred" else _NOTES[code]
            count, error = counted(len(names), "link"), max(links[name].error for name in names)
            notes.append(Note(code, message.format(names=listing(names), first=names[0], count=count, error=error)))
    return notes
