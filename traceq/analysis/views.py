"""The series behind the pictures, computed when one is drawn. Of several runs they show the first."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from traceq.analysis.facts import Facts
from traceq.analysis.runs import Run
from traceq.errors import TraceError
from traceq.measure import totals
from traceq.measure.distributions import define
from traceq.measure.gauge import STATIONS, SYSTEM, MemoryGauge
from traceq.measure.occupancy import envelope
from traceq.measure.routes import transitions
from traceq.measure.stays import Stays
from traceq.stats.result import Floats, ratio
from traceq.trace import COMPLETED, Trace

_MOST_VALUES = 200_000
_MOST_SERIES_ROWS = 20_000_000
# Even steps, then a tail on a log scale.
_SHARES = np.concatenate([np.arange(0, 90) / 100, 1 - np.geomspace(0.1, 1e-5, 61)])


@dataclass(frozen=True)
class Views:
    run: Run
    facts: dict[str, Facts]
    tallies: dict[str, totals.Totals]

    @property
    def trace(self) -> Trace:
        return self.run.gauge.trace

    @property
    def in_memory(self) -> bool:
        return isinstance(self.run.gauge, MemoryGauge)

    def over_time(self, grouping: str, field: int, most: int) -> tuple[Floats, Floats]:
        """Edges and [group, slice]: a field per unit of time, in at most so many equal slices."""
        tally = self.tallies[grouping]
        step = 2 * max(len(tally.edges) // 2 // most, 1)
        edges = tally.edges[::step]
        return edges, np.add.reduceat(
            tally.per_slice(field), np.arange(0, len(tally.edges) - 1, step), axis=1
        ) / np.diff(edges)

    def _station(self, name: str) -> Stays:
        stays = self.run.in_memory("This picture").stays(STATIONS)
        if stays.groups == 1:
            return stays
        rows = np.flatnonzero(stays.group == self.facts[STATIONS].names.index(name))
        return Stays(
            stays.arrival[rows], stays.start[rows], stays.departure[rows], stays.outcome[rows], stays.group[:0]
        )

    @cached_property
    def _chosen(self) -> dict[str, Stays]:
        return {}

    def station(self, name: str) -> Stays:
        if name not in self._chosen:
            self._chosen[name] = self._station(name)
        return self._chosen[name]

    def number_present(self, station: str, slices: int = 800) -> tuple[Floats, Floats, Floats, totals.Totals]:
        """Edges, the least and the greatest number present in each slice, and the station's totals."""
        window = self.run.window
        edges = np.linspace(window.start, window.end, slices + 1)
        least, greatest = envelope(self.station(station), edges)
        return edges, least[0], greatest[0], totals.tally(self.station(station), edges, window.closed)

    def quantile_curve(self, name: str) -> tuple[Floats, Floats]:
        """Shares, and the system's duration at each; the tail goes as far as the values bear."""
        count = self.facts[SYSTEM].distributions[name][0, 0]
        shares = np.arange(count) / max(count - 1, 1) if count <= 100 else _SHARES[1 - 1 / count >= _SHARES]
        window = self.run.window
        values = self.run.gauge.quantiles(SYSTEM, name, np.array([window.start]), window.limit, shares[None])[0]
        return (np.arange(count) / count if count <= 100 else shares), values

    def responses(self, station: str) -> tuple[Floats, int]:
        """A station's responses in row order, as means of so many where they are very many."""
        stays = self.station(station)
        end, begin, when, _ = define(stays, "response")
        kept = self.run.window.holds(when) & (stays.outcome == COMPLETED)
        values, arrival = (end - begin)[kept], begin[kept]
        if (np.diff(arrival) < 0).any():
            values = values[np.argsort(arrival)]
        size = len(values) // _MOST_VALUES + 1
        return values[: len(values) // size * size].reshape(-1, size).mean(axis=1), size

    def flows(self) -> dict[tuple[int, int], int]:
        """Moves between stations, of the first jobs where they are very many; -1 is outside."""
        return transitions(self.trace.rows.take(slice(0, 2 * _MOST_VALUES)))

    def time_series(self, step: float) -> dict[str, Any]:
        """Columns with one row per station and step."""
        window, facts = self.run.window, self.facts[STATIONS]
        if not step > 0 or window.length / step * len(facts.names) > _MOST_SERIES_ROWS:
            raise TraceError(
                f"--series must be positive, and give at most {_MOST_SERIES_ROWS:,} rows. Use a longer step."
            )
        edges = np.append(window.start + step * np.arange(np.ceil(window.length / step * (1 - 1e-12))), window.end)
        tally = self.run.gauge.tally({STATIONS: edges}, window.closed)[STATIONS]
        sums = tally.table[:, 1:-1].T
        columns = {
            "time": np.repeat(edges[:-1], len(facts.names)),
            "station": np.tile(np.arange(len(facts.names), dtype=np.int32), len(edges) - 1),
            "length": np.repeat(np.diff(edges), len(facts.names)),
            **facts.by_period(sums, sums, np.diff(edges)[:, None]),
        }
        if self.in_memory:
            columns["max_in_system"] = facts.masked(
                "mean_in_system", envelope(self.run.in_memory("").stays(STATIONS), edges)[1].T
            )
        return {name: column.ravel() for name, column in columns.items()}

    def time_per_job(self) -> tuple[Floats, Floats]:
        """Per station: the time that a job spends waiting, and the rest of its time there."""
        facts, jobs = self.facts[STATIONS], self.facts[SYSTEM].sums[totals.COMPLETIONS, 0]
        waiting = facts.masked("mean_in_queue", ratio(facts.sums[totals.WAITING], jobs))
        return waiting, facts.masked("mean_in_system", ratio(facts.sums[totals.PRESENT], jobs)) - np.nan_to_num(waiting)
