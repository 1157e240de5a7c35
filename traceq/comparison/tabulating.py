"""`runs`: many traces as one table, with a row for each set of parameters."""

from __future__ import annotations

import math
import multiprocessing
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from traceq.analysis.analyzing import Measured, analyze_trace, measure_trace
from traceq.analysis.options import AnalysisOptions
from traceq.analysis.results import Analysis
from traceq.errors import TraceError
from traceq.notes import Note, listing
from traceq.parallel import cores, ordered_map
from traceq.presentable import Presentable, internal, plain
from traceq.readers import as_trace
from traceq.readers.options import ReadOptions
from traceq.readers.source import DATASET_INDEX, files_at
from traceq.stats.intervals import independent
from traceq.stats.result import TOO_SHORT, Estimate
from traceq.stats.verdicts import within
from traceq.text import natural
from traceq.units import NUMBER

if TYPE_CHECKING:
    import pandas as pd

_USUAL = (
    "arrivals",
    "throughput",
    "utilization",
    "wait.mean",
    "response.mean",
    "response.p95",
    "loss_rate",
    "error_rate",
    "fairness",
)
Parameters = Mapping[str, str | float | None]


@dataclass(frozen=True)
class FileValues:
    file: str
    parameters: Parameters
    values: Mapping[str, float | None]  # by quantity


@dataclass(frozen=True)
class Row:
    """The runs that have the same parameters. Without parameters, each file has a row."""

    parameters: Parameters
    runs: int
    quantities: Mapping[str, Estimate]  # the mean of the runs that have the quantity, and Student's interval


@dataclass(frozen=True, repr=False)
class Runs(Presentable):
    parameters: tuple[str, ...]
    quantities: tuple[str, ...]
    rows: tuple[Row, ...]
    runs: tuple[FileValues, ...]
    failed: Mapping[str, str]  # file -> why it could not be used
    confidence: float
    time_unit: str | None
    notes: tuple[Note, ...]
    axes: tuple[str | None, str | None] = internal()  # the parameters along the plots, and of their lines

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1, **plain(self)}

    def not_used(self) -> list[str]:
        """A line for each file that failed, with the reason."""
        return [f"Not used: {file}: {' '.join(why.split())}" for file, why in self.failed.items()]

    def to_frame(self) -> pd.DataFrame:
        """The parameters, `runs`, and each quantity; with its `.low` and `.high` if there are replications."""
        import pandas as pd

        parts = {"": "estimate"} | ({".low": "low", ".high": "high"} if len(self.rows) < len(self.runs) else {})
        columns: dict[str, Any] = {name: [row.parameters[name] for row in self.rows] for name in self.parameters}
        columns["runs"] = [row.runs for row in self.rows]
        for name in self.quantities:
            for suffix, part in parts.items():
                columns[name + suffix] = pd.Series([getattr(r.quantities[name], part) for r in self.rows], dtype=float)
        frame = pd.DataFrame(columns)
        frame.attrs = {"failed": dict(self.failed), "notes": [note.message for note in self.notes]}
        return frame


@dataclass(frozen=True)
class _Findings:
    """What one process returns of one file."""

    values: Mapping[str, float | None]
    groups: tuple[str, ...] = ()  # its first stations and classes, for a message
    unit: str | None = None
    notes: tuple[Note, ...] = ()
    error: str = ""


def tabulate(
    paths: Sequence[str],
    pattern: str | None,
    quantities: Sequence[str],
    axes: tuple[str | None, str | None],
    reading: ReadOptions,
    options: AnalysisOptions,
    cluster: Mapping[str, Any],
) -> Runs:
    """The arguments are those of `traceq.runs`. A file that cannot be used is listed in `failed`."""
    files = [file.removesuffix(os.sep + DATASET_INDEX) for path in paths for file in files_at(path)]
    if len({os.path.realpath(file) for file in files}) < len(files):
        raise TraceError("A file is named twice, which would count it as two runs. Name each file once.")
    names, parameters = _parameters(files, pattern)
    for axis in (axis for axis in axes if axis and axis not in names):
        raise TraceError(f"{axis}: is no parameter. --parameters has {listing(names)}.")
    for name in {*names} & {*(quantities or _USUAL), "runs"}:
        raise TraceError(f"--parameters: {name} is the name of another column. Give the group another.")
    failed = {file: "Its path does not match --parameters." for file in files if file not in parameters}
    options = replace(options, percentiles=any("steady_state.percentiles" in name for name in quantities))
    wanted, files = tuple(dict.fromkeys(quantities)) or _USUAL, list(parameters)
    measure = partial(_measure, wanted, reading, options)
    found = dict(zip(files, _each(measure, files, cluster), strict=True))
    failed |= {file: one.error for file, one in found.items() if one.error}
    if not (found := {file: one for file, one in found.items() if not one.error}):
        raise TraceError("No file could be used. " + ": ".join(next(iter(failed.items()))))
    first = next(iter(found.values()))
    if len({one.unit for one in found.values()}) > 1:
        raise TraceError("Some of the files state their unit of time, and some do not. Pass --time-unit.")
    for name in (name for name in quantities if not any(name in one.values for one in found.values())):
        raise TraceError(
            f"--quantity {name}: no run has it. Write a key of the JSON such as wait.p95, or NAME:KEY for one of "
            f"{listing(first.groups, 12)}."
        )
    wanted = tuple(q for q in wanted if quantities or any(one.values.get(q) is not None for one in found.values()))
    runs = [FileValues(file, parameters[file], {q: one.values.get(q) for q in wanted}) for file, one in found.items()]
    confidence = options.settings.confidence
    notes = (*_lacking(runs, wanted), *_of_the_runs(found))
    return Runs(names, wanted, _rows(runs, confidence), tuple(runs), failed, confidence, first.unit, notes, axes)


def _parameters(files: Sequence[str], pattern: str | None) -> tuple[tuple[str, ...], dict[str, Parameters]]:
    """Their names, and their values for each file that matches. A parameter whose values are all numbers is one."""
    if pattern is None:
        return ("file",), {file: {"file": file} for file in files}
    try:
        compiled = re.compile(re.sub(r"\(\?<(?=\w)", "(?P<", pattern))
    except (re.error, RecursionError, OverflowError) as error:
        raise TraceError(f"--parameters: {error}. Write it like 'rate(?P<rate>\\d+)'.") from None
    if not compiled.groupindex:
        raise TraceError("--parameters: needs named groups, as in 'rate(?P<rate>\\d+)'.")
    found: dict[str, Any] = {file: match.groupdict() for file in files if (match := compiled.search(file))}
    for name in compiled.groupindex:
        if all(re.fullmatch(NUMBER, (values[name] or "")[:40]) for values in found.values()):
            for values in found.values():
                values[name] = int(text) if (text := values[name]).isdecimal() else float(text)
    return tuple(compiled.groupindex), found


def _each(measure: partial[_Findings], files: list[str], cluster: Mapping[str, Any]) -> Iterator[_Findings]:
    if cluster:
        from traceq.partitioned.workers import open_workers

        with open_workers(**cluster) as workers:
            yield from workers.map(measure, [os.path.abspath(file) for file in files])
        return
    # The first by itself, so that loops are compiled or loaded once, and the other processes inherit them.
    yield from map(measure, files[:1])
    if len(files) < 8 or cores() == 1 or sys.platform != "linux" or threading.active_count() > 1:
        yield from ordered_map(measure, files[1:])
        return
    pool = ProcessPoolExecutor(cores(), multiprocessing.get_context("fork"), _begin_process)
    try:
        yield from pool.map(measure, files[1:])
    finally:
        pool.shutdown(cancel_futures=True)


def _begin_process() -> None:
    os.environ["TRACEQ_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the first process closes the others


def _measure(quantities: Sequence[str], reading: ReadOptions, options: AnalysisOptions, file: str) -> _Findings:
    try:
        trace = as_trace(file, reading)
        estimated = any(word in name for name in quantities for word in ("steady_state", "headroom"))
        result = analyze_trace(trace, options) if estimated else measure_trace(trace)
    except TraceError as error:
        return _Findings({}, error=error.with_flags.removeprefix(f"{file}: "))
    values = {name: found[0] for name in quantities if (found := _look_up(result, name))}
    groups = (*list(result.stations)[:20], *list(result.classes)[:20])
    return _Findings(values, groups, trace.clock.unit, result.notes[: result.weighty_notes])


def _look_up(result: Analysis | Measured, quantity: str) -> tuple[float | None] | None:
    """The value of `KEY` or `NAME:KEY`, which may be unknown; or None if the result has no such thing."""
    name, _, key = quantity.rpartition(":")
    found: Any = (result.stations.get(name) or result.classes.get(name)) if name else result.system
    if not name and key.startswith("details."):
        found, key = result.details, key.removeprefix("details.")
    for part in key.split("."):
        known = found if isinstance(found, Mapping) else getattr(found, "__dict__", {})
        if part not in known:
            return None
        if (found := known[part]) is None:
            return (None,)
    found = getattr(found, "mean", getattr(found, "estimate", found))
    return (found,) if isinstance(found, int | float | None) else None


def _rows(runs: Sequence[FileValues], confidence: float) -> tuple[Row, ...]:
    alike: dict[tuple[Any, ...], list[FileValues]] = {}
    for run in runs:
        key = tuple(
            value if isinstance(value, int | float) else (natural(value or ""), value or "")
            for value in run.parameters.values()
        )
        alike.setdefault(key, []).append(run)

    def over(some: list[FileValues], name: str) -> Estimate:
        if not (values := [value for run in some if (value := run.values[name]) is not None]):
            return Estimate(None, None, None, "none", TOO_SHORT)
        is_share = name.endswith(("utilization", "loss_rate", "error_rate", "fairness", "share", "ratio"))
        most = 1 if is_share and max(values) <= 1 else math.inf
        return within(independent(values, confidence), 0 if min(values) >= 0 else -math.inf, most)

    return tuple(
        Row(some[0].parameters, len(some), {name: over(some, name) for name in some[0].values})
        for some in map(alike.__getitem__, sorted(alike))
    )


def _lacking(runs: Sequence[FileValues], quantities: Sequence[str]) -> Iterator[Note]:
    for name in quantities:
        if files := [run.file for run in runs if run.values[name] is None]:
            yield Note("quantity_lacking", f"{name} is unknown in {listing(files, 3)}. Means are of the other runs.")


def _of_the_runs(found: Mapping[str, _Findings]) -> Iterator[Note]:
    """One of each kind of note that bears on a run's answer."""
    by_code: dict[str, dict[str, Note]] = {}
    for file, one in found.items():
        for note in one.notes:
            by_code.setdefault(note.code, {}).setdefault(file, note)
    for code, notes in by_code.items():
        file, note = next(iter(notes.items()))
        yield Note(code, f"In {len(notes):,} of {len(found):,} runs, such as {file}: {note.message}")
