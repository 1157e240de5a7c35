"""The default interval: whole cycles or batches, corrected for leftover correlation, heavy tails and skew."""

from dataclasses import dataclass

import numpy as np

from traceq.stats.result import Floats, Integers, Mask, ratio, student
from traceq.stats.slices import Slices

P = dict(
    long=0.25,
    k=32,
    kr=32,
    lean=1.0,
    floor=0.2,
    df=2.0,
    mindf=2.0,
    bias=1.0,
    cap=0.8,
    ess=40,
    hl=0.4,
    dfp=1.0,
    infl=1.0,
    low=1.0,
)
ENOUGH_CYCLES = 30
_FEWEST_VALUES = 32


@dataclass(frozen=True)
class Intervals:
    """Per series; NaN where there is no answer."""

    mean: Floats
    low: Floats
    high: Floats
    error: Floats  # standard error
    critical: Floats  # Student's value at the effective degrees of freedom
    shortfall: Floats  # how many times as long the series should be; over 1 is too short


def regenerating_slices(edges: Floats | Integers, cycles: int) -> Mask | None:
    """Which slices hold a regeneration point, or None if the cycles are too few or one is too long to go by."""
    holds = edges[1::2] < edges[2::2]
    longest = np.diff(np.flatnonzero(holds), prepend=0, append=len(holds)).max()
    return holds if cycles >= ENOUGH_CYCLES and longest <= len(holds) * P["long"] else None


def cycle_bounds(bounds: Integers, regenerates: Mask) -> Integers:
    """Move each inner batch bound on to the next regeneration point, so that the batches hold whole cycles."""
    count = len(regenerates)
    points = np.append(np.where(regenerates, 2 * np.arange(count) + 1, 2 * count), 2 * count)
    moved: Integers = np.minimum.accumulate(points[::-1])[::-1][bounds // 2]
    moved[:, 0] = bounds[:, 0]
    return moved


def automatic_intervals(slices: Slices, cut: Integers, confidence: float, regenerates: Mask | None = None) -> Intervals:
    """Intervals for the means after `cut` slices. `regenerates` marks the slices that hold a regeneration point."""
    batches = min(slices.count, P["k"] if regenerates is None else P["kr"])
    bounds = slices.batch_bounds(cut, batches)
    sums, weights = slices.between(bounds if regenerates is None else cycle_bounds(bounds, regenerates))
    weight = weights.sum(axis=1)
    mean = ratio(sums.sum(axis=1), weight)
    used = (weights > 0).sum(axis=1)
    residual = ratio(sums - np.nan_to_num(mean)[:, None] * weights, weight[:, None], 0.0)
    scale = np.abs(residual).max(axis=1)
    varies = scale > 1e-12 * np.abs(np.nan_to_num(mean))
    residual = ratio(residual, (scale * varies)[:, None], 0.0)
    squares = residual**2
    total = squares.sum(axis=1)

    lag = ratio((residual[:, 1:] * residual[:, :-1]).sum(axis=1), total, 0.0)
    lag = np.clip(lag + P["bias"] * (1 + 3 * lag) / batches, 0, P["cap"])
    inflation = (1 + lag) / (1 - lag)
    error = P["infl"] * scale * np.sqrt(total * inflation * ratio(used, used - 1))
    # Satterthwaite: a variance that rests on a few large batches has few degrees of freedom.
    freedom = np.minimum(P["df"] * ratio(total**2, (squares**2).sum(axis=1), np.inf), used - 1) / inflation ** P["dfp"]
    critical = student(confidence, np.maximum(freedom, np.clip(used - 1, 1, P["mindf"])))
    half = critical * error

    # A run that met no long busy period has both a low mean and a low variance, so the interval leans away from
    # the nearer of the two extremes that the slices reach.
    fine = slices.means(cut, slices.count)
    below, above = mean - fine.min(axis=1), fine.max(axis=1) - mean
    lean = half * (ratio(1.0, below, 0.0) - ratio(1.0, above, 0.0)) * varies
    far, near = np.maximum(1 - P["lean"] * np.abs(lean), P["floor"]), 1 + P["low"] * np.abs(lean)
    low = mean - half / np.where(lean < 0, far, near)
    high = mean + half / np.where(lean < 0, near, far)

    pieces = ratio(fine.var(axis=1), error**2, np.inf)
    wanted = min(P["ess"], slices.count / 4)
    by_skew = (np.abs(lean) * ratio(2.0, critical) / P["hl"]) ** 2
    shortfall = np.fmax(np.fmax(ratio(wanted, pieces, 1.0), by_skew), _FEWEST_VALUES / slices.count)
    return Intervals(mean, low, high, error, critical, np.where(used > 1, shortfall, np.inf))


def intervals_over_runs(runs: list[Slices], cut: Integers, confidence: float) -> Intervals:
    """One mean per run after `cut` slices, then Student's interval."""
    means = np.hstack([ratio(*run.between(run.batch_bounds(cut, 1))) for run in runs])
    count = (~np.isnan(means)).sum(axis=1)
    mean = ratio(np.nansum(means, axis=1), count)
    error = np.sqrt(ratio(np.nansum((means - mean[:, None]) ** 2, axis=1), count * (count - 1)))
    critical = student(confidence, np.maximum(count - 1, 1))
    return Intervals(mean, mean - critical * error, mean + critical * error, error, critical, ratio(3.0, count, np.inf))
