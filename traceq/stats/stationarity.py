"""Whether a series has one level: tests for a trend, a level shift and a cycle.

Each fits its pattern to slice means and weighs it against the noise that an AR(1) fit of the residuals leaves at
that frequency. The bars are far above the nominal ones, because queues wander and have long tails.
"""

import numpy as np

from traceq.stats.result import Floats, Integers, Mask, ratio
from traceq.stats.slices import Slices

CAUSES = (None, "trend", "level_shift", "cycle", "daily_cycle", "overload")
CAUSE_WORDS = {
    "trend": "has a trend",
    "level_shift": "shifts from one level to another",
    "cycle": "rises and falls in a cycle",
    "daily_cycle": "follows a daily cycle",
    "overload": "is of an overload, in which the queue keeps growing",
}
STEADY, TREND, LEVEL_SHIFT, CYCLE, DAILY_CYCLE, OVERLOAD = range(6)

_TREND_BAR, _SHIFT_BAR, _CYCLE_BAR, _DAILY_BAR = 30.0, 45.0, 40.0, 20.0
_LEAST_EFFECT = 0.02  # of the mean; a smaller pattern is left to widen the interval
# Fast oscillations, such as TCP's, average out. They count only in a rate of arrivals, and if they are large.
_SLOW_CYCLES, _LEAST_FAST_EFFECT = 12, 0.05


def _strength(centred: Floats, pattern: Floats, frequency: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """The F ratio of a fitted pattern against its residuals, and the share of the variance that it explains."""
    count = centred.shape[1]
    rest = centred - pattern
    noise, signal = np.einsum("ij,ij->i", rest, rest), np.einsum("ij,ij->i", pattern, pattern)
    lag = ratio(np.einsum("ij,ij->i", rest[:, 1:], rest[:, :-1]), noise, 0.0)
    lag = np.clip(lag + (2 + 4 * lag) / count, 0, 1 - 4 / count)  # a fit takes correlation out of its residuals
    colour = (1 - lag**2) / (1 + lag**2 - 2 * lag * np.cos(frequency))
    return ratio(signal * (count - 4), (noise + 1e-12 * signal) * colour, 0.0), signal / count


def _sinusoid(centred: Floats, frequency: Floats) -> Floats:
    distinct, which = np.unique(frequency, return_inverse=True)  # few, however many the series
    angle = distinct[:, None] * np.arange(centred.shape[1])
    fit = np.zeros_like(centred)
    for waves in (np.cos(angle), np.sin(angle)):
        wave = (waves - waves.mean(axis=1, keepdims=True))[which]
        fit += wave * ratio(((centred - fit) * wave).sum(axis=1), (wave * wave).sum(axis=1) - 1e-9, 0.0)[:, None]
    return fit


def _drift(means: Floats) -> tuple[Integers, Floats]:
    """TREND, LEVEL_SHIFT or STEADY, and the variance that the pattern explains."""
    count = means.shape[1]
    centred = means - means.mean(axis=1, keepdims=True)
    line = np.arange(count) - (count - 1) / 2
    trend, by_trend = _strength(centred, np.outer(centred @ line / (line @ line), line))
    before = np.arange(1, count)
    running = np.cumsum(centred, axis=1)[:, :-1]
    # A level that lasts less than an eighth of the series is an excursion.
    score = running**2 / (before * (count - before)) * (np.minimum(before, count - before) >= count / 8)
    at = np.argmax(score, axis=1)[:, None]
    total = np.take_along_axis(running, at, axis=1)
    shift, by_shift = _strength(centred, np.where(np.arange(count) <= at, total / (at + 1), -total / (count - at - 1)))
    explained = np.maximum(by_trend, by_shift)
    found = ((trend > _TREND_BAR) | (shift > _SHIFT_BAR)) & (explained > (_LEAST_EFFECT * means.mean(axis=1)) ** 2 / 4)
    return np.where(found, np.where(by_shift > by_trend, LEVEL_SHIFT, TREND), STEADY), explained * found


def _cycle(means: Floats, arrivals: bool, days: Floats | None, grain: Floats | float) -> tuple[Integers, Floats]:
    """CYCLE, DAILY_CYCLE or STEADY, and the variance explained."""
    count, level = means.shape[1], np.abs(means.mean(axis=1))
    centred = means - means.mean(axis=1, keepdims=True)
    # Four frequencies to a period, from one period up.
    power = np.abs(np.fft.rfft(centred, 4 * count)[:, 4 : 2 * count if arrivals else 4 * _SLOW_CYCLES])
    periods = (np.argmax(power, axis=1) + 4) / 4
    frequency = 2 * np.pi * periods / count
    strength, explained = _strength(centred, _sinusoid(centred, frequency), frequency)
    least = np.maximum(np.where(periods > _SLOW_CYCLES, _LEAST_FAST_EFFECT, _LEAST_EFFECT), grain / 2)
    cause = np.where((strength > _CYCLE_BAR) & (explained > (least * level) ** 2), CYCLE, STEADY)
    if days is not None:
        # A known frequency can be tested even where the slices are longer than half a day.
        frequency = 2 * np.pi * days / count
        strength, by_day = _strength(centred, _sinusoid(centred, frequency), frequency)
        daily = (days >= 1.5) & (strength > _DAILY_BAR) & (by_day > (_LEAST_EFFECT * level) ** 2)
        cause = np.where(daily, DAILY_CYCLE, cause)
        explained = np.where(daily, np.inf, explained)
    return cause, explained


def _one_way(means: Floats) -> Mask:
    """Whether a series only rises or only falls. One period of a sinusoid fits such a curve, but it is no cycle."""
    coarse = means.reshape(len(means), 16, -1).mean(axis=2)[:, :-1]  # the last part may be a queue draining
    steps = np.diff(coarse)
    within = means.reshape(len(means), 16, -1).var(axis=2).mean(axis=1)
    one_way: Mask = np.abs(steps.sum(axis=1)) > 0.6 * np.abs(steps).sum(axis=1)
    one_way &= coarse.var(axis=1) > within / 2
    return one_way


def departures_from_level(
    slices: Slices, cut: Integers, arrivals: bool = False, days: float | None = None, grain: Floats | float = 0.0
) -> Integers:
    """Per series, an index into CAUSES. `days` is the length of the uncut series, where that is known.

    `grain` is one job's or one tick's share of a slice. Even spacing beats against the slices by that much.
    """
    count = slices.count
    causes = np.zeros(len(cut), np.int64)
    if count < 16:
        return causes
    drift, by_drift = _drift(slices.means(cut, min(count, 64)))
    # Slices must stay equal for the spectrum, so what is cut is flattened instead of dropped.
    means = slices.means(causes, count)
    means = np.where(np.arange(count) < cut[:, None], slices.means(cut, 1), means)
    cycle, by_cycle = _cycle(means, arrivals, None if days is None else np.full(len(cut), days), grain)
    causes = np.where((cycle != STEADY) & (by_cycle > by_drift), cycle, drift)
    return np.where(np.isin(causes, (CYCLE, DAILY_CYCLE)) & _one_way(means), TREND, causes)
