"""How often traceq's conclusions on random systems are given, and how often those are right.

python benchmarks/conclusions.py [SYSTEMS [FIRST_SEED]]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import systems

import traceq

CONCLUSIONS = ["servers", "headroom", "target"]


def judge(seed):
    """Each conclusion is 1 if right, 0 if wrong, and NaN if withheld. One that is given only as a bound is withheld."""
    rng = np.random.default_rng(seed)
    system = systems.draw(rng)
    trace = traceq.read(systems.log(system, rng), time_unit="s")
    result, (goal, meets) = traceq.analyze(trace), systems.goal(system, rng)
    servers, headroom = result.stations["queue"].servers, result.system.headroom
    bound = any(note.code == "servers_inferred" and "peak in service" in note.message for note in result.notes)
    sizing = traceq.replay(trace, target=goal, users=system.users if system.users_given else None).sizing
    found = {"servers": np.nan, "headroom": np.nan, "target": np.nan}
    if servers is not None and not bound:
        found["servers"] = servers == system.servers
    if headroom is not None and not bound:
        found["headroom"] = abs(headroom / systems.true_headroom(system, seed) - 1) <= 0.15
    if sizing.servers is not None:
        found["target"] = abs(sizing.servers - systems.true_size(system, meets, seed)) <= 1
    return {
        "seed": seed,
        "faults": system.faults,
        "alarm": headroom is None,
        "false bound": bound and servers is not None and servers > system.servers,
        **{name: float(value) for name, value in found.items()},
    }


def line(name, rows):
    cells = [f"{rows[c].notna().mean():.0%}, {rows[c].mean():.0%}".replace(", nan%", "") for c in CONCLUSIONS]
    together = rows[CONCLUSIONS].to_numpy()
    right = f"{np.nanmean(together):.1%}" if not np.isnan(together).all() else ""
    return f"| {name} | {len(rows)} | {' | '.join(cells)} | {1 - np.isnan(together).mean():.1%} | {right} |"


if __name__ == "__main__":
    count, first = (int(word) for word in [*sys.argv[1:], *["600", "0"][len(sys.argv) - 1 :]])
    with ProcessPoolExecutor() as pool:
        rows = pd.DataFrame(pool.map(judge, range(first, first + count), chunksize=5))
    print(
        "| systems | count | servers: given, right | headroom | target | all given | all right |\n" + "|---" * 7 + "|"
    )
    clean = rows[rows.faults.map(len) == 0]
    print(line("**all**", rows), line("clean", clean), sep="\n")
    for fault in systems.FAULTS:
        print(line(fault, rows[[fault in faults for faults in rows.faults]]))
    print("\nFalse alarms on clean systems:", clean.seed[clean.alarm].tolist())
    print("Lower bounds above the truth:", rows.seed[rows["false bound"]].tolist())
    for name in CONCLUSIONS:
        print(f"Wrong {name}:", rows.seed[rows[name] == 0].tolist())
        print(f"Withheld {name}, though clean:", clean.seed[clean[name].isna()].tolist())
