"""Steady states by formula. Sums of factorials are taken in logarithms, which makes a thousand servers safe."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from traceq.errors import TraceError
from traceq.models.network import traffic
from traceq.trace import Floats

_MOST_STATES = 10_000_000


@dataclass(frozen=True)
class SteadyQueue:
    """A station or a whole system. Waits and responses are of the jobs that get in."""

    throughput: float
    utilization: float | None
    wait: float
    response: float
    mean_in_queue: float
    mean_in_system: float
    probability_of_wait: float | None = None
    loss_rate: float = 0.0
    exact: bool = True


@dataclass(frozen=True)
class SteadyNetwork:
    system: SteadyQueue
    stations: Mapping[str, SteadyQueue]


def steady_queue(throughput: float, service_time: float, servers: float, wait: float) -> SteadyQueue:
    """All else follows from the wait by Little's law."""
    utilization = None if servers == math.inf else throughput * service_time / servers
    response = wait + service_time
    return SteadyQueue(throughput, utilization, wait, response, throughput * wait, throughput * response)


def _load(
    arrival_rate: float, service_time: float, servers: float, stable: bool = True, name: str = "The queue"
) -> float:
    if not (
        0 <= arrival_rate < math.inf
        and 0 <= service_time < math.inf
        and servers >= 1
        and (servers == math.inf or servers % 1 == 0)
    ):
        raise TraceError(
            "The arrival rate and the service time must not be negative, and the servers a whole number from 1 up."
        )
    load = arrival_rate * service_time / servers
    if stable and load >= 1:
        raise TraceError(
            f"{name} is unstable: its load is {load:.4g}, and a steady state needs less than 1. "
            "Add servers or lower the rate."
        )
    return load


def _log_weights(offered: float, servers: float, most: int) -> Floats:
    """The logarithms of the unnormalised probabilities of 0 to `most` jobs at a station."""
    if most > _MOST_STATES:
        raise TraceError(f"{most:,} places or users are too many for the formula. Use at most {_MOST_STATES:,}.")
    if not offered:
        return np.append(0.0, np.full(most, -np.inf))
    return np.append(0.0, np.cumsum(np.log(offered / np.minimum(np.arange(1, most + 1), servers))))


def _normalised(log_weights: Floats) -> Floats:
    return np.exp(log_weights - np.logaddexp.reduce(log_weights))  # type: ignore[no-any-return]


def mmc(arrival_rate: float, service_time: float, servers: float) -> SteadyQueue:
    """M/M/c, by Erlang's C formula. `servers` may be infinite."""
    load = _load(arrival_rate, service_time, servers)
    blocked = (
        0.0 if servers == math.inf else float(_normalised(_log_weights(load * servers, servers, int(servers)))[-1])
    )
    waits = blocked / (1 - load * (1 - blocked))
    wait = waits * service_time / (servers * (1 - load))
    return replace(steady_queue(arrival_rate, service_time, servers, wait), probability_of_wait=waits)


def mm1(arrival_rate: float, service_time: float) -> SteadyQueue:
    """M/M/1."""
    return mmc(arrival_rate, service_time, 1)


def mmck(arrival_rate: float, service_time: float, servers: int, capacity: int) -> SteadyQueue:
    """M/M/c/K, where K counts those in service too. It is stable at any load."""
    load = _load(arrival_rate, service_time, servers, stable=False)
    if capacity < servers:
        raise TraceError(f"The capacity {capacity} counts those in service, so it must be at least {servers}.")
    chance = _normalised(_log_weights(load * servers, servers, int(capacity)))
    admitted = float(chance[:-1].sum())
    waiting = float(chance[int(servers) :] @ np.arange(capacity - servers + 1))
    queue = steady_queue(
        arrival_rate * admitted, service_time, servers, waiting / (arrival_rate * admitted) if waiting else 0.0
    )
    return replace(
        queue, probability_of_wait=float(chance[int(servers) : -1].sum()) / admitted, loss_rate=float(chance[-1])
    )


def erlang_a(arrival_rate: float, service_time: float, servers: int, patience: float) -> SteadyQueue:
    """M/M/c+M: one who waits gives up after an exponential time of mean `patience`. It is stable at any load.

    `loss_rate` is the share that gives up, and `probability_of_wait` is of all arrivals.
    """
    load = _load(arrival_rate, service_time, servers, stable=False)
    if not (0 < patience < math.inf and service_time > 0 and servers < math.inf and arrival_rate > 0):
        raise TraceError("Erlang A needs finite servers, and a rate, a service time and a patience above 0.")
    drain, most = servers / service_time, arrival_rate * patience
    # Past so many, the queue shortens far faster than it grows.
    places = int(min(most + 12 * math.sqrt(most) + 50, 60 / (1 - load) if load < 1 else math.inf))
    if places > _MOST_STATES:
        raise TraceError("That patience makes too long a queue for the formula. Simulate the model.")
    leaving = drain + np.arange(1, places + 1) / patience  # the rate at which a queue of 1, 2, ... shortens
    busy = _log_weights(load * servers, servers, int(servers))
    queue = _normalised(np.append(busy, busy[-1] + np.cumsum(np.log(arrival_rate / leaving))))[int(servers) :]
    waiting = float(queue @ np.arange(len(queue)))
    lost = waiting / most
    wait = float(queue[:-1] * drain / leaving @ np.cumsum(1 / leaving)) / (1 - lost)
    found = steady_queue(arrival_rate * (1 - lost), service_time, servers, wait)
    present = waiting + found.throughput * service_time
    return replace(
        found, mean_in_queue=waiting, mean_in_system=present, probability_of_wait=float(queue.sum()), loss_rate=lost
    )


def mg1(arrival_rate: float, service_time: float, service_deviation: float) -> SteadyQueue:
    """M/G/1, by Pollaczek and Khinchine."""
    load = _load(arrival_rate, service_time, 1)
    wait = arrival_rate * (service_time**2 + service_deviation**2) / (2 * (1 - load))
    return replace(steady_queue(arrival_rate, service_time, 1, wait), probability_of_wait=load)


def ggc(arrival_rate: float, service_time: float, servers: float, arrival_cv: float, service_cv: float) -> SteadyQueue:
    """G/G/c by Allen and Cunneen's approximation, from the coefficients of variation. `exact` is false."""
    wait = mmc(arrival_rate, service_time, servers).wait * (arrival_cv**2 + service_cv**2) / 2
    return replace(steady_queue(arrival_rate, service_time, servers, wait), exact=False)


def _whole(throughput: float, stations: dict[str, SteadyQueue]) -> SteadyNetwork:
    waiting, present = (
        sum(getattr(s, name) for s in stations.values()) for name in ("mean_in_queue", "mean_in_system")
    )
    return SteadyNetwork(
        SteadyQueue(throughput, None, waiting / throughput, present / throughput, waiting, present), stations
    )


def jackson(
    arrival_rates: Mapping[str, float],
    service_times: Mapping[str, float],
    routing: Mapping[str, Mapping[str, float]] | None = None,
    servers: Mapping[str, float] | None = None,
) -> SteadyNetwork:
    """An open network of M/M/c stations. `routing[a][b]` is the share that goes from a to b; the rest leave."""
    names, routing, servers = list(service_times), routing or {}, servers or {}
    if unknown := {*arrival_rates, *routing, *servers, *(name for row in routing.values() for name in row)} - set(
        names
    ):
        raise TraceError(f"No service time is given for {', '.join(sorted(unknown))}.")
    entering = np.array([arrival_rates.get(name, 0.0) for name in names], float)
    matrix = np.array([[routing.get(a, {}).get(b, 0.0) for b in names] for a in names], float)
    if not entering.sum() > 0 or (matrix < 0).any() or (matrix.sum(axis=1) > 1 + 1e-9).any():
        raise TraceError(
            "Some jobs must arrive, and each station's routing must be probabilities that sum to at most 1."
        )
    stations = {}
    for name, rate in zip(names, traffic(entering, matrix).tolist(), strict=True):
        _load(rate, service_times[name], servers.get(name, 1), name=f"Station {name}")
        stations[name] = mmc(rate, service_times[name], servers.get(name, 1))
    return _whole(float(entering.sum()), stations)


def mean_value_analysis(
    users: int,
    service_times: Mapping[str, float],
    visit_ratios: Mapping[str, float] | None = None,
    think_time: float = 0.0,
    servers: Mapping[str, float] | None = None,
) -> SteadyNetwork:
    """A closed product-form network, exactly. Without `visit_ratios` the service times are the demands."""
    names = list(service_times)
    visits = np.array([(visit_ratios or {}).get(name, 1.0) for name in names], float)
    counts = np.array([(servers or {}).get(name, 1) for name in names], float)
    demands = visits * [service_times[name] for name in names]
    if users < 1 or users % 1 or think_time < 0 or (demands < 0).any() or (counts < 1).any() or not demands.sum() > 0:
        raise TraceError(
            "Mean value analysis needs a whole number of users from 1 up, servers, and demands that are not negative."
        )
    if ((counts == 1) | (counts >= users)).all():
        present, throughput = np.zeros(len(names)), 0.0
        for population in range(1, int(users) + 1):
            residence = demands * (1 + present * (counts == 1))
            throughput = population / (think_time + float(residence.sum()))
            present = throughput * residence
    else:
        throughput, present = _by_convolution(int(users), demands, counts, think_time)
    stations = {}
    for name, rate, count, number in zip(
        names, (throughput * visits).tolist(), counts.tolist(), present.tolist(), strict=True
    ):
        stations[name] = steady_queue(
            rate, service_times[name], count, max(number / rate - service_times[name], 0.0) if rate else 0.0
        )
    return _whole(throughput, stations)


def _by_convolution(users: int, demands: Floats, servers: Floats, think_time: float) -> tuple[float, Floats]:
    """With several servers the mean-value recursion subtracts nearly equal numbers; Buzen's sums do not."""

    def convolve(a: Floats, b: Floats) -> Floats:
        return np.array([np.logaddexp.reduce(a[: n + 1] + b[n::-1]) for n in range(users + 1)])

    weights = [_log_weights(demand, count, users) for demand, count in zip(demands, servers, strict=True)]
    before = [_log_weights(think_time, math.inf, users)]
    for own in weights:
        before.append(convolve(before[-1], own))
    present, after = np.empty(len(weights)), _log_weights(0, 1, users)
    for k in reversed(range(len(weights))):
        present[k] = _normalised(weights[k] + convolve(before[k], after)[::-1]) @ np.arange(users + 1)
        after = convolve(after, weights[k])
    return math.exp(before[-1][-2] - before[-1][-1]), present
