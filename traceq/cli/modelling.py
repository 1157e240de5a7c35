"""replay, simulate, fit and compare."""

import sys
from pathlib import Path
from typing import Annotated, Any

from click import Context
from click.exceptions import Exit

from traceq.cli.command import argument, as_command, switch, text
from traceq.cli.console import check_outputs, deliver, progress, read_trace
from traceq.cli.options import (
    Estimating,
    Json,
    Links,
    Open,
    Profile,
    Reading,
    Roster,
    Servers,
    Showing,
    Traces,
)
from traceq.errors import TraceError

DIFFERENCE_FOUND = 1

VisitsOutput = Annotated[Path | None, text("FILE", "Write the visits, as .csv or .parquet.", "--output", "-o")]
ServiceTime = Annotated[str | None, text("S", "Mean service time, as in 0.02 or 20ms.")]
Seed = Annotated[int, text("S", "Of the random streams.")]


def _check_visits_output(inputs: list[str], showing: Showing, output: Path | None) -> None:
    check_outputs(inputs, showing, output)
    if output:
        from traceq.report.tables import table_kind

        table_kind(output)


@as_command
def replay(
    context: Context,
    traces: Traces,
    *,
    servers: Annotated[list[str] | None, text("[STATION=]N,...", "Servers; a list sweeps, as it does below.")] = None,
    add_servers: Annotated[list[str] | None, text("[STATION=]N", "So many more, whenever any are on duty.")] = None,
    roster: Roster = None,
    speed: Annotated[list[str] | None, text("[STATION=]F", "Serve so many times as fast.")] = None,
    load: Annotated[
        list[str] | None, text("[STATION=]F", "Let jobs (that enter there) arrive so many times as fast.")
    ] = None,
    buffer: Annotated[list[str] | None, text("[STATION=]K", "Waiting places, or inf.")] = None,
    link: Links = None,
    discipline: Annotated[list[str] | None, text("[STATION=]D", "fcfs, lcfs, sjf, srpt, priority or ps.")] = None,
    priority: Annotated[str, text("CLASS,...", "Classes, most urgent first. Default: in order of name.")] = "",
    target: Annotated[str | None, text("GOAL", "Find the fewest servers that meet it, as in 'p95 wait < 2s'.")] = None,
    measured_servers: Annotated[
        list[str] | None, text("[STATION=]N", "The servers that the trace was recorded on.")
    ] = None,
    profile: Profile = None,
    every: Annotated[str | None, text("TIME", "The steps of the profile and the plan; default 1h.")] = None,
    plan: Annotated[Path | None, text("FILE", "With --target and --profile: write the roster that meets it.")] = None,
    measured_roster: Annotated[str | None, text("FILE", "The roster that it was recorded on.")] = None,
    measured_link: Annotated[list[str] | None, text("A-B=RATE[,DELAY]", "The link that it was recorded on.")] = None,
    users: Annotated[float | None, text("M", "Replay a closed system, recorded with so many users.")] = None,
    think_time: Annotated[str | None, text("Z", "Or with users who think so long on average.")] = None,
    output: VisitsOutput = None,
    showing: Showing,
    estimating: Estimating,
    reading: Reading,
) -> None:
    """Run the recorded traffic through changed stations.

    \b
    Examples:
      traceq replay calls.csv --servers 2,3,4
      traceq replay calls.csv --load 1.3 --target "p95 wait < 2s"
      traceq replay calls.csv --target "80% within 20s" --profile day --plan roster.csv
      traceq replay out.tr --link 0-1=20Mb --buffer 0-1=100
    """
    from traceq.api import modelling

    _check_visits_output(traces, showing, output)
    check_outputs([*traces, *filter(None, [roster, measured_roster])], showing, output, plan)
    if plan and not target:
        raise TraceError("--plan needs a goal. Pass --target, as in '80% within 20s'.")
    given: Any = {"servers": servers, "speed": speed, "load": load, "buffer": buffer, "link": link, "target": target}
    given |= {"discipline": discipline, "priority": priority, **estimating.given(), **reading.given()}
    given |= {"measured_servers": measured_servers, "measured_link": measured_link, "users": users}
    given |= {"add_servers": add_servers, "roster": roster, "measured_roster": measured_roster, "every": every}
    given |= {"profile": profile or ("day" if plan else None), "think_time": think_time}
    with progress(traces) as advance:
        result = modelling.replay(traces, progress=advance, **given)
    if plan:
        from traceq.report.plan_text import write_plan

        write_plan(result, plan)
    if output:
        from traceq.report.exports import write_visits

        if len(result.sweep) > 1 and not target:
            raise TraceError("--output holds one scenario. Give each option a single value.")
        write_visits(result.trace, output)
    deliver(result, showing, context.obj, quiet=str(output) == "-")


@as_command
def simulate(
    context: Context,
    model: Annotated[
        str,
        argument("MODEL", "A TOML file, or Kendall shorthand: M/M/1, M/D/4, M/M/2/10, M/H2(3)/1."),
    ],
    *,
    arrival_rate: Annotated[
        str | None, text("R,...", "Arrivals per unit of time, as in 0.8 or 30/min; a list sweeps.")
    ] = None,
    service_time: ServiceTime = None,
    load: Annotated[str | None, text("U,...", "Instead of a rate: the busiest station's load; a list sweeps.")] = None,
    jobs: Annotated[int, text("N", "Jobs in each run.")] = 100_000,
    seed: Seed = 1,
    replications: Annotated[int, text("R", "Independent runs.")] = 1,
    backlog: Annotated[int | None, text("N", "Jobs that are there at time 0.")] = None,
    output: VisitsOutput = None,
    showing: Showing,
    estimating: Estimating,
) -> None:
    """Simulate a model, and analyse the result beside its formula.

    \b
    Examples:
      traceq simulate M/M/4 --arrival-rate 0.35 --service-time 10
      traceq simulate M/D/1 --load 0.5,0.7,0.9
      traceq simulate model.toml --replications 10 -o visits.parquet
    """
    from traceq.analysis.options import AnalysisOptions
    from traceq.comparison.sweeping import sweep

    _check_visits_output([model], showing, output)
    try:
        loads = [float(value) for value in load.split(",")] if load else [None]
    except ValueError:
        raise TraceError(f"--load {load}: write numbers, as in 0.5,0.7,0.9.") from None
    rates = arrival_rate.split(",") if arrival_rate else [None]
    if output and len(loads) * len(rates) > 1:
        raise TraceError("--output holds one simulation. Give a single load or rate.")
    running = {"jobs": jobs, "seed": seed, "replications": replications, "backlog": backlog}
    result = sweep(model, rates, loads, service_time, running, AnalysisOptions(**estimating.given()))
    if output:
        from traceq.report.exports import write_visits

        write_visits(result.trace, output)
    deliver(result, showing, context.obj, quiet=str(output) == "-")


@as_command
def fit(
    traces: Traces,
    *,
    output: Annotated[Path | None, text("FILE", "Write the model, as TOML.", "--output", "-o")] = None,
    users: Annotated[int | None, text("M", "Fit a closed model with so many users.")] = None,
    profile: Profile = None,
    every: Annotated[str | None, text("TIME", "The steps of the profile; default 1h.")] = None,
    open: Open = None,
    servers: Servers = None,
    roster: Roster = None,
    link: Links = None,
    json: Json = False,
    reading: Reading,
) -> None:
    """Fit rates, routing and distributions, and write a model that `simulate` runs.

    \b
    Example:
      traceq fit calls.csv -o model.toml
    """
    from traceq.api import modelling
    from traceq.report.fit_text import describe_fit
    from traceq.report.terminal import print_document, print_json

    check_outputs(traces, None, output)
    result = modelling.fit(
        read_trace(traces, reading, servers=servers, roster=roster, link=link),
        users=users,
        profile=profile,
        every=every,
        open=open,
    )
    if str(output) == "-":
        sys.stdout.buffer.write(result.model.to_toml().encode())
        return
    if output:
        result.model.save(output)
        print(f"Wrote {output}.", file=sys.stderr)
    if json:
        print_json(result.to_dict())
    else:
        print_document(describe_fit(result))


@as_command
def compare(
    context: Context,
    trace: Annotated[str, argument("TRACE")],
    other: Annotated[str | None, argument("[OTHER_TRACE]")] = None,
    *,
    model: Annotated[
        str | None, text("MODEL", "A TOML file, or shorthand, which takes its rates from the trace.", "--model")
    ] = None,
    check: Annotated[bool, switch("--check", "Exit with status 1 if they are different.")] = False,
    require_consistent: Annotated[
        bool, switch("--require-consistent", "Exit with status 1 unless they are consistent.")
    ] = False,
    tolerance: Annotated[str | None, text("SHARE", "Differences too small to matter, as in 5%.")] = None,
    station: Annotated[str | None, text("NAME", "Compare this station alone.")] = None,
    arrival_rate: Annotated[str | None, text("R", "The model's, instead of the trace's.")] = None,
    service_time: ServiceTime = None,
    seed: Seed = 1,
    open: Open = None,
    servers: Servers = None,
    roster: Roster = None,
    link: Links = None,
    showing: Showing,
    estimating: Estimating,
    reading: Reading,
) -> None:
    """Is a trace's steady state that of another trace, or of a model? If not, why?

    \b
    Examples:
      traceq compare before.csv after.csv --tolerance 5% --check
      traceq compare calls.csv --model M/M/2
    """
    from traceq.api import modelling

    check_outputs([name for name in (trace, other, model) if name], showing)
    first = read_trace([trace], reading, servers=servers, roster=roster, link=link)
    second = None if other is None else read_trace([other], reading, servers=servers, roster=roster, link=link)
    options = {"arrival_rate": arrival_rate, "service_time": service_time, "open": open, **estimating.given()}
    result = modelling.compare(first, second, model=model, station=station, tolerance=tolerance, seed=seed, **options)
    deliver(result, showing, context.obj)
    if (check and result.verdict == "different") or (require_consistent and result.verdict != "consistent"):
        raise Exit(DIFFERENCE_FOUND)


COMMANDS = (replay, simulate, fit, compare)
