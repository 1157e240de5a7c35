"""Given the same arrivals and service times, each job's wait is Ciw's."""

import ciw
import numpy as np
import pandas as pd
import pytest

import traceq

JOBS = 600


def workload(seed, mean_service, stations=1):
    rng = np.random.default_rng(seed)
    return np.cumsum(rng.exponential(size=JOBS)), rng.exponential(mean_service, (stations, JOBS))


class Given(ciw.dists.Distribution):
    """Each job's own service time, whatever the order in which they are served."""

    def __init__(self, times):
        self.times = times

    def sample(self, t=None, ind=None):
        return float(self.times[ind.id_number - 1])


def source(arrival):
    return ciw.dists.Sequential([*np.diff(arrival, prepend=0).tolist(), 1e9])


def ciw_waits(network, service, **options):
    """[station, job]: the stay less the demand, which serves processor sharing too; NaN if refused."""
    simulation, waits = ciw.Simulation(network, **options), np.full(service.shape, np.nan)
    simulation.simulate_until_max_time(1e6)
    for record in simulation.get_all_records(only=["service"]):
        at = record.node - 1, record.id_number - 1
        waits[at] = record.exit_date - record.arrival_date - service[at]
    return waits


def our_waits(arrival, service, classes=None, **changes):
    """The workload is recorded as if nobody had waited, and replayed."""
    parts, time = [], arrival
    for number, demand in enumerate(service):
        columns = {
            "job": np.arange(JOBS),
            "station": f"s{number}",
            "arrival": time,
            "start": time,
            "departure": time + demand,
        }
        parts.append(pd.DataFrame(columns if classes is None else columns | {"class": classes}))
        time = time + demand
    visits = traceq.replay(traceq.read(pd.concat(parts)), **changes).trace.visits
    return visits.pivot(index="station", columns="job", values="wait").to_numpy()


@pytest.mark.parametrize(
    ("mean", "ours", "theirs", "options"),
    [
        (0.8, {"servers": 1}, {"number_of_servers": [1]}, {}),
        (3.5, {"servers": 4}, {"number_of_servers": [4]}, {}),
        (2.2, {"servers": 2, "buffer": 3}, {"number_of_servers": [2], "queue_capacities": [3]}, {}),
        (
            0.8,
            {"servers": 1, "discipline": "lcfs"},
            {"number_of_servers": [1], "service_disciplines": [ciw.disciplines.LIFO]},
            {},
        ),
        (0.8, {"servers": 1, "discipline": "ps"}, {"number_of_servers": [float("inf")]}, {"node_class": ciw.PSNode}),
    ],
    ids=["fcfs", "4 servers", "finite buffer", "lcfs", "ps"],
)
def test_one_station(both_ways, mean, ours, theirs, options):
    arrival, service = workload(1, mean)
    network = ciw.create_network([source(arrival)], service_distributions=[Given(service[0])], **theirs)
    expected = ciw_waits(network, service, **options)
    assert np.nanmean(expected) > 0.3 and np.isnan(expected).any() == ("buffer" in ours)
    np.testing.assert_allclose(our_waits(arrival, service, **ours), expected, atol=1e-8)


def test_priorities(both_ways):
    arrival, service = workload(2, 0.85)
    classes = np.random.default_rng(3).choice(["high", "low"], JOBS)
    network = ciw.create_network(
        {name: [source(arrival[classes == name])] for name in ("high", "low")},
        service_distributions={name: [Given(service[0])] for name in ("high", "low")},
        number_of_servers=[1],
        priority_classes={"high": 0, "low": 1},
    )
    ours = our_waits(arrival, service, classes, servers=1, priority="high,low")
    np.testing.assert_allclose(ours, ciw_waits(network, service), atol=1e-8)


def test_a_tandem(both_ways):
    arrival, service = workload(4, 0.8, stations=2)
    service[0] *= 2
    network = ciw.create_network(
        [source(arrival), None],
        service_distributions=[Given(times) for times in service],
        number_of_servers=[2, 1],
        routing=[[0.0, 1.0], [0.0, 0.0]],
    )
    np.testing.assert_allclose(
        our_waits(arrival, service, servers={"s0": 2, "s1": 1}), ciw_waits(network, service), atol=1e-8
    )
