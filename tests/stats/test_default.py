"""The default interval and its verdicts: a small seeded form of benchmarks/intervals.py."""

import math

import numpy as np
import pandas as pd
import pytest
from intervals import holds, poisson_queue, queue_trace, sinusoidal_queue
from processes import STANDARD, single
from pytest import approx

import traceq


def test_the_95_percent_interval_covers_on_the_nine_standard_processes():
    """150 runs a row have a standard error of 2 points, and their mean of 0.6."""
    covered = {}
    for row, (name, (process, truth)) in enumerate(STANDARD.items()):
        rng = np.random.default_rng([7, row])
        covered[name] = np.mean([holds(traceq.estimate(process(rng)), truth) for _ in range(150)])
    assert min(covered.values()) >= 0.88 and 0.93 <= np.mean(list(covered.values())) <= 0.98, covered


def test_time_averages_percentiles_and_the_service_level_cover():
    rng, hits = np.random.default_rng(8), []
    for _ in range(60):
        steady = traceq.analyze(poisson_queue(rng, 0.8, 30_000), percentiles=True, within=10).system.steady_state
        found = (steady.mean_in_system, steady.utilization, steady.percentiles["wait"]["p95"], steady.service_level)
        truth = (4, 0.8, 5 * math.log(16), 1 - 0.8 * math.exp(-2))
        hits.append([holds(*pair) and pair[0].half_width < 0.6 * pair[1] for pair in zip(found, truth, strict=True)])
    assert np.mean(hits, axis=0).min() >= 0.85


def shifted_queue(rng):
    gaps = rng.exponential(size=30_000) / np.where(np.arange(30_000) < 12_000, 0.5, 0.75)
    return queue_trace(np.cumsum(gaps), rng.exponential(size=30_000))


def trending_queue(rng):
    return queue_trace(
        np.cumsum(rng.exponential(size=30_000) / np.linspace(0.4, 0.8, 30_000)), rng.exponential(size=30_000)
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda rng: poisson_queue(rng, 0.8, 30_000), None),
        (lambda rng: poisson_queue(rng, 1.05, 30_000), "overload"),
        (lambda rng: sinusoidal_queue(rng, 0.7, 0.3, 5, 30_000), "cycle"),
        (shifted_queue, "level_shift"),
        (trending_queue, "trend"),
    ],
)
def test_the_verdict_names_the_cause(make, cause):
    rng = np.random.default_rng(9)
    assert [traceq.analyze(make(rng)).system.steady_state.wait.cause for _ in range(20)].count(cause) >= 18


@pytest.mark.parametrize("jobs", [70, 600, 1100, 5000])
def test_evenly_spaced_jobs_are_no_cycle(jobs):
    assert (
        traceq.analyze(queue_trace(np.arange(jobs) * 10.0, np.full(jobs, 7.0))).system.steady_state.wait.cause is None
    )


def test_a_warmup_is_cut_only_on_evidence():
    rng = np.random.default_rng(10)
    assert sum(traceq.estimate(single(0.8, 20_000)[0](rng)).warmup > 0 for _ in range(40)) <= 2
    # 500 jobs drain at 0.2 a unit of time, while about 2,000 more arrive.
    assert all(1500 < traceq.estimate(single(0.8, 20_000, backlog=500)[0](rng)).warmup < 4500 for _ in range(10))


def test_a_short_series_says_how_much_more_it_needs_and_stays_possible():
    found = traceq.estimate(single(0.9, 300)[0](np.random.default_rng(3)))
    assert found.verdict != "ok" and 0 <= found.low < found.estimate < found.high
    assert traceq.estimate([1.0, 2.0, 4.0]).length_needed > 10


def test_precision_scales_with_the_root_of_the_length():
    values = np.random.default_rng(4).normal(10, 1, 10_000)  # ± 0.2%
    assert traceq.estimate(values, precision="1%").precision_reached
    missed = traceq.estimate(values, precision="0.02%")
    assert not missed.precision_reached and 50 < missed.length_needed < 300


@pytest.mark.parametrize("value", [0.0, 3.3, -2.0])
def test_a_constant_series_is_its_own_interval(value):
    found = traceq.estimate([value] * 1000)
    assert ((found.estimate, found.low, found.high), found.verdict, found.warmup) == (approx((value,) * 3), "ok", 0)


def test_a_single_value_has_no_interval_and_a_negative_series_mirrors_a_positive_one():
    assert (traceq.estimate([5.0]).estimate, traceq.estimate([5.0]).low, traceq.estimate([5.0]).verdict) == (
        5,
        None,
        "too_short",
    )
    values = 1 + single(0.8, 20_000)[0](np.random.default_rng(5))
    plus, minus = traceq.estimate(values), traceq.estimate(-values)
    assert (minus.low, minus.high) == approx((-plus.high, -plus.low))


def test_runs_give_students_interval_over_their_means(tmp_path, cli_json):
    for run, wait in enumerate((1, 2, 3)):
        arrival = np.arange(100) * 10.0
        pd.DataFrame({"arrival": arrival, "start": arrival + wait, "departure": arrival + 5}).to_csv(
            tmp_path / f"{run}.csv"
        )
    wait = cli_json("analyze", *sorted(tmp_path.iterdir()), "--replications")["system"]["steady_state"]["wait"]
    assert (wait["method"], wait["estimate"], wait["high"]) == ("replications", 2, approx(2 + 4.302653 / math.sqrt(3)))
    found = cli_json("estimate", *sorted(tmp_path.iterdir()), "--column", "start", "--warmup", "none")
    assert (found["estimate"], found["high"]) == approx((497, 497 + 4.302653 / math.sqrt(3)))


@pytest.mark.parametrize(
    "warmup", ["mser", "range", "deletion", "welch:50", "batch-variance", "window-ratio", "end-of-run"]
)
def test_each_rule_cuts_a_trace_where_it_cuts_its_responses(samples, warmup):
    trace = traceq.read(samples / "single_queue.csv")
    steady = traceq.analyze(trace, warmup=warmup).system.steady_state
    assert steady.warmup.visits == traceq.estimate(trace.visits["response"], warmup=warmup).warmup


def test_a_fixed_warmup_is_an_edge_of_the_window(samples):
    trace = traceq.read(samples / "single_queue.csv")
    steady, rest = traceq.analyze(trace, warmup=500).system.steady_state, traceq.analyze(trace, from_="+500").system
    assert (steady.mean_in_system.estimate, steady.wait.estimate) == approx((rest.mean_in_system, rest.wait.mean))
    assert traceq.analyze(trace, warmup="300jobs").system.steady_state.warmup.visits == 300


def test_all_methods_stand_side_by_side(samples, cli_json):
    methods = cli_json("analyze", samples / "single_queue.csv", "--method", "all")["system"]["steady_state"]["methods"]
    assert list(methods) == ["auto", "batch-means", "cutoff", "covariance", "doubling", "sequential", "regeneration"]
    waits = traceq.read(samples / "single_queue.csv").visits["wait"]
    assert methods["batch-means"]["wait"]["high"] == approx(traceq.stats.batch_means(waits).high)
    assert methods["regeneration"]["wait"]["high"] == approx(traceq.stats.regeneration(waits).high)


def test_many_short_runs_are_too_short_and_a_few_long_ones_are_not():
    def steady(jobs, seed):
        return traceq.analyze(
            traceq.simulate("M/M/1", load=0.9, jobs=jobs, replications=10, seed=seed)
        ).system.steady_state.wait

    assert not any(steady(jobs, seed).verdict == "ok" for jobs in (3, 100, 300) for seed in range(10))
    assert steady(30_000, 1).verdict == "ok"
    rng = np.random.default_rng(1)
    assert not any(traceq.estimate([single(0.9, 300)[0](rng) for _ in range(10)]).verdict == "ok" for _ in range(10))


def test_a_table_of_one_column_is_one_series():
    values = single(0.7, 5000)[0](np.random.default_rng(1))
    assert (
        traceq.estimate(values[:, None]) == traceq.estimate(pd.DataFrame({"wait": values})) == traceq.estimate(values)
    )


def test_that_nobody_waited_does_not_prove_that_nobody_does(cli):
    wait = traceq.analyze(traceq.simulate("M/M/10", arrival_rate=3, jobs=1000, seed=0)).system.steady_state.wait
    assert wait.estimate == 0 and traceq.laws.mmc(3, 1, 10).wait < wait.high < 0.01
    assert "No job waited." in cli("simulate", "M/M/10", "--arrival-rate", 3, "--jobs", 1000, "--seed", 0)[1]
