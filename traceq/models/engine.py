"""The one event loop behind replay and simulation. It draws nothing: routes and demands are settled beforehand."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from traceq.capacity import Capacity
from traceq.compiled import helper, kernel
from traceq.errors import TraceError
from traceq.trace import ABANDONED, COMPLETED, DROPPED, Codes, Floats, Integers, Mask, Outcomes

DISCIPLINES = ("fcfs", "lcfs", "sjf", "priority", "srpt", "ps")
FCFS, LCFS, SJF, PRIORITY, SRPT, PS = range(6)
# At equal times events happen in this order, and those of one kind in the order of their visits.
_DEPART, _GIVE_UP, _ARRIVE, _RELEASE = range(4)
VISIT_COLUMNS = ("station", "service", "transit", "width", "patience", "rank")  # of a Workload
_VISIT_BITS = 40
_PENDING, _RELEASED, _TURN = range(3)  # events in the heap, jobs released, and visits that have joined a queue


def _absent() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Workload:
    """Visits job by job. Open jobs come first, in order of release; then each closed class's pool of jobs."""

    release: Floats  # per job: when it arrives, or for a closed job how long its user thinks before it
    first: Integers  # per job, and one past the end: its first visit
    station: Codes
    service: Floats
    transit: Floats = field(default_factory=_absent)  # after the visit
    width: Floats = field(default_factory=_absent)
    patience: Floats = field(default_factory=_absent)
    rank: Floats = field(default_factory=_absent)  # under `priority`, the lowest goes first
    pools: tuple[tuple[int, int], ...] = ()  # per closed class: its first job, and its users
    most_jobs: int = 1 << 62  # no more are released


class _Stations(NamedTuple):
    servers: Floats
    buffer: Floats  # waiting places
    discipline: Integers
    # The changes of shift, in order of time:
    shift_times: Floats
    shift_stations: Integers
    shift_servers: Floats


class Schedule(NamedTuple):
    """Per visit; a visit that was never reached has no arrival."""

    arrival: Floats
    start: Floats
    departure: Floats
    outcome: Outcomes


class _Jobs(NamedTuple):
    release: Floats
    first: Integers
    open_jobs: int
    next_in_pool: Integers
    pool_ends: Integers
    users: Integers  # per pool
    most_jobs: int


class _Visits(NamedTuple):
    station: Codes
    service: Floats
    transit: Floats
    width: Floats
    patience: Floats
    rank: Floats
    last: Mask
    pool: Codes  # empty where all jobs are open; else -1 or the closed class


class _State(NamedTuple):
    """Each station owns the stretch of `keys`, `queued` and `running` that begins at its `base`."""

    times: Floats
    events: Integers  # with `times`, the heap of pending events: each is its kind and its visit
    counters: Integers  # by _PENDING, _RELEASED and _TURN
    base: Integers
    keys: Floats
    queued: Integers
    length: Integers  # of the station's heap, which also holds those who gave up
    waiting: Integers
    busy: Floats
    running: Integers
    left: Floats  # per visit, under srpt: service still owed
    virtual: Floats  # under ps: the service that one job present throughout would have had
    updated: Floats


@helper
def _push(keys: Floats, items: Integers, base: int, size: int, key: float, item: int) -> int:
    """Add to the heap of this size at `base`, and return its new size. Equal keys go by item."""
    at = size
    while at > 0:
        up = (at - 1) >> 1
        if keys[base + up] < key or (keys[base + up] == key and items[base + up] < item):
            break
        keys[base + at], items[base + at] = keys[base + up], items[base + up]
        at = up
    keys[base + at], items[base + at] = key, item
    return size + 1


@helper
def _pop(keys: Floats, items: Integers, base: int, size: int) -> int:
    """Remove the heap's least entry, and return its new size."""
    size -= 1
    key, item, at = keys[base + size], items[base + size], 0
    while 2 * at + 1 < size:
        down = base + 2 * at + 1
        if down + 1 < base + size:
            down += keys[down + 1] < keys[down] or (keys[down + 1] == keys[down] and items[down + 1] < items[down])
        if key < keys[down] or (key == keys[down] and item < items[down]):
            break
        keys[base + at], items[base + at] = keys[down], items[down]
        at = down - base
    keys[base + at], items[base + at] = key, item
    return size


@helper
def _share_out(state: _State, servers: float, s: int, now: float) -> None:
    """Bring a processor-sharing station's virtual time up to now."""
    if state.length[s]:
        state.virtual[s] += max(now - state.updated[s], 0.0) * min(1.0, servers / state.length[s])
    state.updated[s] = now


@helper
def _preempt(state: _State, departure: Floats, s: int, v: int, now: float) -> None:
    """Under srpt, send the running visit with the most left back to the queue if `v` has less."""
    base, worst = state.base[s], state.base[s]
    for at in range(base, base + int(state.busy[s])):
        if departure[state.running[at]] > departure[state.running[worst]]:
            worst = at
    loser = state.running[worst]
    if departure[loser] - now > state.left[v]:
        state.left[loser], departure[loser] = departure[loser] - now, math.nan
        state.busy[s] -= 1
        state.running[worst] = state.running[base + int(state.busy[s])]
        state.length[s] = _push(state.keys, state.queued, base, state.length[s], state.left[loser], loser)
        state.waiting[s] += 1


@helper
def _schedule(state: _State, time: float, kind: int, v: int) -> None:
    pending = state.counters[_PENDING]
    state.counters[_PENDING] = _push(state.times, state.events, 0, pending, time, kind << _VISIT_BITS | v)


@helper
def _width(visits: _Visits, v: int) -> float:
    return float(visits.width[v]) if len(visits.width) else 1.0


@helper
def _finish(visits: _Visits, stations: _Stations, state: _State, out: Schedule, v: int) -> None:
    """Complete the visit, and free its servers."""
    s, now = visits.station[v], out.departure[v]
    base, rule = state.base[s], stations.discipline[s]
    out.outcome[v] = COMPLETED
    if rule == PS:
        _share_out(state, stations.servers[s], s, now)
        state.length[s] = _pop(state.keys, state.queued, base, state.length[s])
    else:
        state.busy[s] -= _width(visits, v)
    if rule == SRPT:
        at = base
        while state.running[at] != v:
            at += 1
        state.running[at] = state.running[base + int(state.busy[s])]
    if rule >= SRPT:
        # Service came in pieces. Shown as one piece at the end, it keeps S and U, and all delay is wait.
        out.start[v] = max(now - visits.service[v], out.arrival[v])


@helper
def _admit(visits: _Visits, stations: _Stations, state: _State, out: Schedule, v: int) -> bool:
    """Put a visit that has arrived into its station's queue. Returns false if there is no place for it."""
    s, now = visits.station[v], out.arrival[v]
    base, servers, rule = state.base[s], stations.servers[s], stations.discipline[s]
    if rule == PS:
        if state.length[s] >= servers + stations.buffer[s]:
            return False
        _share_out(state, servers, s, now)
        if state.length[s]:
            out.departure[state.queued[base]] = math.nan
        key = state.virtual[s] + visits.service[v]
    else:
        fits = state.busy[s] + _width(visits, v) <= servers
        if state.waiting[s] >= stations.buffer[s] and not (fits and not state.waiting[s]):
            return False
        state.counters[_TURN] += 1
        turn = float(state.counters[_TURN])
        key = turn if rule == FCFS else -turn if rule == LCFS else visits.service[v]
        if rule == PRIORITY:
            key = turn + (visits.rank[v] * 2.0**34 if len(visits.rank) else 0.0)
        elif rule == SRPT:
            state.left[v] = key
            if not fits:
                _preempt(state, out.departure, s, v, now)
        state.waiting[s] += 1
        if len(visits.patience) and visits.patience[v] < math.inf:
            _schedule(state, now + visits.patience[v], _GIVE_UP, v)
    state.length[s] = _push(state.keys, state.queued, base, state.length[s], key, v)
    return True


@helper
def _start_waiting(
    visits: _Visits, stations: _Stations, state: _State, out: Schedule, s: int, now: float, slack: float
) -> None:
    """Serve from the head of the line while servers are free. A head that does not fit blocks those behind it."""
    base, srpt = state.base[s], stations.discipline[s] == SRPT
    while state.length[s]:
        head = state.queued[base]
        waits = out.outcome[head] < 0  # or else it has given up
        if waits and state.busy[s] + _width(visits, head) > stations.servers[s]:
            break
        state.length[s] = _pop(state.keys, state.queued, base, state.length[s])
        if waits:
            out.start[head] = max(now, out.arrival[head])
            out.departure[head] = out.start[head] + (state.left[head] if srpt else visits.service[head])
            if srpt:
                state.running[base + int(state.busy[s])] = head
            state.busy[s] += _width(visits, head)
            state.waiting[s] -= 1
            _schedule(state, out.departure[head] - slack, _DEPART, head)


@helper
def _release_next(jobs: _Jobs, state: _State, pool: int, now: float) -> None:
    """A user of a closed class begins to think, if there is a job left in the pool."""
    job = jobs.next_in_pool[pool]
    if job < jobs.pool_ends[pool]:
        _schedule(state, now + jobs.release[job], _RELEASE, jobs.first[job])
        jobs.next_in_pool[pool] += 1


@helper
def _move_on(jobs: _Jobs, visits: _Visits, state: _State, v: int, served: bool, now: float) -> None:
    """Send the job of a visit that has ended to its next station, or its user back to thinking."""
    then = now + visits.transit[v] if served and len(visits.transit) else now
    if served and not visits.last[v]:
        _schedule(state, then, _ARRIVE, v + 1)
    elif len(visits.pool) and visits.pool[v] >= 0 and state.counters[_RELEASED] < jobs.most_jobs:
        _release_next(jobs, state, visits.pool[v], then)


@kernel
def _run(jobs: _Jobs, visits: _Visits, stations: _Stations, state: _State, out: Schedule, slack: float) -> None:
    for pool in range(len(jobs.users)):
        for _ in range(jobs.users[pool]):
            _release_next(jobs, state, pool, 0.0)
    job, shift, counters = 0, 0, state.counters
    while counters[_PENDING] or job < jobs.open_jobs or shift < len(stations.shift_times):
        if shift < len(stations.shift_times):
            now, s = stations.shift_times[shift], stations.shift_stations[shift]
            due = not counters[_PENDING] or now - 2 * slack <= state.times[0]
            if due and (job == jobs.open_jobs or now <= jobs.release[job]):
                # A server who goes off duty finishes the job in hand, and takes no other.
                stations.servers[s] = stations.shift_servers[shift]
                _start_waiting(visits, stations, state, out, s, now, slack)
                shift += 1
                continue
        if job < jobs.open_jobs and (not counters[_PENDING] or jobs.release[job] < state.times[0]):
            now, kind, v = jobs.release[job], _RELEASE, jobs.first[job]
            job += 1
        else:
            now, kind, v = state.times[0], state.events[0] >> _VISIT_BITS, state.events[0] & ((1 << _VISIT_BITS) - 1)
            counters[_PENDING] = _pop(state.times, state.events, 0, counters[_PENDING])
        s = visits.station[v]

        if kind == _DEPART:
            if out.departure[v] - slack != now or out.outcome[v] >= 0:
                continue  # it was preempted, or its share changed
            now = out.departure[v]
            _finish(visits, stations, state, out, v)
        elif kind == _GIVE_UP:
            if out.start[v] == out.start[v] or out.outcome[v] >= 0:
                continue
            out.departure[v], out.outcome[v] = now, ABANDONED
            state.waiting[s] -= 1
        else:
            if kind == _RELEASE and counters[_RELEASED] >= jobs.most_jobs:
                continue
            counters[_RELEASED] += kind == _RELEASE
            out.arrival[v] = now
            if not _admit(visits, stations, state, out, v):
                out.departure[v], out.outcome[v] = now, DROPPED

        if stations.discipline[s] != PS:
            _start_waiting(visits, stations, state, out, s, now, slack)
        elif state.length[s] and out.outcome[v] != DROPPED:
            head, owed = state.queued[state.base[s]], max(state.keys[state.base[s]] - state.virtual[s], 0.0)
            out.departure[head] = now + owed * max(1.0, state.length[s] / stations.servers[s])
            _schedule(state, out.departure[head] - slack, _DEPART, head)
        if out.outcome[v] >= 0:
            _move_on(jobs, visits, state, v, out.outcome[v] == COMPLETED, now)


def run(work: Workload, capacity: Capacity, disciplines: Integers, slack: float = 0.0) -> Schedule:
    """Serve the workload; `disciplines` has an index into DISCIPLINES for each station.

    A departure up to `slack` after an arrival is taken for simultaneous, and so comes first.
    """
    count, places = len(work.station), len(disciplines)
    last = np.zeros(count, np.bool_)
    last[work.first[1:] - 1] = True
    starts, users = np.array(work.pools, np.int64).reshape(-1, 2).T.copy()
    pool_ends, pool = np.append(starts[1:], len(work.release)), np.empty(0, np.int32)
    if work.pools:
        sizes = np.diff(work.first[np.append(starts, len(work.release))], prepend=0)
        pool = np.repeat(np.arange(-1, len(starts), dtype=np.int32), sizes)
    sizes = np.bincount(work.station, minlength=places) if places > 1 else np.array([count])
    # These are as long as they could ever need to be; memory that is never touched costs nothing.
    state = _State(
        times=np.empty(4 * count),
        events=np.empty(4 * count, np.int64),
        counters=np.zeros(3, np.int64),
        base=np.cumsum(sizes) - sizes,
        keys=np.empty(count),
        queued=np.empty(count, np.int64),
        length=np.zeros(places, np.int64),
        waiting=np.zeros(places, np.int64),
        busy=np.zeros(places),
        running=np.empty(count, np.int64),
        left=np.empty(count),
        virtual=np.zeros(places),
        updated=np.zeros(places),
    )
    out = Schedule(np.full(count, np.nan), np.full(count, np.nan), np.full(count, np.nan), np.full(count, -1, np.int8))
    visits = _Visits(work.station, work.service, work.transit, work.width, work.patience, work.rank, last, pool)
    open_jobs = int(starts[0]) if work.pools else len(work.release)
    jobs = _Jobs(work.release, work.first, open_jobs, starts, pool_ends, users, int(work.most_jobs))
    _run.sized(count)(jobs, visits, _stations(capacity, disciplines), state, out, slack)
    return out


def _stations(capacity: Capacity, disciplines: Integers) -> _Stations:
    servers, changes = capacity.servers.astype(float), [np.empty((3, 0))]
    for station, steps in capacity.shifts.items():
        if disciplines[station] >= SRPT:
            raise TraceError("ps and srpt need constant servers. Give a number of them, or another discipline.")
        servers[station] = steps.servers[0]
        changes.append(np.array([steps.times, np.full(len(steps.times), station), steps.servers]))
    table = np.hstack(changes)
    times, stations, counts = np.ascontiguousarray(table[:, np.argsort(table[0], kind="stable")])
    return _Stations(servers, capacity.buffer, disciplines, times, stations.astype(np.int64), counts)


def ranges(begins: Integers, counts: Integers) -> tuple[Integers, Integers]:
    """So many numbers from each begin, end to end; and where each range starts, and the last ends."""
    first = np.append(0, np.cumsum(counts))
    return np.repeat(begins - first[:-1], counts) + np.arange(first[-1]), first


def visits_of(first: Integers, jobs: Integers) -> tuple[Integers, Integers]:
    """The visits of these jobs in this order, and their new `first`."""
    return ranges(first[jobs], np.diff(first)[jobs])
