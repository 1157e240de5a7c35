"""How many requests each backend serves at once, from times that are cut to whole milliseconds.

A logged time is a date, rounded down, plus a timer, which is rounded down too, or up when its microseconds wrap
around a second. So it is less than 2 ms early and less than 1 ms late, and a request can seem to start 2 ms before
the one whose slot it takes has left. An overlap of 3 ms is real.
"""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from traceq.compiled import helper, kernel
from traceq.parallel import ordered_map
from traceq.stretches import stretches
from traceq.trace import Codes, Floats, Integers, Visits

Keys = NDArray[np.int32 | np.int64]

_ROUNDING = 0.002
_TIME_BITS = 44  # 278 years of ms on either side of the origin
MOST_BACKENDS = 1 << (63 - _TIME_BITS)
# When streaming, this many visits are held, and requests that outlast them all can go uncounted.
_HELD = 1 << 19


@helper
def _ms(time: float) -> int:
    return int(time * 1000 + (2.0 ** (_TIME_BITS - 1) + 0.5))


@kernel
def _keys(station: Codes, start: Floats, departure: Floats, first: int, bits: int, starts: Keys, ends: Keys) -> int:
    """Fill in a sort key for the start and the end of each visit that surely held a slot, and return their count.

    A key holds the ms after `first` in its low `bits`, and the station above them.
    """
    count = 0
    for i in range(len(station)):
        if departure[i] - start[i] > _ROUNDING + 0.0005:
            zero = (station[i] << bits) - first
            starts[count], ends[count] = zero + _ms(start[i] + _ROUNDING), zero + _ms(departure[i])
            count += 1
    return count


@kernel
def _sweep(starts: Keys, departures: Keys, bits: int, peaks: Integers) -> None:
    """Raise each station's `peaks` to the most visits in service at once, given the sorted keys."""
    # The i-th start comes before the i-th departure, so the peak only grows by one, when the start is also before
    # the departure that would keep it level. That test seldom passes, which makes it far faster than a merge.
    station, first, peak = -1, 0, 0
    for i in range(len(starts)):
        if starts[i] >> bits != station:
            station, first = starts[i] >> bits, i
            peak = peaks[station]
        if i - peak >= first and starts[i] < departures[i - peak]:
            peak += 1
            peaks[station] = peak


def _peak_in_service(rows: Visits, stations: int) -> Integers:
    """By station, the most requests that were surely in service at once."""

    def peaks_of(stretch: slice) -> Integers:
        part, peaks = rows.take(stretch), np.zeros(stations, np.int64)
        first = np.fmin.reduce(part.start, initial=np.inf)
        last = np.fmax.reduce(part.departure, initial=-np.inf)
        if first < last:
            bits = (_ms(last) - _ms(first)).bit_length()
            # Short keys sort twice as fast.
            starts, ends = np.empty((2, len(part)), np.int32 if stations << bits <= 1 << 31 else np.int64)
            count = _keys.sized(len(rows))(part.station, part.start, part.departure, _ms(first), bits, starts, ends)
            starts[:count].sort()
            ends[:count].sort()
            _sweep.sized(len(rows))(starts[:count], ends[:count], bits, peaks)
        return peaks

    # Requests that overlap are all present when the last of them starts, and so are together in some stretch.
    runs = [run for run, _ in stretches(rows.start, rows.departure)] or [slice(None)]
    return reduce(np.maximum, ordered_map(peaks_of, runs))


class RunningPeak:
    """`_peak_in_service` of a log that comes in pieces, over stretches that overlap by half."""

    def __init__(self) -> None:
        self._held: list[Visits] = []
        self._peaks = np.zeros(MOST_BACKENDS, np.int64)

    def add(self, rows: Visits, stations: int) -> None:
        self._held.append(Visits(rows.station, rows.arrival, rows.start, rows.departure, rows.outcome))
        if sum(map(len, self._held)) >= _HELD:
            self.peaks(stations)

    def peaks(self, stations: int) -> Integers:
        """By station, of all the rows added so far."""
        rows, peaks = Visits.join(self._held), self._peaks[:stations]
        self._held = [rows.take(slice(-_HELD // 2, None))]
        return np.maximum(peaks, _peak_in_service(rows, stations), out=peaks)
