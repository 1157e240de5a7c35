"""What the stations can serve and hold. Measuring and the engine both ask this, and not the stations themselves."""

from dataclasses import dataclass

import numpy as np

from traceq.trace import Floats


@dataclass(frozen=True)
class Capacity:
    """One value for each station, or for each group that is measured against the stations' servers."""

    servers: Floats  # inf is a pure delay, and NaN is unknown
    buffer: Floats  # waiting places; inf is no limit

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
        return np.outer(self.limited, np.diff(edges))

    def shared_by(self, groups: int) -> "Capacity":
        """All servers together, once for each of so many groups: what a class or the system is measured against."""
        return Capacity.unbuffered(np.full(groups, self.limited.sum()))
