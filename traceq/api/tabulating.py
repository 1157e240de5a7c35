"""`runs`."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from traceq.analysis.options import AnalysisOptions, resources_among
from traceq.comparison.tabulating import Runs, tabulate
from traceq.errors import TraceError
from traceq.readers import as_paths
from traceq.readers.options import Moment, Pairs, ReadOptions, TraceSource
from traceq.text import printable

if TYPE_CHECKING:
    import pandas as pd


def runs(
    files: str | PathLike[str] | Sequence[str | PathLike[str]],
    *,
    parameters: str | None = None,
    quantity: Sequence[str] | str | None = None,
    confidence: float | str = 0.95,
    warmup: str | float = "auto",
    within: float | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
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
    strict: bool = False,
    skip_bad: bool = False,
    skip_outliers: bool = False,
) -> pd.DataFrame:
    """Analyse each file as a run of its own, and give one table of them all.

    The keywords from `confidence` on are those of `analyze`.

    Args:
        files: Paths of files or folders.
        parameters: A regular expression whose named groups, found in each path, are the run's parameters. Runs with
            equal ones are replications. Default: each file has a row.
        quantity: Keys of the JSON, as in "response.p95" for the system or "0-1:utilization" for a station or class.

    Returns:
        A row for each set of parameters, with `runs` and each quantity's mean; and where there are replications, its
        `.low` and `.high`. A file that cannot be used is logged, and named in the frame's `attrs["failed"]`.

    Raises:
        TraceError: If a keyword cannot be used, or none of the files can.
    """
    result = tabulate_runs(files, locals(), (None, None))
    for line in result.not_used():
        logging.getLogger("traceq").warning("%s", printable(line))
    return result.to_frame()


def tabulate_runs(files: Any, keywords: Mapping[str, Any], axes: tuple[str | None, str | None]) -> Runs:
    """With the keywords of `runs`, as the result that reports are made of."""
    if (paths := as_paths(files if isinstance(files, str | PathLike) else list(files))) is None or "-" in paths:
        raise TraceError("runs takes the paths of files. For a table in memory or a pipe, use analyze.")
    if keywords.get("replications"):
        raise TraceError("--replications: in runs, those with equal --parameters are replications. Leave it out.")
    wanted = keywords["quantity"] or []
    reading, options = ReadOptions.among(keywords), AnalysisOptions.among(keywords)
    quantities = [wanted] if isinstance(wanted, str) else list(wanted)
    return tabulate(paths, keywords["parameters"], quantities, axes, reading, options, resources_among(keywords))
