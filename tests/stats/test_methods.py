"""The textbook methods, against their definitions written out plainly."""

import math

import numpy as np
import pytest
import scipy.stats
from processes import autoregressive, single
from pytest import approx

from traceq import TraceError, stats


def waits(jobs=16_384, seed=1, **more):
    return single(0.8, jobs, **more)[0](np.random.default_rng(seed))


def student_interval(means):
    return scipy.stats.t.interval(0.95, len(means) - 1, np.mean(means), scipy.stats.sem(means))


def ramp(seed=0, runs=None):
    """From 0 to 10 in 200 values, then level for 1,800."""
    return np.minimum(np.arange(2000) / 20, 10) + np.random.default_rng(seed).normal(
        0, 0.2, (runs, 2000) if runs else 2000
    )


def test_batch_means_is_students_interval_over_the_batches():
    found = stats.batch_means(waits(), batches=32)
    assert (found.low, found.high) == approx(student_interval(waits().reshape(32, -1).mean(axis=1)))
    assert stats.batch_means(waits(), batch_size=512) == found


def test_a_remainder_is_not_dropped():
    assert stats.batch_means([1, 1, 1, 1, 1, 1, 8], batches=2).estimate == 2


def test_regeneration_is_a_ratio_of_sums_not_a_mean_of_ratios():
    found = stats.regeneration([0, 0, 3, 3, 0, 4])  # cycles of 1, 3 and 2 values, with sums 0, 6 and 4
    residuals = np.array([0, 6, 4]) - 10 / 6 * np.array([1, 3, 2])
    error = residuals.std(ddof=1) / (2 * math.sqrt(3))
    assert (found.estimate, found.half_width, found.verdict) == (approx(10 / 6), approx(4.302653 * error), "too_short")


def test_replications_take_one_mean_per_run_after_its_warmup():
    found = stats.replications([[99, 1, 3], [99, 4], [99, 5, 6, 7]], warmup=1)
    assert (found.low, found.high) == approx(student_interval([2, 4, 6]))


def test_autocorrelation_by_fft_equals_the_sums():
    x = waits(500) - waits(500).mean()
    assert stats.autocorrelation(waits(500), 20) == approx([x[: 500 - k] @ x[k:] / (x @ x) for k in range(21)])


def test_the_effective_size_and_cutoff_of_an_autoregression():
    values = autoregressive(0.9, 0, 200_000, 0)[0](np.random.default_rng(1))
    assert stats.effective_sample_size(values) == approx(200_000 * 0.1 / 1.9, rel=0.15)
    assert 30 < stats.cutoff_lag(values) < 70  # 0.9 ** 40 is two standard errors


def test_the_rules_for_the_batch_size():
    values = autoregressive(0.9, 5, 65_536, 5)[0](np.random.default_rng(2))
    ideal = 1.96 * 10 / 256  # the sum of such a series has the deviation of its noise over 1 - 0.9
    for method in (stats.batch_means_by_cutoff, stats.batch_means_by_covariance, stats.doubling):
        assert (method(values).half_width, method(values).verdict) == (approx(ideal, rel=0.25), "ok")
    assert (
        stats.batch_means_by_covariance(values).curve.y[-1]
        < 0.01
        <= stats.batch_means_by_covariance(values).curve.y[-2]
    )
    assert stats.doubling(values).curve.x.tolist() == [2**k for k in range(11)]
    assert stats.batch_means_by_cutoff(values[:500]).verdict == "too_short"


def test_the_sequential_rule_stops_early_or_says_that_it_did_not_converge():
    assert stats.sequential(waits(), precision=0.9).curve.x.tolist() == [10]
    missed = stats.sequential(waits(), precision=0.001)
    assert (missed.verdict, missed.curve.x[-1]) == ("too_short", 30)


def test_mser_minimises_the_squared_standard_error_of_the_rest():
    means = waits(2000, backlog=50).reshape(-1, 5).mean(axis=1)
    assert stats.mser(waits(2000, backlog=50)).count == 5 * min(
        range(200), key=lambda d: means[d:].var() / len(means[d:])
    )


@pytest.mark.parametrize("rule", [stats.mser, stats.initial_data_deletion, stats.welch, stats.window_ratio])
@pytest.mark.parametrize("runs", [None, 5])
def test_a_rule_finds_the_end_of_a_plain_ramp(rule, runs):
    cut = rule(ramp(runs=runs))
    assert 140 <= cut.count <= 260 and len(cut.curve.x) == len(cut.curve.y) > 2


def test_the_variance_of_batch_means_peaks_near_the_length_of_the_transient():
    assert 50 <= stats.batch_variance(np.where(np.arange(2000) < 200, 0.0, 10.0) + ramp() * 1e-3).count <= 220


def test_the_end_of_a_run_is_cut_from_the_far_end():
    assert 140 <= stats.end_of_run(ramp()[::-1]).count <= 260


@pytest.mark.parametrize("values", [[], [1, math.nan], [1, math.inf], ["a"]])
def test_what_is_no_series_is_refused(values):
    with pytest.raises(TraceError):
        stats.estimate(values)
