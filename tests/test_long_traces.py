"""The ways of measuring that only long traces take, against NumPy's plain answers."""

import numpy as np
import pandas as pd
import pytest

import traceq
from traceq.measure import measurements
from traceq.measure.distributions import Sample

SHARES = [0.5, 0.9, 0.95, 0.99]


def visits(rows, stations, classes=1):
    rng = np.random.default_rng(1)
    arrival, wait = np.cumsum(rng.exponential(1, rows)), rng.exponential(30, rows) * (rng.random(rows) < 0.7)
    table = pd.DataFrame({"arrival": arrival, "start": arrival + wait})
    table["departure"] = table.start + rng.exponential(5, rows)
    table["station"], table["class"] = (rng.integers(count, size=rows).astype(str) for count in (stations, classes))
    return table


@pytest.mark.parametrize(("stations", "classes"), [(2, 1), (300, 1), (1, 2), (1, 300)])
def test_the_system_and_a_station_however_the_rows_are_grouped(stations, classes):
    table = visits(40_000, stations, classes)
    result, length = traceq.analyze(table), table.departure.max() - table.arrival.min()
    for found, own in ((result.system, table), (result.stations["0"], table[table.station == "0"])):
        wait = own.start - own.arrival
        assert (found.wait.count, found.wait.mean) == (len(own), pytest.approx(wait.mean(), rel=1e-9))
        percentiles = [found.wait.p50, found.wait.p90, found.wait.p95, found.wait.p99]
        assert percentiles == pytest.approx(np.quantile(wait, SHARES), rel=1e-9)
        assert found.mean_in_system == pytest.approx((own.departure - own.arrival).sum() / length, rel=1e-9)


def test_a_sketch_of_many_values_is_within_its_bound():
    values = np.append(np.random.default_rng(1).lognormal(0, 3, 300_000), [0.0, -0.0] * 5000)
    sketch = Sample(values, np.array([0]), np.array([len(values)])).sketch()
    shares = np.array([0.03, *SHARES])
    assert sketch.quantiles(shares[None])[0] == pytest.approx(np.quantile(values, shares), rel=0.004)


def test_the_drawn_distribution_is_of_all_the_pieces(monkeypatch):
    monkeypatch.setattr(measurements, "PIECE", 300)
    table = visits(1000, 2)
    shares, values = traceq.analyze(table).plot_data.quantile_curve("response")
    assert shares[-1] > 0.998
    assert values == pytest.approx(np.quantile(table.departure - table.arrival, shares), rel=0.004)


def test_a_level_that_lasts_an_instant_is_not_left_to_the_next_station(both_ways):
    overlap = 2.0**-45
    table = pd.DataFrame([("a", 0, 1 + overlap), ("a", 1, 4), ("b", 0, 4)], columns=["station", "arrival", "departure"])
    stations = traceq.analyze(table).stations
    assert len(stations["a"].number_in_system) == 2
    assert list(stations["b"].number_in_system) == [0, 1]
