"""Run the whole analysis on every packet trace in ns-2's validation suite (Debian: ns2-examples).

    python benchmarks/ns2_suite.py [FOLDER] [--verbose]

A trace passes if its counts balance and no utilization is over 1. The exit status is 0 if 97% pass and the rest are
refused with a message.
"""

import argparse
import gzip
import re
import sys
from collections import Counter
from pathlib import Path

import traceq

SUITE = Path("/usr/share/doc/ns2/examples/tcl/test")
MARK = 0.97
# Looser than the reader's own test, so that a trace which the reader fails to recognise is still counted.
EVENT = re.compile(rb"^(?:WL )?[-+rsdDfhE] (?:-t )?\d\S*(?: +\S+){5}", re.MULTILINE)


def is_packet_trace(path: Path) -> bool:
    with gzip.open(path) as file:
        return len(EVENT.findall(file.read(1 << 20))) >= 3


def faults(trace, result) -> list[str]:
    found = []
    for name, q in {"the system": result.system, **result.stations, **result.classes}.items():
        if q.present_at_start + q.arrivals != q.completions + q.dropped + q.abandoned + q.unfinished:
            found.append(f"the counts of {name} do not balance")
    found += [
        f"U is {q.utilization} at {name}" for name, q in result.stations.items() if (q.utilization or 0) > 1 + 1e-9
    ]
    if not trace.input.format.startswith("ns-2"):
        found.append(f"read as {trace.input.format}")
    stated = trace.details.get("packets_sent"), trace.details.get("packets_delivered")
    if stated[0] is not None and stated != (result.system.arrivals, result.system.completions):
        found.append("the wireless figures differ from the system's counts")
    return found


def describe(trace, result) -> str:
    system = result.system
    counts = f"{system.arrivals} sent, {system.completions} delivered, {system.dropped} lost"
    rates = Counter(f"{station.rate:g}" if station.rate else "?" for station in trace.stations)
    return f"{counts}; rates {dict(rates)}; skipped {trace.input.skipped}; {' '.join(n.code for n in trace.notes)}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=SUITE)
    parser.add_argument("--verbose", action="store_true", help="a line for each trace")
    arguments = parser.parse_args()
    paths = [path for path in sorted(arguments.folder.glob("test-output-*/*.gz")) if is_packet_trace(path)]
    if not paths:
        parser.error(f"no packet traces under {arguments.folder}; install ns2-examples")
    verdicts = Counter()
    for path in paths:
        name = f"{path.parent.name.removeprefix('test-output-')}/{path.stem}"
        try:
            trace = traceq.read(path)
            result = traceq.analyze(trace)
        except traceq.TraceError as error:
            verdict, account = "refused", str(error)
        else:
            found = faults(trace, result)
            verdict, account = ("wrong", "; ".join(found)) if found else ("passed", describe(trace, result))
        verdicts[verdict] += 1
        if verdict != "passed" or arguments.verbose:
            print(f"{verdict} {name}: {account}")
    share = verdicts["passed"] / len(paths)
    print(f"{len(paths)} packet traces: {verdicts['passed']} passed ({share:.1%}), ", end="")
    print(f"{verdicts['refused']} refused, {verdicts['wrong']} wrong")
    return int(share < MARK or verdicts["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
