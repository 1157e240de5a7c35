"""Whether arrivals are Poisson, and how bursty they are."""

import math
from dataclasses import dataclass

import numpy as np

from traceq.clock import find_tick
from traceq.stats.correlation import autocorrelation
from traceq.trace import Floats

_FEWEST_ARRIVALS = 30
_LEVEL = 0.05


@dataclass(frozen=True)
class ArrivalPattern:
    count: int
    rate: float
    tick: float  # the stamps' resolution; 0 if they show none
    variation: float  # of the gaps: deviation over mean; 1 for Poisson arrivals
    correlation: float  # of successive gaps
    dispersion: float | None  # variance over mean of the counts in intervals; 1 for Poisson arrivals
    dispersion_interval: float | None
    poisson_p: float | None
    poisson: bool | None  # None: too few to tell


def unrounded(times: Floats) -> tuple[Floats, float]:
    """Sorted times, each moved at random within its clock tick. Rounded Poisson arrivals fail every test."""
    times = np.sort(times)
    tick, gaps = find_tick(times[:5000]) if len(np.unique(times[:5000])) >= 10 else 0.0, np.diff(times)
    if not tick or np.ptp(gaps) < tick / 2:  # equal gaps are a schedule, not a clock
        return times, 0.0
    return np.sort(times + tick * np.random.default_rng(0).random(len(times))), tick


def arrival_pattern(arrivals: Floats) -> ArrivalPattern:
    from scipy import stats

    times, tick = unrounded(arrivals)
    gaps, span = np.diff(times), float(times[-1] - times[0])
    plain = (len(times), len(gaps) / span, tick, float(gaps.std() / gaps.mean()), float(autocorrelation(gaps, 1)[-1]))
    if len(times) < _FEWEST_ARRIVALS:
        return ArrivalPattern(*plain, None, None, None, None)
    # Lewis's test: Durbin's transformation of the sorted gaps is uniform again, and far more telling than they are.
    uniform = np.cumsum(np.arange(len(gaps), 0, -1) * np.diff(np.sort(gaps), prepend=0))[:-1] / span
    shape = float(stats.kstest(uniform, "uniform", method="asymp").pvalue)
    # It is blind to the order of the gaps, so the counts in long intervals are tested too.
    bins = math.isqrt(len(times))
    counts = np.histogram(times, bins)[0]
    dispersion = float(counts.var(ddof=1) / counts.mean())
    above = float(stats.chi2.sf(dispersion * (bins - 1), bins - 1))
    chance = min(2 * min(shape, 2 * above, 2 * (1 - above)), 1.0)
    return ArrivalPattern(*plain, dispersion, span / bins, chance, chance >= _LEVEL)
