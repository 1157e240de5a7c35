"""The ways in which a trace is divided into groups. Each is measured and reported alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from traceq.trace import Trace

STATIONS, CLASSES, SYSTEM = "stations", "classes", "system"


@dataclass(frozen=True)
class Grouping:
    of_jobs: bool  # it counts whole jobs, and not visits
    column: str | None  # the column of `Visits` that holds each row's group; None puts all in one group
    names: Callable[[Trace], Sequence[str]]  # of the groups, by code; none if the trace lacks the grouping


GROUPINGS = {
    STATIONS: Grouping(False, "station", lambda trace: [station.name for station in trace.stations]),
    CLASSES: Grouping(True, "job_class", lambda trace: trace.classes),
    SYSTEM: Grouping(True, None, lambda trace: [SYSTEM]),
}


def group_names(trace: Trace) -> dict[str, list[str]]:
    """The names of the groups, for each grouping that the trace has."""
    return {key: names for key, grouping in GROUPINGS.items() if (names := list(grouping.names(trace)))}
