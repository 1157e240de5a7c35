"""The operational laws. They hold for any system over any window in which about as many jobs leave as arrive."""

from collections.abc import Mapping

from traceq.errors import TraceError


def _over(top: float, bottom: float, name: str) -> float:
    if not bottom > 0:
        raise TraceError(f"{name} must be positive, and is {bottom}.")
    return top / bottom


def littles_law(throughput: float, response_time: float) -> float:
    """N = X R."""
    return throughput * response_time


def utilization(throughput: float, service_time: float, servers: float = 1) -> float:
    """U = X S / c. With the system's throughput, give the station's demand as its service time."""
    return _over(throughput * service_time, servers, "The number of servers")


def throughput_from_utilization(utilization: float, demand: float, servers: float = 1) -> float:
    """X = U c / D."""
    return _over(utilization * servers, demand, "The demand")


def visit_ratio(station_throughput: float, system_throughput: float) -> float:
    """V = X_k / X, the forced flow law."""
    return _over(station_throughput, system_throughput, "The system's throughput")


def demand(visit_ratio: float, service_time: float) -> float:
    """D = V S."""
    return visit_ratio * service_time


def bottleneck(demands: Mapping[str, float], servers: Mapping[str, float] | None = None) -> str:
    """The station with the largest D / c."""
    if not demands:
        raise TraceError("A bottleneck needs at least one station's demand.")
    return max(demands, key=lambda name: _over(demands[name], (servers or {}).get(name, 1), "The number of servers"))


def max_throughput(demands: Mapping[str, float], servers: Mapping[str, float] | None = None) -> float:
    """c / D at the bottleneck."""
    name = bottleneck(demands, servers)
    return _over((servers or {}).get(name, 1), demands[name], "The largest demand")


def interactive_response_time(users: float, throughput: float, think_time: float) -> float:
    """R = M / X - Z."""
    return _over(users, throughput, "The throughput") - think_time


def interactive_throughput(users: float, response_time: float, think_time: float) -> float:
    """X = M / (R + Z)."""
    return _over(users, response_time + think_time, "The response time plus the think time")


def think_time(users: float, throughput: float, response_time: float) -> float:
    """Z = M / X - R."""
    return _over(users, throughput, "The throughput") - response_time


def users(throughput: float, response_time: float, think_time: float) -> float:
    """M = X (R + Z)."""
    return throughput * (response_time + think_time)


def throughput_bound(users: float, think_time: float, total_demand: float, max_throughput: float) -> float:
    """X is at most M / (D + Z), and at most what the bottleneck allows."""
    return min(_over(users, total_demand + think_time, "The demand plus the think time"), max_throughput)


def response_time_bound(users: float, think_time: float, total_demand: float, max_throughput: float) -> float:
    """R is at least D, and at least M / X_max - Z."""
    return max(total_demand, interactive_response_time(users, max_throughput, think_time))


def saturation_point(think_time: float, total_demand: float, max_throughput: float) -> float:
    """M* = (D + Z) X_max: the number of users beyond which some must queue."""
    return (total_demand + think_time) * max_throughput
