"""A trace's series under the textbook warm-up rules and interval methods, which need each value."""

import re
from dataclasses import replace

import numpy as np

from traceq.analysis.results import STEADY_KEYS
from traceq.analysis.runs import Run, slices_of
from traceq.capacity import Capacity
from traceq.errors import TraceError
from traceq.measure.distributions import in_time_order
from traceq.measure.groupings import SYSTEM
from traceq.measure.totals import Totals
from traceq.quantities import QUANTITIES
from traceq.stats.intervals import by_name, ratio_interval
from traceq.stats.result import TOO_SHORT, Cut, Estimate, Floats, Integers
from traceq.stats.settings import Settings
from traceq.stats.warmup import RULES, named_rule
from traceq.trace import Window
from traceq.units import parse_duration

_MOST_CYCLE_TOTALS = 1_000_000
_COUNT = r"(\d+)\s*(?:jobs?|visits?)"


def cut_windows(runs: list[Run], warmup: str | float) -> tuple[list[Run], str, bool]:
    """The runs without a warm-up that is the same for all stations; the rule's name; whether it found a cut.

    A rule looks at the response times of the system's jobs, averaged over the runs.
    """
    text = str(warmup).strip().lower()
    if text in ("auto", "none"):
        return runs, text, True
    method, found = "fixed", True
    if named_rule(text) or re.fullmatch(_COUNT, text):
        windows, method, found = _without_first_jobs(runs, text)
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


def _without_first_jobs(runs: list[Run], text: str) -> tuple[list[Window], str, bool]:
    """The windows after a count of jobs, or after as many as a rule drops."""
    windows, jobs = [run.window for run in runs], [run.in_memory(f"--warmup {text}").sojourns(SYSTEM) for run in runs]
    series = [in_time_order(own, "response", w.start, w.limit) for own, w in zip(jobs, windows, strict=True)]
    fewest, count = min(len(times) for times, _ in series), re.fullmatch(_COUNT, text)
    cut = Cut(int(count[1]) if count else 0, "fixed")
    if (rule := named_rule(text)) and fewest:
        cut = rule([values for _, values in series])
    if cut.count >= fewest:
        raise TraceError(f"--warmup {text}: only {fewest:,} jobs complete in the window. Drop fewer, or use none.")
    for i, (times, _) in enumerate(series if cut.count else ()):
        if cut.method == "end-of-run":
            windows[i] = Window(windows[i].start, times[fewest - cut.count], False)
        else:
            windows[i] = replace(windows[i], start=max(times[cut.count], windows[i].start))
    return windows, cut.method, cut.found


def textbook_estimates(
    method: str, run: Run, grouping: str, tally: Totals, cut: Integers, capacity: Capacity, settings: Settings
) -> list[dict[str, Estimate]]:
    """Per group and quantity. Waits and responses are batched by count, and time averages by slices of time."""
    measurements, since = run.in_memory(f"--method {settings.method}"), tally.edges[2 * cut]
    if method == "regeneration":
        return _by_cycles(run, grouping, since, capacity, settings.confidence)
    sojourns = measurements.sojourns(grouping)
    members = np.split(np.argsort(sojourns.group, kind="stable"), sojourns.offsets[1:-1])
    terms, uncut = tally.terms(capacity), np.zeros_like(cut)
    over_time = [key for key in STEADY_KEYS if key not in ("wait", "response")]
    slice_means = {key: slices_of(key, terms).means(uncut, len(tally.edges) // 2) for key in over_time}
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
    run: Run, grouping: str, since: Floats, capacity: Capacity, confidence: float
) -> list[dict[str, Estimate]]:
    points = run.regenerations[run.window.holds(run.regenerations)]
    # Several cycles in a row are a cycle too.
    edges = np.append(points[:: len(points) * len(since) // _MOST_CYCLE_TOTALS + 1], run.window.end)
    if len(edges) < 2:
        edges = np.array([run.window.start, run.window.end])
    terms = run.measurements.tally({grouping: edges}, run.window.closed)[grouping].terms(capacity)
    parts = {key: QUANTITIES[key].parts(terms) for key in STEADY_KEYS}
    return [
        {
            key: ratio_interval(sums[g, first:], weights[g, first:], confidence, "regeneration", fewest=30)
            for key, (sums, weights) in parts.items()
        }
        for g, first in enumerate(np.searchsorted(edges, since))
    ]
