"""What ns-3's packets show of a link's rate, and when each transmission ends at that rate."""

import math
from collections.abc import Sequence

import numpy as np

from traceq.readers import link_rates as lr
from traceq.readers.ns3.hops import Hops
from traceq.trace import Floats

# The ends of a range that counts as known differ by at most these factors; those of a short delay, by a few µs.
_WIDEST, _WIDEST_DELAY, _CLOSE_ENOUGH = 1.05, 1.25, 3e-6
_STEP = 1e-9  # of ns-3's clock


def _last_place(times: Floats, digits: int) -> Floats:
    return np.asarray(10.0 ** (np.floor(np.log10(np.maximum(times, _STEP)) + 1e-12) + 1 - digits))


def significant_digits(times: Floats) -> int:
    """How many the times were written with: six, unless the script raised the stream's precision."""
    digits = 6
    while digits < 15 and (np.abs((steps := times / _last_place(times, digits)) - np.rint(steps)) > 0.05).any():
        digits += 1
    return digits


def rounding_error(times: Floats, digits: int) -> Floats:
    """The most by which each time can be off, if it was written with that many significant digits."""
    return _last_place(times, digits) / 2 + _STEP


class Ns3LinkEvidence(lr.LinkEvidence):
    """`hops` are those of one device, in the order of their starts. `devices` has the names of all devices."""

    inferred_note = "The rate of {names} is inferred from the packets' times. S and U rest on it; --link overrides it."

    def __init__(self, hops: Hops, digits: int, devices: Sequence[str]) -> None:
        self.sent = sent = np.flatnonzero(~np.isnan(hops.start))
        self._size, self._start, self._waited = hops.size[sent], hops.start[sent], hops.arrival[sent] < hops.start[sent]
        self._error = rounding_error(self._start, digits)
        self.has_sizes, self.has_backoff = not np.isnan(self._size).any(), bool(hops.ethernet.any())
        received = np.flatnonzero(~np.isnan(hops.received))
        self.reverse = devices[hops.receiver[received[0]]] if len(received) else None
        self.flights = _flights(hops.size[received], hops.start[received], hops.received[received], digits)
        low, high = lr.per_byte_between(self.flights[0], self.flights[-1]) if self.flights else lr.ANY_RANGE
        least, most = self._per_byte_by_dequeues()
        self._per_byte = max(low, least), min(high, most)

    def _per_byte_by_dequeues(self) -> lr.Range:
        """A packet that waited left just as the one before it had been sent. Within a run, rounding cancels."""
        start, error = self._start, self._error
        slowest = ((np.diff(start) + error[1:] + error[:-1]) / self._size[:-1]).min(initial=math.inf)
        at = np.arange(len(start))
        begin = np.maximum.accumulate(np.where(self._waited, 0, at))
        at, begin = at[at > begin], begin[at > begin]
        sent = np.cumsum(self._size) - self._size
        time, size = start[at] - start[begin], sent[at] - sent[begin]
        slack = error[at] + error[begin] + _STEP * (at - begin)
        return float(((time - slack) / size).max(initial=0)), float(((time + slack) / size).min(initial=slowest))

    def allows(self, rate: float, delay: float | None = None) -> bool:
        (low, high), (least, most) = self._per_byte, self.delay_range(rate)
        return self.has_sizes and low <= 8 / rate <= high and least <= (most if delay is None else delay) <= most

    def own_rate(self) -> lr.LinkRate:
        rate = None if self.has_backoff else lr.roundest_rate(self._per_byte, _WIDEST)
        return lr.LinkRate(rate, self.delay(rate), lr.MEASURED) if rate and self.allows(rate) else lr.LinkRate()

    def delay(self, rate: float) -> float | None:
        least, most = self.delay_range(rate)
        return super().delay(rate) if most <= least * _WIDEST_DELAY + _CLOSE_ENOUGH and not self.has_backoff else None

    def transmission_ends(self, rate: float) -> Floats:
        """For the hops in `sent`. An end within rounding of the next dequeue is moved there, so that no two overlap."""
        ends = self._start + 8 * self._size / rate
        gap, slack = self._start[1:] - ends[:-1], self._error[1:] + self._error[:-1]
        touching = (np.abs(gap) <= slack) & (self._waited[1:] | (gap < 0))
        ends[:-1] = np.where(touching, self._start[1:], ends[:-1])
        return ends


def _flights(size: Floats, start: Floats, received: Floats, digits: int) -> list[lr.Flight]:
    """For each size, the bounds that all packets of that size agree on."""
    sizes, group = np.unique(size, return_inverse=True)
    flight, slack = received - start, rounding_error(received, digits) + rounding_error(start, digits)
    least, most = np.full(len(sizes), -math.inf), np.full(len(sizes), math.inf)
    np.maximum.at(least, group, flight - slack)
    np.minimum.at(most, group, flight + slack)
    return list(map(lr.Flight, sizes.tolist(), least.tolist(), most.tolist()))
