"""Queueing systems drawn at random, their logs, and the truth about them. It shares no code with traceq."""

import heapq
from dataclasses import dataclass

import numba
import numpy as np
import pandas as pd

DAY = 86400.0
LONG_RUN = 150_000
FAULTS = ("sampled", "shifts", "breaks", "coarse stamps", "stray records", "lost ends", "closed", "daily peak")


@dataclass(frozen=True)
class System:
    servers: int
    load: float  # of the busiest hour; for a closed system, what its users would offer if they never waited
    service: float
    jobs: int = 10_000
    service_shape: str = "exponential"
    arrival_shape: str = "exponential"
    order: str = "fcfs"  # or lcfs or priority
    patience: float = np.inf
    tick: float = 0.0
    summed: bool = False  # the log has durations, each rounded by itself
    logged: float = 1.0
    night_servers: int = 0  # if not 0, so many are on duty for the second half of each day
    breaks: float = 0.0  # the share of the time for which each server is away
    swing: float = 0.0  # of the arrival rate over a day, as a share of its mean
    strays: int = 0
    lost_ends: float = 0.0
    users: int = 0
    users_given: bool = False
    faults: tuple = ()


def draw(rng):
    """Two in five are clean; the others have one or two faults."""
    faults = tuple(rng.choice(FAULTS, rng.choice([0, 1, 2], p=[0.4, 0.45, 0.15]), replace=False).tolist())
    daily = "shifts" in faults or "daily peak" in faults
    servers = int(np.exp(rng.uniform(np.log(2 if "shifts" in faults else 1), np.log(31))))
    load, jobs = rng.uniform(0.45, 0.92), int(np.exp(rng.uniform(np.log(4000), np.log(30_000))))
    # A system with a daily pattern is observed for 3 to 14 days.
    service = rng.uniform(3, 14) * DAY * servers * load / jobs / 1.5 if daily else 10 ** rng.uniform(-2, 2.5)
    service = min(service, 1200)
    scale = 10 ** np.floor(np.log10(service))
    closed = "closed" in faults and not daily
    return System(
        servers=servers,
        load=rng.uniform(0.7, 2.0) if closed else load,
        service=service,
        jobs=jobs,
        service_shape=rng.choice(["exponential", "constant", "erlang", "lognormal", "hyperexponential"]),
        arrival_shape=rng.choice(["exponential", "exponential", "erlang", "hyperexponential"]),
        order=rng.choice(["fcfs", "priority", "lcfs"], p=[0.7, 0.2, 0.1]),
        patience=service * rng.uniform(0.5, 3) if rng.random() < 0.15 and not closed else np.inf,
        tick=scale * rng.choice([1, 10]) if "coarse stamps" in faults else scale * rng.choice([0, 1e-4, 1e-3, 1e-2]),
        summed=rng.random() < 0.3,
        logged=rng.choice([0.05, 0.1, 0.3, 0.5, 0.8]) if "sampled" in faults else 1.0,
        night_servers=max(int(servers * rng.uniform(0.3, 0.8)), 1) if "shifts" in faults else 0,
        breaks=rng.uniform(0.1, 0.4) if "breaks" in faults else 0.0,
        swing=rng.uniform(0.3, 0.9) if "daily peak" in faults else 0.0,
        strays=int(rng.integers(1, 6)) if "stray records" in faults else 0,
        lost_ends=rng.choice([0.001, 0.01]) if "lost ends" in faults else 0.0,
        users=int(servers * rng.uniform(3, 25)) if closed else 0,
        users_given=closed and rng.random() < 0.5,
        faults=tuple(fault for fault in faults if fault != "closed" or closed),
    )


def sample(rng, shape, count):
    """Values with mean 1. The lognormal and the hyperexponential have a deviation of 1.5 and 2."""
    if shape == "lognormal":
        return rng.lognormal(-np.log(3.25) / 2, np.sqrt(np.log(3.25)), count)
    if shape == "hyperexponential":
        likely = (1 + np.sqrt(3 / 5)) / 2
        return rng.exponential(1, count) / (2 * np.where(rng.random(count) < likely, likely, 1 - likely))
    return (
        np.ones(count)
        if shape == "constant"
        else rng.gamma(*{"erlang": (4, 0.25), "exponential": (1, 1)}[shape], count)
    )


@numba.njit(cache=True)
def serve(arrival, service, ahead, direction, patience, away, users, day_servers, night_servers):
    """Starts and departures. With `users`, `arrival` holds think times, and is overwritten.

    Jobs marked `ahead` go first; then the earliest, or with a `direction` of -1 the latest.
    """
    count = len(arrival)
    start, departure = np.full(count, np.nan), np.full(count, np.nan)
    # Events are (time, kind, job): 0 a server comes back, 1 a job arrives, 2 the shift changes.
    events = [(arrival[job], 1, job) for job in range(users or 1)]
    if night_servers:
        events.append((DAY / 2, 2, 0))
    heapq.heapify(events)
    line, busy, released, finished = [(0, 0.0, 0) for _ in range(0)], 0, users or 1, 0
    while finished < count:
        now, kind, job = heapq.heappop(events)
        if kind == 0:
            busy -= 1
        elif kind == 2:
            heapq.heappush(events, (now + DAY / 2, 2, 0))
        else:
            arrival[job] = now
            heapq.heappush(line, (0 if ahead[job] else 1, direction * now, job))
            if not users and released < count:
                heapq.heappush(events, (arrival[released], 1, released))
                released += 1
        while line and busy < (night_servers if night_servers and now % DAY >= DAY / 2 else day_servers):
            job = heapq.heappop(line)[2]
            finished += 1
            if now > arrival[job] + patience[job]:
                departure[job] = arrival[job] + patience[job]
                continue
            start[job], departure[job] = now, now + service[job]
            busy += 1
            heapq.heappush(events, (departure[job] + away[job], 0, job))
            if users and released < count:
                heapq.heappush(events, (departure[job] + arrival[released], 1, released))
                released += 1
    return start, departure


def run(system, rng, jobs, servers=None):
    """Every job's times. With `servers`, so many are on duty day and night."""
    s, work = system, system.service / (1 - system.breaks)
    rate = s.load * s.servers / work
    if s.users:
        arrival = sample(rng, s.arrival_shape, jobs) * max(s.users / rate - work, 0)
    else:
        grid = np.linspace(0, DAY, 289)
        shape = (1 + s.swing * np.sin(2 * np.pi * grid[:-1] / DAY)) / (1 + s.swing)
        shape = np.where(grid[:-1] >= DAY / 2, np.minimum(shape, (s.night_servers or s.servers) / s.servers), shape)
        expected = np.append(0, np.cumsum(rate * shape * np.diff(grid)))
        days, rest = np.divmod(np.cumsum(sample(rng, s.arrival_shape, jobs)), expected[-1])
        arrival = days * DAY + np.interp(rest, expected, grid)
    service, urgent = sample(rng, s.service_shape, jobs) * s.service, rng.random(jobs) < 0.3
    order = urgent & (s.order == "priority"), -1.0 if s.order == "lcfs" else 1.0
    away = (rng.random(jobs) < 0.1) * rng.exponential(10 * (work - s.service), jobs)
    patience = rng.exponential(1, jobs) * s.patience
    staff = (servers, 0) if servers else (s.servers, s.night_servers)
    start, departure = serve(arrival, service, *order, patience, away, s.users, *staff)
    kind = np.where(urgent, "urgent", "normal")
    table = pd.DataFrame({"arrival": arrival, "start": start, "departure": departure, "class": kind})
    # A load test stops for all users at once.
    return table[table.arrival < np.sort(departure)[-s.users]] if s.users else table


def log(system, rng):
    """What the system's log holds, in seconds."""
    s = system
    table = run(s, rng, s.jobs)
    table = table[rng.random(len(table)) < s.logged].sort_values("arrival", ignore_index=True)
    times, length = ["arrival", "start", "departure"], table.departure.max()
    if s.tick and s.summed:
        wait, stay = table.start - table.arrival, table.departure - table.start.fillna(table.arrival)
        arrival, wait, stay = (np.round(values / s.tick) for values in (table.arrival, wait, stay))
        table[times] = np.column_stack([arrival, arrival + wait, arrival + wait.fillna(0) + stay]) * s.tick
    elif s.tick:
        table[times] = np.floor(table[times] / s.tick) * s.tick
    for row in rng.choice(len(table), s.strays, replace=False):
        columns = times if rng.random() < 0.5 else times[2:]
        table.loc[row, columns] += length * 10 ** rng.uniform(-1, 2)
    table.loc[(rng.random(len(table)) < s.lost_ends) & table.start.notna(), "departure"] = np.nan
    return table


def true_headroom(system, seed):
    if not system.users:
        return 1 / system.load
    table = run(system, np.random.default_rng(seed), LONG_RUN)
    return system.servers * table.departure.max() * (1 - system.breaks) / (table.departure - table.start).sum()


def goal(system, rng):
    """As `--target` takes it, and as a test of a long run's table."""
    if system.patience < np.inf:
        return "loss < 1%", lambda table: table.start.isna().mean() < 0.01
    limit = float(f"{system.service * rng.uniform(0.1, 2):.2g}")
    return f"p95 wait < {limit:f}s", lambda table: (table.start - table.arrival).quantile(0.95) < limit


def true_size(system, meets, seed):
    """The fewest servers that meet the goal in a long run."""

    def enough(servers):
        return servers > 0 and meets(run(system, np.random.default_rng(seed), LONG_RUN, servers))

    servers = system.servers
    while not enough(servers):
        servers += 1
    while enough(servers - 1):
        servers -= 1
    return servers
