"""The scripts that traceq replaces, as commands."""

import sys

# Counts, mean wait and the area under the queue, per link.
LINKS_AWK = """
$1 != "r" {
    key = $3 "-" $4
    area[key] += queued[key] * ($2 - seen[key]); seen[key] = $2
    if ($1 == "+") { queued[key]++; came[key]++; at[key, $12] = $2; next }
    queued[key]--
    if ($1 == "-") { left[key]++; waited[key] += $2 - at[key, $12] } else lost[key]++
    delete at[key, $12]
}
END { for (key in came) print key, came[key], left[key], lost[key] + 0, waited[key] / left[key], area[key] / $2 }
"""
WIRELESS_AWK = """
$4 == "AGT" && $1 == "s" { sent[$6] = $2 }
$4 == "AGT" && $1 == "r" && ($6 in sent) { total += $2 - sent[$6]; count++; delete sent[$6] }
END { print total / count }
"""
HAPROXY_AWK = """
{ split($10, timers, "/"); if (timers[2] >= 0) { total += timers[2]; count++ } }
END { print total / count }
"""
DUCKDB = """
import duckdb
print(duckdb.sql(f'''
    with events as (from read_csv('{path}', delim=' ', header=false, quote='',
                                  names=[e, t, a, b, kind, size, flags, fid, src, dst, seq, uid], types={{t: double}}))
    select a, b, avg(dequeue.t - enqueue.t)
    from (select * from events where e = '+') enqueue
    join (select * from events where e = '-') dequeue using (a, b, uid)
    group by all''').fetchall())
"""
POLARS = """
import polars as pl
names = "e t a b kind size flags fid src dst seq uid".split()
events = pl.scan_csv(path, separator=" ", has_header=False, new_columns=names, schema_overrides={"t": pl.Float64})
enqueue, dequeue = (events.filter(pl.col("e") == e).select("a", "b", "uid", "t") for e in "+-")
pairs = enqueue.join(dequeue, on=["a", "b", "uid"])
print(pairs.group_by("a", "b").agg((pl.col("t_right") - pl.col("t")).mean()).collect())
"""
ARROW = "from pyarrow import csv; csv.read_csv(path)"
PANDAS = """
import pandas as pd
times = ["arrival", "start", "departure"]
visits = pd.read_csv(path, parse_dates=times if "dated" in path else None)
visits["wait"], visits["stay"] = visits.start - visits.arrival, visits.departure - visits.arrival
by_station = visits.groupby("station")
length = visits.departure.max() - visits.arrival.min()
print(by_station.wait.mean(), by_station.wait.quantile(0.95), by_station.stay.sum() / length)
"""


def awk(script, path):
    return ["mawk", script, path]


def python(script, path=""):
    return [sys.executable, "-c", f"path = {str(path)!r}\n{script}"]
