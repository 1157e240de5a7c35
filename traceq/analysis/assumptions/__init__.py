"""The one place where a trace is asked whether the assumptions behind a conclusion hold.

"So many servers", "so much headroom" and any replay assume constant servers who never idle while a job waits, stamps
that are fine enough, a record with no strays or gaps, and arrivals that do not react to the queue. `analyze` tests
them here, and `replay`, `fit` and `compare` read the result from its Analysis.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from traceq.analysis.assumptions import arrivals, recording
from traceq.analysis.assumptions.peak_load import PeakLoad, peak_load
from traceq.analysis.assumptions.rostered import exceeded_note, roster_note
from traceq.analysis.assumptions.servers import Servers, idle_note, server_notes, strays_matter
from traceq.analysis.metrics import GroupMetrics
from traceq.analysis.runs import Tallies
from traceq.measure.groupings import STATIONS, SYSTEM
from traceq.measure.order import ServiceOrder, service_orders
from traceq.notes import Note
from traceq.stats.result import Integers


@dataclass(frozen=True)
class Assumptions:
    servers: Servers
    failures: tuple[Note, ...]  # each withholds the headroom; the most basic comes first
    remarks: tuple[Note, ...]  # inferences, and failures too small to touch the headline
    peak: PeakLoad | None  # where the bottleneck's load follows a pattern
    tallies: Tallies

    def failed(self, code: str) -> bool:
        return any(note.code == code for note in self.failures)

    @cached_property
    def orders(self) -> list[ServiceOrder]:
        """Each station's order of service, in the first run. It needs that run in memory."""
        return service_orders(self.tallies.runs[0].in_memory().trace)


def check_assumptions(
    metrics: Mapping[str, GroupMetrics],
    tallies: Tallies,
    servers: Servers,
    patterns: Integers,
    users: float | None,
    within: float | None,
) -> Assumptions:
    """`patterns` says for each station how its arrivals vary, as an index into `stationarity.CAUSES`."""
    trace, stations = tallies.runs[0].measurements.trace, metrics[STATIONS]
    busiest = stations.busiest()
    outlying = recording.outlier_note(trace)
    stray = outlying if strays_matter(trace, servers.idle) else None
    # A stray record may hold a server, so it would only be reported twice.
    idle, idle_matters = (None, False) if stray else idle_note(trace, stations, servers)
    failures = [
        next((note for note in trace.notes if note.code == "many_skipped"), None),
        stray,
        recording.rounding_note(trace, stations, busiest),
        next((note for note in trace.notes if note.code == "starts_doubtful"), None),
        exceeded_note(trace, servers),
        idle if idle_matters else None,
        roster_note(trace, servers, busiest),
        None if stray or busiest in servers.rosters else recording.gap_note(metrics, tallies),
        None if stray or idle_matters or servers.rosters else arrivals.closed_note(trace, metrics, users),
    ]
    remarks = [
        None if stray else outlying or recording.late_ends_note(trace, metrics[SYSTEM], tallies),
        *server_notes(trace, servers),
        None if idle_matters else idle,
        recording.threshold_note(trace, within),
    ]
    # In business time, all who came overnight seem to arrive at once.
    peak = None if any(failures) or trace.business_time else peak_load(stations, tallies, patterns)
    return Assumptions(servers, tuple(filter(None, failures)), tuple(filter(None, remarks)), peak, tallies)
