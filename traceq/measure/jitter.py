"""Delay variation of a flow: the mean absolute difference between the delays of packets sent one after the other."""

from dataclasses import dataclass

import numpy as np

from traceq.compiled import kernel
from traceq.measure.stays import Stays
from traceq.trace import COMPLETED, Codes, Floats, Outcomes, Window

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
def _differences(
    group: Codes,
    arrival: Floats,
    departure: Floats,
    outcome: Outcomes,
    start: float,
    limit: float,
    table: Floats,
) -> None:
    for row in range(len(arrival)):
        if outcome[row] == COMPLETED and start <= departure[row] < limit:
            g, delay = group[row] if len(group) else 0, departure[row] - arrival[row]
            if table[_LAST, g] == table[_LAST, g]:
                table[_PAIRS, g] += 1
                table[_SUM, g] += abs(delay - table[_LAST, g])
            else:
                table[_FIRST, g] = delay
            table[_LAST, g] = delay


def jitter(packets: Stays, window: Window) -> Jitter:
    """Over the packets delivered in the window; of two sent together, the one delivered first comes first."""
    gaps = np.diff(packets.arrival)
    ties = np.flatnonzero(gaps == 0)
    if len(packets.group):
        ties = ties[packets.group[ties] == packets.group[ties + 1]]
    if (gaps < 0).any() or (packets.departure[ties + 1] < packets.departure[ties]).any():
        packets = packets.take(np.lexsort((packets.departure, packets.arrival)))
    table = np.zeros((4, packets.groups))
    table[_FIRST:] = np.nan
    _differences.sized(len(packets))(
        packets.group,
        packets.arrival,
        packets.departure,
        packets.outcome,
        window.start,
        window.limit,
        table,
    )
    return Jitter(table)
