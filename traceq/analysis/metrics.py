"""The operational quantities of the whole window, as one array each over the groups of a grouping."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from traceq.analysis.results import BusyPeriods, Distribution
from traceq.measure import occupancy, totals
from traceq.measure.distributions import COUNT, GREATEST, LEAST, MEAN, SQUARES
from traceq.measure.measurements import NO_RESPONSE, NO_SERVICE, NO_WAIT, Distributions
from traceq.measure.percentiles import SHARES
from traceq.stats.result import Floats, Mask, known, ratio

_COUNTS = ("present_at_start", "arrivals", "completions", "dropped", "abandoned", "unfinished")
# With more than this share of its values unknown, the rest do not stand for a distribution.
_MOST_UNKNOWN = 0.05
_NEEDS = {"wait": NO_WAIT, "service": NO_SERVICE, "response": NO_RESPONSE}


@dataclass(frozen=True)
class GroupMetrics:
    names: list[str]
    survey: Distributions
    totals: totals.Totals  # of all runs together
    length: float
    capacity: Floats  # servers; NaN where utilization has no meaning
    has_sizes: bool
    open: tuple[Floats, float] | None = None  # [field, group] and length of the open hours, if rates keep to them

    @cached_property
    def sums(self) -> Floats:
        return self.totals.whole()

    @cached_property
    def _masks(self) -> dict[str, Mask]:
        unknown, seen = self.survey.unknown, self.sums[totals.ARRIVALS] + self.totals.levels()[:, 0]
        areas = {"mean_in_queue": NO_WAIT, "utilization": NO_SERVICE, "mean_in_system": NO_RESPONSE}
        masks = {name: unknown[kind] == 0 for name, kind in areas.items()}
        masks |= {name: unknown[kind] <= _MOST_UNKNOWN * seen for name, kind in _NEEDS.items()}
        masks["utilization"] = masks["utilization"] & ~np.isnan(self.capacity)
        return masks | {"throughput": np.ones(len(seen), bool), "busy": unknown[NO_SERVICE] == 0}

    def knows(self, name: str) -> Mask:
        return self._masks[name]

    def masked(self, name: str, values: Floats) -> Floats:
        """`values`, by group along the last axis, with NaN where the trace does not tell the named quantity."""
        return np.where(self._masks[name], values, np.nan)

    def rates(self, sums: Floats, length: Floats | float) -> dict[str, Floats]:
        return {
            "arrival_rate": ratio(sums[totals.ARRIVALS], length),
            "throughput": ratio(sums[totals.COMPLETIONS], length),
            "utilization": self.masked("utilization", ratio(sums[totals.BUSY], self.capacity * length)),
            "mean_in_system": self.masked("mean_in_system", ratio(sums[totals.PRESENT], length)),
            "mean_in_queue": self.masked("mean_in_queue", ratio(sums[totals.WAITING], length)),
        }

    def by_period(self, sums: Floats, rated: Floats, length: Floats) -> dict[str, Floats]:
        """name -> [period, group], from [field, period, group]. Rates are of `rated`, which took `length`."""
        return {
            "arrivals": sums[totals.ARRIVALS],
            "completions": sums[totals.COMPLETIONS],
            "dropped": sums[totals.DROPS],
            "abandoned": sums[totals.ABANDONS],
            **self.rates(rated, length),
            "mean_wait": self.masked("wait", ratio(sums[totals.WAIT_SUM], sums[totals.STARTS])),
            "mean_response": self.masked("response", ratio(sums[totals.RESPONSE_SUM], sums[totals.COMPLETIONS])),
        }

    @cached_property
    def columns(self) -> dict[str, Floats]:
        sums, levels = self.sums, self.totals.levels()
        arrivals, completions = sums[totals.ARRIVALS], sums[totals.COMPLETIONS]
        rated, length = self.open or (sums, self.length)
        counts = (levels[:, 0], arrivals, completions, sums[totals.DROPS], sums[totals.ABANDONS], levels[:, -1])
        return {
            **dict(zip(_COUNTS, counts, strict=True)),
            **self.rates(rated, length),
            "flow_imbalance": ratio(arrivals - completions, arrivals),
            "loss_rate": ratio(sums[totals.DROPS], completions + sums[totals.DROPS] + sums[totals.ABANDONS]),
            "service_time": self.masked("busy", ratio(sums[totals.BUSY], completions)),
            "response_time": self.masked("mean_in_system", ratio(sums[totals.PRESENT], completions)),
            "bytes_per_second": rated[totals.BYTES] / length + (0 if self.has_sizes else np.nan),
            "max_in_system": self.masked("mean_in_system", self.survey.occupancy.table[occupancy.PEAK]),
        }

    @cached_property
    def distributions(self) -> dict[str, Floats]:
        """[group, the fields of a Distribution]"""
        tables = {}
        for name, spread in self.survey.durations.items():
            moments = spread.moments()
            count = moments[COUNT] * self.knows(name)
            deviation = np.sqrt(ratio(moments[SQUARES], count - 1))
            table = np.column_stack(
                [count, moments[MEAN], deviation, moments[LEAST], spread.quantiles(SHARES), moments[GREATEST]]
            )
            table[count == 0, 1:] = np.nan
            tables[name] = table
        return tables

    def fields(self, group: int) -> dict[str, Any]:
        """The fields of one group's Quantities, but for its steady state."""
        values: dict[str, Any] = {name: known(column[group]) for name, column in self.columns.items()}
        for name in (*_COUNTS, "max_in_system"):
            values[name] = None if values[name] is None else round(values[name])
        for name, table in self.distributions.items():
            count, *rest = table[group].tolist()
            values[name] = Distribution(int(count), *(None if math.isnan(value) else value for value in rest))
        if not self.knows("mean_in_system")[group]:
            return values | {"number_in_system": None, "busy_periods": None}
        sweep = self.survey.occupancy
        count, total, longest = sweep.table[occupancy.PERIODS : occupancy.LONGEST + 1, group].tolist()
        values["busy_periods"] = BusyPeriods(int(count), total / count if count else None, longest if count else None)
        return values | {"number_in_system": tuple((sweep.time_at_level[group] / self.length).tolist())}
