"""Intervals across days or weeks, each of which is one batch."""

import numpy as np

from traceq.stats.critical import student
from traceq.stats.result import NOT_STATIONARY, OK, TOO_SHORT, Estimate, Floats

FEWEST_CYCLES = 8
_TREND_SIGMAS = 5.0


def across_cycles(top: Floats, bottom: Floats, confidence: float, most: float = np.inf) -> Estimate:
    """The ratio of two totals that are given for each cycle in turn. It is at least 0, and at `most` that.

    The error is the jackknife's, widened for the correlation of one cycle with the next. Waits are skewed, so the
    interval covers both the symmetric one and the one that is symmetric in the logarithm.
    """
    count, method = int(np.count_nonzero(bottom)), "cycles"
    if not count or not np.isfinite(top.sum() + bottom.sum()):
        return Estimate(None, None, None, "none", TOO_SHORT)
    mean, top, bottom = float(top.sum() / bottom.sum()), top[bottom != 0], bottom[bottom != 0]
    if count < 2:
        return Estimate(mean, None, None, method, TOO_SHORT, length_needed=float(FEWEST_CYCLES))
    changes = (top.sum() - top) / (bottom.sum() - bottom)
    changes -= changes.mean()
    squares = float(changes @ changes)
    lag = float(np.clip(changes[1:] @ changes[:-1] / squares + 1 / count, 0, 0.8)) if squares else 0.0
    reach = float(student(confidence, count - 1) * np.sqrt(squares * (count - 1) / count * (1 + lag) / (1 - lag)))
    high = mean * float(np.exp(min(reach / mean, 3))) if mean > 0 else 0.0
    bounds = max(mean - reach, 0.0), min(max(high, mean + reach), max(most, mean))
    if count < FEWEST_CYCLES:
        return Estimate(mean, *bounds, method, TOO_SHORT, length_needed=FEWEST_CYCLES / count)
    trend = abs(float(np.corrcoef(changes, np.arange(count))[0, 1])) if squares > 1e-18 * mean**2 else 0.0
    if trend * np.sqrt(count - 2) > _TREND_SIGMAS * np.sqrt(max(1 - trend**2, 0)):
        return Estimate(mean, *bounds, method, NOT_STATIONARY, "trend")
    return Estimate(mean, *bounds, method, OK)
