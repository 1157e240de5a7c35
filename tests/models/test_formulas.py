"""The formulas against published values and exact arithmetic."""

from fractions import Fraction
from itertools import product
from math import factorial, prod

import pytest
from pytest import approx

from traceq import TraceError, laws


def test_mm4():
    queue = laws.mmc(0.35, 10, 4)
    assert (queue.utilization, queue.mean_in_queue, queue.wait, queue.response) == approx(
        (0.875, 5.1650, 14.7572, 24.7572), abs=5e-5
    )


def test_mm1_and_mg1():
    assert (laws.mm1(0.8, 1).wait, laws.mm1(0.8, 1).mean_in_system) == approx((4, 4))
    assert [laws.mg1(0.8, 1, deviation).wait for deviation in (0, 1, 10)] == approx([2, 4, 202])


def test_a_thousand_servers_against_exact_fractions():
    last = Fraction(980**1000, factorial(1000)) * 50
    waits = last / (last + sum(Fraction(980**k, factorial(k)) for k in range(1000)))
    assert laws.mmc(980, 1, 1000).wait == approx(float(waits / 20), rel=1e-9)


def test_a_finite_buffer():
    queue = laws.mmck(2, 1, 1, 2)  # the states weigh 1, 2 and 4
    assert (queue.loss_rate, queue.mean_in_system, queue.throughput, queue.wait) == approx(
        (4 / 7, 10 / 7, 6 / 7, 2 / 3)
    )
    assert laws.mmck(2, 1, 2, 2).loss_rate == approx(0.4)  # Erlang's B


def test_the_approximation_says_that_it_is_one():
    assert (laws.ggc(0.8, 1, 1, 1, 0).wait, laws.ggc(0.8, 1, 1, 1, 0).exact) == (approx(2), False)


def test_a_jackson_network_with_feedback():
    network = laws.jackson({"cpu": 1}, {"cpu": 0.2, "disk": 0.2}, {"cpu": {"disk": 0.75}, "disk": {"cpu": 1}})
    assert (network.stations["cpu"].throughput, network.system.response) == approx((4, 0.8 / 0.2 + 0.6 / 0.4))


@pytest.mark.parametrize("servers", [1, 3])
def test_mean_value_analysis_against_the_sum_over_states(servers):
    def weight(a, b):
        return (
            0.9**a / prod(min(k, servers) for k in range(1, a + 1)) * 0.4**b * 2.0 ** (6 - a - b) / factorial(6 - a - b)
        )

    states = {(a, b): weight(a, b) for a, b in product(range(7), repeat=2) if a + b <= 6}
    network = laws.mean_value_analysis(6, {"a": 0.3, "b": 0.4}, {"a": 3}, think_time=2, servers={"a": servers})
    assert network.stations["a"].mean_in_system == approx(
        sum(a * w for (a, _), w in states.items()) / sum(states.values())
    )
    assert network.system.throughput == approx(
        sum((6 - a - b) * w for (a, b), w in states.items()) / sum(states.values()) / 2
    )


def test_an_unstable_model_is_refused_with_its_load():
    with pytest.raises(TraceError, match=r"load is 1\.25"):
        laws.mmc(2.5, 1, 2)
    with pytest.raises(TraceError, match=r"Station cpu is unstable: its load is 1\.2"):
        laws.jackson({"cpu": 1}, {"cpu": 0.6}, {"cpu": {"cpu": 0.5}})
