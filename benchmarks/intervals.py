"""How often the default interval holds the truth, and how often the verdicts are right.

python benchmarks/intervals.py [RUNS] [PART...]      PART: means, quantities, levels, verdicts, replications, speed
Every run counts, whatever its verdict, and a missing interval is a miss.
"""

import math
import sys
import time
from collections import Counter

import numpy as np
import pyarrow as pa
from processes import FURTHER, HELD_OUT, STANDARD, lindley, single

import traceq

SEED = 20261218


def holds(result, truth):
    return result.low is not None and result.low <= truth <= result.high


def queue_trace(arrival, service):
    start = arrival + lindley(np.diff(arrival, prepend=0), service).clip(0)
    return traceq.read(pa.table({"arrival": arrival, "start": start, "departure": start + service}), servers=1)


def poisson_queue(rng, load, jobs):
    return queue_trace(np.cumsum(rng.exponential(1 / load, jobs)), rng.exponential(size=jobs))


def sinusoidal_queue(rng, load, swing, periods, jobs):
    """Arrivals at the rate load (1 + swing sin), by thinning."""
    times = np.cumsum(rng.exponential(1 / (load * (1 + swing)), 3 * jobs))
    wave = 1 + swing * np.sin(2 * math.pi * (periods * times * load / jobs + rng.random()))
    return queue_trace(times[rng.random(len(times)) * (1 + swing) < wave][:jobs], rng.exponential(size=jobs))


def means(runs):
    print("| process, load, length | covers | width / ideal | called ok | covers when ok | MSER-5, 64 batches |")
    print("|---|---|---|---|---|---|")
    for group, (kind, rows) in enumerate({"standard": STANDARD, "further": FURTHER, "held out": HELD_OUT}.items()):
        covered = []
        for row, (name, (process, truth)) in enumerate(rows.items()):
            rng, table = np.random.default_rng([SEED, group, row]), []
            for _ in range(runs):
                values = process(rng)
                result = traceq.estimate(values)
                usual = traceq.stats.batch_means(values[traceq.stats.mser(values).count :])
                error = abs(values[len(values) // 10 :].mean() - truth)
                table.append(
                    (holds(result, truth), result.half_width, result.verdict == "ok", error, holds(usual, truth))
                )
            hit, width, ok, error, usual = np.array(table, float).T
            covered.append(hit.mean())
            when_ok = f"{hit[ok > 0].mean():.0%}" if ok.any() else ""
            ratio = np.nanmedian(width) / np.quantile(error, 0.95)
            print(
                f"| {name} | {hit.mean():.1%} | {ratio:.2f} | {ok.mean():.0%} | {when_ok} | {usual.mean():.0%} |",
                flush=True,
            )
        print(f"| **mean of the {len(rows)} {kind}** | **{np.mean(covered):.1%}** | | | | |")


def quantities(runs):
    load, rng, hits = 0.8, np.random.default_rng([SEED, 2]), Counter()
    for _ in range(runs):
        steady = traceq.analyze(poisson_queue(rng, load, 50_000), percentiles=True, within=10).system.steady_state
        # P(wait > t) = load exp(-(1 - load) t), and the response is exponential.
        checks = {
            "mean wait": (steady.wait, load / (1 - load)),
            "N": (steady.mean_in_system, load / (1 - load)),
            "Nq": (steady.mean_in_queue, load**2 / (1 - load)),
            "U": (steady.utilization, load),
            "X": (steady.throughput, load),
            **{
                f"p{p} wait": (steady.percentiles["wait"][f"p{p}"], math.log(load / (1 - p / 100)) / (1 - load))
                for p in (50, 90, 95, 99)
            },
            "p95 response": (steady.percentiles["response"]["p95"], -math.log(0.05) / (1 - load)),
            "wait ≤ 10": (steady.service_level, 1 - load * math.exp(-10 * (1 - load))),
        }
        hits.update({name: holds(*check) for name, check in checks.items()})
    row(hits, runs)


def levels(runs):
    (process, truth), rng, hits = single(0.8, 50_000), np.random.default_rng([SEED, 3]), Counter()
    for _ in range(runs):
        values = process(rng)
        hits.update({f"{level:.0%} level": holds(traceq.estimate(values, level), truth) for level in (0.9, 0.95, 0.99)})
    row(hits, runs)


def row(hits, runs):
    print("| " + " | ".join(hits) + " |\n|" + "---|" * len(hits))
    print("| " + " | ".join(f"{count / runs:.1%}" for count in hits.values()) + " |")


def verdicts(runs):
    cases = {
        "load 0.8": lambda rng: poisson_queue(rng, 0.8, 30_000),
        "load 1.05": lambda rng: poisson_queue(rng, 1.05, 30_000),
        "load 0.7 ± 30%, 3 periods": lambda rng: sinusoidal_queue(rng, 0.7, 0.3, 3, 30_000),
        "load 0.7 ± 15%, 10 periods": lambda rng: sinusoidal_queue(rng, 0.7, 0.15, 10, 30_000),
        "load 0.7 ± 50%, 40 periods": lambda rng: sinusoidal_queue(rng, 0.7, 0.5, 40, 30_000),
    }
    print("| 30,000 jobs | not stationary | most often as | from the waits alone |\n|---|---|---|---|")
    for index, (name, make) in enumerate(cases.items()):
        rng, causes, alone = np.random.default_rng([SEED, 4, index]), Counter(), 0
        for _ in range(runs):
            trace = make(rng)
            causes[traceq.analyze(trace).system.steady_state.wait.cause] += 1
            alone += traceq.estimate(trace.visits["wait"]).verdict == "not_stationary"
        flagged = 1 - causes.pop(None, 0) / runs
        print(
            f"| {name} | {flagged:.1%} | {max(causes, key=causes.get, default='')} | {alone / runs:.1%} |", flush=True
        )


def replications(runs):
    print("| M/M/1 at 0.8, 10 runs of | covers | called ok | covers when ok |\n|---|---|---|---|")
    for jobs in (300, 3000, 30_000):
        (process, truth), rng = single(0.8, jobs), np.random.default_rng([SEED, 6])
        results = [traceq.estimate([process(rng) for _ in range(10)]) for _ in range(runs)]
        hit, ok = np.array([(holds(result, truth), result.verdict == "ok") for result in results]).T
        print(f"| {jobs:,} jobs | {hit.mean():.1%} | {ok.mean():.0%} | {f'{hit[ok].mean():.0%}' if ok.any() else ''} |")


def speed(_):
    values = single(0.8, 10_000_000)[0](np.random.default_rng(SEED))

    def best(function):
        times = []
        for _ in range(5):
            begun = time.perf_counter()
            function(values)
            times.append(time.perf_counter() - begun)
        return min(times)

    ours, cumsum = best(traceq.estimate), best(np.cumsum)
    print(f"10 million values: {ours:.3f} s, {ours / cumsum:.1f} times numpy.cumsum")


if __name__ == "__main__":
    for part in sys.argv[2:] or ("means", "quantities", "levels", "verdicts", "replications", "speed"):
        globals()[part](int(sys.argv[1]) if sys.argv[1:] else 2000)
        print()
