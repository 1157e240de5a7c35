"""The one event loop behind replay and simulation. It draws nothing: routes and demands are settled beforehand."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from traceq.compiled import helper, kernel
from traceq.trace import ABANDONED, COMPLETED, DROPPED, Codes, Floats, Integers, Mask, Outcomes

DISCIPLINES = ("fcfs", "lcfs", "sjf", "priority", "srpt", "ps")
FCFS, LCFS, SJF, PRIORITY, SRPT, PS = range(6)
# At equal times events happen in this order, and those of one kind in the order of their visits.
_DEPART, _GIVE_UP, _ARRIVE, _RELEASE = range(4)
_VISIT_BITS = 40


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


class Stations(NamedTuple):
    servers: Floats
    buffer: Floats  # waiting places
    discipline: Integers


class Schedule(NamedTuple):
    """Per visit; a visit that was never reached has no arrival."""

    arrival: Floats
    start: Floats
    departure: Floats
    outcome: Outcomes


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
    events: Integers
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


@kernel
def _run(
    release: Floats,
    first: Integers,
    open_jobs: int,
    next_in_pool: Integers,
    users: Integers,
    most_jobs: int,
    slack: float,
    visits: _Visits,
    stations: Stations,
    state: _State,
    out: Schedule,
) -> None:
    times, events, keys, queued = state.times, state.events, state.keys, state.queued
    pending, job, released, turn = 0, 0, 0, 0.0
    for pool in range(len(users)):
        for _ in range(users[pool]):
            j = next_in_pool[pool]
            pending = _push(times, events, 0, pending, release[j], _RELEASE << _VISIT_BITS | first[j])
            next_in_pool[pool] += 1
    while pending or job < open_jobs:
        if job < open_jobs and (not pending or release[job] < times[0]):
            now, kind, v = release[job], _RELEASE, first[job]
            job += 1
        else:
            now, kind, v = times[0], events[0] >> _VISIT_BITS, events[0] & ((1 << _VISIT_BITS) - 1)
            pending = _pop(times, events, 0, pending)
        s = visits.station[v]
        base, servers, rule, leaves = state.base[s], stations.servers[s], stations.discipline[s], False

        if kind == _DEPART:
            if out.departure[v] - slack != now or out.outcome[v] >= 0:
                continue  # it was preempted, or its share changed
            now, out.outcome[v], leaves = out.departure[v], COMPLETED, True
            if rule == PS:
                _share_out(state, servers, s, now)
                state.length[s] = _pop(keys, queued, base, state.length[s])
            else:
                state.busy[s] -= visits.width[v] if len(visits.width) else 1.0
            if rule == SRPT:
                at = base
                while state.running[at] != v:
                    at += 1
                state.running[at] = state.running[base + int(state.busy[s])]
            if rule >= SRPT:
                # Service came in pieces. Shown as one piece at the end, it keeps S and U, and all delay is wait.
                out.start[v] = max(now - visits.service[v], out.arrival[v])
        elif kind == _GIVE_UP:
            if out.start[v] == out.start[v] or out.outcome[v] >= 0:
                continue
            out.departure[v], out.outcome[v], leaves = now, ABANDONED, True
            state.waiting[s] -= 1
        else:
            if kind == _RELEASE:
                if released >= most_jobs:
                    continue
                released += 1
            out.arrival[v] = now
            if rule == PS:
                full = state.length[s] >= servers + stations.buffer[s]
            else:
                fits = state.busy[s] + (visits.width[v] if len(visits.width) else 1.0) <= servers
                full = state.waiting[s] >= stations.buffer[s] and not (fits and not state.waiting[s])
            if full:
                out.departure[v], out.outcome[v], leaves = now, DROPPED, True
            elif rule == PS:
                _share_out(state, servers, s, now)
                if state.length[s]:
                    out.departure[queued[base]] = math.nan
                state.length[s] = _push(keys, queued, base, state.length[s], state.virtual[s] + visits.service[v], v)
            else:
                turn += 1
                key = turn if rule == FCFS else -turn if rule == LCFS else visits.service[v]
                if rule == PRIORITY:
                    key = turn + (visits.rank[v] * 2.0**34 if len(visits.rank) else 0.0)
                elif rule == SRPT:
                    state.left[v] = key
                    if not fits:
                        _preempt(state, out.departure, s, v, now)
                state.length[s] = _push(keys, queued, base, state.length[s], key, v)
                state.waiting[s] += 1
                if len(visits.patience) and visits.patience[v] < math.inf:
                    pending = _push(times, events, 0, pending, now + visits.patience[v], _GIVE_UP << _VISIT_BITS | v)

        if rule == PS:
            if state.length[s] and (kind == _DEPART or not leaves):
                head = queued[base]
                out.departure[head] = now + max(keys[base] - state.virtual[s], 0.0) * max(
                    1.0, state.length[s] / servers
                )
                pending = _push(times, events, 0, pending, out.departure[head] - slack, head)
        else:
            # The head of the line blocks those behind it, however few servers they need.
            while state.length[s]:
                head = queued[base]
                if out.outcome[head] < 0:
                    held = visits.width[head] if len(visits.width) else 1.0
                    if state.busy[s] + held > servers:
                        break
                    out.start[head] = max(now, out.arrival[head])
                    out.departure[head] = out.start[head] + (state.left[head] if rule == SRPT else visits.service[head])
                    if rule == SRPT:
                        state.running[base + int(state.busy[s])] = head
                    state.busy[s] += held
                    state.waiting[s] -= 1
                    pending = _push(times, events, 0, pending, out.departure[head] - slack, head)
                state.length[s] = _pop(keys, queued, base, state.length[s])

        if leaves:
            served = out.outcome[v] == COMPLETED
            then = now + visits.transit[v] if served and len(visits.transit) else now
            if served and not visits.last[v]:
                pending = _push(times, events, 0, pending, then, _ARRIVE << _VISIT_BITS | (v + 1))
            elif len(visits.pool) and visits.pool[v] >= 0 and released < most_jobs:
                j = next_in_pool[visits.pool[v]]
                pending = _push(times, events, 0, pending, then + release[j], _RELEASE << _VISIT_BITS | first[j])
                next_in_pool[visits.pool[v]] += 1


def run(work: Workload, stations: Stations, slack: float = 0.0) -> Schedule:
    """Serve the workload. A departure up to `slack` after an arrival is taken for simultaneous, and so comes first.

    Each pool must hold `most_jobs` jobs and one more for each user.
    """
    count, places = len(work.station), len(stations.servers)
    last = np.zeros(count, np.bool_)
    last[work.first[1:] - 1] = True
    starts, users = np.array(work.pools, np.int64).reshape(-1, 2).T.copy()
    pool = np.full(count if work.pools else 0, -1, np.int32)
    for index, job in enumerate(starts):
        pool[work.first[job] :] = index
    sizes = np.bincount(work.station, minlength=places) if places > 1 else np.array([count])
    # These are as long as they could ever need to be; memory that is never touched costs nothing.
    state = _State(
        times=np.empty(4 * count),
        events=np.empty(4 * count, np.int64),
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
    _run.sized(count)(
        work.release, work.first, open_jobs, starts, users, work.most_jobs, slack, visits, stations, state, out
    )
    return out


def ranges(begins: Integers, counts: Integers) -> tuple[Integers, Integers]:
    """So many numbers from each begin, end to end; and where each range starts, and the last ends."""
    first = np.append(0, np.cumsum(counts))
    return np.repeat(begins - first[:-1], counts) + np.arange(first[-1]), first


def visits_of(first: Integers, jobs: Integers) -> tuple[Integers, Integers]:
    """The visits of these jobs in this order, and their new `first`."""
    return ranges(first[jobs], np.diff(first)[jobs])
