"""The textbook warm-up rules. Each takes one series, or several runs, which it averages index by index."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from traceq.errors import TraceError
from traceq.stats.result import Curve, Cut, Floats, as_series, ratio


def _means_of(series: Floats, size: int) -> Floats:
    if size < 1:
        raise TraceError(f"--warmup: a batch or window of {size} values is too small. Use 1 or more.")
    return series[: len(series) // size * size].reshape(-1, size).mean(axis=1)  # type: ignore[no-any-return]


def _sums_to_end(series: Floats) -> Floats:
    return np.cumsum(series[::-1])[::-1]


def _knee(curve: Floats) -> int:
    """The point furthest from the chord."""
    return int(np.argmax(np.abs(curve - np.linspace(curve[0], curve[-1], len(curve)))))


def _curve(y: Floats, y_label: str, step: int = 1, x_label: str = "values dropped") -> Curve:
    return Curve(np.arange(len(y), dtype=float) * step, y, x_label, y_label)


def mser(values: ArrayLike, batch_size: int = 5) -> Cut:
    """On means of 5, the cut in the first half that minimises the squared standard error of the rest."""
    means = _means_of(as_series(values, runs=True), batch_size)
    if len(means) < 2:
        return Cut(0, "mser", found=False)
    means = means - means[-1]
    left = np.arange(len(means), 0, -1, dtype=float)
    score = ((_sums_to_end(means**2) - _sums_to_end(means) ** 2 / left) / left**2)[: (len(means) + 1) // 2]
    return Cut(int(np.argmin(score)) * batch_size, "mser", curve=_curve(score, "squared standard error", batch_size))


def range_truncation(values: ArrayLike) -> Cut:
    """Drop values until the next is neither the least nor the greatest of those left."""
    series = as_series(values, runs=True)
    least, greatest = np.minimum.accumulate(series[::-1])[::-1], np.maximum.accumulate(series[::-1])[::-1]
    inside = (least < series) & (series < greatest)
    return Cut(int(np.argmax(inside)), "range", bool(inside.any()), _curve(greatest - least, "range of the rest"))


def initial_data_deletion(values: ArrayLike) -> Cut:
    """Cut at the knee of the relative change in the mean as the first values go."""
    series = as_series(values, runs=True)
    rest = (_sums_to_end(series) / np.arange(len(series), 0, -1))[: (len(series) + 1) // 2]
    change = (rest - rest[0]) / (abs(rest[0]) or 1.0)
    return Cut(_knee(change), "deletion", len(change) > 2, _curve(change, "relative change of the mean"))


def welch(values: ArrayLike, half_window: int | None = None) -> Cut:
    """Smooth over 2k + 1 values (fewer at the start; by default k is 2% of the length) and cut at the knee."""
    series = as_series(values, runs=True)
    k = max(len(series) // 50, 1) if half_window is None else half_window
    at = np.arange(min((len(series) + 1) // 2, len(series) - k))
    if len(at) < 3:
        return Cut(0, "welch", found=False)
    reach, running = np.minimum(at, k), np.append(0.0, np.cumsum(series))
    smooth = (running[at + reach + 1] - running[at - reach]) / (2 * reach + 1)
    return Cut(_knee(smooth), "welch", curve=_curve(smooth, "moving average", x_label="value"))


def batch_variance(values: ArrayLike) -> Cut:
    """Cut at the batch size from which the variance of the batch means falls for good."""
    series = as_series(values, runs=True)
    if len(series) < 20:
        return Cut(0, "batch-variance", found=False)
    sizes = np.unique(np.geomspace(1, len(series) // 5, 60).astype(int))
    running = np.append(0.0, np.cumsum(series - series.mean()))
    variance = np.array([(np.diff(running[::size]) / size).var(ddof=1) for size in sizes])
    peak = int(np.argmax(variance))
    found = peak < len(sizes) - 1
    curve = Curve(sizes.astype(float), variance, "batch size", "variance of batch means")
    return Cut(int(sizes[peak]) if peak and found else 0, "batch-variance", found, curve)


def window_ratio(values: ArrayLike, window: int | None = None, tolerance: float = 0.1) -> Cut:
    """Cut where the means of two successive windows (by default 2% of the length) first come within 10%."""
    series = as_series(values, runs=True)
    size = max(len(series) // 50, 1) if window is None else window
    means = _means_of(series, size)
    step = np.abs(np.diff(means))
    close = np.flatnonzero(step <= tolerance * np.abs(means[:-1]))
    curve = _curve(ratio(step, np.abs(means[:-1])), "relative change to the next window", size)
    return Cut(int(close[0]) * size if len(close) else 0, "window-ratio", bool(len(close)), curve)


def end_of_run(values: ArrayLike, batch_size: int = 5) -> Cut:
    """MSER from the far end, for a trace that drains after arrivals stop: `count` values go from the end."""
    return replace(mser(as_series(values, runs=True)[::-1], batch_size), method="end-of-run")


RULES: dict[str, Callable[..., Cut]] = {
    "mser": mser,
    "range": range_truncation,
    "deletion": initial_data_deletion,
    "welch": welch,
    "batch-variance": batch_variance,
    "window-ratio": window_ratio,
    "end-of-run": end_of_run,
}


def named_rule(text: str) -> Callable[[ArrayLike], Cut] | None:
    """The rule that `mser`, `mser5` or `welch:50` names, with its size; None if the text names none."""
    name, _, size = text.lower().replace("_", "-").partition(":")
    rule = RULES.get("mser" if name in ("mser5", "mser-5") else name)
    if rule is None or not size:
        return rule
    if not size.isdecimal() or name in ("range", "deletion", "batch-variance"):
        raise TraceError(f"--warmup {text}: only mser, welch, window-ratio and end-of-run take a size, as in welch:50.")
    return lambda values: rule(values, int(size))
