"""Distributions fitted to a sample, and ranked."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from traceq.models.distributions import (
    Distribution,
    balanced_probability,
    constant,
    empirical,
    exponential,
    pareto,
    weibull_variability,
)
from traceq.presentable import internal
from traceq.trace import Floats

_MOST_FITTED = 20_000
_MOST_EMPIRICAL = 500
_POOR_DISTANCE, _POOR_VARIABILITY = 0.03, 1.3


@dataclass(frozen=True)
class Candidate:
    distribution: str
    mean: float
    deviation: float | None  # None: infinite
    bic: float | None  # above the best; under 2 is a tie, over 10 a clear loss
    distance: float  # Kolmogorov-Smirnov


@dataclass(frozen=True)
class SampleFit:
    count: int
    mean: float
    deviation: float
    chosen: str
    ranking: tuple[Candidate, ...]
    distribution: Distribution = internal()


def fit_sample(values: Floats) -> SampleFit:
    """Shapes are fitted by maximum likelihood, and each is scaled to the sample's mean, so that it keeps the load."""
    mean, deviation = float(values.mean()), float(values.std())

    def result(chosen: Distribution, ranking: tuple[Candidate, ...] = ()) -> SampleFit:
        return SampleFit(len(values), mean, deviation, chosen.kind, ranking, chosen)

    if deviation <= 1e-6 * mean:
        return result(constant(mean))
    if len(values) < 10 or len(np.unique(np.round(values[:_MOST_FITTED] / mean, 6))) < 5:
        return result(_empirical(values))
    sample = np.sort(values[:: len(values) // _MOST_FITTED + 1]) / mean
    # A time of zero was rounded down, and most densities give it no likelihood.
    sample = np.maximum(sample, sample[sample > 0].min() / 2)
    fitted = []
    with np.errstate(all="ignore"):
        for shape, parameters, log_density, below in _families(sample, (deviation / mean) ** 2):
            steps = np.arange(len(sample) + 1) / len(sample)
            distance = float(max((steps[1:] - below).max(), (below - steps[:-1]).max()))
            bic = parameters * math.log(len(sample)) - 2 * float(log_density.sum())
            if math.isfinite(bic + distance):
                fitted.append((bic, distance, shape.scaled(mean / shape.mean)))
    fitted.sort(key=lambda entry: entry[0])
    least, distance, best = fitted[0]
    ranking = tuple(
        Candidate(d.kind, d.mean, d.deviation if d.deviation < math.inf else None, bic - least, gap)
        for bic, gap, d in fitted
    )
    # Waits follow the second moment, so a family that misses it will not do, however well it fits the bulk.
    squares = (values / mean) ** 2
    second = (1 + best.variability) / squares.mean()
    misses = abs(math.log(second)) > max(
        math.log(_POOR_VARIABILITY), 3 * squares.std() / squares.mean() / math.sqrt(len(values))
    )
    poor = misses or distance > max(_POOR_DISTANCE, 1.63 / math.sqrt(len(sample)))
    return result(_empirical(values) if poor else best, ranking)


def _empirical(values: Floats) -> Distribution:
    """The sample, or the means of equally likely slices of it, which keep its mean."""
    ordered = np.sort(values)
    if len(ordered) > _MOST_EMPIRICAL:
        running = np.append(0, np.cumsum(ordered))
        marks = np.linspace(0, len(ordered), _MOST_EMPIRICAL + 1)
        ordered = np.diff(np.interp(marks, np.arange(len(running)), running)) / np.diff(marks)
    return empirical(np.array([float(f"{value:.8g}") for value in ordered]))


def _families(sample: Floats, variability: float) -> Iterator[tuple[Distribution, int, Floats, Floats]]:
    """Each family's fit at mean 1, its count of parameters, and its log density and distribution at the sample."""
    from scipy import stats

    def scored(shape: Distribution, frozen: Any, parameters: int = 2) -> tuple[Distribution, int, Floats, Floats]:
        return shape, parameters, frozen.logpdf(sample), frozen.cdf(sample)

    yield scored(exponential(1.0), stats.expon(scale=sample.mean()), 1)
    low, width = stats.uniform.fit(sample)
    yield scored(Distribution("uniform", 1.0, min(width / 12**0.5, 3**-0.5)), stats.uniform(low, width * (1 + 1e-12)))
    gamma = stats.gamma(*stats.gamma.fit(sample, floc=0))
    yield scored(Distribution("gamma", 1.0, float(gamma.std() / gamma.mean())), gamma)
    lognormal = stats.lognorm(*stats.lognorm.fit(sample, floc=0))
    yield scored(Distribution("lognormal", 1.0, float(lognormal.std() / lognormal.mean())), lognormal)
    shape, _, scale = stats.weibull_min.fit(sample, floc=0)
    if 0.06 < shape < 1e3:
        yield scored(
            Distribution("weibull", 1.0, math.sqrt(weibull_variability(shape))), stats.weibull_min(shape, 0, scale)
        )
    shape = len(sample) / float(np.log(sample / sample[0]).sum())
    if shape > 1.01:
        yield scored(pareto(1.0, shape), stats.pareto(shape, 0, sample[0]))
    if variability > 1:
        likely = balanced_probability(variability)
        phases = [(chance, stats.expon(scale=1 / (2 * chance))) for chance in (likely, 1 - likely)]
        density = np.logaddexp(*(math.log(chance) + phase.logpdf(sample) for chance, phase in phases))
        yield (
            Distribution("hyperexponential", 1.0, math.sqrt(variability)),
            2,
            density,
            np.add(*(chance * phase.cdf(sample) for chance, phase in phases)),
        )
