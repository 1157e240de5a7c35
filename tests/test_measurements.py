"""The operational quantities against the slow reference, and what must not change them."""

import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from reference import as_jobs, differences, frame, measure, quantities, random_visits, span

import traceq

seeded = settings(derandomize=True, max_examples=30, deadline=None, database=None)
seeds = st.integers(0, 10**6)
COUNTS = ("present_at_start", "arrivals", "completions", "dropped", "abandoned", "max_in_system")


def check(found, expected, values=("wait", "response")):
    assert {key: getattr(found, key) for key in COUNTS} == {key: expected[key] for key in COUNTS}
    assert (
        found.present_at_start + found.arrivals
        == found.completions + found.dropped + found.abandoned + found.unfinished
    )
    assert found.mean_in_system == pytest.approx(expected["mean_in_system"])
    assert list(found.number_in_system) == pytest.approx(expected["number_in_system"])
    for name in values:
        got, wanted = getattr(found, name), expected[name + "s"]
        assert got.count == len(wanted)
        if len(wanted) > 1:
            assert [got.mean, got.std, got.min, got.p50, got.p95, got.max] == pytest.approx(
                [np.mean(wanted), np.std(wanted, ddof=1), *np.percentile(wanted, [0, 50, 95, 100])]
            )


@pytest.mark.parametrize("seed", range(20))
def test_every_total_equals_the_slow_reference(seed, both_ways):
    visits, rng = random_visits(seed), random.Random(seed)
    first, last = span(visits)
    start, end = (first, last) if seed % 2 else (rng.randint(first, first + 30), rng.randint(last - 40, last + 5))
    result = traceq.analyze(frame(visits), from_=start, to=end)
    for name, station in result.stations.items():
        own = [v for v in visits if v.station == name]
        expected = measure(own, start, end, closed=end == last)
        check(station, expected)
        assert station.servers == max(measure(own, first, last, True)["peak_busy"], 1)
        assert station.mean_in_queue == pytest.approx(expected["mean_in_queue"])
        assert station.utilization == pytest.approx(expected["busy"] / station.servers / (end - start))
        assert station.demand == pytest.approx(expected["busy"] / result.system.completions)
    check(result.system, measure(as_jobs(visits), start, end, end == last), ["response"])
    for name, kind in result.classes.items():
        check(kind, measure([j for j in as_jobs(visits) if j.kind == name], start, end, end == last), ["response"])


@seeded
@given(seeds, st.floats(0.2, 0.8))
def test_totals_add_over_split_windows(seed, share):
    visits = random_visits(seed)
    trace, (first, last) = traceq.read(frame(visits)), span(visits)
    middle = round(first + share * (last - first), seed % 2)
    whole, early, late = (traceq.analyze(trace, **window) for window in ({}, {"to": middle}, {"from_": middle}))
    for name, station in whole.stations.items():
        a, b = early.stations[name], late.stations[name]
        assert b.present_at_start == a.unfinished
        for key in ("arrivals", "completions", "dropped", "abandoned"):
            assert getattr(a, key) + getattr(b, key) == getattr(station, key)
        for key in ("mean_in_system", "mean_in_queue", "utilization"):
            area = getattr(a, key) * (middle - first) + getattr(b, key) * (last - middle)
            assert area == pytest.approx(getattr(station, key) * (last - first))


@seeded
@given(seeds)
def test_row_order_changes_nothing(seed):
    table = frame(random_visits(seed))
    shuffled = table.sample(frac=1, random_state=seed)
    assert not differences(traceq.analyze(shuffled).to_dict(), traceq.analyze(table).to_dict())


@seeded
@given(seeds, st.sampled_from([-1000, 17, 1_700_000_000]))
def test_shifting_time_moves_only_the_window(seed, shift):
    table = frame(random_visits(seed))
    moved = table.assign(**{name: table[name] + shift for name in ("arrival", "start", "departure")})
    before, after = (quantities(traceq.analyze(rows, time_unit="s")) for rows in (table, moved))
    assert after.pop("window")["start"] == before.pop("window")["start"] + shift
    assert not differences(after, before)


@seeded
@given(seeds, st.sampled_from([1 / 1024, 0.1, 60]))
def test_scaling_time_scales_durations_and_rates_but_no_count(seed, factor):
    table = frame(random_visits(seed))
    scaled = table.assign(**{name: table[name] * factor for name in ("arrival", "start", "departure")})
    before, after = traceq.analyze(table), traceq.analyze(scaled)
    for name, a in before.stations.items():
        b = after.stations[name]
        assert (b.completions, b.servers, b.max_in_system) == (a.completions, a.servers, a.max_in_system)
        assert [b.utilization, b.mean_in_system, b.throughput * factor, b.wait.mean / factor] == pytest.approx(
            [a.utilization, a.mean_in_system, a.throughput, a.wait.mean]
        )


@pytest.mark.parametrize("kind", ["continuous", "ties", "mostly zero", "constant", "wide"])
def test_the_percentiles_of_many_values_are_exactly_numpys(kind):
    rng, count = np.random.default_rng(1), 80_001
    wait = {
        "continuous": rng.exponential(size=count),
        "ties": rng.poisson(3, count) / 4,
        "mostly zero": rng.exponential(size=count) * (rng.random(count) < 0.07),
        "constant": np.full(count, 0.1),
        "wide": 10.0 ** rng.uniform(-30, 9, count),
    }[kind]
    station = np.where(np.arange(count) == 0, "rare", rng.choice(["a", "b"], count, p=[0.9, 0.1]))
    result = traceq.analyze(pd.DataFrame({"station": station, "arrival": 0.0, "start": wait, "departure": wait + 1}))
    for found, values in [(result.system, wait), *((s, wait[station == name]) for name, s in result.stations.items())]:
        got = found.wait
        assert [got.mean, got.min, got.p50, got.p90, got.p95, got.p99, got.max] == pytest.approx(
            [values.mean(), *np.percentile(values, [0, 50, 90, 95, 99, 100])], rel=1e-11, abs=0
        )
        assert len(values) == 1 or got.std == pytest.approx(values.std(ddof=1))


def test_the_number_of_threads_changes_nothing(monkeypatch):
    table = frame(random_visits(1, jobs=15_000))
    results = []
    for threads in ("1", "5"):
        monkeypatch.setenv("TRACEQ_THREADS", threads)
        results.append(traceq.analyze(table).to_dict())
        monkeypatch.setattr("traceq.analysis.steady_state._MANY_GROUPS", 1)
    assert results[0] == results[1]


def test_busy_periods_are_those_that_begin_and_end_in_the_window():
    table = {"arrival": [0, 1, 5, 7, 10], "start": [0, 2, 5, 7, 10], "departure": [2, 3, 7, 9, None]}
    periods = traceq.analyze(pd.DataFrame(table), to=12).system.busy_periods
    assert (periods.count, periods.mean, periods.max) == (2, 3.5, 4)
