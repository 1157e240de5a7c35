"""Exact moments and standard percentiles. Of many values, a histogram first tells which few need ordering."""

import math
from dataclasses import dataclass

import numpy as np

from traceq.compiled import SMALL, helper, kernel
from traceq.measure import distributions
from traceq.measure.distributions import COUNT, GREATEST, LEAST, MEAN, SQUARES, Duration, Sample, value_at
from traceq.measure.sojourns import Sojourns
from traceq.trace import Floats, Integers, Window

SHARES = np.array(distributions.PERCENTILES) / 100
# Bin 0 holds the zeros. The others are a float's exponent and first 5 bits, from 2**-64 up.
_BINS, _FIRST_BIN = 4096, (1023 - 64) << 5


@dataclass(frozen=True)
class ExactSummary:
    """The moments (as `Sample.moments` gives them) and the percentiles [group, share] of one duration."""

    table: Floats
    percentiles: Floats

    def moments(self) -> Floats:
        return self.table

    def quantiles(self, shares: Floats) -> Floats:
        assert shares is SHARES
        return self.percentiles

    @staticmethod
    def of(sample: Sample) -> "ExactSummary":
        return ExactSummary(sample.moments(), sample.quantiles(SHARES))


@helper
def _bin(value: float) -> int:
    return min(max(int(np.float64(value).view(np.int64) >> 47) - _FIRST_BIN, int(value > 0)), _BINS - 1)


@kernel
def _count(duration: Duration, since: float, limit: float, table: Floats, counts: Integers) -> None:
    """Fill each group's histogram, sum and extremes."""
    for row in range(len(duration.end)):
        value = value_at(duration, row, since, limit)
        if value == value:
            g = duration.group[row] if len(duration.group) else 0
            counts[g, _bin(value)] += 1
            table[MEAN, g] += value
            if value < table[LEAST, g]:
                table[LEAST, g] = value
            if value > table[GREATEST, g]:
                table[GREATEST, g] = value


@kernel
def _pick(duration: Duration, since: float, limit: float, table: Floats, places: Integers, picked: Floats) -> None:
    """Sum the squares, and copy the values of each bin that has a place."""
    for row in range(len(duration.end)):
        value = value_at(duration, row, since, limit)
        if value == value:
            g, b = duration.group[row] if len(duration.group) else 0, _bin(value)
            table[SQUARES, g] += (value - table[MEAN, g]) * (value - table[MEAN, g])
            if places[g, b] >= 0:
                picked[places[g, b]] = value
                places[g, b] += 1


def by_histogram(sojourns: Sojourns) -> bool:
    """Whether the groups are large enough for histograms to pay. Their pooled summary then comes almost free."""
    return len(sojourns) > max(SMALL, 4 * _BINS * sojourns.groups)


def exact_summaries(
    sojourns: Sojourns, name: str, window: Window, pooled: bool
) -> tuple[ExactSummary, ExactSummary | None]:
    """The summary of a duration by group; and if `pooled` is asked for, that of all groups together."""
    if not (pooled or by_histogram(sojourns)):
        return ExactSummary.of(distributions.collect(sojourns, name, window.start, window.limit)), None
    rows = (distributions.define(sojourns, name), window.start, window.limit)
    table, counts = np.zeros((5, sojourns.groups)), np.zeros((sojourns.groups, _BINS), np.int64)
    table[LEAST], table[GREATEST] = math.inf, -math.inf
    _count.sized(len(sojourns))(*rows, table, counts)
    table[COUNT] = counts.sum(axis=1)
    table[MEAN] = distributions.bounded_mean(table[MEAN], table)

    # The last row is of all groups together.
    running = np.cumsum(np.vstack([counts, counts.sum(axis=0)]), axis=1)
    rank = np.maximum(running[:, -1:] - 1, 0) * SHARES
    ranks = np.hstack([np.floor(rank), np.ceil(rank)]).astype(np.int64)
    bins = np.array([np.searchsorted(own, at, "right") for own, at in zip(running, ranks, strict=True)]) % _BINS
    wanted = np.zeros(counts.shape, bool)
    np.put_along_axis(wanted, bins[:-1], True, axis=1)
    wanted[:, bins[-1]] |= pooled
    wanted[:, 0] = False
    # Bin by bin, so that the values of one bin lie together for all groups.
    sizes = counts * wanted
    ends = np.cumsum(sizes.T).reshape(_BINS, -1).T
    picked = np.empty(ends[-1, -1])
    _pick.sized(len(sojourns))(*rows, table, np.ascontiguousarray(np.where(wanted, ends - sizes, -1)), picked)

    found = np.zeros(ranks.shape)
    for g in range(sojourns.groups + pooled):
        for b in set(bins[g].tolist()) - {0}:
            values = picked[
                ends[g % sojourns.groups, b] - sizes[g % sojourns.groups, b] : ends[min(g, sojourns.groups - 1), b]
            ]
            values.sort()
            found[g, bins[g] == b] = values[ranks[g, bins[g] == b] - running[g, b - 1]]
    low, high = np.hsplit(found, 2)
    percentiles = np.where(running[:, -1:] > 0, low + (high - low) * (rank % 1), np.nan)
    together = ExactSummary(distributions.pooled_moments(table), percentiles[-1:]) if pooled else None
    return ExactSummary(table, percentiles[:-1]), together
