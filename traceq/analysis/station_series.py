"""The curves by which to judge a steady-state estimate."""

from dataclasses import dataclass

import numpy as np

from traceq.stats import correlation, intervals, warmup
from traceq.stats.result import Floats

_POINTS = 400


@dataclass(frozen=True)
class StationSeries:
    """Values in order of arrival, each the mean of `size` jobs. Every position that is returned counts jobs."""

    values: Floats
    size: int

    def settling(self) -> tuple[Floats, Floats, Floats]:
        """Positions, a moving average around each, and the mean up to each."""
        count, running = len(self.values), np.append(0, np.cumsum(self.values))
        ends = np.unique(np.linspace(0, count, _POINTS + 1).astype(int))[1:]
        reach = np.minimum(np.minimum(ends, count - ends + 1), max(count // 100, 1))
        first, last = ends - reach, np.minimum(ends + reach, count)
        return ends * float(self.size), (running[last] - running[first]) / (last - first), running[ends] / ends

    def warmup_rules(self) -> dict[str, tuple[Floats, Floats, int]]:
        """For three textbook rules: positions, the rule's curve scaled to 0 to 1, and where it cuts."""
        found = {}
        for name in ("mser", "deletion", "welch"):
            cut = warmup.RULES[name](self.values)
            if curve := cut.curve:
                scaled, step = (curve.y - curve.y.min()) / (np.ptp(curve.y) or 1), len(curve.x) // _POINTS + 1
                found[name] = curve.x[::step] * self.size, scaled[::step], cut.count * self.size
        return found

    def autocorrelation(self) -> tuple[Floats, Floats, int]:
        """Lags, the correlation at each, and the lag by which it is lost in noise."""
        lag = correlation.cutoff_lag(self.values)
        curve = correlation.autocorrelation(self.values, min(max(3 * lag, 20), len(self.values) // 4))
        step = len(curve) // _POINTS + 1
        return np.arange(0.0, len(curve), step) * self.size, curve[::step], lag * self.size

    def batch_widths(self, dropped: int, confidence: float) -> tuple[Floats, Floats, float]:
        """After a warm-up of so many jobs: batch sizes, the half-width of batch means at each, and the mean."""
        values = self.values[min(dropped // self.size, len(self.values) // 2) :]
        curve = intervals.width_curve(values, confidence)
        return curve.x * self.size, curve.y, float(values.mean())
