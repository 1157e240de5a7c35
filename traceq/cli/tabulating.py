"""runs."""

import sys
from pathlib import Path
from typing import Annotated, Any

from click import Context

from traceq.cli.command import argument, as_command, text
from traceq.cli.console import check_outputs, deliver
from traceq.cli.options import Confidence, Links, Reading, Roster, Servers, Showing
from traceq.errors import TraceError
from traceq.text import printable


@as_command
def runs(
    context: Context,
    files: Annotated[list[str], argument("FILE...", "A run each, or folders.")],
    *,
    parameters: Annotated[str | None, text("REGEX", "Its named groups, found in each path, are parameters.")] = None,
    quantity: Annotated[
        list[str] | None, text("[NAME:]KEY", "Of the system, or a station or flow, as in 0-1:wait.p95. Repeatable.")
    ] = None,
    plot: Annotated[Path | None, text("FILE", "Plot the first quantity, as .png, .svg or .pdf.")] = None,
    against: Annotated[str | None, text("PARAMETER", "Along the plots. Default: the one with most values.")] = None,
    lines: Annotated[str | None, text("PARAMETER", "A line for each of its values. Default: the others.")] = None,
    confidence: Confidence = "0.95",
    warmup: Annotated[str, text("RULE", "For quantities under steady_state, as in analyze.")] = "auto",
    within: Annotated[str | None, text("TIME", "For steady_state.service_level.")] = None,
    workers: Annotated[int | None, text("N", "Work on a Dask cluster of N processes here.")] = None,
    scheduler: Annotated[str | None, text("ADDRESS", "Work on a running Dask cluster with shared storage.")] = None,
    servers: Servers = None,
    roster: Roster = None,
    link: Links = None,
    showing: Showing,
    reading: Reading,
) -> None:
    """One table over many traces, with intervals over replications.

    \b
    Examples:
      traceq runs out/ --csv table.csv
      traceq runs out/*.tr --parameters '(?P<tcp>\\w+)_(?P<rate>\\d+)_seed' --quantity loss_rate --plot loss.png
    """
    from traceq.api.tabulating import tabulate_runs

    check_outputs(files, showing, plot)
    if plot and plot.suffix not in (".png", ".svg", ".pdf"):
        raise TraceError(f"--plot {plot}: the name must end in .png, .svg or .pdf.")
    given: dict[str, Any] = {"parameters": parameters, "quantity": quantity, "confidence": confidence, "warmup": warmup}
    given |= {"within": within, "workers": workers, "scheduler": scheduler, **reading.given()}
    result = tabulate_runs(files, given | {"servers": servers, "roster": roster, "link": link}, (against, lines))
    if plot:
        from traceq.report.plots import write_plot

        write_plot(result, result.plots[0], plot)
    deliver(result, showing, context.obj)
    if showing.json or str(showing.csv) == "-":
        for file, why in result.failed.items():
            print(printable(f"traceq: not used: {file}: {why}"), file=sys.stderr)


COMMANDS = (runs,)
