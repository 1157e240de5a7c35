"""Replays against arithmetic and against the real systems that the samples come from."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import traceq


def recorded(arrival, service, **more):
    """As if nobody had waited."""
    return pd.DataFrame(
        {
            "arrival": arrival,
            "start": arrival,
            "departure": [a + s for a, s in zip(arrival, service, strict=True)],
            **more,
        }
    )


def waits(table, **changes):
    return traceq.replay(table, **changes).trace.visits.sort_values("arrival")["wait"].tolist()


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, [0, 5, 8]),
        ({"discipline": "lcfs"}, [0, 6, 4]),
        ({"discipline": "sjf"}, [0, 6, 4]),
        ({"discipline": "srpt"}, [5, 1, 0]),
        ({"discipline": "ps"}, [5, 5, 2]),
        ({"speed": 2}, [0, 2, 3]),
        ({"load": 0.5}, [0, 4, 6]),
        ({"buffer": 1}, [0, 5, float("nan")]),
    ],
)
def test_three_jobs_on_one_server(changes, expected, both_ways):
    assert waits(recorded([0, 1, 2], [6, 4, 1]), servers=1, **changes) == approx(expected, nan_ok=True)


def test_a_job_waits_until_all_its_servers_are_free_and_is_not_passed():
    assert waits(recorded([0, 1, 2], [5, 2, 1], width=[3, 2, 1]), servers=4) == [0, 4, 3]
    with pytest.raises(traceq.TraceError, match="holds 3 servers"):
        waits(recorded([0, 1], [5, 2], width=[3, 2]), servers=2)


def test_transit_times_are_kept():
    table = recorded([0, 5], [2, 1], job=[1, 1], station=["a", "b"])
    assert traceq.replay(table, speed={"a": 2}).replayed.system.response.mean == 1 + 3 + 1


def test_changing_nothing_gives_the_trace_back(samples):
    result = traceq.replay(traceq.simulate(traceq.fit(samples / "cpu_disks.csv"), jobs=3000))
    assert result.replayed.system.wait.mean == approx(result.measured.system.wait.mean)
    assert (result.difference["wait"].low, result.difference["wait"].high, result.difference["wait"].verdict) == (
        0,
        0,
        "ok",
    )


def test_the_prediction_for_a_third_server_is_what_haproxy_then_did(samples):
    predicted = traceq.replay(samples / "haproxy_maxconn2.log.gz", servers=3).replayed.system.wait
    measured = traceq.analyze(samples / "haproxy_maxconn3.log.gz").system.wait
    assert (predicted.mean, predicted.p95) == approx((measured.mean, measured.p95), rel=0.03)


def test_a_target_finds_the_fewest_servers(cli_json, tmp_path):
    recorded([0, 0, 0, 0, 0, 0], [1] * 6).to_csv(tmp_path / "t.csv", index=False)
    assert cli_json("replay", tmp_path / "t.csv", "--target", "max wait <= 1")["sizing"]["servers"] == 3
    assert cli_json("replay", tmp_path / "t.csv", "--target", "mean response < 0.5")["sizing"]["servers"] is None
    sweep = cli_json("replay", tmp_path / "t.csv", "--servers", "1,2,6")["sweep"]
    assert [scenario["replayed"]["system"]["wait"]["mean"] for scenario in sweep] == [2.5, 1, 0]


@pytest.mark.parametrize(
    ("folder", "script", "places"), [("samples", "dumbbell.tcl", 39), ("shared", "tools/dumbbell.tcl", 49)]
)
def test_a_drop_tail_link_replays_to_its_own_waits_and_drops(request, tmp_path, folder, script, places):
    script = request.getfixturevalue(folder) / script
    if not shutil.which("ns"):
        pytest.skip("ns-2 is not installed")
    subprocess.run(["ns", script, tmp_path / "t.tr", "30", "1", "DropTail"], check=True, capture_output=True)
    result = traceq.replay(tmp_path / "t.tr", buffer={"0-1": places})
    before, after = result.measured.stations["0-1"], result.replayed.stations["0-1"]
    assert before.dropped > 100 and (after.wait.mean, after.dropped) == approx(
        (before.wait.mean, before.dropped), rel=0.01
    )
    assert any("do not react" in note.message for note in result.notes)


def test_a_faster_link_is_less_busy_in_proportion(samples):
    before = traceq.analyze(samples / "dumbbell.tr.gz").stations["0-1"]
    after = traceq.replay(samples / "dumbbell.tr.gz", link={"0-1": before.rate * 10}).replayed.stations["0-1"]
    assert after.service_time == approx(before.service_time / 10, rel=0.02) and after.dropped == 0


def test_a_target_is_not_met_by_turning_jobs_away():
    result = traceq.replay(traceq.simulate("M/M/4/6", arrival_rate=3.5, jobs=5000), target="mean wait < 2")
    assert result.sizing.servers == 4


def impatient(servers):
    """Load 3.6 with an exponential patience of mean 0.5, first come, first served."""
    rng, free, rows = np.random.default_rng(1), [0.0] * servers, []
    for arrival, service, patience in zip(
        np.cumsum(rng.exponential(1 / 3.6, 8000)), *rng.exponential([[1], [0.5]], (2, 8000)), strict=True
    ):
        start = max(arrival, min(free))
        if start - arrival > patience:
            rows.append((arrival, None, arrival + patience, "abandoned"))
        else:
            free[free.index(min(free))] = start + service
            rows.append((arrival, start, start + service, "completed"))
    return pd.DataFrame(rows, columns=["arrival", "start", "departure", "outcome"])


def test_patience_is_learnt_from_those_who_gave_up():
    same, fewer = (s.replayed.system for s in traceq.replay(impatient(4), servers=[4, 3]).sweep)
    for found, servers, tolerance in ((same, 4, 1e-9), (fewer, 3, 0.1)):
        truth = traceq.analyze(impatient(servers)).system
        assert (found.wait.mean, found.abandoned) == approx((truth.wait.mean, truth.abandoned), rel=tolerance)


def test_a_system_that_replay_cannot_mimic_is_set_against_the_unchanged_replay(cli, tmp_path):
    (tmp_path / "t.csv").write_text("arrival,start,departure\n0,5,6\n10,15,16\n20,25,26\n")
    out = cli("replay", tmp_path / "t.csv", "--speed", 2)[1]
    assert "Replay is a poor model" in out and "goes from 0 to 0" in out and "replayed unchanged" in out
