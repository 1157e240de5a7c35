"""The textbook intervals for a mean, exactly as the books give them. On queues most of them are too narrow."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from traceq.errors import TraceError
from traceq.stats.correlation import autocorrelation, cutoff_lag
from traceq.stats.critical import student
from traceq.stats.result import OK, TOO_SHORT, Curve, Estimate, Floats, as_series

_USUAL_BATCHES = 64


def ratio_interval(sums: Floats, weights: Floats, confidence: float, method: str, fewest: int = 2) -> Estimate:
    """Σ sums / Σ weights from independent pieces, which may differ in length."""
    sums, weights = sums[weights > 0], weights[weights > 0]
    count = len(sums)
    mean = float(sums.sum() / weights.sum()) if count else None
    if mean is None or count < 2:
        return Estimate(mean, None, None, method, TOO_SHORT)
    error = (sums - mean * weights).std(ddof=1) / (weights.mean() * math.sqrt(count))
    half = float(student(confidence, count - 1) * error)
    short = count < fewest
    return Estimate(
        mean, mean - half, mean + half, method, TOO_SHORT if short else OK, None, fewest / count if short else None
    )


def independent(values: ArrayLike, confidence: float = 0.95, *, normal: bool = False) -> Estimate:
    """For values that really are independent: Student's interval, or the normal one."""
    series = as_series(values)
    result = ratio_interval(series, np.ones(len(series)), confidence, "independent")
    if not normal or result.half_width is None or result.estimate is None:
        return result
    half = float(result.half_width * student(confidence, math.inf) / student(confidence, len(series) - 1))
    return replace(result, low=result.estimate - half, high=result.estimate + half)


def _batches(series: Floats, count: int) -> tuple[Floats, Floats]:
    """Sums and sizes; a remainder is spread over the batches, so that the mean is that of all values."""
    count = min(max(count, 1), len(series))
    edges = np.arange(count + 1) * len(series) // count
    return np.add.reduceat(series, edges[:-1]), np.diff(edges).astype(float)


def _batched(series: Floats, count: int, confidence: float, method: str, fewest: int = 2) -> Estimate:
    return ratio_interval(*_batches(series, count), confidence, method, fewest)


def width_curve(values: ArrayLike, confidence: float = 0.95) -> Curve:
    """The half-width against the batch size. It levels off once the batches are independent."""
    series = as_series(values)
    sizes = [1 << power for power in range((len(series) // 4).bit_length())][-16:]
    widths = [_batched(series, len(series) // size, confidence, "").half_width for size in sizes]
    return Curve(np.array(sizes, float), np.array(widths, float), "batch size", "half-width")


def batch_means(
    values: ArrayLike, confidence: float = 0.95, *, batches: int | None = None, batch_size: int | None = None
) -> Estimate:
    """Mean ± t s / √k over k batches: 64, or as `batches` or `batch_size` say."""
    series = as_series(values)
    if batches is not None and batch_size is not None:
        raise TraceError("--batches and --batch-size: each decides the other. Give one.")
    if (batches is not None and batches < 2) or (batch_size is not None and batch_size < 1):
        raise TraceError("--batches must be at least 2, and --batch-size at least 1.")
    count = len(series) // batch_size if batch_size else batches or _USUAL_BATCHES
    return replace(
        _batched(series, count, confidence, "batch-means", batches or 2), curve=width_curve(series, confidence)
    )


def batch_means_by_cutoff(values: ArrayLike, confidence: float = 0.95) -> Estimate:
    """64 batches, or down to 32, each at least twice as long as the lag at which the autocorrelation dies out."""
    series = as_series(values)
    lag = cutoff_lag(series)
    result = _batched(series, min(len(series) // (2 * lag), _USUAL_BATCHES), confidence, "cutoff", fewest=32)
    correlation = autocorrelation(series, 4 * lag)
    return replace(result, curve=Curve(np.arange(len(correlation), dtype=float), correlation, "lag", "autocorrelation"))


def batch_means_by_covariance(values: ArrayLike, confidence: float = 0.95) -> Estimate:
    """Double the batch size until the lag-1 covariance of the batch means is under 1% of their variance."""
    series = as_series(values)
    size, shares = 1, []
    while True:
        sums, sizes = _batches(series, len(series) // size)
        shares.append(autocorrelation(sums / sizes, 1)[-1])
        if shares[-1] < 0.01 or len(sums) < 20:
            break
        size *= 2
    result = ratio_interval(sums, sizes, confidence, "covariance", fewest=10)
    curve = Curve(
        np.array([2.0**i for i in range(len(shares))]), np.array(shares), "batch size", "lag-1 covariance / variance"
    )
    return replace(result, verdict=result.verdict if shares[-1] < 0.01 else TOO_SHORT, curve=curve)


def doubling(values: ArrayLike, confidence: float = 0.95, *, batches: int | None = None) -> Estimate:
    """Keep 64 batches and double their size, over ever more of the series. The curve shows the intervals converge."""
    series, count = as_series(values), batches or _USUAL_BATCHES
    lengths = [len(series) >> power for power in range(max((len(series) // count).bit_length(), 1))][::-1]
    results = [_batched(series[:length], count, confidence, "doubling", count) for length in lengths]
    widths = np.array([result.half_width for result in results], float)
    return replace(results[-1], curve=Curve(np.array(lengths) / count, widths, "batch size", "half-width"))


def sequential(
    values: ArrayLike, confidence: float = 0.95, *, precision: float = 0.1, batch_size: int | None = None
) -> Estimate:
    """Add batches, from 10 to 30, until the half-width is under `precision` of the mean; else `too_short`."""
    series = as_series(values)
    sums, sizes = _batches(series, len(series) // batch_size if batch_size else 30)
    counts, widths, reached = range(min(10, len(sums)), min(30, len(sums)) + 1), [], False
    for count in counts:
        result = ratio_interval(sums[:count], sizes[:count], confidence, "sequential", fewest=10)
        widths.append(result.half_width)
        if reached := result.half_width is not None and result.half_width <= precision * abs(result.estimate or 0):
            break
    curve = Curve(np.array(counts[: len(widths)], float), np.array(widths, float), "batches", "half-width")
    return replace(result, verdict=result.verdict if reached else TOO_SHORT, curve=curve)


def regeneration(values: ArrayLike, confidence: float = 0.95, *, starts: ArrayLike | None = None) -> Estimate:
    """The ratio estimator over cycles that begin at the positions `starts`; by default wherever a value is 0.

    What comes before the first start is no cycle, and is left out.
    """
    series = as_series(values)
    begins = np.flatnonzero(series == 0) if starts is None else np.unique(np.asarray(starts, dtype=np.int64))
    if not len(begins):
        return Estimate(float(series.mean()), None, None, "regeneration", TOO_SHORT)
    if begins[0] < 0 or begins[-1] >= len(series):
        raise TraceError(f"The cycles must start at positions from 0 to {len(series) - 1}.")
    sums, lengths = np.add.reduceat(series, begins), np.diff(begins, append=len(series)).astype(float)
    curve = Curve(np.arange(1.0, len(sums) + 1), np.cumsum(sums) / np.cumsum(lengths), "cycles", "estimate")
    return replace(
        ratio_interval(sums, lengths, confidence, "regeneration", fewest=30), warmup=int(begins[0]), curve=curve
    )


def replications(runs: Sequence[ArrayLike], confidence: float = 0.95, *, warmup: int = 0) -> Estimate:
    """One mean per run after `warmup` values, then Student's interval."""
    means = np.array([as_series(as_series(run)[warmup:]).mean() for run in runs])
    curve = Curve(np.arange(1.0, len(means) + 1), means, "run", "mean")
    return replace(
        ratio_interval(means, np.ones(len(means)), confidence, "replications", fewest=3), warmup=warmup, curve=curve
    )


def wilson_bounds(share: Floats, count: Floats, critical: Floats) -> tuple[Floats, Floats]:
    weight = critical**2 / count
    centre, half = share + weight / 2, np.sqrt(weight * share * (1 - share) + weight**2 / 4)
    return np.clip((centre - half) / (1 + weight), 0, share), np.clip((centre + half) / (1 + weight), share, 1)


def wilson(
    successes: float, trials: float, confidence: float = 0.95, *, effective_size: float | None = None
) -> Estimate:
    """Wilson's interval for a share. It assumes independence, so for a trace give the effective sample size."""
    if not 0 <= successes <= trials or trials <= 0 or (effective_size is not None and effective_size <= 0):
        raise TraceError(f"{successes} of {trials} is no share. Both, and the effective size, must be counts.")
    share = np.array(successes / trials)
    low, high = wilson_bounds(share, np.array(effective_size or trials), student(confidence, math.inf))
    return Estimate(float(share), float(low), float(high), "wilson", OK)


METHODS = ("batch-means", "cutoff", "covariance", "doubling", "sequential", "regeneration")


def by_name(
    method: str, series: Floats, confidence: float, batches: int | None, batch_size: int | None, precision: float | None
) -> Estimate:
    """Run one of METHODS with those of the parameters that it has."""
    match method:
        case "batch-means":
            return batch_means(series, confidence, batches=batches, batch_size=batch_size)
        case "cutoff":
            return batch_means_by_cutoff(series, confidence)
        case "covariance":
            return batch_means_by_covariance(series, confidence)
        case "doubling":
            return doubling(series, confidence, batches=batches)
        case "sequential":
            return sequential(series, confidence, precision=precision or 0.1, batch_size=batch_size)
    return regeneration(series, confidence)
