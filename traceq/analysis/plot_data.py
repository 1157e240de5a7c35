"""The series behind the pictures, computed when one is drawn. Of several runs they show the first."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from traceq.analysis.metrics import GroupMetrics
from traceq.analysis.runs import Run
from traceq.errors import TraceError
from traceq.measure import totals
from traceq.measure.distributions import COUNT, in_time_order
from traceq.measure.measurements import STATIONS, SYSTEM, MemoryMeasurements
from traceq.measure.occupancy import envelope
from traceq.measure.percentiles import ExactSummary
from traceq.measure.routes import transitions
from traceq.measure.sojourns import Sojourns
from traceq.stats.result import Floats, ratio
from traceq.trace import OVERHEAD, Trace

_SLICES = 600
_MOST_VALUES = 100_000
_MOST_SERIES_ROWS = 20_000_000
# Even steps, then a tail on a log scale.
_SHARES = np.concatenate([np.arange(0, 90) / 100, 1 - np.geomspace(0.1, 1e-5, 61)])


class NumberPresent(NamedTuple):
    """The number present at a station, by slice of time."""

    edges: Floats
    mean: Floats
    drops: Floats
    extremes: tuple[Floats, Floats] | None  # the least and the greatest; they need every event


@dataclass(frozen=True)
class PlotData:
    run: Run
    metrics: dict[str, GroupMetrics]
    tallies: dict[str, totals.Totals]

    @property
    def trace(self) -> Trace:
        return self.run.measurements.trace

    @property
    def in_memory(self) -> bool:
        return isinstance(self.run.measurements, MemoryMeasurements)

    def over_time(self, grouping: str, field: int, most: int) -> tuple[Floats, Floats]:
        """Edges and [group, slice]: a field per unit of time, in at most so many equal slices."""
        tally = self.tallies[grouping]
        step = 2 << max(math.ceil(math.log2(len(tally.edges) // 2 / most)), 0)  # their count is a power of two
        edges = tally.edges[::step]
        return edges, np.add.reduceat(
            tally.per_slice(field), np.arange(0, len(tally.edges) - 1, step), axis=1
        ) / np.diff(edges)

    @cached_property
    def _kept(self) -> dict[tuple[str, str], Any]:
        """What several pictures draw from."""
        return {}

    def _station(self, name: str) -> Sojourns:
        sojourns = self.run.in_memory("This picture").sojourns(STATIONS)
        if sojourns.groups > 1 and ("stays", name) not in self._kept:
            rows = np.flatnonzero(sojourns.group == self.metrics[STATIONS].names.index(name))
            self._kept["stays", name] = replace(sojourns.by(None), width=None, size=None).take(rows)
        return self._kept.get(("stays", name), sojourns)  # type: ignore[no-any-return]

    def number_present(self, station: str) -> NumberPresent:
        if not self.in_memory:
            code = self.metrics[STATIONS].names.index(station)
            (edges, means), (_, drops) = (self.over_time(STATIONS, f, _SLICES) for f in (totals.PRESENT, totals.DROPS))
            return NumberPresent(edges, means[code], drops[code], None)
        window, sojourns = self.run.window, self._station(station)
        edges = np.linspace(window.start, window.end, _SLICES + 1)
        tally, (least, greatest) = totals.tally(sojourns, edges, window.closed), envelope(sojourns, edges)
        means = tally.per_slice(totals.PRESENT)[0] / np.diff(edges)
        return NumberPresent(edges, means, tally.per_slice(totals.DROPS)[0], (least[0], greatest[0]))

    def quantile_curve(self, name: str) -> tuple[Floats, Floats]:
        """Shares, and the system's duration at each; the tail goes as far as the values bear."""
        window, spread = self.run.window, self.metrics[SYSTEM].survey.durations[name]
        if isinstance(spread, ExactSummary):
            spread = self.run.in_memory("").sketch(SYSTEM, name, window)
        count = max(int(spread.moments()[COUNT, 0]), 1)
        if count <= 100:
            return np.arange(count) / count, spread.quantiles(np.linspace(0, 1, count)[None])[0]
        shares = _SHARES[1 - 1 / count >= _SHARES]
        return shares, spread.quantiles(shares[None])[0]

    def responses(self, station: str) -> tuple[Floats, int]:
        """A station's responses in order of arrival, as means of so many where they are very many."""
        if ("responses", station) not in self._kept:
            values = in_time_order(self._station(station), "response", self.run.window.start, self.run.window.limit)[1]
            size = len(values) // _MOST_VALUES + 1
            self._kept["responses", station] = values[: len(values) // size * size].reshape(-1, size).mean(axis=1), size
        return self._kept["responses", station]  # type: ignore[no-any-return]

    def flows(self) -> dict[tuple[int, int], int]:
        """Moves between stations, of a sample of the jobs where they are very many; -1 is outside."""
        rows = self.trace.rows
        if rows.job is not None and len(rows) > _MOST_VALUES:
            # The high bits of a multiplicative hash, so that a pattern in the ids does not bias the sample.
            chance = rows.job.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
            rows = rows.take(np.flatnonzero(chance < 2**64 * _MOST_VALUES // len(rows)))
        return transitions(rows if rows.job_outcome is None else rows.take(rows.job_outcome != OVERHEAD))

    def time_series(self, step: float) -> dict[str, Any]:
        """Columns with one row per station and step."""
        window, metrics = self.run.window, self.metrics[STATIONS]
        if not step > 0 or window.length / step * len(metrics.names) > _MOST_SERIES_ROWS:
            raise TraceError(
                f"--series must be positive, and give at most {_MOST_SERIES_ROWS:,} rows. Use a longer step."
            )
        edges = np.append(window.start + step * np.arange(np.ceil(window.length / step * (1 - 1e-12))), window.end)
        tally = self.run.measurements.tally({STATIONS: edges}, window.closed)[STATIONS]
        sums = tally.table[:, 1:-1].T
        columns = {
            "time": np.repeat(edges[:-1], len(metrics.names)),
            "station": np.tile(np.arange(len(metrics.names), dtype=np.int32), len(edges) - 1),
            "length": np.repeat(np.diff(edges), len(metrics.names)),
            **metrics.by_period(sums, sums, np.diff(edges)[:, None]),
        }
        if self.in_memory:
            columns["max_in_system"] = metrics.masked(
                "mean_in_system", envelope(self.run.in_memory("").sojourns(STATIONS), edges)[1].T
            )
        return {name: column.ravel() for name, column in columns.items()}

    def time_per_job(self) -> tuple[Floats, Floats]:
        """Per station: the time that a job spends waiting, and the rest of its time there."""
        metrics, jobs = self.metrics[STATIONS], self.metrics[SYSTEM].sums[totals.COMPLETIONS, 0]
        waiting = metrics.masked("mean_in_queue", ratio(metrics.sums[totals.WAITING], jobs))
        return waiting, metrics.masked("mean_in_system", ratio(metrics.sums[totals.PRESENT], jobs)) - np.nan_to_num(
            waiting
        )
