"""traceq against the scripts that it replaces, as whole processes. Needs ns-2, mawk, GNU time and an idle machine.

python benchmarks/speed.py [PART...]
PART: wired, tables, logs, scaling, slices, runs, startup, first, report, export, large
"""

import compileall
import json
import shutil
import sys
import tempfile
from pathlib import Path

import inputs
import peers
from timing import TRACEQ, header, in_turn, once, row

import traceq


def analyze(path, *flags):
    return [TRACEQ, "analyze", path, *flags]


def faster(work, ours, name, theirs):
    row(work, ours, f"{name}: {theirs}", f"{theirs.seconds / ours.seconds:.2f} times as fast")


def slower(work, ours, name, theirs):
    row(work, ours, f"{name}: {theirs}", f"{ours.seconds / theirs.seconds:.2f} times as long")


def size(path):
    return path.stat().st_size / 1e6


def wired():
    path = inputs.wired(100)
    ours, awk = in_turn(analyze(path), peers.awk(peers.LINKS_AWK, path))
    faster(f"ns-2, {size(path):.0f} MB", ours, "mawk", awk)
    path = inputs.wired(835)
    queries = (peers.python(script, path) for script in (peers.DUCKDB, peers.POLARS))
    ours, *others = in_turn(analyze(path), peers.awk(peers.LINKS_AWK, path), *queries)
    for name, theirs in zip(("mawk", "DuckDB", "Polars"), others, strict=True):
        faster(f"ns-2, {size(path):.0f} MB", ours, name, theirs)


def tables():
    for dated in (False, True):
        path, work = inputs.visits(10_000_000, dated=dated), f"10 million visits, {'ISO dates' if dated else 'numbers'}"
        ours, arrow, pandas = in_turn(analyze(path), peers.python(peers.ARROW, path), peers.python(peers.PANDAS, path))
        slower(work, ours, "`read_csv`", arrow)
        faster(work, ours, "pandas", pandas)


def logs():
    for work, path, script in (
        ("HAProxy, 5 million lines", inputs.haproxy(), peers.HAPROXY_AWK),
        (f"wireless ns-2, {size(inputs.wireless()):.0f} MB", inputs.wireless(), peers.WIRELESS_AWK),
    ):
        ours, awk = in_turn(analyze(path), peers.awk(script, path))
        faster(work, ours, "mawk", awk)


def scaling():
    few, many = in_turn(analyze(inputs.visits(5_000_000)), analyze(inputs.visits(50_000_000)), rounds=3)
    slower("50 million visits", many, "5 million", few)
    for work, make in (("stations", lambda count: inputs.visits(10_000_000, count)), ("flows", inputs.flows)):
        few, many = in_turn(analyze(make(20)), analyze(make(10_000)))
        slower(f"10,000 {work}", many, "20", few)


def slices():
    path = inputs.visits(10_000_000)
    plain, grouped = in_turn(analyze(path), analyze(path, "--by", "station"))
    slower("`--by` one column, 10 million visits", grouped, "without", plain)
    path = inputs.classes(200_000)
    for flags in ((), ("--json",)):
        cost = once(analyze(path, *flags))
        row(f"200,000 classes in {size(path):.0f} MB {' '.join(flags)}", cost)


def runs():
    with tempfile.TemporaryDirectory() as folder:
        for copy in range(200):
            shutil.copy(inputs.wired(5), f"{folder}/{copy}.tr")
        loop = ["sh", "-c", 'for trace in "$1"/*; do mawk "$2" "$trace"; done', "sh", folder, peers.LINKS_AWK]
        ours, awk = in_turn([TRACEQ, "runs", folder], loop, rounds=3)
    slower(f"`runs`, 200 ns-2 traces of {size(inputs.wired(5)):.0f} MB", ours, "a loop over mawk", awk)


def startup():
    with tempfile.TemporaryDirectory() as empty:
        first = once(analyze(inputs.visits(1000)), NUMBA_CACHE_DIR=empty)
        assert not list(Path(empty).iterdir()), "a small file was compiled for"
    pandas, usage, click = in_turn(
        peers.python("import pandas"), [TRACEQ, "--help"], peers.python("import click"), rounds=11
    )
    slower("1,000 rows, nothing compiled yet", first, "`import pandas`", pandas)
    slower("`traceq --help`", usage, "`import click`", click)


def first():
    path, runs = inputs.wired(100), []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as empty:
            runs.append(once(analyze(path), NUMBA_CACHE_DIR=empty))
    (awk,) = in_turn(peers.awk(peers.LINKS_AWK, path))
    slower(f"ns-2, {size(path):.0f} MB, nothing compiled yet", sorted(runs)[1], "mawk", awk)


def report():
    path, page = inputs.visits(10_000_000), inputs.DATA / "report.html"
    plain, drawn = in_turn(analyze(path), analyze(path, "--html", page))
    slower("`--html`, 10 million visits", drawn, "without", plain)
    row("its size", f"{size(page):.2f} MB")


def export():
    path = inputs.visits(1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        plain, packed = in_turn(*([TRACEQ, "export", path, "-o", f"{folder}/x.{end}"] for end in ("csv", "csv.gz")))
    slower("`export` of a million visits to `.csv.gz`", packed, "to `.csv`", plain)


def gaps(a, b, path=""):
    """The relative difference of each number of two results."""
    if isinstance(a, dict | list):
        assert len(a) == len(b), path
        for key in a if isinstance(a, dict) else range(len(a)):
            if key not in ("notes", "approximate_percentiles"):
                yield from gaps(a[key], b[key], f"{path}/{key}")
    elif isinstance(a, float) and isinstance(b, float):
        yield path, abs(a - b) / max(abs(a), 1e-3)  # a share or a time that is next to zero is mostly rounding
    else:
        assert a == b, (path, a, b)


def large():
    for work, path in (("ns-2", inputs.wired(2500)), ("50 million visits", inputs.visits(50_000_000))):
        whole, parted = in_turn(analyze(path, "--json"), analyze(path, "--json", "--memory", "1GB"), rounds=3)
        slower(f"`--memory 1GB`: {work}, {size(path):,.0f} MB", parted, "in memory", whole)
        found = dict(gaps(json.loads(whole.output), json.loads(parted.output)))
        for name, sketched in (("its percentiles", True), ("its other numbers", False)):
            worst = max(gap for key, gap in found.items() if key.endswith(("p50", "p90", "p95", "p99")) == sketched)
            row(name, f"off by {worst:.1e} at most")


if __name__ == "__main__":
    compileall.compile_dir(Path(traceq.__file__).parent, quiet=1)  # as pip leaves it
    header()
    for part in sys.argv[1:] or (
        "wired",
        "tables",
        "logs",
        "scaling",
        "slices",
        "runs",
        "startup",
        "first",
        "report",
        "export",
        "large",
    ):
        globals()[part]()
