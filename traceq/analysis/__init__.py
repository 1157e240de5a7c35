"""`analyze`: measurements and statistics, joined into one frozen result."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from traceq.analysis import notes as remarks
from traceq.analysis.closed import closed_system
from traceq.analysis.metrics import GroupMetrics
from traceq.analysis.periods import make_calendar
from traceq.analysis.plot_data import PlotData
from traceq.analysis.results import Analysis, ClassQuantities, Groups, Span, StationQuantities, SystemQuantities
from traceq.analysis.runs import Run, Tallies, pooled_survey, tally_runs
from traceq.analysis.steady_state import Request, SteadyStates
from traceq.analysis.textbook import cut_windows
from traceq.errors import TraceError
from traceq.measure import occupancy, totals
from traceq.measure.distributions import COUNT, Sketch
from traceq.measure.measurements import (
    CLASSES,
    NO_SERVICE,
    STATIONS,
    SYSTEM,
    Distributions,
    Measurements,
    MemoryMeasurements,
    busy_servers,
    groupings,
)
from traceq.notes import Note, listing
from traceq.readers import as_paths, as_trace, take_reading
from traceq.stats.intervals import METHODS
from traceq.stats.result import Floats, known, ratio
from traceq.stats.settings import check_settings
from traceq.stats.stationarity import OVERLOAD
from traceq.text import natural
from traceq.trace import Trace
from traceq.units import parse_duration

RESOURCES = ("memory", "workers", "scheduler", "scratch")
_SKETCHED = Note(
    "worked_in_partitions",
    "The trace was worked through in partitions. Percentiles are from a sketch, within 0.4%, and the pictures that "
    "need every value are left out. All else is exact.",
)


def analyze(trace: Trace | Any, **options: Any) -> Analysis:
    """The operational quantities of a trace (or of anything `read` takes, with its options), and their steady state.

    The options are the command's flags: `from_`, `to`, `warmup`, `method`, `confidence`, `batches`, `batch_size`,
    `precision`, `percentiles`, `within`, `every`, `open`, `users` and `think_time`; and for files larger than memory
    `memory`, `workers`, `scheduler` and `scratch`. A duration is a number in the unit of the results, or text such
    as "10m".
    """
    reading = take_reading(options)
    resources = {name: value for name in RESOURCES if (value := options.pop(name, None)) is not None}
    with gauges_of(trace, reading, resources) as gauges:
        return analyze_gauges(gauges, **options)


@contextmanager
def gauges_of(source: Any, reading: dict[str, Any], resources: dict[str, Any]) -> Iterator[Sequence[Measurements]]:
    """One for each run: in memory, or with `resources` on partitions that last as long as the block."""
    if not resources:
        yield [MemoryMeasurements(run) for run in as_trace(source, **reading).runs()]
        return
    from traceq.partitioned import open_partitions

    paths = None if isinstance(source, Trace) else as_paths(source)
    if paths is None:
        raise TraceError(
            "memory, workers and scheduler are for files. This trace is in memory already: leave them out."
        )
    with open_partitions(paths, reading, **resources) as partitions:
        yield partitions.gauges()


def analyze_gauges(
    gauges: Sequence[Measurements],
    *,
    warmup: str | float = "auto",
    method: str = "auto",
    confidence: float | str = 0.95,
    batches: int | None = None,
    batch_size: int | None = None,
    precision: float | str | None = None,
    percentiles: bool = False,
    within: float | str | None = None,
    every: float | str | None = None,
    open: str | None = None,
    users: float | None = None,
    think_time: float | str | None = None,
) -> Analysis:
    """Analyse one run or several, wherever their rows are."""
    trace = gauges[0].trace
    settings = check_settings(confidence, method, batches, batch_size, precision)
    level, period, thinking = (
        _duration(trace, value, flag)
        for value, flag in ((within, "--within"), (every, "--every"), (think_time, "--think-time"))
    )
    if len(gauges) > 1 and (settings.method in ("all", *METHODS) or period is not None or open):
        raise TraceError("Replications give one mean per run. Analyse a single run to use --method, --every or --open.")
    if len(gauges) == 1 and settings.method == "replications":
        raise TraceError("--method replications needs several runs. Pass several files with --replications.")

    runs, surveys = zip(*map(_survey, gauges), strict=True)
    survey = pooled_survey(runs, surveys)
    values = max(survey[STATIONS].durations["response"].moments()[COUNT].max(), 2) / len(runs)
    tallies = tally_runs(list(runs), values)
    _require_events(trace, tallies)
    servers = _servers(gauges, survey[STATIONS], tallies)
    calendar = make_calendar(runs[0], period, open) if period is not None or open else None
    length = sum(run.window.length for run in runs)
    metrics = {
        grouping: GroupMetrics(
            names,
            survey[grouping],
            tallies.pooled(grouping),
            length,
            _capacity(servers.count, grouping, len(names)),
            trace.rows.size is not None,
            calendar.open_totals(grouping) if calendar and open else None,
        )
        for grouping, names in groupings(trace).items()
    }

    kept, rule, found = cut_windows(list(runs), warmup)
    steady_tallies = (
        tallies if [run.window for run in kept] == [run.window for run in runs] else tally_runs(kept, values)
    )
    request = Request(settings, rule, percentiles, level)
    steady = {STATIONS: SteadyStates(STATIONS, metrics[STATIONS], steady_tallies, request).computed()}
    overloaded = bool((steady[STATIONS].causes == OVERLOAD).any())
    steady |= {
        g: SteadyStates(g, metrics[g], steady_tallies, request, overloaded).computed() for g in metrics if g != STATIONS
    }

    system, unsure = _system(trace, metrics, steady[SYSTEM], servers)
    closed, closed_notes = closed_system(
        system, metrics[STATIONS], trace.users if users is None and thinking is None else users, thinking
    )
    sketched = isinstance(survey[SYSTEM].durations["wait"], Sketch)
    notes = [
        *trace.notes,
        *remarks.station_notes(trace, metrics[STATIONS], servers),
        *unsure,
        *remarks.window_notes(trace, metrics[SYSTEM]),
        *remarks.flow_notes(trace, metrics[STATIONS], metrics[SYSTEM]),
        *remarks.verdict_notes(steady[STATIONS], steady[SYSTEM]),
        *closed_notes,
        *[_SKETCHED] * sketched,
        *[Note("warmup_not_found", f"--warmup {rule} found no place to cut, so nothing was cut.")] * (not found),
    ]
    return Analysis(
        time_unit=trace.clock.unit,
        window=_span(trace, runs, length),
        input=trace.input,
        system=system,
        stations=_stations(trace, metrics, steady[STATIONS], servers),
        classes=_classes(metrics[CLASSES], steady[CLASSES], trace.overhead) if CLASSES in metrics else {},
        notes=tuple(notes),
        confidence=settings.confidence,
        replications=len(runs),
        within=level,
        precision=settings.precision,
        closed=closed,
        periods=calendar.periods(runs[0], metrics) if calendar and period is not None else (),
        details=trace.details,
        approximate_percentiles=sketched,
        _views=PlotData(runs[0], metrics, {g: by_run[0] for g, by_run in tallies.by_run.items()}),
    )


def _duration(trace: Trace, value: float | str | None, flag: str) -> float | None:
    length = None if value is None else parse_duration(value, flag, bool(trace.clock.unit))
    if length is not None and length < 0:
        raise TraceError(f"{flag} {value}: must not be negative.")
    return length


def _survey(measurements: Measurements) -> tuple[Run, dict[str, Distributions]]:
    trace, window = measurements.trace, measurements.trace.window
    if not window.length > 0:
        if trace.selected == (None, None):
            raise TraceError(
                f"{trace.name}: all its times are the same, so it has no length to average over. Pass --from and --to."
            )
        raise TraceError(f"{trace.name}: the window ends before it begins. {_extent(trace)} Check --from and --to.")
    survey = measurements.survey(window)
    sweep = survey[SYSTEM].occupancy
    return Run(measurements, window, sweep.regenerations, int(sweep.table[occupancy.PERIODS, 0])), survey


def _extent(trace: Trace) -> str:
    return "The trace runs from {} to {}.".format(*map(trace.clock.written, trace.span))


def _require_events(trace: Trace, tallies: Tallies) -> None:
    sums, (first, last) = tallies.pooled(STATIONS).whole(), trace.span
    outside = len(tallies.runs) == 1 and (trace.window.start > last or trace.window.end <= first)
    if outside or not (sums[: totals.STARTS + 1].any() or sums[totals.PRESENT].any()):
        raise TraceError(f"{trace.name}: nothing happens in the window. {_extent(trace)} Check --from and --to.")


def _servers(gauges: Sequence[Measurements], survey: Distributions, tallies: Tallies) -> remarks.Servers:
    count = np.array([station.servers or np.nan for station in gauges[0].trace.stations], float)
    # A station that hides its waits and shows no service at all, as a wireless node does, tells nothing of its servers.
    hidden = np.array([not station.waits_known for station in gauges[0].trace.stations])
    hidden &= tallies.pooled(STATIONS).table[..., totals.STARTS].sum(axis=1) == 0
    inferred = np.isnan(count) & (survey.unknown[NO_SERVICE] == 0) & ~hidden
    if not inferred.any():
        return remarks.Servers(count, inferred, inferred)
    (peak, time_at_peak), waiting = busy_servers(gauges), tallies.pooled(STATIONS).whole()[totals.WAITING]
    length = sum(run.window.length for run in tallies.runs)
    brief = inferred & (peak > 1) & (time_at_peak < 1e-3 * length) & (waiting > 0.05 * length)
    return remarks.Servers(np.where(inferred, np.maximum(peak, 1), count), inferred, brief)


def _capacity(servers: Floats, grouping: str, groups: int) -> Floats:
    """A class or the system is measured against all servers, which has no meaning once some are infinite."""
    finite = np.where(np.isinf(servers), np.nan, servers)
    return finite if grouping == STATIONS else np.full(groups, finite.sum())


def _span(trace: Trace, runs: Sequence[Run], length: float) -> Span:
    clock = trace.clock
    start, end = min(run.window.start for run in runs), max(run.window.end for run in runs)
    dates = [clock.date(time).isoformat() if clock.dated else None for time in (start, end)]
    return Span(float(clock.origin) + start, float(clock.origin) + end, length, *dates)


def _system(
    trace: Trace, metrics: dict[str, GroupMetrics], steady: SteadyStates, servers: remarks.Servers
) -> tuple[SystemQuantities, list[Note]]:
    stations, system = metrics[STATIONS], metrics[SYSTEM]
    completions = float(system.sums[totals.COMPLETIONS, 0])
    load = stations.masked("utilization", ratio(stations.sums[totals.BUSY], stations.capacity))
    unknown = np.isnan(load) & ~np.isinf(servers.count)
    # A station where nobody waits does not hold the system back, whatever its service time.
    suspect = unknown & ~(stations.columns["mean_in_queue"] == 0)
    name, most, notes = None, None, []
    if np.nanmax(load, initial=0) > 0 and not suspect.any():
        name = min(stations.names[i] for i in np.flatnonzero(load >= np.nanmax(load) * (1 - 1e-12)))
        most = completions / float(np.nanmax(load)) or None
    if unknown.any() and len(load) > 1:
        names = listing([stations.names[i] for i in np.flatnonzero(unknown)])
        outcome = "was chosen among the other stations" if name else "is unknown"
        notes.append(Note("bottleneck_uncertain", f"The demand at {names} is unknown, so the bottleneck {outcome}."))
    present = system.sums[totals.PRESENT, 0]
    between = present - stations.masked("mean_in_system", stations.sums[totals.PRESENT]).sum()
    between = 0.0 if abs(between) <= 1e-9 * present else between
    # Visits that overlap, or that belong to no job, leave the time between visits undefined.
    transit = known(ratio(between, completions).item()) if between >= 0 and not trace.overhead else None
    return SystemQuantities(
        **system.fields(0), steady_state=steady.of(0), bottleneck=name, max_throughput=most, transit=transit
    ), notes


def _order(names: list[str], *keys: Floats) -> list[int]:
    """Largest first; equals in natural order of name, so that row order decides nothing."""
    rounded = [np.nan_to_num(key, nan=-1).astype(np.float32) for key in reversed(keys)]
    return np.lexsort([np.array([natural(name) for name in names]), *(-key for key in rounded)]).tolist()  # type: ignore[no-any-return]


def _stations(
    trace: Trace, metrics: dict[str, GroupMetrics], steady: SteadyStates, servers: remarks.Servers
) -> Groups[StationQuantities]:
    own, completions = metrics[STATIONS], metrics[SYSTEM].sums[totals.COMPLETIONS, 0]
    visits = ratio(own.sums[totals.COMPLETIONS], completions)
    demands = own.masked("busy", ratio(own.sums[totals.BUSY], completions))

    def make(i: int) -> StationQuantities:
        count, station = known(servers.count[i]), trace.stations[i]
        return StationQuantities(
            **own.fields(i),
            steady_state=steady.of(i),
            servers=int(count) if count and count.is_integer() else count,
            pure_delay=station.servers == np.inf,
            visit_ratio=known(visits[i]),
            demand=known(demands[i]),
            rate=station.rate,
            delay=station.delay,
        )

    return Groups(own.names, make, _order(own.names, own.columns["utilization"], own.sums[totals.PRESENT]))


def _classes(own: GroupMetrics, steady: SteadyStates, overhead: bool) -> Groups[ClassQuantities]:
    jitter = own.survey.jitter.mean if own.survey.jitter else np.full(len(own.names), np.nan)

    def make(i: int) -> ClassQuantities:
        return ClassQuantities(**own.fields(i), steady_state=steady.of(i), jitter=known(jitter[i]))

    order = _order(own.names, own.sums[totals.BYTES], own.columns["arrivals"])
    # Routing packets have a class, but are no jobs.
    return Groups(own.names, make, [i for i in order if not overhead or own.totals.table[i, :, totals.ARRIVALS].any()])
