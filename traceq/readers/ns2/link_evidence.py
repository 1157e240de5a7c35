"""What ns-2's packets show of a link's rate, from the running totals in its row of `NetworkState.links`."""

import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from traceq.readers import link_rates as lr
from traceq.readers.link_rates import Flight, LinkRate, Range, roundest
from traceq.readers.ns2 import network as nw
from traceq.readers.options import Link
from traceq.trace import Floats

_WIDEST = 1.3  # the ends of a range of rates that counts as known differ by at most this factor


def _digits(value: float) -> int:
    return len(f"{value:.12e}".partition("e")[0].replace(".", "").rstrip("0"))


class Ns2LinkEvidence(lr.LinkEvidence):
    """`totals` is the link's row. `declared` has the links that a nam file describes."""

    inferred_note = (
        "The rate and delay of {count} are inferred from the packets' times. S and U rest on the rates; --link "
        "overrides them."
    )

    def __init__(self, name: str, totals: Sequence[float], declared: Mapping[str, Link]) -> None:
        self._totals, tick = totals, totals[nw.TICK]
        self.reverse, self.used = "-".join(reversed(name.split("-"))), tick > 0
        self._declared = declared.get(name) or declared.get(self.reverse)
        # The true flight is within a tick of both the longest and the shortest that were seen.
        self._small = Flight(totals[nw.SMALL], totals[nw.SMALL_MOST] - tick, totals[nw.SMALL_LEAST] + tick)
        self._large = Flight(totals[nw.LARGE], totals[nw.LARGE_MOST] - tick, totals[nw.LARGE_LEAST] + tick)
        self.flights = [self._small, self._large] if self._has_fixed_delay() else []
        self._per_byte = self._per_byte_range()

    def _regression(self) -> tuple[float, float]:
        """The slope of flight over size, and the sum of the squared residuals less an allowance for floating point."""
        n, x, y, xx, xy, yy = self._totals[nw.FLIGHTS : nw.SUM_YY + 1]
        xx, xy, yy = xx - x * x / n, xy - x * y / n, yy - y * y / n
        return (xy / xx, yy - xy * xy / xx - 1e-9 * yy) if xx > 0 else (0.0, yy - 1e-9 * yy)

    def _has_fixed_delay(self) -> bool:
        """Whether the flights lie on one straight line over size, as far as the stamps can tell."""
        totals, count, tick = self._totals, self._totals[nw.FLIGHTS], self._totals[nw.TICK]
        # A satellite moves, which a few packets would not show.
        if count < (10 if totals[nw.IS_SATELLITE] else 1) or totals[nw.IS_LAN]:
            return False
        spread = max(totals[nw.SMALL_MOST] - totals[nw.SMALL_LEAST], totals[nw.LARGE_MOST] - totals[nw.LARGE_LEAST])
        return self._regression()[1] <= count * tick**2 and spread <= 2 * tick

    def _per_byte_range(self) -> Range:
        """Seconds a byte, by the flights and by the packets that left back to back."""
        totals, large = self._totals, self._large
        low, high = lr.per_byte_between(self._small, large) if self.flights else lr.ANY_RANGE
        enough = totals[nw.PAIRS] >= (3 if totals[nw.IS_SATELLITE] else 1) and not totals[nw.IS_LAN]
        if enough and totals[nw.LEAST_PER_BYTE] <= totals[nw.MOST_PER_BYTE]:
            # Within a run of back-to-back packets the rounding cancels.
            time, slack, size = totals[nw.PAIR_TIME], totals[nw.RUNS] * totals[nw.TICK], totals[nw.PAIR_BYTES]
            least, most = max((time - slack) / size, totals[nw.LEAST_PER_BYTE]), (time + slack) / size
            # A scheduler that idles while packets wait spoils the gaps, but not the flights.
            if least <= high and low <= most:
                low, high = max(low, least), min(high, most)
        # No transmission outlasts the next dequeue, or its own flight.
        return low, min(high, totals[nw.MOST_PER_BYTE], large.most / large.size if large.size else math.inf)

    def allows(self, rate: float, delay: float | None = None) -> bool:
        (low, high), large = self._per_byte, self._large
        fits_delay = delay is None or large.least <= 8 * large.size / rate + delay <= large.most
        return fits_delay and low * (1 - 1e-9) <= 8 / rate <= high * (1 + 1e-9)

    def own_rate(self) -> LinkRate:
        stated = self._declared
        # One line of nam stands for both directions, which may differ.
        if not stated or (self.used and not self.allows(stated.rate)):
            return self._measure(self._per_byte)
        delay = self.delay(stated.rate)
        agrees = delay is None or stated.delay is None or abs(delay - stated.delay) <= 2 * nw.WIRED_TICK
        return LinkRate(stated.rate, stated.delay if agrees else delay, lr.DECLARED)

    def reverse_rate(self, reverse: Self, known: LinkRate) -> LinkRate:
        """Where neither direction shows a rate, the two together may: one has the data, the other small ACKs."""
        if not self.flights:
            return LinkRate()
        if known.basis in (lr.UNKNOWN, lr.REVERSE) and reverse.flights:
            smaller, larger = sorted((self, reverse), key=lambda link: link._small.size)
            known = reverse._measure(lr.per_byte_between(smaller._small, larger._large))
            rate, delay = known.rate, known.delay
            # Any two flights fit some rate and delay. Round ones are unlikely to fit by chance.
            if rate is None or delay is None or max(_digits(rate), _digits(delay)) > 3 or not reverse.allows(rate):
                return LinkRate()
        return super().reverse_rate(reverse, known)

    def _measure(self, per_byte: Range) -> LinkRate:
        """The rate and delay with the fewest digits in all: 155 Mb/s and 10 ms rather than 160 Mb/s and 10.001 ms."""
        if (rate := lr.roundest_rate(per_byte, _WIDEST)) is None:
            return LinkRate()
        (low, high), small, large = per_byte, self._small, self._large
        if (delay := self.delay(rate)) and _digits(delay) > 1 and large.size:
            rounder = roundest(small.least - small.size * high, small.most - small.size * low)
            least, most = max(low, (large.least - rounder) / large.size), min(high, (large.most - rounder) / large.size)
            if least <= most:
                # Rounding averages out over many packets, which the range does not count on.
                likely = min(max((self._mean_flight(large.size) - rounder) / large.size, least), most)
                other = roundest(8 / most, 8 / least, 8 / likely)
                if self.delay(other) == rounder and _digits(other) + _digits(rounder) < _digits(rate) + _digits(delay):
                    rate, delay = other, rounder
        return LinkRate(rate, delay, lr.MEASURED, max(8 / low / rate - 1, 1 - 8 / high / rate))

    def _mean_flight(self, size: float) -> float:
        totals, (n, x, y) = self._totals, self._totals[nw.FLIGHTS : nw.SUM_Y + 1]
        return totals[nw.FIRST_FLIGHT] + y / n + self._regression()[0] * (size - totals[nw.FIRST_SIZE] - x / n)


def allow_for_six_digits(links: Floats, end: float) -> Floats:
    """The links' totals with a wider tick, if times are rounded to six significant digits, as old releases write them.

    Round times look the same as rounded ones, but their flights do not vary. `end` is the trace's last time.
    """
    tick = nw.WIRED_TICK * 10 ** max(math.floor(math.log10(max(end, 0.1))) + 1, 0)
    wired = links[:, nw.TICK] == nw.WIRED_TICK
    spread = np.max(links[:, [nw.SMALL_MOST, nw.LARGE_MOST]] - links[:, [nw.SMALL_LEAST, nw.LARGE_LEAST]], axis=1)
    if not (wired & (links[:, nw.IS_LAN] == 0) & (spread > 2 * nw.WIRED_TICK) & (spread <= 2 * tick)).any():
        return links
    links, slack = links.copy(), (tick - nw.WIRED_TICK) / links[wired, nw.SMALL].clip(1)
    links[wired, nw.TICK] = tick
    links[wired, nw.MOST_PER_BYTE] += slack
    links[wired, nw.LEAST_PER_BYTE] -= slack
    return links
