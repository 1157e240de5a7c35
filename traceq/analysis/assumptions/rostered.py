"""The stations whose servers change in time: by the roster given, or by one that the trace shows."""

from dataclasses import replace

import numpy as np

from traceq.analysis.assumptions.recording import SMALL_TICK
from traceq.analysis.assumptions.servers import MANY_WAITERS, MOST_IDLE, Servers
from traceq.analysis.assumptions.shifts import effective_roster, exact_roster, gather
from traceq.analysis.runs import Tallies
from traceq.notes import Note, listing
from traceq.roster import DAY, WEEK
from traceq.trace import Trace

_LEAST_SHIFT = 0.0005  # of all waiting, beside a free server, for a roster to be sought


def with_rosters(servers: Servers, tallies: Tallies) -> Servers:
    """Judge the stations that have a roster by it, and look for one where constant servers do not fit."""
    run, trace = tallies.runs[0], tallies.runs[0].measurements.trace
    service, waiters = servers.service, servers.waiters
    rosters = {i: station.roster for i, station in enumerate(trace.stations) if station.roster}
    # A quiet shift makes little of the waiting, but much of the time on duty.
    sought = servers.idle | ((servers.idle_share > _LEAST_SHIFT) & (run.window.length > DAY) & bool(trace.clock.unit))
    sought &= (waiters >= MANY_WAITERS) & np.array([not s.servers for s in trace.stations])
    sought &= len(tallies.runs) == 1 and trace.rows.width is None and not trace.packets and not trace.outliers
    sought &= trace.tick <= SMALL_TICK * service
    codes = np.union1d(np.flatnonzero(sought), list(rosters)).astype(np.int64)
    if not len(codes):
        return servers
    found = replace(
        servers,
        **{
            name: getattr(servers, name).copy()
            for name in ("count", "known", "from_peak", "from_waiting", "idle_share", "idle")
        },
    )
    evidence, effective, steps = gather(run, codes, float(np.median(service[codes]))), set(), {}
    span = min(r.window.start for r in tallies.runs), max(r.window.end for r in tallies.runs)
    for i, seen in evidence.items():
        roster = rosters.get(i) or exact_roster(seen, run, service[i])
        if roster is None and servers.idle[i] and (roster := effective_roster(seen, run, service[i])):
            effective.add(i)
        if roster is None:
            continue
        rosters[i], steps[i] = roster, roster.steps(trace.clock, span[0] - WEEK, span[1] + 2 * WEEK)
        found.from_waiting[i] = False
        found.count[i], found.known[i], found.from_peak[i] = np.ceil(max(roster.servers) - 1e-9), True, False
        if i not in effective:
            found.idle_share[i] = seen.idle_share(steps[i])
            found.idle[i] &= found.idle_share[i] > 2 * MOST_IDLE
    exceeded = tuple(i for i in steps if trace.stations[i].roster and evidence[i].exceeds(steps[i]))
    return replace(found, rosters=rosters, shifts=steps, effective=frozenset(effective), exceeded=exceeded)


def exceeded_note(trace: Trace, servers: Servers) -> Note | None:
    names = listing([trace.stations[i].name for i in servers.exceeded])
    message = f"At {names}, more are in service than the roster has on duty. Check its numbers, and --timezone."
    return Note("roster_exceeded", message) if names else None


def roster_note(trace: Trace, servers: Servers, busiest: int | None) -> Note | None:
    """If the servers of the busiest station change in time, no one number says how much more it could take."""
    if busiest is None or busiest not in servers.rosters or busiest in servers.effective:
        return None
    counts = servers.rosters[busiest].servers
    how = "" if trace.stations[busiest].roster else ", as the number in service while jobs wait shows"
    return Note(
        "servers_vary",
        f"The servers vary from {min(counts):g} to {max(counts):g}{how}. See --profile day for each hour, and replay "
        "--load for more traffic.",
    )
