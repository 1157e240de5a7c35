"""A trace's series under the textbook warm-up rules and interval methods, which need each value."""

import re
from dataclasses import replace

import numpy as np

from traceq.analysis.runs import Run
from traceq.errors import TraceError
from traceq.measure.distributions import in_time_order
from traceq.measure.measurements import SYSTEM
from traceq.measure.totals import RATIOS, Totals
from traceq.stats.intervals import by_name, ratio_interval
from traceq.stats.result import TOO_SHORT, Estimate, Floats, Integers
from traceq.stats.settings import Settings
from traceq.stats.slices import Slices
from traceq.stats.warmup import RULES, named_rule
from traceq.trace import Window
from traceq.units import parse_duration

_MOST_CYCLE_TOTALS = 1_000_000


def cut_windows(runs: list[Run], warmup: str | float) -> tuple[list[Run], str, bool]:
    """The runs without a warm-up that is the same for all stations; the rule's name; whether it found a cut.

    A rule looks at the response times of the system's jobs, averaged over the runs.
    """
    text = str(warmup).strip().lower()
    if text in ("auto", "none"):
        return runs, text, True
    rule, count = named_rule(text), re.fullmatch(r"(\d+)\s*(?:jobs?|visits?)", text)
    method, found = "fixed", True
    if rule or count:
        jobs = [run.in_memory(f"--warmup {text}").sojourns(SYSTEM) for run in runs]
        series = [
            in_time_order(j, "response", run.window.start, run.window.limit) for j, run in zip(jobs, runs, strict=True)
        ]
        dropped, fewest = int(count[1]) if count else 0, min(len(times) for times, _ in series)
        if rule and fewest:
            cut = rule([values for _, values in series])
            dropped, method, found = cut.count, cut.method, cut.found
        if dropped >= fewest:
            raise TraceError(f"--warmup {text}: only {fewest:,} jobs complete in the window. Drop fewer, or use none.")
        if not dropped:
            return runs, method, found
        if method == "end-of-run":
            windows = [
                Window(run.window.start, times[fewest - dropped], False)
                for run, (times, _) in zip(runs, series, strict=True)
            ]
        else:
            windows = [
                replace(run.window, start=max(times[dropped], run.window.start))
                for run, (times, _) in zip(runs, series, strict=True)
            ]
    elif re.match(r"\+?[\d.]", text):
        length = parse_duration(text, "--warmup", bool(runs[0].measurements.trace.clock.unit))
        windows = [replace(run.window, start=run.window.start + length) for run in runs]
    else:
        raise TraceError(
            f"--warmup {text}: unknown. Use auto, none, a time (10m), a count (500jobs), {', '.join(RULES)}."
        )
    if any(window.length <= 0 for window in windows):
        raise TraceError(f"--warmup {text}: that leaves nothing of the window. Cut less.")
    return [replace(run, window=window) for run, window in zip(runs, windows, strict=True)], method, found


def textbook_estimates(
    method: str, run: Run, grouping: str, tally: Totals, cut: Integers, capacity: Floats, settings: Settings
) -> list[dict[str, Estimate]]:
    """Per group and quantity. Waits and responses are batched by count, and time averages by slices of time."""
    measurements, since = run.in_memory(f"--method {settings.method}"), tally.edges[2 * cut]
    if method == "regeneration":
        return _by_cycles(run, grouping, since, capacity, settings.confidence)
    sojourns = measurements.sojourns(grouping)
    members = np.split(np.argsort(sojourns.group, kind="stable"), sojourns.offsets[1:-1])
    slice_means = {
        name: Slices(*tally.ratio_parts(name, capacity)).means(np.zeros_like(cut), len(tally.edges) // 2)
        for name, (_, weight) in RATIOS.items()
        if weight is None
    }
    results = []
    for group, rows in enumerate(members):
        own = sojourns if sojourns.groups == 1 else sojourns.take(rows)
        series = {name: in_time_order(own, name, since[group], run.window.limit)[1] for name in ("wait", "response")}
        jobs = len(series["response"])
        series |= {name: means[group, cut[group] :] for name, means in slice_means.items()}
        estimates = {}
        for name, values in series.items():
            batches, size = settings.batches, settings.batch_size
            if size and name in slice_means:
                size = max(round(size * len(values) / max(jobs, 1)), 1)
            if len(values):
                estimates[name] = by_name(method, values, settings.confidence, batches, size, settings.precision)
            else:
                estimates[name] = Estimate(None, None, None, method, TOO_SHORT)
        results.append(estimates)
    return results


def _by_cycles(
    run: Run, grouping: str, since: Floats, capacity: Floats, confidence: float
) -> list[dict[str, Estimate]]:
    points = run.regenerations[run.window.holds(run.regenerations)]
    # Several cycles in a row are a cycle too.
    edges = np.append(points[:: len(points) * len(since) // _MOST_CYCLE_TOTALS + 1], run.window.end)
    if len(edges) < 2:
        edges = np.array([run.window.start, run.window.end])
    cycles = run.measurements.tally({grouping: edges}, run.window.closed)[grouping]
    parts = {name: cycles.ratio_parts(name, capacity) for name in RATIOS}
    return [
        {
            name: ratio_interval(sums[g, first:], weights[g, first:], confidence, "regeneration", fewest=30)
            for name, (sums, weights) in parts.items()
        }
        for g, first in enumerate(np.searchsorted(edges, since))
    ]
