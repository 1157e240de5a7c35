"""What is exported reads back to the same analysis, now and in every later release."""

from pathlib import Path

import pandas as pd
import pytest
from reference import differences, frame, quantities, random_visits

import traceq

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("ending", ["csv", "csv.gz", "parquet"])
@pytest.mark.parametrize(
    "name", ["single_queue.csv", "cpu_disks.csv", "haproxy_maxconn2.log.gz", "dumbbell.tr.gz", "wireless.tr.gz"]
)
def test_the_samples_read_back(samples, tmp_path, cli, name, ending):
    assert cli("export", samples / name, "-o", tmp_path / f"v.{ending}")[0] == 0
    before, after = traceq.analyze(samples / name), traceq.analyze(tmp_path / f"v.{ending}")
    assert not differences(quantities(after), quantities(before))
    assert after.notes == before.notes


@pytest.mark.parametrize("seed", range(5))
def test_a_window_keeps_the_jobs_that_cross_its_edges(tmp_path, cli, cli_json, seed):
    frame(random_visits(seed)).to_csv(tmp_path / "t.csv", index=False)
    window = ("--from", 40, "--to", 70)
    cli("export", tmp_path / "t.csv", "-o", tmp_path / "v.csv", *window)
    assert len(pd.read_csv(tmp_path / "v.csv")) < len(random_visits(seed))
    before, after = cli_json("analyze", tmp_path / "t.csv", *window), cli_json("analyze", tmp_path / "v.csv")
    assert not differences(quantities(after), quantities(before))
    assert "holds only the jobs from 40 to 70" in cli("analyze", tmp_path / "v.csv", "--from", 10)[2]


def test_a_series_has_a_row_for_each_station_and_step(tmp_path, cli):
    (tmp_path / "t.csv").write_text("arrival,start,departure\n0,0,3\n1,3,4\n")
    cli("export", tmp_path / "t.csv", "-o", tmp_path / "s.csv", "--series", 2)
    series = pd.read_csv(tmp_path / "s.csv")[["time", "arrivals", "completions", "mean_in_system", "max_in_system"]]
    assert series.to_numpy().tolist() == [[0, 2, 0, 1.5, 2], [2, 0, 2, 1.5, 2]]


@pytest.mark.parametrize("name", ["visits.csv", "visits.parquet", "dataset"])
def test_visits_in_format_version_1_open(name):
    """Exports of source.csv beside them, with --servers desk=2. They are never written anew."""
    result = traceq.analyze(STORED / "1" / name)
    assert (result.window.start_date, result.window.length) == ("2025-03-14T09:00:00+01:00", 100)
    desk, lab = result.stations["desk"], result.stations["=lab"]
    assert (desk.servers, desk.arrivals, desk.abandoned, desk.utilization) == (2, 3, 1, pytest.approx(0.3))
    assert (lab.unfinished, lab.wait.mean, result.classes["urgent"].response.mean) == (1, 5, 70)
    assert sorted(traceq.read(STORED / "1" / name).visits["job"]) == ["a", "a", "b", "b", "c"]


def test_a_model_in_format_version_1_opens():
    assert traceq.Model(STORED / "1" / "model.toml").solve().system.response == pytest.approx(
        2 * 1 / (1 - 0.5) + 0.5 / (1 - 0.125)
    )


def test_a_time_zone_is_not_silently_ignored(cli):
    status, _, err = cli("analyze", STORED / "1/dataset", "--timezone", "Asia/Tokyo")
    assert status == 2 and "zone and links settled" in err
