"""`replay`, `compare` and `fit`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from traceq.analysis.analyzing import analyze_trace
from traceq.analysis.options import AnalysisOptions, resources_among
from traceq.analysis.results import Analysis
from traceq.comparison.comparing import Comparison, compare_traces
from traceq.comparison.reference import ModelSide
from traceq.comparison.replaying import Replay, replay_trace
from traceq.comparison.scenarios import CHANGES, scenarios
from traceq.errors import TraceError
from traceq.models.fitting import Fit, TypicalDay, fit_trace
from traceq.models.model import Kendall, Model
from traceq.notes import with_measured_flags
from traceq.readers import as_trace
from traceq.readers.options import Moment, Pairs, ReadOptions, TraceSource
from traceq.readers.rosters import read_rosters
from traceq.roster import Roster, time_in_cycle
from traceq.trace import Trace


def replay(
    trace: TraceSource,
    *,
    servers: Pairs = None,
    add_servers: Pairs = None,
    roster: TraceSource | None = None,
    speed: Pairs = None,
    load: Pairs = None,
    buffer: Pairs = None,
    link: Pairs = None,
    discipline: Pairs = None,
    priority: Sequence[str] | str = (),
    target: str | None = None,
    measured_servers: Pairs = None,
    measured_roster: TraceSource | None = None,
    measured_link: Pairs = None,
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
    business_time: bool = False,
    profile: str | None = None,
    users: float | None = None,
    think_time: float | str | None = None,
    memory: str | float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scratch: str | PathLike[str] | None = None,
    format: str | None = None,
    column: Pairs = None,
    event: Pairs = None,
    time_unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    log_format: str | None = None,
    pattern: str | None = None,
    by: Sequence[str] | str | None = None,
    where: Sequence[str] | str | None = None,
    from_: Moment = None,
    to: Moment = None,
    replications: bool = False,
    strict: bool = False,
    skip_bad: bool = False,
    skip_outliers: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Replay:
    """Run the recorded arrivals, service demands and routes through changed stations.

    It serves in the order that the trace shows, and first checks that a replay with nothing changed gives the trace
    back. With `users` or `think_time` it replays a closed system.

    Each change is one value, a list of values to sweep, or a mapping of either by station. The keywords from `warmup`
    on are those of `analyze`, but a replay needs the whole trace at once, and so refuses `memory` and its like.

    Args:
        trace: A Trace, or anything that `read` takes.
        servers: The number of servers.
        add_servers: So many more, whenever any are on duty.
        roster: The servers on duty, as `read` takes them.
        speed: Serve so many times as fast.
        load: Let the jobs (that enter at that station) arrive so many times as fast.
        buffer: Waiting places, or "inf".
        link: A link's rate and delay, as in "20Mb,10ms".
        discipline: "fcfs", "lcfs", "sjf", "priority", "srpt" or "ps".
        priority: The classes, most urgent first.
        target: Find the fewest servers at the bottleneck that meet a goal such as "p95 wait < 2s" or
            "80% within 20s". With `profile`, make a `plan` that meets it in every step.
        measured_servers: The servers that the trace was recorded on, which `read` calls `servers`.
        measured_roster: The roster that it was recorded on.
        measured_link: The links that it was recorded on, which `read` calls `link`.

    Returns:
        A Replay: the analyses of the trace and of each scenario, and their differences job by job.

    Raises:
        TraceError: If a keyword cannot be used, or the trace does not show its service times.
    """
    given = dict(locals())
    try:
        recorded = _whole_trace(
            trace, given | {"servers": measured_servers, "roster": measured_roster, "link": measured_link}
        )
    except TraceError as error:
        raise TraceError(with_measured_flags(error.with_flags)) from None
    wanted = scenarios(recorded, priority or (), {name: given[name] for name in CHANGES})
    if roster is not None:
        rosters = read_rosters(roster, recorded)
        wanted = [replace(changes, roster=rosters) for changes in wanted]
    return replay_trace(recorded, wanted, target, AnalysisOptions.among(given))


def compare(
    trace: TraceSource,
    other: TraceSource | Model | Fit | None = None,
    *,
    model: Model | Fit | Mapping[str, Any] | str | PathLike[str] | None = None,
    station: str | None = None,
    tolerance: float | str | None = None,
    arrival_rate: float | str | None = None,
    service_time: float | str | None = None,
    seed: int = 1,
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
    business_time: bool = False,
    profile: str | None = None,
    users: float | None = None,
    think_time: float | str | None = None,
    memory: str | float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scratch: str | PathLike[str] | None = None,
    servers: Pairs = None,
    roster: TraceSource | None = None,
    link: Pairs = None,
    format: str | None = None,
    column: Pairs = None,
    event: Pairs = None,
    time_unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    log_format: str | None = None,
    pattern: str | None = None,
    by: Sequence[str] | str | None = None,
    where: Sequence[str] | str | None = None,
    from_: Moment = None,
    to: Moment = None,
    replications: bool = False,
    strict: bool = False,
    skip_bad: bool = False,
    skip_outliers: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Comparison:
    """Test whether a trace's steady state is that of another trace or of a model, and if not, say why.

    The keywords from `warmup` on are those of `analyze`, and apply to both traces. `confidence` is that of all the
    intervals together. A comparison needs whole traces at once, and so refuses `memory` and its like.

    Args:
        trace: A Trace, or anything that `read` takes.
        other: A second one. Give this or `model`.
        model: A Model, or what that takes. Shorthand such as "M/M/2" takes the rates not given from the trace.
        station: Compare this station alone.
        tolerance: A share of the other side's value, within which a difference does not count.
        arrival_rate: The model's, in place of the trace's.
        service_time: The model's mean, in place of the trace's.
        seed: Of the random streams, where the model has no formula and is simulated.

    Returns:
        A Comparison, with a verdict of "consistent", "different" or "inconclusive".

    Raises:
        TraceError: If the input or a keyword cannot be used, or the model has no steady state.
    """
    given = dict(locals())
    sides: list[Any] = [side for side in (other, model) if side is not None]
    if len(sides) != 1:
        raise TraceError("compare needs either a second trace or --model, and not both.")
    is_model = model is not None or isinstance(other, Model | Fit) or Kendall.parse(other)
    if not is_model and (arrival_rate or service_time):
        raise TraceError("--arrival-rate and --service-time are for --model. Leave them out.")
    first = _whole_trace(trace, given)
    second = ModelSide(sides[0], arrival_rate, service_time, seed) if is_model else _whole_trace(sides[0], given)
    return compare_traces(first, second, station, tolerance, AnalysisOptions.among(given))


def fit(
    trace: TraceSource,
    *,
    users: int | None = None,
    profile: str | None = None,
    every: float | str | None = None,
    open: str | None = None,
    servers: Pairs = None,
    roster: TraceSource | None = None,
    link: Pairs = None,
    format: str | None = None,
    column: Pairs = None,
    event: Pairs = None,
    time_unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    log_format: str | None = None,
    pattern: str | None = None,
    by: Sequence[str] | str | None = None,
    where: Sequence[str] | str | None = None,
    from_: Moment = None,
    to: Moment = None,
    replications: bool = False,
    strict: bool = False,
    skip_bad: bool = False,
    skip_outliers: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Fit:
    """Fit rates, routing and distributions to the jobs that arrive in the window.

    Args:
        trace: A Trace, or anything that `read` takes. The keywords from `servers` on are those of `read`.
        users: Make the model a closed one, with so many users.
        profile: Fit rates and servers for each step of the "day" or "week". A daily pattern gets that unasked.
        every: The length of those steps; default an hour.
        open: The opening hours, as `analyze` takes them. They imply a profile.

    Returns:
        A Fit: the `model`, which `simulate` and `compare` take, and the evidence for each of its parts.

    Raises:
        TraceError: If the input or a keyword cannot be used, or the trace does not show its service times.
    """
    recorded = _whole_trace(trace, locals())
    profile = profile or (
        "week" if open and open[:1].isalpha() and open != "auto" else "day" if open or every else None
    )
    measured = analyze_trace(recorded, AnalysisOptions(users=users, profile=profile, every=every, open=open))
    if profile is None and measured.profile and measured.weekdays_differ:
        measured = analyze_trace(recorded, AnalysisOptions(users=users, profile="week"))
    found = measured.assumptions
    closed = bool(users or recorded.users)
    modelled = {*(["closed_system"] if closed else []), *(["gaps", "servers_vary"] if measured.profile else [])}
    failures = [note for note in found.failures if note.code not in modelled]
    return fit_trace(
        recorded, users, found.servers.count, found.orders, failures, found.remarks, _typical_day(measured)
    )


def _typical_day(measured: Analysis) -> TypicalDay:
    """The rates of the profile; and each station's own roster if that recurs, or else its typical servers."""
    rosters = {code: roster for code, roster in measured.assumptions.servers.rosters.items() if roster.cycle}
    if not measured.profile:
        return TypicalDay(None, rosters)
    times = [time for step in measured.profile if (time := time_in_cycle(step.from_))]
    cycle, marks = times[0][0], np.array([mark for _, mark in times])
    for code in measured.assumptions.servers.rosters.keys() - rosters.keys():
        name = measured.plot_data.trace.stations[code].name
        means = np.array([step.stations[name]["servers"].estimate or 0 for step in measured.profile])
        rosters[code] = Roster.of(marks, np.maximum(np.rint(means), means > 0), cycle)
    rates = np.array([step.system["arrival_rate"].estimate or 0 for step in measured.profile])
    return TypicalDay(Roster.of(marks, rates, cycle), rosters)


def _whole_trace(source: TraceSource, keywords: Mapping[str, Any]) -> Trace:
    for name in resources_among(keywords):
        raise TraceError(
            f"--{name}: only analyze works through a trace in partitions. Leave it out. If the trace is too large, "
            "export it as a data set, and read a stretch of that with --from and --to."
        )
    if keywords.get("business_time"):
        raise TraceError("--business-time: only analyze takes it. Leave it out.")
    return as_trace(source, ReadOptions.among(keywords))
