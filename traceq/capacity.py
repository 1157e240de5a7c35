"""What the stations can serve and hold. Measuring and the engine both ask this, and not the stations themselves."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from traceq.roster import Steps
from traceq.trace import Floats


@dataclass(frozen=True)
class Capacity:
    """One value for each station, or for each group that is measured against the stations' servers."""

    servers: Floats  # inf is a pure delay, and NaN is unknown
    buffer: Floats  # waiting places; inf is no limit
    shifts: Mapping[int, Steps] = field(default_factory=dict)  # where the servers change; `servers` has the most
    shared: "Capacity | None" = None  # the stations, if each group is measured against all of them

    @staticmethod
    def unbuffered(servers: Floats) -> "Capacity":
        """With no limit on the queues."""
        return Capacity(servers, np.full(len(servers), np.inf))

    @property
    def limited(self) -> Floats:
        """The servers where utilization has a meaning, and NaN at a pure delay."""
        return np.where(np.isinf(self.servers), np.nan, self.servers)

    def server_time(self, edges: Floats) -> Floats:
        """[station, slice]: the server-time on offer between successive edges, or NaN."""
        if self.shared:
            return np.tile(self.shared.server_time(edges).sum(axis=0), (len(self.servers), 1))
        found = np.outer(self.limited, np.diff(edges))
        for station, steps in self.shifts.items():
            found[station] = steps.server_time(edges)
        return found

    def shared_by(self, groups: int) -> "Capacity":
        """All servers together, once for each of so many groups: what a class or the system is measured against."""
        return Capacity(np.full(groups, self.limited.sum()), np.full(groups, np.inf), {}, self if self.shifts else None)
