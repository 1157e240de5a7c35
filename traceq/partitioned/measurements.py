"""The Measurements of a run on disk: MemoryMeasurements measures each slice, and the answers are merged."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any, cast

import numpy as np

from traceq.measure.distributions import Sketch
from traceq.measure.groupings import STATIONS, SYSTEM
from traceq.measure.measurements import Distributions, MemoryMeasurements
from traceq.measure.occupancy import Occupancy, number_in_service
from traceq.measure.servers import servers_settled
from traceq.measure.totals import Totals
from traceq.partitioned.store import Partition, Store
from traceq.partitioned.workers import Workers
from traceq.trace import Floats, Trace, Window

# Only the first regeneration point in each of so many stretches is kept. The estimates use a subset of that grid.
_STRETCHES = 1 << 14


class PartitionedMeasurements:
    def __init__(self, trace: Trace, store: Store, workers: Workers) -> None:
        self.trace = trace
        self._all = store.slices(trace, workers.rows)
        window = trace.window
        touching = [s for s in self._all if s.start < window.limit and any(b.until >= window.start for b in s.blocks)]
        self.slices = touching or self._all[:1]
        self._workers = workers
        self._in_service: Occupancy | None = None

    def _each(self, question: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
        return self._workers.map(partial(_ask, question, arguments), self.slices)

    def distributions(self, window: Window) -> dict[str, Distributions]:
        # The servers will be asked for next, and counting them now saves a pass over the disk.
        count_servers = len(self.slices) == len(self._all) and not servers_settled(self.trace)
        answers = self._workers.map(partial(_distributions, window, count_servers), self.slices)
        merged, self._in_service = reduce(
            lambda a, b: ({g: a[0][g].merge(b[0][g]) for g in a[0]}, a[1] and a[1].merge(b[1], adjacent=True)), answers
        )
        return cast(dict[str, Distributions], merged)

    def in_service(self) -> Occupancy:
        return self._in_service or reduce(
            lambda a, b: a.merge(b, adjacent=True), self._workers.map(_in_service, self._all)
        )

    def tally(self, edges: Mapping[str, Floats], closed: bool) -> dict[str, Totals]:
        return reduce(lambda a, b: {g: a[g] + b[g] for g in a}, self._each(MemoryMeasurements.tally, edges, closed))

    def quantiles(self, grouping: str, name: str, since: Floats, limit: float, shares: Floats) -> Floats:
        return self._sketch(MemoryMeasurements.sample, grouping, name, since, limit).quantiles(shares)

    def period_quantiles(self, name: str, edges: Floats, limit: float, shares: Floats) -> Floats:
        return self._sketch(MemoryMeasurements.period_sample, name, edges, limit).quantiles(shares)

    def _sketch(self, sample: Callable[..., Any], *arguments: Any) -> Sketch:
        return reduce(add, self._each(_sketched, sample, arguments))  # type: ignore[no-any-return]

    def exceeding(self, grouping: str, name: str, level: Floats, edges: Floats, closed: bool) -> Floats:
        return np.asarray(reduce(add, self._each(MemoryMeasurements.exceeding, grouping, name, level, edges, closed)))


def _ask(question: Callable[..., Any], arguments: tuple[Any, ...], piece: Partition) -> Any:
    return question(MemoryMeasurements(piece.own(), alone=True), *arguments)


def _sketched(measurements: MemoryMeasurements, sample: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return sample(measurements, *arguments).sketch()


def _busy(present: MemoryMeasurements, piece: Partition) -> Occupancy:
    whole = Window(*piece.trace.span)
    return number_in_service(present.sojourns(STATIONS), whole, piece.stretch(whole))


def _in_service(piece: Partition) -> Occupancy:
    return _busy(MemoryMeasurements(piece.load()[1]), piece)


def _distributions(
    window: Window, count_servers: bool, piece: Partition
) -> tuple[dict[str, Distributions], Occupancy | None]:
    own, present = (MemoryMeasurements(trace, alone=True) for trace in piece.load())
    found = own.distributions(window, (present, piece.stretch(window)))
    points = found[SYSTEM].occupancy.regenerations
    firsts = np.unique(np.searchsorted(points, np.linspace(window.start, window.end, _STRETCHES + 1)))
    points = points[firsts[firsts < len(points)]]
    thinned = {g: replace(s, occupancy=replace(s.occupancy, regenerations=points)) for g, s in found.items()}
    return thinned, _busy(present, piece) if count_servers else None
