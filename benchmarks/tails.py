"""How often `analyze` calls an interval ok that misses the truth, and how `compare` does as a gate.

python benchmarks/tails.py [RUNS]
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyarrow as pa
from intervals import holds, queue_trace

import traceq

JOBS, LOAD, SEED = 20_000, 0.6, 20261220


def pareto(shape):
    return lambda rng: (1 + rng.pareto(shape, JOBS)) * (shape - 1) / shape, (shape - 1) ** 2 / shape / (shape - 2)


def lognormal(deviation):
    variance = np.log(1 + deviation**2)
    return lambda rng: rng.lognormal(-variance / 2, variance**0.5, JOBS), 1 + deviation**2


# Service times of mean 1, with their second moment.
SERVICES = {
    "exponential": (lambda rng: rng.exponential(size=JOBS), 2),
    **{f"Pareto, shape {shape}": pareto(shape) for shape in (2.2, 2.5, 3, 3.5)},
    **{f"lognormal, deviation {deviation}": lognormal(deviation) for deviation in (1, 2, 3)},
}


def verdicts(name, runs):
    """The shares of the runs that are called ok and miss, and that are called ok."""
    (draw, second), rng, table = SERVICES[name], np.random.default_rng(SEED), []
    for _ in range(runs):
        trace = queue_trace(np.cumsum(rng.exponential(1 / LOAD, JOBS)), draw(rng))
        wait = traceq.analyze(trace).system.steady_state.wait
        table.append((wait.verdict == "ok" and not holds(wait, LOAD * second / 2 / (1 - LOAD)), wait.verdict == "ok"))
    return np.mean(table, axis=0)


def queue(rng, service):
    return queue_trace(np.cumsum(rng.exponential(1 / 0.8, JOBS)), rng.exponential(service, JOBS))


def delay(rng, stays):
    arrival = np.cumsum(rng.exponential(1, JOBS))
    return traceq.read(pa.table({"arrival": arrival, "start": arrival, "departure": arrival + stays}), servers="inf")


PAIRS = {
    "a server 5% slower, at load 0.8; 5%": lambda rng: (queue(rng, 1.05), queue(rng, 1), "5%"),
    "equal means, p99 ten times as long; 10%": lambda rng: (
        delay(rng, np.where(rng.random(JOBS) < 0.02, 10, 40 / 49)),
        delay(rng, rng.uniform(0.95, 1.05, JOBS)),
        "10%",
    ),
    "an unchanged pure delay; 10%": lambda rng: (*(delay(rng, rng.exponential(1, JOBS)) for _ in range(2)), "10%"),
}


def gate(name, runs):
    rng = np.random.default_rng(SEED)
    pairs = (PAIRS[name](rng) for _ in range(runs))
    counts = Counter(traceq.compare(after, before, tolerance=tolerance).verdict for after, before, tolerance in pairs)
    return [counts[verdict] / runs for verdict in ("consistent", "inconclusive", "different")]


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 1000
    with ProcessPoolExecutor() as pool:
        for function, names, header in (
            (verdicts, SERVICES, "| service times | ok, and misses | ok |\n|---|---|---|"),
            (gate, PAIRS, "| change; tolerance | consistent | inconclusive | different |\n|---|---|---|---|"),
        ):
            print(f"\n{header}")
            for name, shares in zip(names, pool.map(function, names, [runs] * len(names)), strict=True):
                print(f"| {name} | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)
