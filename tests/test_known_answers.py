"""Answers from books, course notes and public cases."""

import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import traceq
from traceq import laws, stats


def table(**columns):
    return pd.DataFrame(columns)


def test_the_number_present_is_an_area_not_a_mean_over_events():
    assert traceq.analyze(table(arrival=[0, 0], departure=[1, 4])).system.mean_in_system == 1.25


def test_120_customers_in_6_hours_who_stay_24_minutes():
    arrival = np.linspace(0, 5.6, 120)
    system = traceq.analyze(table(arrival=arrival, start=arrival, departure=arrival + 0.4)).system
    assert (system.throughput, system.mean_in_system) == approx((20, 8))
    assert laws.littles_law(20, 0.4) == approx(8)


def alternating(visits, jobs, gap):
    """Jobs that come `gap` apart and make the same (station, service) visits, so that none waits."""
    rows = []
    for job in range(jobs):
        time = job * gap
        for station, service in visits:
            rows.append((job, station, time, time, time := time + service))
    return pd.DataFrame(rows, columns=["job", "station", "arrival", "start", "departure"])


def test_the_bottleneck_has_the_largest_demand_not_the_most_visits():
    result = traceq.analyze(alternating([("cpu", 0.005), ("disk", 0.008)] * 11 + [("cpu", 0.005)], 10, 1))
    assert (result.stations["cpu"].visit_ratio, result.stations["disk"].visit_ratio) == (12, 11)
    assert (result.system.bottleneck, result.system.max_throughput) == ("disk", approx(11.36, abs=0.005))
    demands = {"cpu": laws.demand(12, 0.005), "disk": laws.demand(11, 0.008)}
    assert (laws.bottleneck(demands), laws.max_throughput(demands)) == ("disk", approx(11.36, abs=0.005))
    assert laws.bottleneck(demands, servers={"disk": 2}) == "cpu"


def test_nine_disk_accesses_part_the_cpu_time_in_ten():
    cpu = traceq.analyze(alternating([("cpu", 0.01), ("disk", 0.007)] * 9 + [("cpu", 0.01)], 5, 1)).stations["cpu"]
    assert (cpu.visit_ratio, cpu.service_time, cpu.demand) == approx((10, 0.01, 0.1))
    assert laws.throughput_from_utilization(0.8, 0.1) == approx(8)
    assert (laws.utilization(8, 0.1), laws.visit_ratio(80, 8)) == approx((0.8, 10))


def test_the_interactive_laws():
    assert laws.interactive_response_time(users=50, throughput=2, think_time=20) == 5
    assert laws.think_time(users=60, throughput=5, response_time=4) == 8
    assert laws.interactive_throughput(users=50, response_time=4, think_time=20) == approx(2.083, abs=5e-4)
    assert laws.response_time_bound(users=60, think_time=12, total_demand=0.25, max_throughput=4) == 3
    assert laws.interactive_response_time(50, laws.throughput_from_utilization(0.5, 0.2), 15) == approx(5)
    with pytest.raises(traceq.TraceError, match="must be positive"):
        laws.interactive_response_time(50, 0, 15)


def test_a_closed_trace_gives_the_missing_one_of_users_and_think_time():
    trace = traceq.read(alternating([("cpu", 0.1), ("disk", 0.3)], 20, 0.5), to=10)  # X = 2, R = 0.4
    closed = traceq.analyze(trace, users=50).closed
    assert (closed.derived, closed.think_time) == ("think_time", approx(24.6))
    assert (closed.saturation_point, closed.throughput_bound) == approx((25 / 0.3, 2))
    assert traceq.analyze(trace, think_time=9.6).closed.users == approx(20)
    assert "closed_inconsistent" in [note.code for note in traceq.analyze(trace, users=50, think_time=5).notes]


def test_a_pure_delay_is_never_the_bottleneck():
    result = traceq.analyze(alternating([("cpu", 0.1), ("think", 0.3)], 20, 0.5), servers={"think": "inf"})
    assert (result.system.bottleneck, result.stations["think"].utilization) == ("cpu", None)


def test_a_utilization_over_one_is_shown_and_explained():
    result = traceq.analyze(table(arrival=[0, 0], start=[0, 0], departure=[2, 2]), servers=1)
    assert result.system.utilization == 2
    assert "utilization_over_1" in [note.code for note in result.notes]


def test_100_independent_values():
    values = 4.25 + np.tile([-1, 1], 50) * 5 * math.sqrt(0.99)
    assert stats.independent(values, normal=True).half_width == approx(0.98, abs=5e-4)
    assert stats.independent(values).half_width == approx(0.992, abs=5e-4)


def test_wilson_for_40_of_400():
    found = stats.wilson(40, 400)
    assert (found.low, found.high) == approx((0.0743, 0.1333), abs=5e-5)


def test_range_truncation():
    assert stats.range_truncation([*range(1, 12), 10, 9, 10, 11, 10, 9]).count == 9
    assert stats.range_truncation([11, 4, 2, 6, 5, 7, 10, 9, 10, 9, 10, 9, 10]).count == 1


@pytest.mark.parametrize(("size", "half_width"), [(8, 0.1131), (64, 0.2470), (512, 0.2948), (4096, 0.4836)])
def test_leemis_and_park_example_8_4_5(size, half_width):
    state, draws = 12345, []
    for mean in (1.0, 0.8) * 32_768:
        state = 48271 * state % (2**31 - 1)
        draws.append(-mean * math.log(1 - state / (2**31 - 1)))
    trace = traceq.read(table(arrival=np.cumsum(draws[::2]), service=draws[1::2]))
    found = traceq.analyze(trace, warmup="none", batch_size=size).system.steady_state.response
    # To one in the last digit: SciPy gives 0.294852 for the third.
    assert (found.estimate, found.half_width) == approx((3.9401, half_width), abs=1e-4)


def test_leemis_and_park_files(shared, cli_json):
    folder = shared / "traces/leemis"
    queue = cli_json("analyze", folder / "ssq1.dat", "--column", "arrival=1", "--column", "service=2", "--from", 0)[
        "system"
    ]
    assert [queue[name]["mean"] for name in ("service", "wait", "response")] == approx([7.12, 18.59, 25.72], abs=0.005)
    assert (queue["mean_in_system"], queue["utilization"]) == approx((2.598594, 0.719884), abs=1e-6)
    queue = cli_json("analyze", folder / "ac.dat", "--column", "arrival=1", "--column", "departure=2")["system"]
    # The book's "wait" includes the service.
    assert (queue["service"]["mean"], queue["response"]["mean"]) == approx((3.031892, 7.569859), abs=1e-6)
    for name, mean in (("acs.dat", 5.68), ("uvs.dat", 3.042)):
        assert cli_json("estimate", folder / name, "--warmup", "none")["estimate"] == approx(mean, abs=0.005)


def check_case(found, expected, tolerance, where):
    if isinstance(expected, dict):
        for key, value in expected.items():
            check_case(found[key], value, tolerance, f"{where}, {key}")
    elif isinstance(expected, str):
        assert found == (None if expected == "null" else expected), where
    else:
        assert found == approx(expected, rel=tolerance), where


@pytest.mark.parametrize(
    ("name", "topic"), [("traps", None), ("field", "conclusions"), ("field", "tables"), ("field", "shifts")]
)
def test_the_public_cases(name, topic, shared, cli, tmp_path, both_ways, monkeypatch):
    monkeypatch.chdir(shared / "cases")
    cases = [case for case in tomllib.loads(Path(f"{name}.toml").read_text())["case"] if case.get("topic") == topic]
    assert cases
    for case in cases:
        path = Path("files", case["file"]) if "file" in case else tmp_path / f"case{case.get('suffix', '.csv')}"
        if "text" in case:
            path.write_text(case["text"])
        status, out, err = cli("analyze", path, *case.get("args", []), "--json")
        if "refused" in case:
            assert (status, case["refused"] in err) == (2, True), case["name"]
            continue
        assert status == 0, f"{case['name']}: {err}"
        found = json.loads(out)
        check_case(found, case.get("expect", {}), case.get("tolerance", 1e-5 if topic else 1e-6), case["name"])
        assert case.get("note") in [None, *(note["code"] for note in found["notes"])], case["name"]
