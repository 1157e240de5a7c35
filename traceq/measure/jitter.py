"""Delay variation of a flow: the mean absolute difference between the delays of packets sent one after the other."""

from dataclasses import dataclass

import numpy as np

from traceq.compiled import kernel
from traceq.measure.distributions import Duration, define, value_at
from traceq.measure.sojourns import Sojourns
from traceq.trace import Floats, Integers, Window

_PAIRS, _SUM, _FIRST, _LAST = range(4)


@dataclass(frozen=True)
class Jitter:
    table: Floats  # [field, group]

    @property
    def mean(self) -> Floats:
        return self.table[_SUM] / np.where(self.table[_PAIRS] > 0, self.table[_PAIRS], np.nan)  # type: ignore[no-any-return]

    def merge(self, later: "Jitter", adjacent: bool) -> "Jitter":
        a, b = self.table, later.table
        step = np.abs(b[_FIRST] - a[_LAST]) if adjacent else np.full(a.shape[1], np.nan)
        first = np.where(np.isnan(a[_FIRST]), b[_FIRST], a[_FIRST])
        last = np.where(np.isnan(b[_LAST]), a[_LAST], b[_LAST])
        return Jitter(
            np.array([a[_PAIRS] + b[_PAIRS] + ~np.isnan(step), a[_SUM] + b[_SUM] + np.nan_to_num(step), first, last])
        )


@kernel
def _differences(response: Duration, start: float, limit: float, table: Floats, before: Integers) -> bool:
    """Fill the table; `before` holds each flow's latest row. Returns false as soon as a flow is out of order."""
    group, departure, arrival = response.group, response.end, response.begin
    for row in range(len(arrival)):
        delay = value_at(response, row, start, limit)
        if delay == delay:
            g = group[row] if len(group) else 0
            if before[g] < 0:
                table[_FIRST, g] = delay
            elif (arrival[row], departure[row]) < (arrival[before[g]], departure[before[g]]):
                return False
            else:
                table[_PAIRS, g] += 1
                table[_SUM, g] += abs(delay - table[_LAST, g])
            table[_LAST, g], before[g] = delay, row
    return True


def jitter(packets: Sojourns, window: Window) -> Jitter:
    """Over the packets delivered in the window; of two sent together, the one delivered first comes first."""
    table = np.zeros((4, packets.groups))
    table[_FIRST:] = np.nan
    response = define(packets, "response")
    if _differences.sized(len(packets))(response, window.start, window.limit, table, np.full(packets.groups, -1)):
        return Jitter(table)
    return jitter(packets.take(np.lexsort((packets.departure, packets.arrival))), window)
