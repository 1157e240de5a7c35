"""A queueing network as data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from traceq.errors import TraceError
from traceq.models.distributions import Distribution
from traceq.roster import Roster
from traceq.trace import Floats

Routing = Mapping[str, float]  # next station -> probability; the rest of the jobs leave


@dataclass(frozen=True)
class Centre:
    """A station of a model."""

    name: str
    service: Distribution | None  # None: every class brings its own
    servers: float = 1
    buffer: float = math.inf
    discipline: str = "fcfs"
    routing: Routing = field(default_factory=dict)
    transit: float = 0.0  # from leaving here to the next station, or out of the system
    patience: Distribution | None = None
    roster: Roster | None = None  # of a day or a week; `servers` is then the most on duty


@dataclass(frozen=True)
class JobClass:
    """Open if it has no `users`; `gap` is then the time between arrivals, and otherwise the think time."""

    name: str
    gap: Distribution
    enter: Routing
    users: int = 0
    backlog: int = 0
    priority: int = 0
    service: Mapping[str, Distribution] = field(default_factory=dict)
    routing: Mapping[str, Routing] = field(default_factory=dict)
    pattern: Roster | None = None  # the arrival rate through a day or a week, in place of servers; its mean is 1

    def service_at(self, centre: Centre) -> Distribution | None:
        return self.service.get(centre.name, centre.service)


@dataclass(frozen=True)
class Network:
    centres: tuple[Centre, ...]
    classes: tuple[JobClass, ...]
    unit: str | None = None  # "s" or unknown

    @property
    def closed(self) -> bool:
        return any(job_class.users for job_class in self.classes)

    @property
    def varies(self) -> bool:
        """Whether rates or servers change through the day or week."""
        return any(centre.roster for centre in self.centres) or any(job_class.pattern for job_class in self.classes)

    def routing_matrix(self, job_class: JobClass) -> Floats:
        """[from, to]; the last row is where jobs enter."""
        index = {centre.name: i for i, centre in enumerate(self.centres)}
        matrix = np.zeros((len(index) + 1, len(index)))
        for i, routing in enumerate(
            [*(job_class.routing.get(c.name, c.routing) for c in self.centres), job_class.enter]
        ):
            for name, probability in routing.items():
                matrix[i, index[name]] = probability
        return matrix

    def visit_ratios(self, job_class: JobClass) -> Floats:
        matrix = self.routing_matrix(job_class)
        return traffic(matrix[-1], matrix[:-1])

    def demands(self, job_class: JobClass) -> Floats:
        means = [service.mean if (service := job_class.service_at(centre)) else 0.0 for centre in self.centres]
        return self.visit_ratios(job_class) * means

    def loads(self) -> Floats:
        """The utilization that the open classes offer each station."""
        offered = sum((self.demands(c) / c.gap.mean for c in self.classes if not c.users), np.zeros(len(self.centres)))
        return offered / [c.roster.mean if c.roster else c.servers for c in self.centres]

    def with_arrivals_scaled(self, factor: float) -> "Network":
        return replace(
            self, classes=tuple(c if c.users else replace(c, gap=c.gap.scaled(1 / factor)) for c in self.classes)
        )

    def with_service_scaled(self, factor: float) -> "Network":
        centres = tuple(replace(c, service=c.service and c.service.scaled(factor)) for c in self.centres)
        classes = tuple(
            replace(c, service={name: d.scaled(factor) for name, d in c.service.items()}) for c in self.classes
        )
        return replace(self, centres=centres, classes=classes)


def traffic(entering: Floats, routing: Floats) -> Floats:
    """The flow through each station, from the flows that enter and the routing probabilities [from, to]."""
    reached = entering > 0
    while (further := reached | (routing[reached] > 0).any(axis=0)).sum() > reached.sum():
        reached = further
    flow = np.zeros(len(entering))
    try:
        flow[reached] = np.linalg.solve(np.eye(reached.sum()) - routing[np.ix_(reached, reached)].T, entering[reached])
    except np.linalg.LinAlgError:
        flow[:] = np.inf
    if not ((flow >= -1e-9) & (flow <= 1e9 * entering.sum())).all():
        raise TraceError(
            "routing: some jobs can never leave. Let the probabilities at one of their stations sum to under 1."
        )
    return flow.clip(0)
