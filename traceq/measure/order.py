"""The order in which a station serves those who wait, as its trace shows it."""

from dataclasses import dataclass

import numpy as np

from traceq.trace import Floats, Integers, Trace, Visits

_MOST_VISITS = 500_000
_MOST_CLASSES = 200
_FEWEST_EXCEPTIONS = 4


@dataclass(frozen=True)
class ServiceOrder:
    discipline: str = "fcfs"  # or lcfs, sjf or priority
    ranks: tuple[int, ...] = ()  # under priority, of each class; the lowest goes first


def service_orders(trace: Trace) -> list[ServiceOrder]:
    """By station. It is first come, first served unless another rule explains nearly all that this does not."""
    rows = trace.rows.take(slice(_MOST_VISITS))
    rows = rows.take(rows.start > rows.arrival + trace.overlap)
    rows = rows.take(np.lexsort((rows.arrival, rows.start, rows.station)))
    # Each visit was preferred to the next one served, if that was waiting by then.
    preferred = (np.diff(rows.station) == 0) & (np.diff(rows.start) > trace.overlap)
    preferred = np.flatnonzero(preferred & (rows.arrival[1:] < rows.start[:-1] - trace.overlap))
    overtook = rows.arrival[preferred] > rows.arrival[preferred + 1] + trace.overlap
    orders = [ServiceOrder()] * len(trace.stations)
    for station in np.flatnonzero(np.bincount(rows.station[preferred[overtook]]) >= _FEWEST_EXCEPTIONS).tolist():
        own = preferred[rows.station[preferred] == station]
        orders[station] = _best_order(rows.take(own), rows.take(own + 1), len(trace.classes), trace.overlap)
    return orders


def _best_order(chosen: Visits, passed: Visits, classes: int, slack: float) -> ServiceOrder:
    later = chosen.arrival > passed.arrival + slack
    longer = chosen.departure - chosen.start > passed.departure - passed.start + 2 * slack
    exceptions = {
        ServiceOrder("lcfs"): (chosen.arrival < passed.arrival - slack).sum(),
        ServiceOrder("sjf"): longer.sum(),
    }
    if chosen.job_class is not None and passed.job_class is not None and 1 < classes <= _MOST_CLASSES:
        overtakes = np.zeros((classes, classes))
        np.add.at(overtakes, (chosen.job_class[later], passed.job_class[later]), 1)
        ranks = _ranks(overtakes)
        gap = ranks[chosen.job_class] - ranks[passed.job_class]
        exceptions = {
            ServiceOrder("priority", tuple(ranks.tolist())): ((gap > 0) | (gap == 0) & later).sum()
        } | exceptions
    best = min(exceptions, key=exceptions.__getitem__)
    return best if exceptions[best] <= later.sum() / 4 else ServiceOrder()


def _ranks(overtakes: Floats) -> Integers:
    """A class is below those that overtake it and that it hardly ever overtakes. Others share a rank."""
    above = overtakes > 4 * overtakes.T
    ranks = np.zeros(len(overtakes), np.int64)
    for _ in ranks:
        ranks = (above * (ranks[:, None] + 1)).max(axis=0)
    return ranks
