"""How often `compare --model M/M/1` is right about 30,000-job traces at load 0.7, and names the right cause.

python benchmarks/comparing.py [RUNS]
"""

import sys
from collections import Counter

import numpy as np
from intervals import SEED, queue_trace
from processes import hyperexponential

import traceq

JOBS, LOAD = 30_000, 0.7


def poisson(rng):
    return rng.exponential(size=JOBS)


def spells(rng):
    """Gaps of mean 1, in turns of about 50 jobs at a third and five thirds of that."""
    slow = np.cumsum(rng.random(JOBS) < 1 / 50) % 2
    return rng.exponential(size=JOBS) * np.where(slow, 5 / 3, 1 / 3)


def varied(rng):
    return hyperexponential(rng, 3, JOBS)


def queue(gaps, service):
    return lambda rng: queue_trace(np.cumsum(gaps(rng)) / LOAD, service(rng))


CASES = {
    "M/M/1": (queue(poisson, poisson), "consistent", None),
    "M/D/1": (queue(poisson, lambda rng: np.ones(JOBS)), "different", "service"),
    "M/H2/1, deviation 3": (queue(poisson, varied), "different", "service"),
    "bursty: H2 gaps, deviation 3": (queue(varied, poisson), "different", "arrivals"),
    "bursty: fast and slow spells": (queue(spells, poisson), "different", "arrivals"),
}


def main(runs):
    print(
        "| the trace | consistent | inconclusive | different | different, with the right cause |\n|---|---|---|---|---|"
    )
    for index, (name, (make, _, cause)) in enumerate(CASES.items()):
        rng, counts = np.random.default_rng([SEED, 5, index]), Counter()
        for _ in range(runs):
            result = traceq.compare(make(rng), model="M/M/1")
            counts.update([result.verdict, result.diagnosis and result.diagnosis.cause])
        shares = [
            f"{counts[key] / runs:.1%}" if key else "" for key in ("consistent", "inconclusive", "different", cause)
        ]
        print(f"| {name} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
