"""The number present is the same whether a trace is swept whole or stretch by stretch."""

import numpy as np
import pytest

from traceq import stretches
from traceq.measure import occupancy
from traceq.measure.sojourns import Sojourns
from traceq.trace import Window


@pytest.mark.parametrize("tick", [1.0, 0.1], ids=["ties on the edges", "ties up to rounding"])
def test_stretches_give_what_one_sweep_and_a_plain_count_give(monkeypatch, both_ways, tick):
    monkeypatch.setattr(stretches, "_STEP", 2)
    rng, stretched = np.random.default_rng(1), 0
    for _ in range(150):
        arrival = np.sort(rng.integers(0, 260, 120))
        length = rng.geometric(rng.choice([0.2, 0.5]), 120) - 1.0
        first, closed = int(rng.integers(-5, 30)), rng.random() < 0.5
        if closed:  # only a window that ends at the trace's last instant is
            arrival = np.minimum(arrival, first + 240)
            length = np.minimum(length, first + 240 - arrival)
        length[120 - rng.integers(0, 3) :] = np.nan
        order = np.argsort(arrival + rng.integers(0, 4, 120))
        arrival, length, group = arrival[order], length[order], rng.integers(0, 2, 120).astype(np.int32)
        stays = Sojourns(
            arrival * tick, arrival * tick, arrival * tick + length * tick, np.zeros(120, np.int8), group, 2
        )
        stays = stays if rng.random() < 0.5 else stays.by(None)
        window = Window(first * tick, (first + 240) * tick, closed)

        monkeypatch.setattr(stretches, "ROWS", 1000)
        whole = occupancy.number_present(stays, window, regenerations=stays.groups == 1)
        monkeypatch.setattr(stretches, "ROWS", 20)
        stretched += bool(stretches.stretches(stays.arrival, stays.departure, window))
        parted = occupancy.number_present(stays, window, regenerations=stays.groups == 1)

        np.testing.assert_allclose(parted.table, whole.table, atol=1e-9)
        assert parted.regenerations.tolist() == whole.regenerations.tolist()
        times = np.arange(first, first + 240)[:, None]
        present = (arrival <= times) & ~(arrival + length <= times)
        for g, found in enumerate(parted.time_at_level):
            levels = present[:, (group == g) | (stays.groups == 1)].sum(axis=1)
            np.testing.assert_allclose(found, np.bincount(levels) * tick, atol=1e-9)
    assert stretched > 100


def test_rows_in_no_order_have_no_stretches(monkeypatch):
    monkeypatch.setattr(stretches, "ROWS", 10_000)
    times = np.arange(50_000.0)
    assert len(stretches.stretches(times, times + 1)) == 5
    np.random.default_rng(1).shuffle(times)
    assert stretches.stretches(times, times + 1) == []
