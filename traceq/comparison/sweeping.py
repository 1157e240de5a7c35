"""A model simulated at one load or several, beside its formula."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from traceq.analysis.analyzing import analyze_trace
from traceq.analysis.options import AnalysisOptions
from traceq.analysis.results import Analysis
from traceq.models.simulation import build_model, simulate
from traceq.models.solution import Solution, overload
from traceq.presentable import Presentable, internal, plain
from traceq.trace import Trace

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Point:
    load: float | None  # offered to the busiest station; None for a closed model
    simulated: Analysis
    formula: Solution | None


@dataclass(frozen=True, repr=False)
class Sweep(Presentable):
    model: str
    points: tuple[Point, ...]
    trace: Trace = internal()  # of the last point

    def to_dict(self) -> dict[str, Any]:
        """The first point as `analyze` gives it, with its formula, and all the points under `sweep`."""
        first = self.points[0]
        return first.simulated.to_dict() | {
            "formula": plain(first.formula),
            "sweep": plain(self.points) if len(self.points) > 1 else [],
        }

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        if len(self.points) == 1:
            return self.points[0].simulated.to_frame()
        rows = [
            {"load": p.load, **plain(p.simulated.system), "formula": plain(p.formula and p.formula.system) or {}}
            for p in self.points
        ]
        return pd.json_normalize(rows).drop(columns="number_in_system").set_index("load")


def sweep(
    model: Any,
    rates: Sequence[str | None],
    loads: Sequence[float | None],
    service_time: str | None,
    running: dict[str, Any],
    options: AnalysisOptions,
) -> Sweep:
    """Simulate at each rate or load, with `running` as keywords of `simulate`.

    Every point has the same seed, so that the curve is smooth.
    """
    points = []
    for built in [build_model(model, rate, service_time, load) for rate in rates for load in loads]:
        trace, network = simulate(built, **running), built._network
        formula = None if overload(network) else built.solve()
        offered = None if network.closed else float(network.loads().max())
        points.append(Point(offered, analyze_trace(trace, options), formula))
    return Sweep(built.name, tuple(points), trace)
