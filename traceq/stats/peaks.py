"""The highest rate in a series of counts, without taking chance for a peak."""

import math
from typing import NamedTuple

import numpy as np

from traceq.stats.result import Floats


class Peak(NamedTuple):
    rate: float  # per step
    surely: float  # a lower bound on it, which allows for having picked the highest of many
    at: float  # the middle of its stretch, in steps


def highest_rate(counts: Floats, least: int, period: int | None = None, more_sigmas: float = 0.0) -> Peak:
    """Over stretches of `least` steps or more. With a `period`, the same steps of every period are taken together.

    A short stretch follows a sharp peak but is noisy, so the one with the highest lower bound is chosen.
    """
    sums, steps = counts, np.ones(len(counts))
    if period:
        phase = np.arange(len(counts)) % period
        sums, steps = np.tile(np.bincount(phase, counts), 2), np.tile(np.bincount(phase), 2)
    running, time = np.append(0, np.cumsum(sums)), np.append(0, np.cumsum(steps))
    places, width, best = min(period or len(counts), len(counts)), max(least, 1), Peak(float(counts.mean()), 0.0, 0.0)
    while width <= max(places // 2, least) and width <= places:
        count, length = running[width:] - running[:-width], time[width:] - time[:-width]
        sigmas = math.sqrt(2 * math.log(2 * places / width)) + more_sigmas
        margin = sigmas * np.sqrt(_dispersion(counts, width) * count) / length
        at = int(np.argmax(count / length - margin))
        if (surely := float(count[at] / length[at] - margin[at])) > best.surely:
            # The highest of many is too high, but a stretch is wider than its peak: a quarter of the margin is fair.
            best = Peak(float(count[at] / length[at] - margin[at] / 4), surely, at + width / 2)
        width = max(round(1.5 * width), width + 1)
    return best


def _dispersion(counts: Floats, width: int) -> float:
    """Variance over mean, from second differences so that the pattern itself does not count. 1 for Poisson counts."""
    size = max(min(width, len(counts) // 64), 1)
    sums = counts[: len(counts) // size * size].reshape(-1, size).sum(axis=1)
    around = sums[:-2] + 4 * sums[1:-1] + sums[2:]
    squares = np.sort(np.diff(sums, 2)[around > 0] ** 2 / around[around > 0])
    # The median, since the edges of a pattern give a few large ones. That of a squared normal value is 0.455.
    return max(float(squares[len(squares) // 2]) / 0.455, 0.1) if len(squares) >= 8 else 1.0
