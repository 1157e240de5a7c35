"""Fills in what a visit's row leaves open until the whole trace has been read."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from traceq.compiled import kernel
from traceq.readers.ns2.network import NOT_FORWARDED, VisitColumns
from traceq.trace import COMPLETED, DROPPED, UNFINISHED, Floats, Integers, Outcomes, Visits


class VisitCompleter(NamedTuple):
    """Sets departures by the links' rates, and the `job_outcome` of packets that were NOT_FORWARDED."""

    per_byte: Floats  # by station: seconds, or 0 where the rate is unknown
    tick: Floats  # by station
    end: float  # of the trace
    must_forward: Integers  # flow << 32 | station, where a packet should have gone on
    longest_hold: float  # how long a node may hold a packet

    def completed(self, rows: Visits) -> Visits:
        """The rows completed, in a copy."""
        changed = {name: getattr(rows, name).copy() for name in ("departure", "outcome", "exit", "job_outcome")}
        return self.in_place(replace(rows, **changed))

    def in_place(self, visits: Visits) -> Visits:
        rows = VisitColumns(**{"entry": visits.arrival, **visits.columns()})
        _set_departures.sized(len(visits))(self, rows)
        at = np.flatnonzero(rows.job_outcome == NOT_FORWARDED)
        places = rows.job_class[at].astype(np.int64) << 32 | rows.station[at]
        rows.job_outcome[at] = self.job_outcomes(places, rows.exit[at])
        rows.exit[at[rows.job_outcome[at] == UNFINISHED]] = np.nan
        return visits

    def job_outcomes(self, places: Integers, times: Floats) -> Outcomes:
        """The outcomes of packets that were last seen at these places (flow << 32 | station) and times."""
        stopped = np.where(times >= self.end - self.longest_hold, UNFINISHED, DROPPED)
        return np.where(np.isin(places, self.must_forward), stopped, COMPLETED).astype(np.int8)


@kernel
def _set_departures(links: VisitCompleter, rows: VisitColumns) -> None:
    for row in range(len(rows.station)):
        start, link = rows.start[row], rows.station[row]
        if not math.isnan(start):
            sent = start + rows.size[row] * links.per_byte[link]
            # The row holds the link's next start. Within rounding that is the very moment, and no two may overlap.
            if not (links.per_byte[link] > 0 and abs(rows.departure[row] - sent) <= links.tick[link]):
                rows.departure[row] = sent
                if sent > links.end + links.tick[link]:
                    rows.departure[row], rows.outcome[row] = math.nan, UNFINISHED
                elif sent > links.end:
                    rows.departure[row] = max(links.end, start)
