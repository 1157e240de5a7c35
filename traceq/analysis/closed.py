"""A closed system: the missing one of users, think time and response time, and the asymptotic bounds."""

from traceq.analysis.metrics import GroupMetrics
from traceq.analysis.results import ClosedSystem, SystemQuantities
from traceq.errors import TraceError
from traceq.models import operational as laws
from traceq.notes import Note
from traceq.stats.result import known


def closed_system(
    system: SystemQuantities, stations: GroupMetrics, users: float | None, think_time: float | None
) -> tuple[ClosedSystem | None, list[Note]]:
    """None unless the users or their think time are given, and fit the trace."""
    if users is None and think_time is None:
        return None, []
    if users is not None and not 0 < users < float("inf"):
        raise TraceError(f"--users {users}: must be a positive number.")
    throughput, measured, notes = system.throughput, system.response_time, []
    if not throughput or measured is None:
        message = "No job completes in the window with a known response, so M and Z cannot be related."
        return None, [Note("closed_unknown", message)]
    if lost := system.dropped + system.abandoned:
        # A user whose job is lost goes back to thinking too.
        turns = 1 + lost / system.completions
        throughput, measured = throughput * turns, measured / turns
        notes.append(
            Note("closed_with_losses", "M, Z and R count lost jobs as turns too, and the bounds do not apply.")
        )
    response = measured
    if users is None:
        assert think_time is not None
        derived, users = "users", laws.users(throughput, measured, think_time)
    elif think_time is None:
        derived, think_time = "think_time", laws.think_time(users, throughput, measured)
        think_time = 0.0 if abs(think_time) < 1e-9 * measured else think_time
    else:
        derived, response = "response_time", laws.interactive_response_time(users, throughput, think_time)
        if abs(response - measured) > 0.05 * measured:
            message = (
                f"M / X - Z gives R = {response:.4g}, but the trace has {measured:.4g}. Check --users and --think-time."
            )
            notes.append(Note("closed_inconsistent", message))
    if think_time < 0:
        message = (
            f"On average {system.mean_in_system:.4g} jobs are present, more than {users:g} users can have. "
            "Check --users."
        )
        return None, [Note("closed_inconsistent", message)]
    if response < 0:
        return None, notes
    # Time in transit is a delay that no job escapes, so it belongs to the least possible response.
    demand = known(stations.values["demand"].sum() + (system.transit or 0.0))
    if lost or not demand or system.max_throughput is None:
        return ClosedSystem(users, think_time, response, derived, demand, None, None, None, ()), notes
    limits = (think_time, demand, system.max_throughput)

    def bounds(count: float) -> tuple[float, float]:
        return laws.throughput_bound(count, *limits), laws.response_time_bound(count, *limits)

    saturation = laws.saturation_point(*limits)
    corners = tuple((count, *bounds(count)) for count in (0, saturation, 1.5 * max(saturation, users)))
    return ClosedSystem(users, think_time, response, derived, demand, saturation, *bounds(users), corners), notes
