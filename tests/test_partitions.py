"""Working in partitions gives the answer of working in memory."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from reference import differences, frame, quantities, random_visits

import traceq
from traceq.readers import memory


def sketched(path):
    return "percentiles" in path or any(part[:3] in ("p50", "p90", "p95", "p99") for part in path.split("/"))


def assert_same(found, expected):
    assert not differences(quantities(found), quantities(expected), rough=sketched)


def codes(result):
    return sorted(note.code for note in result.notes if note.code != "worked_in_partitions")


@pytest.fixture
def rows_per_partition(monkeypatch):
    return lambda rows: monkeypatch.setenv("TRACEQ_PARTITION_ROWS", str(rows))


def save(path, table):
    table.to_csv(path, index=False)
    return path


def queue(jobs, servers=1, seed=0):
    rng, free, rows = np.random.default_rng(seed), [0.0] * servers, []
    for arrival in np.cumsum(rng.exponential(1.25 / servers, jobs)).round(3):
        start = max(arrival, min(free))
        free[free.index(min(free))] = departure = round(start + rng.exponential() + 0.001, 3)
        rows.append((arrival, start, departure))
    return pd.DataFrame(rows, columns=["arrival", "start", "departure"])


@pytest.mark.parametrize("rows", [3, 20, 70, 10_000])
@pytest.mark.parametrize("seed", range(4))
def test_a_network_of_shuffled_rows_with_ties_and_losses(tmp_path, rows_per_partition, rows, seed):
    table = frame(random_visits(seed, jobs=60)).sample(frac=1, random_state=seed)
    if seed % 2:
        table["job"] = "job " + table["job"].astype(str)
    path, window = save(tmp_path / "t.csv", table), {"from_": 40, "to": 150} if seed > 1 else {}
    rows_per_partition(rows)
    parted, whole = traceq.analyze(path, memory="1GB", **window), traceq.analyze(path, **window)
    assert_same(parted, whole)
    assert (codes(parted), parted.input) == (codes(whole), whole.input)
    assert parted.approximate_percentiles and not whole.approximate_percentiles


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("single_queue.csv", {"within": 2, "every": 1000}),
        ("cpu_disks.csv", {"from_": "+100"}),
        ("haproxy_maxconn2.log.gz", {"every": "30s"}),
        ("dumbbell.tr.gz", {}),
        ("dumbbell.tr.gz", {"from_": 1, "to": 3}),
    ],
)
def test_the_samples(samples, rows_per_partition, name, options):
    rows_per_partition(1500)
    assert_same(traceq.analyze(samples / name, memory="1GB", **options), traceq.analyze(samples / name, **options))


def test_intervals_for_percentiles_are_close(samples, rows_per_partition):
    rows_per_partition(1500)
    parted, whole = (
        traceq.analyze(samples / "single_queue.csv", percentiles=True, **more).system.steady_state.percentiles["wait"][
            "p90"
        ]
        for more in ({"memory": "1GB"}, {})
    )
    assert [parted.estimate, parted.low, parted.high] == pytest.approx(
        [whole.estimate, whole.low, whole.high], rel=0.03
    )


@pytest.mark.parametrize(("servers", "given"), [(1, None), (3, 3), (3, None)])
@pytest.mark.parametrize("network", [False, True])
def test_starts_are_inferred_across_partitions(tmp_path, rows_per_partition, servers, given, network):
    table = queue(400, servers).drop(columns="start")
    if network:
        table = table.assign(job=np.arange(400) // 2, station="desk")
    path = save(tmp_path / "t.csv", table)
    rows_per_partition(50)
    parted, whole = traceq.analyze(path, memory="1GB", servers=given), traceq.analyze(path, servers=given)
    assert_same(parted, whole)
    assert tuple(note for note in parted.notes if note.code != "worked_in_partitions") == whole.notes
    assert (parted.system.wait.mean is None) == (servers == 3 and not given)


def test_packets_that_cross_from_file_to_file_count_once(samples, tmp_path, rows_per_partition):
    import gzip

    lines = gzip.decompress((samples / "dumbbell.tr.gz").read_bytes()).splitlines(keepends=True)
    for number, (first, last) in enumerate(pairwise([0, 5000, 9001, len(lines)])):
        (tmp_path / f"{number}.tr").write_bytes(b"".join(lines[first:last]))
    rows_per_partition(2000)
    assert_same(traceq.analyze(tmp_path, memory="1GB"), traceq.analyze(samples / "dumbbell.tr.gz"))


def test_replications_as_files_and_as_a_column(tmp_path, rows_per_partition):
    runs = [queue(300, seed=seed) for seed in range(3)]
    files = [save(tmp_path / f"{i}.csv", run) for i, run in enumerate(runs)]
    column = save(tmp_path / "all.csv", pd.concat([run.assign(replication=i) for i, run in enumerate(runs)]))
    rows_per_partition(100)
    assert_same(traceq.analyze(files, memory="1GB", replications=True), traceq.analyze(files, replications=True))
    assert_same(traceq.analyze(column, memory="1GB"), traceq.analyze(column))


def test_what_needs_every_value_is_refused_by_name(samples, cli):
    status, _, err = cli("analyze", samples / "single_queue.csv", "--memory", "1GB", "--warmup", "mser")
    assert status == 2 and "--warmup mser needs every value in memory" in err
    assert "need 700MB" in cli("analyze", samples / "single_queue.csv", "--memory", "1MB")[2]


class TestDataSet:
    @pytest.mark.parametrize("name", ["cpu_disks.csv", "dumbbell.tr.gz", "haproxy_maxconn2.log.gz"])
    @pytest.mark.parametrize("flags", [(), ("--memory", "1GB")])
    def test_reads_back_to_the_same_analysis(self, samples, tmp_path, cli, rows_per_partition, name, flags):
        rows_per_partition(3000)
        assert cli("export", samples / name, "-o", tmp_path / "set", *flags)[0] == 0
        whole = traceq.analyze(samples / name)
        assert not differences(quantities(traceq.analyze(tmp_path / "set")), quantities(whole))
        assert_same(traceq.analyze(tmp_path / "set", memory="1GB"), whole)
        assert len(pd.read_parquet(tmp_path / "set")) == len(traceq.read(samples / name))

    @pytest.mark.parametrize("more", [{}, {"memory": "1GB"}])
    def test_a_window_reads_only_the_partitions_that_it_needs(self, tmp_path, cli, rows_per_partition, more):
        table = queue(2000, servers=2)
        table.loc[len(table)] = [1.0, 1.0, 3.0]  # a third server, seen only at the start
        table.loc[len(table)] = [1.0, 1.0, 3.0]
        table.loc[len(table)] = [1.0, 1.0, 3.0]
        path, window = save(tmp_path / "t.csv", table), {"from_": 600, "to": 700}
        rows_per_partition(200)
        cli("export", path, "-o", tmp_path / "set")
        parts = sorted((tmp_path / "set").glob("*.parquet"))
        for part in parts[:3] + parts[-3:]:
            part.unlink()
        result = traceq.analyze(tmp_path / "set", **window, **more)
        assert_same(result, traceq.analyze(path, **window))
        assert result.input.records == len(table) > 3 * result.input.used
        with pytest.raises(traceq.TraceError, match="is missing from its data set"):
            traceq.analyze(tmp_path / "set", **more)
        with pytest.raises(traceq.TraceError, match="holds only the jobs from 600 to 700"):
            traceq.analyze(traceq.read(tmp_path / "set", **window), to=800)

    def test_a_newer_version_is_refused_and_a_full_folder_is_not_replaced(self, samples, tmp_path, cli):
        cli("export", samples / "single_queue.csv", "-o", tmp_path / "set")
        assert "exists already" in cli("export", samples / "single_queue.csv", "-o", tmp_path / "set")[2]
        index = tmp_path / "set/_traceq.json"
        index.write_text(json.dumps(json.loads(index.read_text()) | {"version": 2}))
        status, _, err = cli("analyze", tmp_path / "set")
        assert status == 2 and "format version 2" in err and "Upgrade traceq" in err

    @pytest.mark.parametrize("name", ["v.parquet", "v.csv"])
    def test_one_file_can_be_written_in_partitions_too(self, samples, tmp_path, cli, rows_per_partition, name):
        rows_per_partition(2000)
        assert cli("export", samples / "cpu_disks.csv", "-o", tmp_path / name, "--memory", "1GB")[0] == 0
        assert_same(traceq.analyze(tmp_path / name, memory="1GB"), traceq.analyze(samples / "cpu_disks.csv"))


def test_a_trace_that_plainly_will_not_fit_is_refused_before_it_is_read(tmp_path, cli, monkeypatch):
    (tmp_path / "t.csv").write_text("arrival,departure\n" + "1,2\n" * 5_000_000)
    monkeypatch.setattr(memory, "available_memory", lambda: 5e7)
    status, _, err = cli("analyze", tmp_path / "t.csv")
    assert status == 2 and "needs about 0.2 GB" in err and "--memory 1GB" in err


class TestNothingIsLeftBehind:
    @pytest.mark.parametrize("failing", [2, 30])
    def test_by_a_full_disk(self, samples, tmp_path, cli, monkeypatch, rows_per_partition, failing):
        write, calls = pq.ParquetWriter.write_table, []

        def write_until_full(*arguments, **options):
            calls.append(1)
            if len(calls) >= failing:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            write(*arguments, **options)

        monkeypatch.setattr(pq.ParquetWriter, "write_table", write_until_full)
        rows_per_partition(300)
        flags = ("-o", tmp_path / "set", "--memory", "1GB", "--scratch", tmp_path)
        status, _, err = cli("export", samples / "single_queue.csv", *flags)
        assert status == 2 and "Nothing was left behind" in err
        assert not list(tmp_path.iterdir())

    @pytest.mark.parametrize("flags", [("--memory", "1GB"), ("--workers", "2")])
    def test_by_ctrl_c(self, samples, tmp_path, flags):
        command = [sys.executable, "-m", "traceq", "export", samples / "cpu_disks.csv", "-o", tmp_path / "set", *flags]
        environment = os.environ | {"TMPDIR": str(tmp_path), "TRACEQ_PARTITION_ROWS": "5"}
        with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True, process_group=0) as process:
            while process.poll() is None and not list(tmp_path.glob(".traceq-*/work/*.parquet")):
                time.sleep(0.02)
            os.killpg(process.pid, signal.SIGINT)
            err = process.communicate()[1]
        assert process.returncode == 130 and "interrupted" in err and "Traceback" not in err
        assert not list(tmp_path.iterdir())


class TestCluster:
    @pytest.fixture(scope="class")
    @staticmethod
    def cluster():
        distributed = pytest.importorskip("distributed")
        with distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
        ) as cluster:
            yield cluster

    @pytest.mark.parametrize("rows", [7, 100, 10_000])
    def test_files_with_their_own_clocks_and_shared_jobs_are_one_trace(
        self, cluster, tmp_path, rows_per_partition, rows, caplog
    ):
        table = frame(random_visits(3, jobs=80)).sort_values("arrival")
        for name in ("arrival", "start", "departure"):
            table[name] = pd.Timestamp("2025-03-14") + pd.to_timedelta(table[name] * 100, "ms")
        files = [save(tmp_path / f"{i}.csv", table[i * 50 : i * 50 + 50]) for i in range(len(table) // 50)]
        rows_per_partition(rows)
        caplog.set_level("INFO", "traceq")
        assert_same(traceq.analyze(files, scheduler=cluster.scheduler_address, scratch=tmp_path), traceq.analyze(files))
        assert "one process reads them all" not in caplog.text

    def test_replications(self, cluster, tmp_path, rows_per_partition):
        files = [save(tmp_path / f"{seed}.csv", queue(300, seed=seed)) for seed in range(3)]
        rows_per_partition(100)
        parted = traceq.analyze(files, replications=True, scheduler=cluster.scheduler_address, scratch=tmp_path)
        assert_same(parted, traceq.analyze(files, replications=True))

    def test_a_worker_that_is_killed_changes_nothing(self, cluster, samples, tmp_path, rows_per_partition):
        from distributed import Client, SchedulerPlugin

        class Killer(SchedulerPlugin):
            """Ends one of this test's workers once the run is well under way."""

            finished = 0

            def transition(self, key, start, finish, *arguments, **options):
                self.finished += finish == "memory"
                if finish == "memory" and self.finished == 10:
                    os.kill(victim, signal.SIGKILL)

        with Client(cluster, set_as_default=False) as client:
            victim = min(client.run(os.getpid).values())
            cluster.scheduler.add_plugin(Killer(), name="killer")
            rows_per_partition(300)
            path = samples / "cpu_disks.csv"
            parted = traceq.analyze(path, scheduler=cluster.scheduler_address, scratch=tmp_path)
            assert victim not in client.run(os.getpid).values()
        assert_same(parted, traceq.analyze(path))
        assert not list(tmp_path.iterdir())

    def test_workers_starts_a_cluster_of_its_own(self, samples, cli_json, rows_per_partition):
        pytest.importorskip("distributed")
        rows_per_partition(2000)
        path = samples / "single_queue.csv"
        assert_same(cli_json("analyze", path, "--workers", 2), cli_json("analyze", path))
