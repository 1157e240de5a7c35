"""Random traces, and the design's definitions worked out slowly and plainly, without traceq."""

import math
import random
import statistics
from collections import defaultdict, namedtuple

import pandas as pd
import pytest

Visit = namedtuple("Visit", "job station kind arrival start departure outcome")


def random_visits(seed, jobs=40, stations=3):
    """Whole-number times, so that ties are common; with drops, abandonments, repeat visits and a backlog."""
    rng, visits = random.Random(seed), []
    for job in range(jobs):
        time, kind = rng.randrange(3 * jobs), rng.choice("xy")
        for _ in range(rng.randint(1, 3)):
            station, start = f"s{rng.randrange(stations)}", time + rng.choice([0, 0, 1, 2, 5])
            departure = start + rng.randint(1, 6)
            ending = rng.choices(["completed", "dropped", "abandoned", "unfinished"], [22, 1, 1, 1])[0] if job else None
            if ending == "dropped":
                start, departure = None, time
            elif ending == "abandoned":
                start = None
            elif ending == "unfinished":
                start, departure = rng.choice([start, None]), None
            visits.append(Visit(job, station, kind, time, start, departure, ending or "completed"))
            if visits[-1].outcome != "completed":
                break
            time = departure + rng.choice([0, 0, 2])
    started = {v.station for v in visits if v.start is not None}
    return [v for v in visits if v.station in started]


def frame(visits):
    table = pd.DataFrame(visits).rename(columns={"kind": "class"})
    return table.astype({"arrival": float, "start": float, "departure": float})


def span(visits):
    times = [t for v in visits for t in (v.arrival, v.start, v.departure) if t is not None]
    return min(times), max(times)


def as_jobs(visits):
    by_job = defaultdict(list)
    for visit in visits:
        by_job[visit.job].append(visit)
    return [own[-1]._replace(arrival=own[0].arrival) for own in by_job.values()]


def measure(visits, start, end, closed):
    """Areas by stepping through time, which changes only at whole numbers."""

    def inside(time):
        return time is not None and (start <= time < end or (closed and time == end))

    def between(first, last, time):
        return first is not None and first <= time and (last is None or time < last)

    steps = range(start, end)
    present = [sum(between(v.arrival, v.departure, t) for v in visits) for t in steps]
    busy = [sum(between(v.start, v.departure, t) for v in visits) for t in steps]
    left = [v for v in visits if inside(v.departure)]
    done = [v for v in left if v.outcome == "completed"]
    return {
        "present_at_start": sum(v.arrival < start and (v.departure is None or v.departure >= start) for v in visits),
        "arrivals": sum(inside(v.arrival) for v in visits),
        "completions": len(done),
        "dropped": sum(v.outcome == "dropped" for v in left),
        "abandoned": sum(v.outcome == "abandoned" for v in left),
        "mean_in_system": statistics.fmean(present),
        "max_in_system": max(present),
        "number_in_system": [present.count(n) / len(present) for n in range(max(present) + 1)],
        "mean_in_queue": statistics.fmean(present) - statistics.fmean(busy),
        "busy": sum(busy),
        "peak_busy": max(busy),
        "waits": [v.start - v.arrival for v in visits if inside(v.start)],
        "responses": [v.departure - v.arrival for v in done],
    }


def differences(found, expected, path="", rough=lambda path: False):
    """Where two JSON values differ: by 1e-9 relative, or by 1% where `rough` says so."""
    if isinstance(expected, dict) and isinstance(found, dict) and found.keys() == expected.keys():
        return [d for key in expected for d in differences(found[key], expected[key], f"{path}/{key}", rough)]
    if isinstance(expected, list) and isinstance(found, list) and len(found) == len(expected):
        return [
            d
            for i, pair in enumerate(zip(found, expected, strict=True))
            for d in differences(*pair, f"{path}/{i}", rough)
        ]
    if isinstance(expected, float) and isinstance(found, float) and math.isfinite(expected):
        expected = pytest.approx(expected, rel=0.01 if rough(path) else 1e-9, abs=1e-9)
    return [] if found == expected else [f"{path}: {found!r:.200} is not {expected!r:.200}"]


def quantities(result):
    """A result's JSON without its account of how the trace was read."""
    data = result if isinstance(result, dict) else result.to_dict()
    return {key: value for key, value in data.items() if key not in ("input", "notes", "approximate_percentiles")}
