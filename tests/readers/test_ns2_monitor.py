"""Real runs of ns-2 against its own queue monitor."""

import shutil
import subprocess

import numpy as np
import pytest

import traceq
from traceq.trace import COMPLETED

needs_ns = pytest.mark.skipif(not shutil.which("ns"), reason="ns-2 is not installed")
disciplines = pytest.mark.parametrize("discipline", ["DropTail", "RED", "SFQ", "DRR"])


def check_against_monitor(path, totals, seconds):
    words = totals.split()
    monitor = dict(zip(words[::2], map(float, words[1::2]), strict=True))
    trace = traceq.read(path, from_=0, to=seconds)
    link = traceq.analyze(trace).stations["0-1"]
    assert monitor["drops"] > 0
    assert (link.arrivals, link.wait.count, link.dropped) == (
        monitor["arrivals"],
        monitor["dequeues"],
        monitor["drops"],
    )
    assert link.mean_in_queue == pytest.approx(monitor["mean_queue"], rel=1e-3)
    assert (link.rate, link.delay, link.servers) == (10e6, 0.02, 1)
    assert (trace.input.format, trace.input.skipped) == ("ns-2 wired", {})
    rows = trace.rows
    for code in range(len(trace.stations)):
        sent = rows.take((rows.station == code) & (rows.outcome == COMPLETED))
        order = np.argsort(sent.start)
        assert (sent.departure[order][:-1] <= sent.start[order][1:]).all(), "two packets at once"


def run(script, path, seconds, discipline):
    command = ["ns", script, path, str(seconds), "1", discipline]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_stored_sample_agrees_with_its_monitor(samples):
    check_against_monitor(samples / "dumbbell.tr.gz", (samples / "dumbbell.mon").read_text(), 3.5)


@needs_ns
@disciplines
def test_a_fresh_run_agrees_with_its_monitor(samples, tmp_path, discipline):
    totals = run(samples / "dumbbell.tcl", tmp_path / "out.tr", 5, discipline)
    check_against_monitor(tmp_path / "out.tr", totals, 5)


@needs_ns
@disciplines
def test_another_dumbbell_agrees_with_its_monitor(shared, tmp_path, discipline):
    totals = run(shared / "tools" / "dumbbell.tcl", tmp_path / "out.tr", 5, discipline)
    check_against_monitor(tmp_path / "out.tr", totals, 5)
