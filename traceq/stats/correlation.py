"""How long a series remembers."""

import numpy as np
from numpy.typing import ArrayLike

from traceq.stats.result import Floats, as_series


def autocorrelation(values: ArrayLike, max_lag: int | None = None) -> Floats:
    """The sample autocorrelation at lags 0 to `max_lag` (default: a quarter of the length), by FFT."""
    series = as_series(values)
    lags = min(len(series) // 4 if max_lag is None else max_lag, len(series) - 1)
    if series.min() == series.max():
        return np.append(1.0, np.zeros(lags))
    size = 1 << (len(series) + lags).bit_length()  # padded, so that the ends do not wrap round
    covariance = np.fft.irfft(np.abs(np.fft.rfft(series - series.mean(), size)) ** 2, size)[: lags + 1]
    return covariance / covariance[0]  # type: ignore[no-any-return]


def cutoff_lag(values: ArrayLike) -> int:
    """The first lag at which the autocorrelation is within two of Bartlett's standard errors of zero."""
    series = as_series(values)
    correlation = autocorrelation(series)
    noise = 2 * np.sqrt((2 * np.cumsum(correlation**2)[:-1] - 1) / len(series))
    gone = np.flatnonzero(correlation[1:] < noise)
    return int(gone[0]) + 1 if len(gone) else len(correlation)


def effective_sample_size(values: ArrayLike) -> float:
    """How many independent values would give as exact a mean, by Geyer's initial monotone sequence."""
    series = as_series(values)
    correlation = autocorrelation(series, len(series) - 1)
    pairs = correlation[: len(correlation) // 2 * 2].reshape(-1, 2).sum(axis=1)
    return len(series) / max(2 * float(np.maximum(np.minimum.accumulate(pairs), 0).sum()) - 1, 1.0)
