"""`fit`: a model of a trace, and the evidence for it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from traceq.capacity import Capacity
from traceq.errors import TraceError
from traceq.measure.distributions import in_time_order
from traceq.measure.groupings import CLASSES, SYSTEM
from traceq.measure.measurements import MemoryMeasurements
from traceq.measure.order import ServiceOrder
from traceq.measure.routes import OUTSIDE, job_order, time_to_next, transitions
from traceq.measure.sojourns import Sojourns, job_sojourns
from traceq.models.arrival_tests import ArrivalPattern, arrival_pattern, unrounded
from traceq.models.candidates import SampleFit, fit_sample
from traceq.models.distributions import Distribution, constant, exponential
from traceq.models.model import Model, model_of
from traceq.models.network import Centre, JobClass, Network, Routing
from traceq.models.recording import recorded_buffers, require_service_times
from traceq.models.simulation import simulate
from traceq.models.solution import overload, solve
from traceq.notes import Note, listing
from traceq.presentable import Presentable, internal, plain
from traceq.roster import Roster
from traceq.stats.result import ratio
from traceq.stats.series import estimate
from traceq.stats.stationarity import CAUSE_WORDS
from traceq.trace import ABANDONED, COMPLETED, TIME_COLUMNS, Floats, Trace, Visits

_MOST_CLASSES, _FEWEST_JOBS = 24, 10
_MOST_STATIONS = 500
_CHECKED_VISITS = 300_000


@dataclass(frozen=True)
class Regression:
    """service = intercept + slope × size"""

    slope: float
    intercept: float
    r: float


@dataclass(frozen=True)
class StationFit:
    servers: float | None
    service: SampleFit
    routing: Routing
    service_on_size: Regression | None


@dataclass(frozen=True)
class Fit(Presentable):
    """What `fit` returns. The tables are of all classes together; `model` keeps few and large classes apart."""

    model: Model
    time_unit: str | None
    arrivals: ArrivalPattern
    interarrival: SampleFit
    stations: Mapping[str, StationFit]
    notes: tuple[Note, ...]
    doubts: tuple[Note, ...] = internal()  # the assumptions of a model that the trace fails

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1, **plain(self)}


class TypicalDay(NamedTuple):
    """What varies through the day or week, if anything does."""

    rates: Roster | None  # of arrival, in place of servers
    rosters: Mapping[int, Roster]  # by station


def fit_trace(
    trace: Trace,
    users: int | None,
    servers: Floats,
    orders: Sequence[ServiceOrder],
    failures: Sequence[Note],
    remarks: Sequence[Note],
    day: TypicalDay,
) -> Fit:
    """Fit the jobs that arrive in the window. `users` makes the model closed; the rest is from its Assumptions."""
    runs, trace = list(trace.runs()), _arrivals_in_window(trace)
    require_service_times(trace, "--servers")
    rows, jobs, users = (
        trace.rows,
        MemoryMeasurements(trace).sojourns(CLASSES if trace.classes else SYSTEM),
        users or trace.users,
    )
    if len(np.unique(jobs.arrival)) < 3 or len(trace.stations) > _MOST_STATIONS:
        raise TraceError(
            f"{trace.name}: a fit needs at least 3 different arrival times, and at most {_MOST_STATIONS} stations."
        )
    capacity, transit = Capacity(servers, recorded_buffers(runs)), _mean_transit(trace)
    enter, routing = _routing(trace, rows)
    service = _service(trace, rows)
    stations, centres = {}, []
    for code, name in enumerate(station.name for station in trace.stations):
        count, found, limits = (
            capacity.servers[code],
            service.get(name),
            (capacity.buffer[code], orders[code].discipline),
        )
        if found:
            stations[name] = StationFit(
                int(count) if count < np.inf else None, found, routing[name], _regression(rows, code)
            )
        demand = found.distribution if found else constant(0)
        centre = Centre(name, demand, count, *limits, routing[name], float(transit[code]), _patience(rows, code))
        roster = day.rosters.get(code)
        centres.append(replace(centre, roster=roster, servers=max(roster.servers)) if roster else centre)
    pattern, gaps = arrival_pattern(jobs.arrival), _gaps(jobs.arrival)
    classes: tuple[JobClass, ...] = (JobClass("", gaps.distribution, enter),)
    sizes = np.diff(jobs.offsets)
    if users:
        think = users / pattern.rate - float(np.nanmean(jobs.departure - jobs.arrival))
        if think < -0.01 * users / pattern.rate or users < 1:
            raise TraceError(f"--users {users}: more jobs than that are present on average. Check the number.")
        classes = (JobClass("", exponential(think) if think > 0 else constant(0), enter, int(users)),)
    elif 1 < len(sizes) <= _MOST_CLASSES and sizes.min() >= _FEWEST_JOBS and not _classes_change(rows):
        classes = tuple(
            _job_class(trace, code, jobs.arrival[jobs.group == code], jobs.arrival) for code in range(len(sizes))
        )
        if ranks := next((order.ranks for order in orders if order.ranks), ()):
            classes = tuple(replace(job_class, priority=rank) for job_class, rank in zip(classes, ranks, strict=True))
    if day.rates and not users:
        shape = replace(day.rates, servers=tuple(rate / day.rates.mean for rate in day.rates.servers))
        shares = [1 / c.gap.mean / sum(1 / other.gap.mean for other in classes) for c in classes]
        classes = tuple(
            replace(c, gap=exponential(1 / share / day.rates.mean), pattern=shape)
            for c, share in zip(classes, shares, strict=True)
        )
    network = Network(tuple(centres), classes, trace.clock.unit)
    notes = (*failures, *(note for note in trace.notes if note not in failures), *remarks)
    notes += (*_doubts(trace, network, pattern, jobs.arrival), *_misfit(network, jobs))
    return Fit(
        model_of(network, f"fit of {trace.name}"), trace.clock.unit, pattern, gaps, stations, notes, tuple(failures)
    )


def _patience(rows: Visits, station: int) -> Distribution | None:
    """Exponential, by maximum likelihood: all the waiting, over the number who gave up."""
    own = rows.take(rows.station == station)
    waited, gave_up = (
        float(np.nansum(np.fmin(own.start, own.departure) - own.arrival)),
        (own.outcome == ABANDONED).sum(),
    )
    return exponential(waited / int(gave_up)) if gave_up and waited else None


def _arrivals_in_window(trace: Trace) -> Trace:
    """The jobs that arrive in the window. Each run's first comes a mean gap after the last of the run before."""
    parts: list[Visits] = []
    next_at, ids = 0.0, 0
    for run in trace.runs():
        order, first = job_order(run.rows)
        rows, job = run.rows.take(order), np.cumsum(first) - 1
        rows = replace(rows, job=job + ids).take(run.window.holds(rows.arrival[first])[job])
        if not len(rows):
            continue
        arrivals = rows.arrival[np.append(True, np.diff(np.asarray(rows.job)) != 0)]
        shift = next_at - arrivals.min() if parts else 0.0
        moved: dict[str, Any] = {name: rows.columns()[name] + shift for name in TIME_COLUMNS if name in rows.columns()}
        parts.append(replace(rows, **moved))
        # One of its own gaps, so that the joined times keep to the clock's tick.
        gaps = np.append(np.diff(np.sort(arrivals)), 0.0)
        next_at, ids = shift + arrivals.max() + gaps[np.argmin(np.abs(gaps - gaps.mean()))], ids + len(order)
    if not parts:
        raise TraceError(f"{trace.name}: no job arrives in the window. Check --from and --to.")
    return replace(trace, rows=Visits.join(parts), recorded=None, selected=(None, None), replications=())


def _gaps(arrivals: Floats) -> SampleFit:
    return fit_sample(np.diff(unrounded(arrivals)[0]))


def _classes_change(rows: Visits) -> bool:
    assert rows.job is not None and rows.job_class is not None
    return bool(((np.diff(rows.job) == 0) & (np.diff(rows.job_class) != 0)).any())


def _service(trace: Trace, rows: Visits) -> dict[str, SampleFit]:
    served = rows.take(rows.outcome == COMPLETED)
    times = served.departure - served.start
    return {trace.stations[code].name: fit_sample(times[served.station == code]) for code in np.unique(served.station)}


def _routing(trace: Trace, rows: Visits) -> tuple[Routing, dict[str, Routing]]:
    """Where jobs enter, and where they go from each station."""
    moves: dict[int, dict[int, int]] = {}
    for (source, target), count in transitions(rows).items():
        moves.setdefault(source, {})[target] = count
    shares = {
        source: {
            trace.stations[target].name: count / sum(counts.values())
            for target, count in counts.items()
            if target != OUTSIDE
        }
        for source, counts in moves.items()
    }
    return shares[OUTSIDE], {station.name: shares.get(code, {}) for code, station in enumerate(trace.stations)}


def _mean_transit(trace: Trace) -> Floats:
    rows = trace.rows
    assert rows.job is not None
    onward = time_to_next(rows, np.append(np.diff(rows.job) != 0, True)).clip(0)
    seen = (rows.outcome == COMPLETED) & ~np.isnan(onward)
    count = len(trace.stations)
    return ratio(
        np.bincount(rows.station[seen], onward[seen], count), np.bincount(rows.station[seen], minlength=count), 0.0
    )


def _regression(rows: Visits, station: int) -> Regression | None:
    from scipy.stats import linregress

    if rows.size is None:
        return None
    served = (rows.station == station) & (rows.outcome == COMPLETED) & ~np.isnan(rows.size)
    size, service = rows.size[served], (rows.departure - rows.start)[served]
    if len(size) < 3 or not np.ptp(size) or not np.ptp(service):
        return None
    line = linregress(size, service)
    return Regression(float(line.slope), float(line.intercept), float(line.rvalue))


def _job_class(trace: Trace, code: int, arrivals: Floats, all_arrivals: Floats) -> JobClass:
    rows = trace.rows.take(np.asarray(trace.rows.job_class) == code)
    enter, routing = _routing(trace, rows)
    service = {name: found.distribution for name, found in _service(trace, rows).items()}
    # Its rate is taken over the whole trace, so that the classes' rates add up to the trace's.
    mean = float(np.ptp(all_arrivals)) / (len(all_arrivals) - 1) * len(all_arrivals) / len(arrivals)
    gap = _gaps(arrivals).distribution
    gap = gap.scaled(mean / gap.mean) if gap.mean else exponential(mean)
    visited = {trace.stations[station].name for station in np.unique(rows.station)}
    return JobClass(
        trace.classes[code] or "unnamed",
        gap,
        enter,
        priority=code,
        service=service,
        routing={n: r for n, r in routing.items() if n in visited and len(trace.stations) > 1},
    )


def _misfit(network: Network, jobs: Sojourns) -> Iterator[Note]:
    """The parts may each fit and the whole not, as under another discipline, or where draws are not independent."""
    responses = in_time_order(jobs, "response", -np.inf, np.inf)[1]
    if overload(network) or len(responses) < _FEWEST_JOBS:
        return
    if (solution := solve(network)) and solution.exact:
        modelled = solution.system.response
    else:
        visits = max(network.visit_ratios(job_class).sum() for job_class in network.classes)
        simulated = job_sojourns(simulate(model_of(network, "fit"), jobs=max(int(_CHECKED_VISITS / visits), 1)))
        modelled = float(in_time_order(simulated, "response", -np.inf, np.inf)[1].mean())
    found = estimate(responses, 0.99)
    if (
        found.estimate
        and not (found.low or 0) <= modelled <= (found.high or 0)
        and abs(modelled / found.estimate - 1) > 0.1
    ):
        yield Note(
            "model_differs",
            f"The model's mean response is {modelled / found.estimate:.2g} times the trace's. "
            "It draws everything independently; `traceq compare` says more.",
        )


def _doubts(trace: Trace, network: Network, pattern: ArrivalPattern, arrivals: Floats) -> Iterator[Note]:
    if limited := [f"{centre.name}: {centre.buffer:g}" for centre in network.centres if centre.buffer < np.inf]:
        yield Note(
            "buffer_inferred",
            f"Where the trace has drops, the buffer is taken as the longest queue seen ({listing(limited)}).",
        )
    if any(job_class.pattern for job_class in network.classes):
        yield Note(
            "rates_by_period",
            "The model's arrivals are Poisson, at the typical rate of each step. Its days are all alike.",
        )
    elif cause := estimate(np.histogram(arrivals, min(512, len(arrivals)))[0] + 1.0, warmup="none").cause:
        yield Note(
            "not_stationary",
            f"The arrival rate {CAUSE_WORDS[cause]}, and the model's is constant. "
            "Fit a steady stretch, with --from and --to.",
        )
    elif (pattern.dispersion or 0) > 2 * max(pattern.variation**2, 1):
        yield Note(
            "bursts_not_modelled",
            "The arrivals come in bursts, and the model draws its gaps independently, so it will wait less than the "
            "trace. `traceq replay` keeps the bursts.",
        )
    if network.closed:
        yield Note("think_time_inferred", "The think time is M / X - R, and is taken to be exponential.")
    if trace.rows.width is not None and (trace.rows.width > 1).any():
        message = "The trace has jobs that hold several servers, which a model cannot express. `traceq replay` can."
        yield Note("not_modelled", message)
    if problem := overload(network):
        yield Note("unstable", problem)
