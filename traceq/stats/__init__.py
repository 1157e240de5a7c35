"""Arrays -> warm-up points and intervals. `estimate` is the default; the rest are the textbook methods."""

from traceq.stats.correlation import autocorrelation, cutoff_lag, effective_sample_size
from traceq.stats.intervals import (
    batch_means,
    batch_means_by_covariance,
    batch_means_by_cutoff,
    doubling,
    independent,
    regeneration,
    replications,
    sequential,
    wilson,
)
from traceq.stats.series import estimate
from traceq.stats.warmup import (
    batch_variance,
    end_of_run,
    initial_data_deletion,
    mser,
    range_truncation,
    welch,
    window_ratio,
)

__all__ = [
    "autocorrelation",
    "batch_means",
    "batch_means_by_covariance",
    "batch_means_by_cutoff",
    "batch_variance",
    "cutoff_lag",
    "doubling",
    "effective_sample_size",
    "end_of_run",
    "estimate",
    "independent",
    "initial_data_deletion",
    "mser",
    "range_truncation",
    "regeneration",
    "replications",
    "sequential",
    "welch",
    "wilson",
    "window_ratio",
]
