"""What a visit's row leaves open until the whole trace has been read."""

import math
from dataclasses import dataclass, replace

import numpy as np

from traceq.compiled import kernel
from traceq.trace import ABANDONED, COMPLETED, DROPPED, UNFINISHED, Codes, Floats, Integers, Outcomes, Visits

# The fate of a packet that was received and never seen again, at a node that is not known to be its destination.
STRANDED = ABANDONED


@kernel
def _set_departures(
    station: Codes,
    start: Floats,
    departure: Floats,
    outcome: Outcomes,
    size: Floats,
    per_byte: Floats,
    tick: Floats,
    end: float,
) -> None:
    for row in range(len(station)):
        if start[row] == start[row]:
            link = station[row]
            sent = start[row] + size[row] * per_byte[link]
            # The row holds the link's next start. Within rounding that is the very moment, and no two may overlap.
            if not (per_byte[link] > 0 and abs(departure[row] - sent) <= tick[link]):
                departure[row] = sent
                if sent > end + tick[link]:
                    departure[row], outcome[row] = math.nan, UNFINISHED
                elif sent > end:
                    departure[row] = max(end, start[row])


@dataclass(frozen=True)
class Mend:
    per_byte: Floats  # by station: seconds, or 0 where the rate is unknown
    tick: Floats
    end: float
    dead_ends: Integers  # class << 32 | station, where a stranded packet should have gone on
    patience: float  # how long a node may hold a packet

    def __call__(self, rows: Visits) -> Visits:
        assert rows.exit is not None and rows.job_outcome is not None
        changed = {name: getattr(rows, name).copy() for name in ("departure", "outcome", "exit", "job_outcome")}
        return self.in_place(replace(rows, **changed))

    def in_place(self, rows: Visits) -> Visits:
        assert (
            rows.size is not None
            and rows.exit is not None
            and rows.job_outcome is not None
            and rows.job_class is not None
        )
        _set_departures.sized(len(rows))(
            rows.station, rows.start, rows.departure, rows.outcome, rows.size, self.per_byte, self.tick, self.end
        )
        at = np.flatnonzero(rows.job_outcome == STRANDED)
        rows.job_outcome[at] = self.fates(rows.job_class[at].astype(np.int64) << 32 | rows.station[at], rows.exit[at])
        rows.exit[at[rows.job_outcome[at] == UNFINISHED]] = np.nan
        return rows

    def fates(self, places: Integers, times: Floats) -> Outcomes:
        """Of packets that were stranded there and then."""
        stopped = np.where(times >= self.end - self.patience, UNFINISHED, DROPPED)
        return np.where(np.isin(places, self.dead_ends), stopped, COMPLETED).astype(np.int8)
