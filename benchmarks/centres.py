"""A call centre on shifts, simulated job by job. It shares no code with traceq."""

import heapq

import numba
import numpy as np
import pandas as pd

HOUR, DAY = 3600.0, 86400.0
# Calls in each hour of the day.
CALLS = np.array(
    [20, 15, 12, 12, 14, 22, 45, 95, 160, 215, 230, 220, 190, 195, 205, 195, 170, 135, 105, 85, 65, 50, 38, 27.0]
)
CLINIC = np.array([0] * 8 + [6, 9, 10, 9, 6, 7, 8, 7, 4] + [0] * 7, float)


@numba.njit(cache=True)
def _starts(arrival, service, patience, roster):
    """First come, first served: each begins at the first moment at which fewer are in service than on duty."""
    start, ends, now = np.full(len(arrival), np.nan), [0.0 for _ in range(0)], 0.0
    for job in range(len(arrival)):
        now = max(now, arrival[job])
        while True:
            while ends and ends[0] <= now:
                heapq.heappop(ends)
            if len(ends) < roster[int(now // HOUR) % 24]:
                break
            now = min(ends[0] if ends else np.inf, (now // HOUR + 1) * HOUR)
        if now <= arrival[job] + patience[job]:
            start[job] = now
            heapq.heappush(ends, now + service[job])
    return start


def run(roster, days, seed, rates=CALLS, service=270.0, patience=180.0):
    """Seconds from the first midnight. One who gave up has no start."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.tile(rates, days))
    arrival = np.sort(np.repeat(np.arange(len(counts)), counts) + rng.random(counts.sum())) * HOUR
    work, limit = rng.exponential(service, len(arrival)), rng.exponential(1, len(arrival)) * patience
    start = _starts(arrival, work, limit, np.asarray(roster, np.int64))
    return pd.DataFrame(
        {"arrival": arrival, "start": start, "departure": np.where(np.isnan(start), arrival + limit, start + work)}
    )


def dated(table, first="2025-03-03"):
    return table.apply(lambda seconds: pd.Timestamp(first) + pd.to_timedelta(seconds, unit="s"))


def staffed(rates=CALLS, service=270.0, spare=0.5):
    """The load of each hour, and `spare` times its square root more."""
    load = rates * service / HOUR
    return np.ceil(load + spare * np.sqrt(load)).astype(int)


def service_levels(table, within):
    """By hour of arrival."""
    return (table.start - table.arrival <= within).groupby(table.arrival // HOUR % 24).mean()


def utilization(table, roster, days):
    return (table.departure - table.start).sum() / (days * HOUR * sum(roster))
