"""One run, or several independent ones, measured as one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from traceq.errors import TraceError
from traceq.measure.distributions import DURATIONS, Sample
from traceq.measure.measurements import Distributions, Measurements, MemoryMeasurements, groupings
from traceq.measure.percentiles import ExactSummary
from traceq.measure.totals import Totals
from traceq.stats.automatic import regenerating_slices
from traceq.stats.result import Floats, Mask
from traceq.stats.slices import part_edges, slice_count
from traceq.trace import Window


@dataclass(frozen=True)
class Run:
    measurements: Measurements
    window: Window
    regenerations: Floats  # the moments when a job found the whole system empty, or the first of them in each stretch
    cycles: int

    def in_memory(self, option: str) -> MemoryMeasurements:
        if not isinstance(self.measurements, MemoryMeasurements):
            raise TraceError(
                f"{option} needs every value in memory. Leave it out, or leave out --memory and --workers."
            )
        return self.measurements


@dataclass(frozen=True)
class Tallies:
    """Totals of each run, on as many slices in each."""

    runs: list[Run]
    by_run: dict[str, list[Totals]]

    def pooled(self, grouping: str) -> Totals:
        return reduce(add, self.by_run[grouping])

    def regenerates(self, grouping: str) -> Mask | None:
        return regenerating_slices(self.by_run[grouping][0].edges, self.runs[0].cycles) if len(self.runs) == 1 else None


def pooled_survey(runs: Sequence[Run], surveys: Sequence[dict[str, Distributions]]) -> dict[str, Distributions]:
    pooled = {g: reduce(lambda a, b: a.merge(b, adjacent=False), [survey[g] for survey in surveys]) for g in surveys[0]}
    if len(runs) == 1 or not isinstance(runs[0].measurements, MemoryMeasurements):
        return pooled

    def spread(grouping: str, name: str) -> ExactSummary:
        sample = Sample.pool(
            [run.in_memory("").sample(grouping, name, run.window.start, run.window.limit) for run in runs]
        )
        return ExactSummary.of(sample)

    return {g: replace(survey, durations={name: spread(g, name) for name in DURATIONS}) for g, survey in pooled.items()}


def tally_runs(runs: list[Run], values: float) -> Tallies:
    """Tally each run's window in equal slices, each parted at its first regeneration point."""
    by_run: dict[str, list[Totals]] = {}
    for run in runs:
        edges = {}
        for grouping, names in groupings(run.measurements.trace).items():
            even = np.linspace(run.window.start, run.window.end, slice_count(values, len(names) * len(runs)) + 1)
            edges[grouping] = part_edges(even, run.regenerations)
        for grouping, totals in run.measurements.tally(edges, run.window.closed).items():
            by_run.setdefault(grouping, []).append(totals)
    return Tallies(runs, by_run)
