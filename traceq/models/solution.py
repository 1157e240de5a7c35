"""Which formula, if any, solves a model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from traceq.errors import TraceError
from traceq.models import formulas
from traceq.models.distributions import Distribution, constant
from traceq.models.formulas import SteadyNetwork, SteadyQueue
from traceq.models.network import Centre, Network

# These choose without regard to a job's demand, so they have the mean wait of first come, first served.
_BLIND = ("fcfs", "lcfs", "priority")


@dataclass(frozen=True)
class Solution(SteadyNetwork):
    method: str
    exact: bool


def overload(network: Network) -> str | None:
    """Why the model has no steady state, if it has none. Past a finite buffer the offered load is only a bound."""
    loads = network.loads()
    if any(c.buffer < math.inf or c.patience for c in network.centres) or loads.max() < 1 - 1e-12:
        return None
    return (
        f"The model is unstable: the load at {network.centres[int(np.argmax(loads))].name} is {loads.max():.4g}, and "
        "a steady state needs less than 1."
    )


def solve(network: Network) -> Solution | None:
    if problem := overload(network):
        raise TraceError(f"{problem} Add servers or lower the rate.")
    if len(network.classes) > 1 or network.varies:
        return None
    jobs, centres = network.classes[0], network.centres
    visits = dict(zip((c.name for c in centres), network.visit_ratios(jobs).tolist(), strict=True))
    service = {c.name: jobs.service_at(c) or constant(0) for c in centres}
    transit = sum(visits[c.name] * c.transit for c in centres)
    if len(centres) == 1 and not jobs.users and visits[centres[0].name] == 1:
        found = _single(centres[0], jobs.gap, service[centres[0].name])
        return found and _with_transit(SteadyNetwork(found[1], {centres[0].name: found[1]}), transit, found[0])
    if not all(_product_form(c, service[c.name]) for c in centres if visits[c.name]):
        return None
    means, servers = {name: s.mean for name, s in service.items()}, {c.name: c.servers for c in centres}
    if jobs.users:
        solved = formulas.mean_value_analysis(jobs.users, means, visits, jobs.gap.mean + transit, servers)
        return _with_transit(solved, transit, "mean value analysis")
    if jobs.gap.kind != "exponential":
        return None
    rates = {name: share / jobs.gap.mean for name, share in jobs.enter.items()}
    routing = {c.name: jobs.routing.get(c.name, c.routing) for c in centres}
    return _with_transit(formulas.jackson(rates, means, routing, servers), transit, "Jackson network")


def _product_form(centre: Centre, service: Distribution) -> bool:
    insensitive = centre.servers == math.inf or centre.discipline == "ps"
    return (
        centre.buffer == math.inf
        and not centre.patience
        and (insensitive or (service.kind == "exponential" and centre.discipline in _BLIND))
    )


def _single(centre: Centre, gap: Distribution, service: Distribution) -> tuple[str, SteadyQueue] | None:
    rate, servers, poisson = 1 / gap.mean, centre.servers, gap.kind == "exponential"
    if servers == math.inf or (poisson and _product_form(centre, service)):
        return "M/M/c" if servers > 1 else "M/M/1", formulas.mmc(rate, service.mean, servers)
    if centre.patience:
        exact = poisson and service.kind == centre.patience.kind == "exponential" and centre.discipline == "fcfs"
        exact &= centre.buffer == math.inf
        return (
            ("Erlang A", formulas.erlang_a(rate, service.mean, int(servers), centre.patience.mean)) if exact else None
        )
    if centre.buffer < math.inf:
        exact = poisson and (_product_form(replace(centre, buffer=math.inf), service) or not centre.buffer)
        return (
            ("M/M/c/K", formulas.mmck(rate, service.mean, int(servers), int(servers + centre.buffer)))
            if exact
            else None
        )
    if centre.discipline not in _BLIND or math.isinf(service.deviation + gap.deviation):
        return None
    if poisson and servers == 1:
        return "Pollaczek-Khinchine", formulas.mg1(rate, service.mean, service.deviation)
    return "Allen-Cunneen approximation", formulas.ggc(
        rate, service.mean, servers, gap.variability**0.5, service.variability**0.5
    )


def _with_transit(solved: SteadyNetwork, transit: float, method: str) -> Solution:
    system = solved.system
    system = replace(
        system, response=system.response + transit, mean_in_system=system.mean_in_system + system.throughput * transit
    )
    return Solution(system, solved.stations, method, system.exact)
