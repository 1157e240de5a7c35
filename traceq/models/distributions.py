"""The distributions of a model. Each is given by its mean and, where it has a second parameter, its deviation."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from traceq.errors import TraceError
from traceq.trace import Floats

SHAPED = ("erlang", "gamma", "weibull", "pareto")  # a file may give their shape in place of their deviation
KINDS = ("exponential", "deterministic", "uniform", *SHAPED, "lognormal", "hyperexponential", "empirical")


@dataclass(frozen=True)
class Distribution:
    kind: str
    mean: float
    deviation: float
    values: tuple[float, ...] = ()  # of an empirical one, equally likely

    @property
    def variability(self) -> float:
        """The squared coefficient of variation."""
        return (self.deviation / self.mean) ** 2 if self.mean else 0.0

    def scaled(self, factor: float) -> "Distribution":
        values = tuple(value * factor for value in self.values)
        return replace(self, mean=self.mean * factor, deviation=self.deviation * factor, values=values)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        mean, squared = self.mean, self.variability
        if self.kind == "empirical":
            return rng.choice(np.array(self.values), count)
        if self.kind == "deterministic" or not squared:
            return np.full(count, mean)
        match self.kind:
            case "exponential":
                return rng.exponential(mean, count)
            case "uniform":
                return rng.uniform(max(mean - 3**0.5 * self.deviation, 0), mean + 3**0.5 * self.deviation, count)
            case "erlang" | "gamma":
                return rng.gamma(1 / squared, mean * squared, count)
            case "lognormal":
                return rng.lognormal(math.log(mean) - math.log1p(squared) / 2, math.sqrt(math.log1p(squared)), count)
            case "weibull":
                shape = weibull_shape(squared)
                return rng.weibull(shape, count) * mean / math.gamma(1 + 1 / shape)
            case "pareto":
                shape = self.pareto_shape
                return (1 + rng.pareto(shape, count)) * mean * (shape - 1) / shape
        # Two phases with balanced means. One row a value, so that a longer run begins as a shorter one does.
        likely, (phase, length) = balanced_probability(squared), rng.random((count, 2)).T
        return -np.log1p(-length) * mean / (2 * np.where(phase < likely, likely, 1 - likely))  # type: ignore[no-any-return]

    @property
    def pareto_shape(self) -> float:
        return 1 + math.sqrt(1 + 1 / self.variability)

    def to_toml(self) -> dict[str, Any]:
        if self.kind == "empirical":
            return {"distribution": self.kind, "values": list(self.values)}
        second = {} if self.kind in ("exponential", "deterministic") else {"deviation": self.deviation}
        return {"distribution": self.kind, "mean": self.mean, **second}


@dataclass(frozen=True)
class HeavyPareto(Distribution):
    """A Pareto distribution of shape 2 or less, whose deviation is infinite and so cannot stand for its shape."""

    shape: float = 2.0

    @property
    def pareto_shape(self) -> float:
        return self.shape

    def to_toml(self) -> dict[str, Any]:
        return {"distribution": "pareto", "mean": self.mean, "shape": self.shape}


def exponential(mean: float) -> Distribution:
    return Distribution("exponential", mean, mean)


def constant(value: float) -> Distribution:
    return Distribution("deterministic", value, 0.0)


def empirical(values: Floats) -> Distribution:
    return Distribution("empirical", float(values.mean()), float(values.std()), tuple(values.tolist()))


def pareto(mean: float, shape: float) -> Distribution:
    if shape <= 2:
        return HeavyPareto("pareto", mean, math.inf, shape=shape)
    return Distribution("pareto", mean, mean / math.sqrt(shape * (shape - 2)))


def weibull_variability(shape: float) -> float:
    return math.expm1(math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape))


def weibull_shape(variability: float) -> float:
    from scipy.optimize import brentq

    if not weibull_variability(1e4) < variability < weibull_variability(0.05):
        raise TraceError("No Weibull distribution has that mean and deviation. Use deterministic or lognormal.")
    return float(brentq(lambda shape: weibull_variability(shape) - variability, 0.05, 1e4))


def balanced_probability(variability: float) -> float:
    """Of the short phase of a hyperexponential whose two phases contribute equally to the mean."""
    return (1 + math.sqrt((variability - 1) / (variability + 1))) / 2
