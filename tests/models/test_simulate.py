"""Simulation against the formulas, and model files."""

import numpy as np
import pytest
from pytest import approx

import traceq


def exponential(mean):
    return {"distribution": "exponential", "mean": mean}


def one_station(rate=0.7, **station):
    return {"arrivals": {"rate": rate}, "stations": {"queue": {"service": exponential(1)} | station}}


STATIONS = {
    "cpu": {"service": exponential(0.2), "routing": {"disk": 0.6}},
    "disk": {"service": exponential(0.9), "servers": 2, "routing": "cpu"},
}


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (traceq.Model("M/M/1", arrival_rate=0.7), "M/M/1"),
        (traceq.Model("M/M/4", arrival_rate=0.35, service_time=10), "M/M/c"),
        (traceq.Model("M/M/2/5", arrival_rate=2.5), "M/M/c/K"),
        (traceq.Model("M/D/1", arrival_rate=0.7), "Pollaczek-Khinchine"),
        (traceq.Model("M/H2(3)/1", arrival_rate=0.6), "Pollaczek-Khinchine"),
        (traceq.Model(one_station(discipline="lcfs")), "M/M/1"),
        (traceq.Model(one_station(discipline="ps", service=1)), "M/M/1"),
        (traceq.Model({"arrivals": {"rate": 1}, "stations": STATIONS}), "Jackson network"),
        (
            traceq.Model({"arrivals": {"users": 8, "think_time": exponential(4)}, "stations": STATIONS}),
            "mean value analysis",
        ),
    ],
)
def test_simulation_agrees_with_the_formula_within_its_interval(model, method):
    solution, hits = model.solve(), []
    assert (solution.method, solution.exact) == (method, True)
    for seed in range(12):
        steady = traceq.analyze(traceq.simulate(model, jobs=30_000, seed=seed)).system.steady_state
        for name in ("wait", "response", "mean_in_system", "throughput"):
            found, truth = getattr(steady, name), getattr(solution.system, name)
            hits.append(found.low <= truth <= found.high and found.half_width < 0.5 * truth)
    assert np.mean(hits) >= 0.8


def test_priorities_agree_with_cobhams_formula():
    model = {
        "classes": {"high": {"rate": 0.3}, "low": {"rate": 0.4}},
        "stations": one_station(discipline="priority")["stations"],
    }
    classes = traceq.analyze(traceq.simulate(model, jobs=400_000)).classes
    assert (classes["high"].wait.mean, classes["low"].wait.mean) == approx((0.7 / 0.7, 0.7 / (0.7 * 0.3)), rel=0.05)


@pytest.mark.parametrize(
    ("keys", "deviation"),
    [
        ({"distribution": "exponential", "mean": 2}, 2),
        ({"distribution": "deterministic", "mean": 2}, 0),
        ({"distribution": "uniform", "low": 1, "high": 3}, 3**-0.5),
        ({"distribution": "erlang", "mean": 2, "shape": 4}, 1),
        ({"distribution": "gamma", "mean": 2, "deviation": 3}, 3),
        ({"distribution": "lognormal", "mean": 2, "deviation": 1.5}, 1.5),
        ({"distribution": "weibull", "mean": 2, "shape": 2}, 2 * (4 / np.pi - 1) ** 0.5),
        ({"distribution": "weibull", "mean": 2, "deviation": 3}, 3),
        ({"distribution": "pareto", "mean": 2, "shape": 6}, 2 / 24**0.5),
        ({"distribution": "hyperexponential", "mean": 2, "deviation": 6}, 6),
        ({"distribution": "empirical", "values": [1, 1, 4]}, 2**0.5),
    ],
)
def test_a_distribution_has_its_mean_and_deviation_and_survives_its_file(keys, deviation, tmp_path):
    model = traceq.Model(one_station(service=keys, servers="inf"))
    service = traceq.analyze(traceq.simulate(model, jobs=300_000)).system.service
    assert (service.mean, service.std) == (approx(2, rel=0.02), approx(deviation, rel=0.04, abs=1e-6))
    model.save(tmp_path / "m.toml")
    again = traceq.simulate(tmp_path / "m.toml", jobs=50).visits["service"]
    np.testing.assert_allclose(again, traceq.simulate(model, jobs=50).visits["service"])


def test_two_configurations_see_the_same_arrivals_and_other_seeds_do_not():
    one, two, other = (
        traceq.simulate(model, arrival_rate=0.5, jobs=100, seed=seed).visits["arrival"]
        for model, seed in (("M/M/1", 1), ("M/D/2", 1), ("M/M/1", 2))
    )
    assert one.equals(two) and not one.equals(other)


def test_a_backlog_replications_and_a_sweep(cli_json):
    assert (traceq.simulate("M/M/1", load=0.5, backlog=7, jobs=50).visits["arrival"] == 0).sum() == 7
    data = cli_json("simulate", "M/D/1", "--load", "0.5,0.8", "--replications", 3, "--jobs", 2000)
    assert [point["formula"]["system"]["wait"] for point in data["sweep"]] == approx([0.5, 2])
    assert (data["system"]["arrivals"], data["system"]["steady_state"]["wait"]["method"]) == (6000, "replications")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "[arrivals]\nrate = 1\n[stations.a]\nservise = 1",
            "stations.a.servise: is not known here. Did you mean service?",
        ),
        ("[arrivals]\nrate = -1\n[stations.a]\nservice = 1", "arrivals.rate: is -1. Write a number above 0"),
        ("[arrivals]\nrate = 1\n[stations.a]", "stations.a.service: is missing"),
        ("[arrivals]\nrate = 1\n[stations.a]\nservice = '__import__(\"os\")'", "stations.a.service: must be a number"),
        (
            "[arrivals]\nrate = 1\n[stations.a]\nservice = 1\nrouting = {a = 1.5}",
            "stations.a.routing: its probabilities sum to 1.5",
        ),
        ("[arrivals]\nrate = 1\n[stations.a]\nservice = 1\nrouting = {a = 1}", "leave"),
        ("[arrivals]\nrate = 1\n[stations.a]\nservice = 1\nrouting = {b = 1}", "stations.a.routing.b"),
        ("version = 99", "Upgrade traceq"),
        ("[[[", "is not valid TOML"),
    ],
)
def test_a_wrong_model_file_gets_the_key_and_the_remedy(tmp_path, cli, text, said):
    (tmp_path / "m.toml").write_text(text)
    status, _, err = cli("simulate", tmp_path / "m.toml")
    assert status == 2 and said in err and "m.toml" in err


def test_a_user_whose_job_is_lost_thinks_again():
    model = one_station(buffer=1) | {"arrivals": {"users": 10, "think_time": exponential(5)}}
    assert traceq.analyze(traceq.simulate(model, jobs=30_000)).closed.think_time == approx(5, rel=0.03)


def test_headroom_is_against_the_load_that_is_offered(cli):
    assert "more than that arrive" in cli("simulate", "M/M/1/5", "--load", 1.5, "--jobs", 5000)[1]
