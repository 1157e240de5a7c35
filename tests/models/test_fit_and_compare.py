"""`fit` finds what a trace was made from, and `compare` tells when and why a model is wrong."""

import numpy as np
import pandas as pd
import pytest
from comparing import CASES
from intervals import poisson_queue, queue_trace
from pytest import approx

import traceq


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("exponential", lambda rng: rng.exponential(size=5000)),
        ("lognormal", lambda rng: rng.lognormal(-0.5, 1, 5000)),
        ("weibull", lambda rng: rng.weibull(3, 5000)),
        ("deterministic", lambda rng: np.ones(5000)),
    ],
)
def test_the_family_of_the_service_times_is_found(family, draw):
    rng = np.random.default_rng(1)
    found = traceq.fit(queue_trace(np.cumsum(rng.exponential(2, 5000)), draw(rng)))
    assert (found.stations["queue"].service.chosen, found.arrivals.rate) == (family, approx(0.5, rel=0.05))


def test_rounded_stamps_do_not_hide_poisson_arrivals_and_regular_ones_are_not_poisson():
    rng = np.random.default_rng(2)

    def poisson(gaps):
        return traceq.fit(queue_trace(np.cumsum(gaps).round(), np.full(len(gaps), 0.25))).arrivals.poisson

    assert sum(poisson(rng.exponential(2, 3000)) for _ in range(20)) >= 17
    assert not poisson(rng.gamma(3, 2, 3000))


def test_service_time_is_regressed_on_size():
    size = np.random.default_rng(3).integers(100, 1000, 200)
    table = pd.DataFrame({"arrival": np.arange(200) * 10.0, "service": 0.5 + size / 1000, "size": size})
    line = traceq.fit(table).stations["queue"].service_on_size
    assert (line.slope, line.intercept, line.r) == approx((0.001, 0.5, 1))


def test_a_fitted_network_simulates_like_its_trace(samples, tmp_path, cli, cli_json):
    assert cli("fit", samples / "cpu_disks.csv", "-o", tmp_path / "m.toml")[0] == 0
    measured, simulated = (
        cli_json(*command)["stations"]
        for command in (["analyze", samples / "cpu_disks.csv"], ["simulate", tmp_path / "m.toml"])
    )
    for name, station in measured.items():
        for key in ("visit_ratio", "utilization"):
            assert simulated[name][key] == approx(station[key], rel=0.03)
    assert cli_json("compare", samples / "cpu_disks.csv", "--model", tmp_path / "m.toml")["verdict"] != "different"


@pytest.mark.parametrize("case", CASES)
def test_the_verdict_on_mm1_and_its_cause(case):
    """A small seeded form of benchmarks/comparing.py."""
    (make, verdict, cause), rng = CASES[case], np.random.default_rng(4)
    results = [traceq.compare(make(rng), model="M/M/1") for _ in range(12)]
    assert sum((r.verdict, r.diagnosis and r.diagnosis.cause) == (verdict, cause) for r in results) >= 10


def test_two_traces_with_a_tolerance_and_a_check(tmp_path, cli):
    for name, load, seed in (("a", 0.5, 1), ("b", 0.5, 2), ("c", 0.53, 3)):
        poisson_queue(np.random.default_rng(seed), load, 100_000).visits[["arrival", "start", "departure"]].to_parquet(
            tmp_path / name
        )
    assert cli("compare", tmp_path / "a", tmp_path / "b", "--check")[0] == 0
    assert cli("compare", tmp_path / "a", tmp_path / "c", "--check")[0] == 1
    assert cli("compare", tmp_path / "a", tmp_path / "c")[0] == 0
    assert cli("compare", tmp_path / "a", tmp_path / "c", "--check", "--tolerance", "25%")[0] == 0


def test_a_few_jobs_are_inconclusive_and_an_unstable_model_is_refused():
    trace = poisson_queue(np.random.default_rng(5), 0.5, 20)
    assert traceq.compare(trace, model="M/M/1").verdict == "inconclusive"
    with pytest.raises(traceq.TraceError, match="load at queue is 2"):
        traceq.compare(trace, model="M/M/1", arrival_rate=2, service_time=1)


def test_runs_are_fitted_as_one_whatever_their_clocks_windows_and_backlogs():
    runs = [
        poisson_queue(np.random.default_rng(run), 0.7, 2000).visits[["arrival", "start", "departure"]] + 1e5 * run
        for run in range(4)
    ]
    for run in runs:
        run.loc[len(run) - 1, "departure"] = np.nan
    found = traceq.fit(pd.concat([run.assign(replication=i) for i, run in enumerate(runs)]))
    assert (found.arrivals.rate, found.stations["queue"].servers) == (approx(0.7, rel=0.04), 1)
    found = traceq.fit(traceq.simulate("M/M/1", load=0.7, jobs=2000, replications=4), from_=500, to=1500)
    assert (found.arrivals.rate, found.arrivals.variation) == approx((0.7, 1), rel=0.06)


def test_a_fit_says_when_its_model_does_not_give_the_traces_response():
    def codes(discipline):
        model = {"arrivals": {"rate": 0.7}, "stations": {"cpu": {"service": 1, "discipline": discipline}}}
        return [note.code for note in traceq.fit(traceq.simulate(model, jobs=20_000)).notes]

    assert "model_differs" in codes("ps") and "model_differs" not in codes("fcfs")


def test_shedding_load_is_a_difference():
    kept = poisson_queue(np.random.default_rng(6), 0.5, 5000).visits[["arrival", "start", "departure", "outcome"]]
    shed = pd.DataFrame({"arrival": kept["arrival"][::2], "departure": kept["arrival"][::2], "outcome": "dropped"})
    result = traceq.compare(pd.concat([kept, shed]), kept, servers=1)
    assert (result.verdict, result.quantities["system"]["loss_rate"].difference) == ("different", approx(1 / 3))
    assert (
        traceq.compare(traceq.simulate("M/M/2/4", arrival_rate=2, jobs=30_000), model="M/M/2/4").verdict == "consistent"
    )


def test_rare_waits_do_not_make_a_true_model_different():
    traces = (traceq.simulate("M/M/10", arrival_rate=4, jobs=3000, seed=seed) for seed in range(30))
    assert [traceq.compare(trace, model="M/M/10").verdict for trace in traces].count("different") <= 1


def test_an_overload_that_has_drained_is_not_taken_for_a_stable_queue():
    with pytest.raises(traceq.TraceError, match="is of an overload"):
        traceq.compare(poisson_queue(np.random.default_rng(7), 1.2, 5000), model="M/M/1")
