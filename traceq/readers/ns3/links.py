"""Each link's rate and delay, from the times of its packets, and so when each transmission ends.

Stamps are rounded, so the evidence gives a range for the time that a byte takes. The rate is the roundest number in
that range, since a person chose it. Where the range is wide or the evidence disagrees, it is unknown.
"""

import math
from dataclasses import dataclass

import numpy as np

from traceq.readers.ns2.rates import roundest
from traceq.readers.ns3.hops import NONE, Hops
from traceq.trace import Floats

Range = tuple[float, float]
_ANY = (0.0, math.inf)
# The ends of a range that still counts as known differ by these factors; those of a short delay, by a few µs.
_WIDEST, _WIDEST_DELAY, _CLOSE_ENOUGH = 1.05, 1.25, 3e-6
_STEP = 1e-9  # of ns-3's clock


def _last_place(times: Floats, digits: int) -> Floats:
    return np.asarray(10.0 ** (np.floor(np.log10(np.maximum(times, _STEP)) + 1e-12) + 1 - digits))


@dataclass(frozen=True)
class Stamps:
    """How exactly times are written: to six significant digits, unless the script raised the stream's precision."""

    digits: int

    @staticmethod
    def of(times: Floats) -> "Stamps":
        digits = 6
        while digits < 15 and (np.abs((steps := times / _last_place(times, digits)) - np.rint(steps)) > 0.05).any():
            digits += 1
        return Stamps(digits)

    def error(self, times: Floats) -> Floats:
        """The most by which each can be off."""
        return _last_place(times, self.digits) / 2 + _STEP


class Evidence:
    """What the hops of one device show of its link."""

    def __init__(self, hops: Hops, stamps: Stamps) -> None:
        sent = np.flatnonzero(~np.isnan(hops.start))
        self.sent, self._size, self._start = sent, hops.size[sent], hops.start[sent]
        self._error = stamps.error(self._start)
        self._waited = hops.arrival[sent] < self._start
        self.sized = not np.isnan(self._size).any()
        # On a shared medium a packet also waits for the others' to pass, after its dequeue.
        self.shared = bool(hops.ethernet.any())
        received = hops.received[sent]
        flown = ~np.isnan(received)
        flight, slack = (received - self._start)[flown], (stamps.error(received) + self._error)[flown]
        self._flown, self._least, self._most = self._size[flown], flight - slack, flight + slack
        self.peer = int(hops.receiver[sent][flown][0]) if flown.any() else NONE

    def _by_flights(self) -> Range:
        """A flight is the delay and a transmission, so two sizes tell them apart."""
        if not len(self._flown) or not (apart := np.ptp(self._flown)):
            return _ANY
        small, large = self._flown == self._flown.min(), self._flown == self._flown.max()
        low = self._least[large].max() - self._most[small].min()
        return low / apart, (self._most[large].min() - self._least[small].max()) / apart

    def _by_dequeues(self) -> Range:
        """A packet that waited left just as the one before it had been sent. Within a run, rounding cancels."""
        start, error = self._start, self._error
        if len(start) < 2:
            return _ANY
        slowest = ((np.diff(start) + error[1:] + error[:-1]) / self._size[:-1]).min()
        at = np.arange(len(start))
        begin = np.maximum.accumulate(np.where(self._waited, 0, at))
        at, begin = at[at > begin], begin[at > begin]
        sent = np.cumsum(self._size) - self._size
        time, size = start[at] - start[begin], sent[at] - sent[begin]
        slack = error[at] + error[begin] + _STEP * (at - begin)
        return ((time - slack) / size).max(initial=0), ((time + slack) / size).min(initial=slowest)

    def _per_byte(self) -> Range:
        (a, b), (c, d) = self._by_flights(), self._by_dequeues()
        return max(a, c), min(b, d)

    def _delays(self, rate: float) -> Range:
        sending = 8 * self._flown / rate
        return (self._least - sending).max(initial=0), (self._most - sending).min(initial=math.inf)

    def allows(self, rate: float, delay: float | None = None) -> bool:
        (low, high), (least, most) = self._per_byte(), self._delays(rate)
        return bool(low <= 8 / rate <= high and least <= (most if delay is None else delay) <= most)

    def rate(self) -> float | None:
        if self.shared or not self.sized:
            return None
        low, high = self._per_byte()
        if not 0 < low <= high <= low * _WIDEST:
            return None
        rate = roundest(float(8 / high), float(8 / low))
        return rate if self.allows(rate) else None

    def delay(self, rate: float) -> float | None:
        least, most = self._delays(rate)
        known = least <= most <= least * _WIDEST_DELAY + _CLOSE_ENOUGH and not self.shared
        return roundest(float(least), float(most)) if known else None

    def ends(self, rate: float) -> Floats:
        """When each transmission ends. Within rounding that is the next dequeue, so that no two overlap."""
        ends = self._start + 8 * self._size / rate
        gap, slack = self._start[1:] - ends[:-1], self._error[1:] + self._error[:-1]
        touching = (np.abs(gap) <= slack) & (self._waited[1:] | (gap < 0))
        ends[:-1] = np.where(touching, self._start[1:], ends[:-1])
        return ends
