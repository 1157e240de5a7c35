"""Rosters, the typical day and staffing plans, against the simulator in centres.py.

python benchmarks/shifts.py [RUNS]
"""

import sys
import time

import centres
import numpy as np

import traceq


def inferred_utilization(seed):
    """How far U is from the truth, in points, on a random roster that is not given."""
    rng = np.random.default_rng(seed)
    rates, days = centres.CALLS * rng.uniform(0.2, 2), int(rng.choice([3, 10, 30]))
    shift = int(rng.choice([1, 4, 8]))  # hours between changes
    roster = np.repeat(centres.staffed(rates, spare=rng.uniform(0.3, 1.2)).reshape(-1, shift).max(axis=1), shift)
    table = centres.run(roster, days, seed, rates, patience=rng.choice([180, np.inf]))
    found = traceq.analyze(centres.dated(table)).system.utilization
    return 100 * (np.nan if found is None else found - centres.utilization(table, roster, days))


def coverage(runs):
    """Of the mean wait over 20 days, and of each hour's."""
    roster = centres.staffed()
    long = centres.run(roster, 2000, 0)
    waits = long.start - long.arrival
    truth, by_hour = waits.mean(), waits.groupby(long.start // centres.HOUR % 24).mean().to_numpy()
    whole, steps = [], []
    for seed in range(1, runs + 1):
        found = traceq.analyze(centres.run(roster, 20, seed), time_unit="s", profile="day")
        over = found.system.cyclic_steady_state.wait
        whole.append(over.low <= truth <= over.high)
        hours = [step.system["wait"] for step in found.profile]
        steps.append([wait.low <= true <= wait.high for wait, true in zip(hours, by_hour, strict=True)])
    return np.mean(whole), np.mean(steps), np.mean(steps, axis=0).min()


def plan(seed, within, rates=centres.CALLS, days=1000, **system):
    """From 40 days: the worst hour's service level on fresh days, and the share of Erlang C's server-hours saved."""
    today = centres.staffed(rates, system.get("service", 270.0))
    table = centres.dated(centres.run(today, 40, seed, rates, **system))
    found = traceq.replay(table, target=f"80% within {within}s", profile="day").plan
    fresh = centres.run([step.servers for step in found.steps], days, 10_000 + seed, rates, **system)
    return centres.service_levels(fresh, within).min(), 1 - found.server_hours["plan"] / found.server_hours["erlang_c"]


def plan_over_replay():
    """The time of a plan in half hours for a million calls, over that of one replay."""
    rates = centres.CALLS * 10
    trace = traceq.read(centres.dated(centres.run(centres.staffed(rates), 40, 1, rates)))
    seconds = []
    for keywords in (
        {"add_servers": 1},
        {"add_servers": 1},
        {"target": "80% within 20s", "profile": "day", "every": "30m"},
    ):
        began = time.perf_counter()
        traceq.replay(trace, **keywords)
        seconds.append(time.perf_counter() - began)
    return seconds[2] / seconds[1]


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    off = np.abs([inferred_utilization(seed) for seed in range(runs // 5)])
    print(
        f"U on {len(off)} rosters: {np.mean(off <= 3):.0%} within 3 points, "
        f"at worst {np.nanmax(off):.1f}, {np.isnan(off).sum()} unknown"
    )
    print("Coverage over 20 days: {:.1%}; of the hours {:.1%}, and at worst {:.1%}".format(*coverage(runs)))
    clinic = {"within": 900, "rates": centres.CLINIC, "service": 2400.0, "patience": np.inf}
    for name, system in (("Centre", {"within": 20}), ("Clinic", clinic)):
        worst, saved = np.array([plan(seed, **system) for seed in range(max(runs // 60, 1))]).T
        print(
            f"{name}: worst hour {worst.min():.1%} to {worst.max():.1%}, saved {saved.min():.1%} to {saved.max():.1%}"
        )
    print(f"A plan for a million calls takes {plan_over_replay():.1f} times one replay")
