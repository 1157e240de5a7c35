"""Each link's rate and propagation delay, from the times of its packets.

The stamps are rounded, so each kind of evidence gives a range for the time that a byte takes. The rate is the roundest
number in that range, since a person chose it; where the range is wide or the evidence disagrees, it is unknown.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from traceq.notes import Note, counted, listing
from traceq.readers.ns2 import network as nw
from traceq.readers.ns2.links import TICK
from traceq.readers.options import EVERY_STATION, Link
from traceq.trace import Floats

GIVEN, DECLARED, MEASURED, MIRRORED, UNKNOWN = range(5)
_WIDEST = 0.15  # of a range that still counts as known, either way
_ROUGH = 0.03

Range = tuple[float, float]
Evidence = Sequence[float]  # a row of Network.links


@dataclass(frozen=True)
class Inferred:
    rate: float | None = None
    delay: float | None = None
    basis: int = UNKNOWN
    error: float = 0.0  # the most that the rate can be off, as a share


def roundest(low: float, high: float, near: float | None = None) -> float:
    """The number in the range with the fewest digits, and of those the nearest to `near`, or else to the middle."""
    if low <= 0:
        return 0.0
    middle, power = (low + high) / 2, math.floor(math.log10(high))
    for digits in range(-power, 16 - power):
        if low <= (value := round(middle, digits)) <= high:
            return value if near is None or not low <= round(near, digits) <= high else round(near, digits)
    return middle


def _digits(value: float) -> int:
    return len(f"{value:.12e}".partition("e")[0].replace(".", "").rstrip("0"))


def _flight(link: Evidence, field: int) -> Range:
    """The true flight of the smallest or the largest packets; an empty range if it varies."""
    return link[field + 2] - link[nw.TICK], link[field + 1] + link[nw.TICK]


def _steady(link: Evidence) -> bool:
    """Whether the flights lie on one straight line over size, as far as the stamps can tell."""
    n, x, y = link[nw.FLIGHTS], link[nw.SUM_X], link[nw.SUM_Y]
    # A satellite moves, which a few packets would not show.
    if n < (10 if link[nw.ORBITING] else 1) or link[nw.SHARED]:
        return False
    xx, xy, yy = link[nw.SUM_XX] - x * x / n, link[nw.SUM_XY] - x * y / n, link[nw.SUM_YY] - y * y / n
    residue = yy - (xy * xy / xx if xx > 0 else 0.0)
    spread = max(link[nw.SMALL_MOST] - link[nw.SMALL_LEAST], link[nw.LARGE_MOST] - link[nw.LARGE_LEAST])
    return residue <= n * link[nw.TICK] ** 2 + 1e-9 * yy and spread <= 2 * link[nw.TICK]


def _mean_flight(link: Evidence, size: float) -> float:
    """At this size, by the regression."""
    n, x, y = link[nw.FLIGHTS], link[nw.SUM_X], link[nw.SUM_Y]
    xx, xy = link[nw.SUM_XX] - x * x / n, link[nw.SUM_XY] - x * y / n
    return link[nw.FIRST_FLIGHT] + y / n + (xy / xx if xx > 0 else 0.0) * (size - link[nw.FIRST_SIZE] - x / n)


def _between(small: Evidence, large: Evidence) -> Range:
    """Seconds a byte, from the smallest packets of one link and the largest of another, or the same."""
    (a, b), (c, d), apart = _flight(small, nw.SMALL), _flight(large, nw.LARGE), large[nw.LARGE] - small[nw.SMALL]
    return ((c - b) / apart, (d - a) / apart) if apart > 0 else (0.0, math.inf)


def _back_to_back(link: Evidence) -> Range:
    """Seconds a byte, from packets that waited: each left just as the one before it had been sent."""
    if link[nw.PAIRS] < (3 if link[nw.ORBITING] else 1) or link[nw.FASTEST] > link[nw.SLOWEST] or link[nw.SHARED]:
        return 0.0, math.inf
    # Within a run of such packets the rounding cancels.
    time, slack, size = link[nw.PAIR_TIME], link[nw.RUNS] * link[nw.TICK], link[nw.PAIR_BYTES]
    return max((time - slack) / size, link[nw.FASTEST]), (time + slack) / size


def _slowest(link: Evidence) -> float:
    """No transmission outlasts the next dequeue, or its own flight."""
    flown = link[nw.FLIGHTS] and link[nw.LARGE]
    return min(link[nw.SLOWEST], _flight(link, nw.LARGE)[1] / link[nw.LARGE] if flown else math.inf)


def _own_range(link: Evidence) -> Range:
    low, high = _between(link, link) if _steady(link) else (0.0, math.inf)
    least, most = _back_to_back(link)
    # A scheduler that idles while packets wait spoils the second kind of evidence only.
    if least <= high and low <= most:
        low, high = max(low, least), min(high, most)
    return low, min(high, _slowest(link))


def _delay(link: Evidence, rate: float) -> float | None:
    if not _steady(link):
        return None
    (a, b), (c, d) = _flight(link, nw.SMALL), _flight(link, nw.LARGE)
    small, large = 8 * link[nw.SMALL] / rate, 8 * link[nw.LARGE] / rate
    low, high = max(a - small, c - large), min(b - small, d - large)
    return roundest(low, high) if low <= high and high >= 0 else None


def _from_range(link: Evidence, per_byte: Range, basis: int) -> Inferred:
    low, high = per_byte
    if not 0 < low <= high <= low * (1 + 2 * _WIDEST):
        return Inferred()
    rate = roundest(8 / high, 8 / low)
    if (delay := _delay(link, rate)) and _digits(delay) > 1 and (size := link[nw.LARGE]):
        # The delay was chosen too: 155 Mb/s with 10 ms is likelier than 160 Mb/s with 10.001 ms.
        least, most = _flight(link, nw.LARGE)
        (shortest, longest), small = _flight(link, nw.SMALL), link[nw.SMALL]
        rounder = roundest(shortest - small * high, longest - small * low)
        fastest, slowest = max(low, (least - rounder) / size), min(high, (most - rounder) / size)
        if fastest <= slowest:
            # Rounding averages out over many packets, which the range does not count on.
            likely = min(max((_mean_flight(link, size) - rounder) / size, fastest), slowest)
            other = roundest(8 / slowest, 8 / fastest, 8 / likely)
            if _delay(link, other) == rounder and _digits(other) + _digits(rounder) < _digits(rate) + _digits(delay):
                rate, delay = other, rounder
    return Inferred(rate, delay, basis, max(8 / low / rate - 1, 1 - 8 / high / rate))


def _allows(link: Evidence, rate: float) -> bool:
    low, high = _own_range(link)
    return low * (1 - 1e-9) <= 8 / rate <= high * (1 + 1e-9)


def _mirrored(link: Evidence, reverse: Evidence, known: Inferred) -> Inferred:
    """On the assumption of a duplex link, if this direction's flights bear it out."""
    if not _steady(link):
        return Inferred()
    if known.rate is None and _steady(reverse):
        low, high = _between(*sorted((link, reverse), key=lambda one: one[nw.SMALL]))
        known = _from_range(reverse, (low, high), MIRRORED)
        # Any two flights fit some rate and delay. Round ones are unlikely to fit by chance.
        if any(value is None or _digits(value) > 3 for value in (known.rate, known.delay)):
            return Inferred()
        if known.rate and not _allows(reverse, known.rate):
            return Inferred()
    if known.rate is None or known.delay is None or not _allows(link, known.rate):
        return Inferred()
    low, high = _flight(link, nw.LARGE)
    fits = low <= 8 * link[nw.LARGE] / known.rate + known.delay <= high
    return replace(known, basis=MIRRORED) if fits else Inferred()


def allow_for_six_digits(links: Floats, end: float) -> Floats:
    """Old releases of ns-2 write six significant digits. Round times look the same, but their flights do not vary."""
    tick = TICK * 10 ** max(math.floor(math.log10(max(end, 0.1))) + 1, 0)
    fine = links[:, nw.TICK] == TICK
    spread = np.maximum(*(links[:, field + 2] - links[:, field + 1] for field in (nw.SMALL, nw.LARGE)))
    if not (fine & (links[:, nw.SHARED] == 0) & (spread > 2 * TICK) & (spread <= 2 * tick)).any():
        return links
    links, slack = links.copy(), (tick - TICK) / links[fine, nw.SMALL].clip(1)
    links[fine, nw.TICK] = tick
    links[fine, nw.SLOWEST] += slack
    links[fine, nw.FASTEST] -= slack
    return links


def reverse_name(name: str) -> str:
    return "-".join(reversed(name.split("-")))


def infer_links(
    evidence: Mapping[str, Evidence], given: Mapping[str, Link], declared: Mapping[str, Link]
) -> dict[str, Inferred]:
    """By link. The user's word comes first, then a nam file's where the packets allow it, then the packets'."""
    found = {}
    for name, link in evidence.items():
        stated = declared.get(name) or declared.get(reverse_name(name))
        if user := given.get(name, given.get(EVERY_STATION)):
            found[name] = Inferred(user.rate, _delay(link, user.rate) if user.delay is None else user.delay, GIVEN)
        elif stated and (not link[nw.TICK] or _allows(link, stated.rate)):
            # One line of nam stands for both directions, which may differ.
            delay = _delay(link, stated.rate)
            agrees = delay is None or stated.delay is None or abs(delay - stated.delay) <= 2 * TICK
            found[name] = Inferred(stated.rate, stated.delay if agrees else delay, DECLARED)
        else:
            found[name] = _from_range(link, _own_range(link), MEASURED) if link[nw.TICK] else Inferred()
    return found | {
        name: _mirrored(evidence[name], evidence[reverse], found[reverse])
        for name, link in found.items()
        if link.rate is None and (reverse := reverse_name(name)) in found
    }


def rate_notes(links: Mapping[str, Inferred], evidence: Mapping[str, Evidence]) -> Iterator[Note]:
    def names(basis: int) -> list[str]:
        return [name for name, link in links.items() if link.basis == basis and evidence[name][nw.TICK]]

    if measured := names(MEASURED):
        message = f"The rate and delay of {counted(len(measured), 'link')} are inferred from the packets' times."
        yield Note("link_inferred", f"{message} S and U rest on the rates; --link overrides them.")
    if mirrored := names(MIRRORED):
        yield Note(
            "link_assumed_duplex",
            f"The packets on {listing(mirrored)} do not show the rate alone. It is taken to be that of the reverse "
            "direction, which fits their times. Pass --link if the directions differ.",
        )
    if rough := {name: link.error for name, link in links.items() if link.error > _ROUGH}:
        yield Note(
            "link_rough",
            f"The stamps are coarse for {listing(list(rough))}: the rate is the roundest that fits, and may be off by "
            f"{max(rough.values()):.0%}. Pass --link to be sure.",
        )
    if unknown := names(UNKNOWN):
        yield Note(
            "link_unknown",
            f"The rate of {listing(unknown)} cannot be told from the packets, so N, R, S and U are unknown there; "
            f"waits and Nq are exact. Pass it, as in --link {unknown[0]}=10Mb.",
        )
    if wrong := [name for name in names(GIVEN) if not _allows(evidence[name], links[name].rate or 1)]:
        yield Note("link_disagrees", f"The packets' times on {listing(wrong)} do not fit the rate given by --link.")
