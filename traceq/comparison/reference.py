"""The other side of a comparison: a second trace, or a model by formula or simulation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from traceq.analysis import analyze
from traceq.analysis.results import Analysis
from traceq.analysis.steady_state import QUANTITIES
from traceq.errors import TraceError
from traceq.measure import totals
from traceq.measure.measurements import STATIONS, SYSTEM
from traceq.models.arrival_tests import unrounded
from traceq.models.distributions import Distribution, empirical
from traceq.models.model import Kendall, Model, model_of, parse_arrival_rate
from traceq.models.network import Network
from traceq.models.simulation import simulate
from traceq.models.solution import solve
from traceq.notes import Note
from traceq.stats.automatic import automatic_intervals
from traceq.stats.result import OK, Estimate, Floats, known, ratio
from traceq.stats.slices import Slices
from traceq.stats.verdicts import estimate_at
from traceq.trace import COMPLETED, Trace
from traceq.units import parse_duration

Values = dict[str, dict[str, Estimate]]  # "system" or a station -> quantity -> estimate

_FEWEST_SIMULATED, _MOST_SIMULATED = 300_000, 3_000_000
_NUDGE = 0.01
LOSS = "loss_rate"


@dataclass(frozen=True)
class Reference:
    name: str
    method: str
    values: Values
    trace: Callable[[], Trace]  # the other side's visits; a model's are simulated when first needed
    unit: str | None
    jobs: float = math.inf
    # The trace's own estimates, with intervals that allow for the model's rates having come from the same trace.
    adjusted: dict[str, Estimate] = field(default_factory=dict)
    closed: bool = False
    notes: tuple[Note, ...] = ()


def steady_values(result: Analysis) -> Values:
    """A lone station is its system, whatever it is called."""
    places: dict[str, Any] = {SYSTEM: result.system} | (
        {} if len(result.stations) == 1 else {n: s for n, s in result.stations.items() if n != SYSTEM}
    )
    values = {
        place: {name: getattr(found.steady_state, name) for name in QUANTITIES} for place, found in places.items()
    }
    for grouping in (SYSTEM, STATIONS)[: len(places)]:
        for place, found in _losses(result, grouping).items():
            values[place][LOSS] = found
    if len(result.stations) > 1:
        del values[SYSTEM]["utilization"]
    return values


def _losses(result: Analysis, grouping: str) -> dict[str, Estimate]:
    """The share that is dropped or abandons, over the whole window."""
    metrics = result._views.metrics[grouping]
    lost = metrics.totals.per_slice(totals.DROPS) + metrics.totals.per_slice(totals.ABANDONS)
    left = lost + metrics.totals.per_slice(totals.COMPLETIONS)
    found = automatic_intervals(Slices(lost, left), np.zeros(len(lost), np.int64), result.confidence)
    # Where none was lost, a few in as many may still be the rule.
    found = replace(found, high=np.fmax(found.high, ratio(-math.log(1 - result.confidence), left.sum(axis=1))))
    names = enumerate(metrics.names)
    return {
        name: estimate_at(found, i, "auto: batch-means") for i, name in names if grouping == SYSTEM or name != SYSTEM
    }


def _evaluate(network: Network, jobs: int, seed: int, confidence: float) -> tuple[str, Values]:
    solution = solve(network)
    if solution is None or not solution.exact:
        simulated = simulate(model_of(network, "model"), jobs=jobs, seed=seed)
        return f"simulation of {jobs:,} jobs", steady_values(analyze(simulated, confidence=confidence))
    lone = next(iter(solution.stations.values()))
    places = (
        {SYSTEM: replace(solution.system, utilization=lone.utilization)}
        if len(solution.stations) == 1
        else {**solution.stations, SYSTEM: solution.system}
    )
    return f"formula ({solution.method})", {
        place: {
            name: Estimate(v, v, v, "formula", OK)
            for name in (*QUANTITIES, LOSS)
            if (v := getattr(queue, name)) is not None
        }
        for place, queue in places.items()
    }


def model_reference(
    model: Any,
    ours: Analysis,
    trace: Trace,
    arrival_rate: float | str | None,
    service_time: float | str | None,
    seed: int,
) -> Reference:
    kendall = Kendall.parse(model)
    if kendall is None:
        built = Model(model, arrival_rate=arrival_rate, service_time=service_time)
        name, network = built.name, built._network
    else:
        rates = _Rates(ours, trace)
        # Once it has drained, such a trace shows a load just under 1, whatever was offered.
        if (
            arrival_rate is None
            and kendall.places == math.inf
            and ours.system.steady_state.response.cause == "overload"
        ):
            raise TraceError(
                f"{trace.name}: is of an overload, so {kendall.text} at its rates is unstable and has no steady state. "
                "Compare a steady stretch, with --from and --to."
            )
        rate = rates.arrival_rate if arrival_rate is None else parse_arrival_rate(arrival_rate)
        mean = (
            rates.service_time
            if service_time is None
            else parse_duration(service_time, "--service-time", bool(ours.time_unit))
        )
        name, network = (
            kendall.text,
            kendall.network(1 / rate, mean, ours.time_unit, _shapes(trace) if "G" in kendall.text.upper() else None),
        )
    visits = max(float(network.visit_ratios(job_class).sum()) for job_class in network.classes)
    jobs = int(np.clip(10 * ours.system.arrivals, _FEWEST_SIMULATED, _MOST_SIMULATED) / max(visits / 3, 1))
    method, values = _evaluate(network, jobs, seed, ours.confidence)
    visits_of = cache(
        lambda: simulate(model_of(network, name), jobs=int(np.clip(ours.system.arrivals, 20_000, jobs)), seed=seed)
    )
    reference = Reference(name, method, values, visits_of, network.unit, closed=network.closed)
    if kendall is None or (arrival_rate is not None and service_time is not None):
        return reference

    # How far each of the model's values moves with each rate, relatively. Common random numbers steady a simulation's.
    slopes = []
    for taken, nudged in (
        (arrival_rate is None, network.with_arrivals_scaled(1 - _NUDGE)),
        (service_time is None, network.with_service_scaled(1 - _NUDGE)),
    ):
        lower = _evaluate(nudged, jobs, seed, ours.confidence)[1][SYSTEM] if taken else values[SYSTEM]
        slopes.append(
            {
                key: ((found.estimate or 0) - (lower[key].estimate or 0)) / _NUDGE
                for key, found in values[SYSTEM].items()
            }
        )
    if arrival_rate is None and kendall.places == math.inf:
        # These agree by construction, and would only pad the count of agreements.
        del values[SYSTEM]["throughput"]
        if service_time is None and kendall.servers == next(iter(ours.stations.values())).servers:
            values[SYSTEM].pop("utilization", None)
    taken_words = " and ".join(
        [f"the arrival rate ({rate:.4g})"] * (arrival_rate is None)
        + [f"the service time ({mean:.4g})"] * (service_time is None)
    )
    note = Note("rates_from_trace", f"The model takes {taken_words} from the trace, and the intervals allow for that.")
    return replace(
        reference,
        adjusted={key: rates.adjusted(key, slopes[0][key], slopes[1][key]) for key in values[SYSTEM] if key != LOSS},
        notes=(note,),
    )


def _shapes(trace: Trace) -> tuple[Distribution, Distribution]:
    rows = next(trace.runs()).rows.take(slice(0, 1_000_000))
    return empirical(np.diff(unrounded(rows.arrival)[0])), empirical(
        (rows.departure - rows.start)[rows.outcome == COMPLETED]
    )


class _Rates:
    """A lone station's rates after its warm-up, and each slice's pull on them."""

    def __init__(self, ours: Analysis, trace: Trace) -> None:
        if len(ours.stations) > 1:
            raise TraceError(
                f"{trace.name}: has {len(ours.stations):,} stations, and Kendall shorthand one. "
                "Pass --station, or a model file (traceq fit makes one)."
            )
        metrics, self._steady, self._confidence = (
            ours._views.metrics[STATIONS],
            ours.system.steady_state,
            ours.confidence,
        )
        table = metrics.totals.table[0, 1:-1]
        table = table[::2] + table[1::2]
        self._length = metrics.length / len(table)
        self._cut = min(round(self._steady.warmup.time * ours.replications / self._length), len(table) - 1)
        self._table, self._servers = table, float(metrics.capacity[0])
        kept = table[self._cut :].sum(axis=0)
        if not (metrics.knows("busy")[0] and kept[totals.COMPLETIONS] and kept[totals.BUSY] and kept[totals.ARRIVALS]):
            raise TraceError(
                f"{trace.name}: does not show the service times that the model needs. "
                "Pass --servers, or --column start=NAME."
            )
        self._time = self._length * (len(table) - self._cut)
        self._kept = kept
        self.arrival_rate = float(kept[totals.ARRIVALS] / self._time)
        self.service_time = float(kept[totals.BUSY] / kept[totals.COMPLETIONS])

    def adjusted(self, name: str, by_rate: float, by_service: float) -> Estimate:
        """The delta method: from each slice goes what its own arrivals and service times lead the model to expect.

        A busy stretch raises the trace's wait and the model's together, so their difference varies less than either.
        """
        own: Estimate = getattr(self._steady, name)
        table, kept = self._table, self._kept
        top, bottom = totals.RATIOS[name]
        sums = table[:, top] / (self._servers if name == "utilization" else 1)
        weights: Floats = np.full(len(table), self._length) if bottom is None else table[:, bottom]
        rate_pull = (table[:, totals.ARRIVALS] - self.arrival_rate * self._length) / kept[totals.ARRIVALS]
        service_pull = (table[:, totals.BUSY] - self.service_time * table[:, totals.COMPLETIONS]) / kept[totals.BUSY]
        sums = sums - weights[self._cut :].sum() * (by_rate * rate_pull + by_service * service_pull)
        slices = Slices(*(np.kron(part, [1, 0]).astype(float)[None] for part in (sums, weights)))
        found = automatic_intervals(slices, np.array([self._cut]), self._confidence)
        if own.estimate is None or own.low == own.high:
            return own
        shift = own.estimate - float(found.mean[0])
        return replace(own, low=known(found.low[0] + shift), high=known(found.high[0] + shift))
