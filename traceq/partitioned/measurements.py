"""The Measurements of a run on disk: MemoryMeasurements measures each slice, and the answers are merged."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any, cast

import numpy as np

from traceq.measure.distributions import Sketch
from traceq.measure.groupings import SYSTEM
from traceq.measure.in_service import InService, in_service
from traceq.measure.measurements import Distributions, MemoryMeasurements
from traceq.measure.occupancy import active_spans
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
        self._in_service: InService | None = None

    def _each(self, question: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
        return self._workers.map(partial(_ask, question, arguments), self.slices)

    def distributions(self, window: Window) -> dict[str, Distributions]:
        answers = self._workers.map(partial(_distributions, window), self.slices)
        merged, busy = reduce(
            lambda a, b: ({g: a[0][g].merge(b[0][g]) for g in a[0]}, InService.merge([a[1], b[1]])), answers
        )
        # The servers will be asked for next, and counting them now saves a pass over the disk.
        settled = all(station.servers or station.peak_in_service is not None for station in self.trace.stations)
        self._in_service = busy if settled or len(self.slices) == len(self._all) else None
        return cast(dict[str, Distributions], merged)

    def in_service(self) -> InService:
        return self._in_service or InService.merge(list(self._workers.map(_in_service, self._all)))

    def active_spans(self, least_gap: float) -> Floats:
        begins, ends = np.concatenate(list(self._each(MemoryMeasurements.active_spans, least_gap))).T
        return active_spans(begins, ends, least_gap)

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


def _in_service(piece: Partition, present: Trace | None = None) -> InService:
    return in_service(piece.load()[1] if present is None else present, piece.stretch(Window(*piece.trace.span)))


def _distributions(window: Window, piece: Partition) -> tuple[dict[str, Distributions], InService]:
    own, present = (MemoryMeasurements(trace, alone=True) for trace in piece.load())
    found = own.distributions(window, (present, piece.stretch(window)))
    points = found[SYSTEM].occupancy.regenerations
    firsts = np.unique(np.searchsorted(points, np.linspace(window.start, window.end, _STRETCHES + 1)))
    points = points[firsts[firsts < len(points)]]
    thinned = {g: replace(s, occupancy=replace(s.occupancy, regenerations=points)) for g, s in found.items()}
    return thinned, _in_service(piece, present.trace)
