import tomllib
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from readers.damage import FUZZ, check_small_file_is_light, damaged, notes, read_or_refuse, times

import traceq
from traceq.readers import blocks, sacct
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source

HEADER = "JobID|Submit|Start|End|State|AllocCPUS"


def at(minute):
    return minute if isinstance(minute, str) else (datetime(2025, 3, 14, 8) + timedelta(minutes=minute)).isoformat()


def job(id_, submit, start, end, state="COMPLETED", cpus=1):
    return f"{id_}|{at(submit)}|{at(start)}|{at(end)}|{state}|{cpus}"


def write(folder, *lines, name="jobs.txt", header=HEADER):
    (folder / name).write_text("\n".join([header, *lines]).lstrip() + "\n")
    return folder / name


def minutes(trace):
    return times(trace, 1 / 60)


def test_each_state_has_its_outcome_and_a_step_is_no_job(tmp_path, both_ways):
    lines = [
        job(1, 0, 1, 10, "TIMEOUT"),
        job("1.batch", 1, 1, 10),
        job(2, 1, "None", 7, "CANCELLED by 1000", 0),
        job(3, 2, 8, 8, "CANCELLED by 1000", 4),
        job(4, 3, 4, 6, "CANCELLED by 1000"),
        job(5, 4, 5, "Unknown", "RUNNING"),
        job(6, 5, "Unknown", "Unknown", "PENDING"),
        job("7+0", 6, 6, 6, "FAILED"),
    ]
    trace = traceq.read(write(tmp_path, *lines))
    assert minutes(trace) == [
        *[(0, 1, 10), (1, None, 7), (2, None, 8), (3, 4, 6)],
        *[(4, 5, None), (5, None, None), (6, 6, 6)],
    ]
    assert "".join(outcome[0] for outcome in trace.visits.outcome) == "caacuuc"
    assert trace.input.skipped == {"job step": 1}


def test_busy_time_is_weighted_by_processors(tmp_path):
    trace = traceq.read(write(tmp_path, job(1, 0, 0, 10, cpus=6), job(2, 0, 10, 20, cpus=2)), servers=8)
    assert traceq.analyze(trace).to_dict()["stations"]["queue"]["utilization"] == (60 + 20) / (8 * 20)


@pytest.mark.parametrize(
    ("column", "text", "cpus"), [("NCPUS", "1.50K", 1536), ("AllocTRES", "billing=9,cpu=12,mem=4G,node=1", 12)]
)
def test_processors_are_read_in_each_form(tmp_path, both_ways, column, text, cpus):
    path = write(tmp_path, job(1, 0, 0, 1, cpus=text) + "|", header=HEADER.replace("AllocCPUS", column) + "|")
    assert traceq.read(path).rows.width.tolist() == [cpus]


def test_eligible_can_be_the_arrival(tmp_path):
    waiting = ("Unknown", "Unknown", "PENDING")
    lines = [f"{at(4)}|{job(1, 0, 5, 9)}", f"Unknown|{job(2, 1, *waiting)}", f"{at(900)}|{job(3, 2, *waiting)}"]
    path = write(tmp_path, *lines, header=f"Eligible|{HEADER}")
    assert minutes(traceq.read(path))[0] == (0, 5, 9)
    assert "--column arrival=Eligible" in notes(traceq.read(path))["held_jobs"]
    trace = traceq.read(path, column=["arrival=Eligible"])
    assert (minutes(trace), trace.input.skipped) == ([(0, 1, 5)], {"never eligible": 2})


@pytest.mark.parametrize(("tasks", "count"), [("7", 1), ("[1-3]", 3), ("[0-15:4]", 4), ("[1,5-6%2]", 3)])
def test_a_line_for_array_tasks_counts_each(tmp_path, both_ways, tasks, count):
    assert len(traceq.read(write(tmp_path, job(f"9_{tasks}", 0, "None", 1, "CANCELLED")))) == count


def test_a_task_list_that_is_cut_short_is_not_taken_for_a_step(tmp_path):
    with pytest.raises(traceq.TraceError, match="line 2: unreadable list of array tasks"):
        traceq.read(write(tmp_path, job("9_[1,3,5...]", 0, "None", 1, "CANCELLED")))


def test_overlapping_exports_count_a_job_once_but_a_recycled_id_twice(tmp_path):
    first = write(tmp_path, job(1, 0, 1, "Unknown", "RUNNING"), job(2, 1, "None", "None", "PENDING"), name="a")
    second = write(tmp_path, job(1, 0, 1, 5), job(2, 1, 5, 6), HEADER, job(1, 50, 51, 52), job(2, 1, 5, 6), name="b")
    for paths in ([first, second], [second, first]):
        trace = traceq.read(paths)
        assert minutes(trace) == [(0, 1, 5), (1, 5, 6), (50, 51, 52)]
        assert trace.input.skipped == {"job listed again": 3}


def test_a_pending_array_gives_way_to_a_later_export_of_its_tasks(tmp_path):
    waiting = ("None", "None", "PENDING")
    first = write(tmp_path, job("9_1", 0, 1, 2), job("9_[2-4]", 0, *waiting), name="a")
    second = write(tmp_path, job("9_2", 0, 2, 3), job("9_[3-4]", 0, *waiting), name="b")
    third = write(tmp_path, job("9_3", 0, 3, 4), job("9_4", 0, 4, 5), name="c")
    assert minutes(traceq.read([second, first])) == [(0, 1, 2), (0, 2, 3), (0, None, None), (0, None, None)]
    assert minutes(traceq.read([first, third, second])) == [(0, 1, 2), (0, 2, 3), (0, 3, 4), (0, 4, 5)]


def test_pipes_in_free_text_move_no_column(tmp_path, both_ways):
    def line(id_, name, command):
        return f"{id_}|{name}|{at(0)}|{at(id_)}|{at(5)}|{at(9)}|COMPLETED|2|{command}"

    header = "JobID|JobName|Submit|Eligible|Start|End|State|NCPUS|SubmitLine"
    path = write(tmp_path, line(0, "a|b", "x"), line(1, "a", "x|y"), line(2, "a||b", "x|y"), header=header)
    assert minutes(traceq.read(path, column={"arrival": "Eligible"})) == [(0, 5, 9), (1, 5, 9), (2, 5, 9)]


def test_a_zone_mends_a_stay_across_the_spring_change(tmp_path):
    line = job(1, "2025-03-30T01:00:00", "2025-03-30T01:30:00", "2025-03-30T03:30:00") + "|01:00:00"
    path = write(tmp_path, line, header=f"{HEADER}|Elapsed")
    assert "the clocks changed" in notes(traceq.read(path))["no_timezone"]
    trace = traceq.read(path, timezone="Europe/Paris")
    assert minutes(trace) == [(0, 30, 90)]
    assert trace.clock.date(0).isoformat() == "2025-03-30T01:00:00+01:00"


@pytest.mark.parametrize(("elapsed", "expected"), [("20:00.500", (0, 130, 150)), ("0-01:20:00", (0, 70, 150))])
def test_elapsed_settles_the_repeated_hour(tmp_path, elapsed, expected):
    line = job(1, "2025-10-26T01:40:00", "2025-10-26T02:50:00", "2025-10-26T03:10:00") + f"|{elapsed}"
    trace = traceq.read(write(tmp_path, line, header=f"{HEADER}|Elapsed"), timezone="Europe/Paris")
    assert (minutes(trace), trace.notes) == ([expected], ())
    unsettled = traceq.read(write(tmp_path, line.rpartition("|")[0]), timezone="Europe/Paris")
    assert "ambiguous_times" in notes(unsettled)


@pytest.mark.parametrize("zone", ["America/Santiago", "Australia/Lord_Howe", "+05:30"])
def test_local_times_agree_with_epoch_times_through_a_year(tmp_path, zone):
    tzinfo = datetime.fromisoformat("2024-01-01T00:00+05:30").tzinfo if zone[0] == "+" else ZoneInfo(zone)
    stamps = [(t, t + 7200, t + 14400) for t in range(1704067200, 1735689600, 86400 + 1234)]
    local = [[datetime.fromtimestamp(t, tzinfo).isoformat()[:19] for t in row] for row in stamps]
    by_zone = traceq.read(write(tmp_path, *(job(1, *row) for row in local)), timezone=zone)
    exact = traceq.read(write(tmp_path, *(job(1, *map(str, row)) for row in stamps)))
    assert (times(by_zone), by_zone.clock.origin) == (times(exact), 1704067200)


def test_bad_lines_are_named_across_block_edges(tmp_path, monkeypatch, both_ways):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 100)
    lines = [job(n, n, n + 1, n + 2) + "\r" for n in range(12)]
    lines[3], lines[6], lines[11] = job(3, 0, "2025-02-29T08:00:00", 1), job(6, 5, 4, 9), lines[11][:30]
    trace = traceq.read(write(tmp_path, *lines, header=HEADER + "\r"))
    said = " ".join(note.message for note in trace.notes)
    assert len(trace) == 9
    for text in ("line 5: unreadable time", "line 8: start before arrival", "line 13: wrong number of fields"):
        assert text in said


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("JobID|JobName|Partition|Account|AllocCPUS|State|ExitCode", "no Submit column"),
        ("JobID  Submit  Start  End\n------ ------- ------ ---", "aligned output"),
        ("Submit|Start|End" + "|x" * 1000, "over 1,000 columns"),
    ],
    ids=["no times", "aligned", "too wide"],
)
def test_output_that_cannot_serve_is_refused_with_its_cause(tmp_path, header, cause):
    with pytest.raises(traceq.TraceError, match=cause):
        traceq.read(write(tmp_path, "1|a", header=header))


def test_other_tables_with_pipes_are_not_claimed(tmp_path):
    path = write(tmp_path, "1|0|1|2", header="JobID|arrival|Start|End")
    assert not sacct.recognises(Source(path, path.name), ReadOptions())


def test_any_headerless_layout_reads_by_position(tmp_path):
    column = {"job": 1, "arrival": 2, "start": 3, "departure": 4}
    trace = traceq.read(write(tmp_path, job(1, 0, 1, 2), job(1.0, 1, 1, 2), header=""), format="sacct", column=column)
    assert minutes(trace) == [(0, 1, 2)]
    assert "count jobs, not processors" in notes(trace)["width_unknown"]


def test_the_older_xdmod_layout_has_no_qos(tmp_path):
    stamps = "|".join(map(at, (0, 1, 2, 5)))
    line = f"1|1|hpc|gpu|a|g|5|u|6|{stamps}|00:03:00|0:0|COMPLETED|1|8|4|1G||cpu=4|01:00:00|n1|x|y"
    trace = traceq.read(write(tmp_path, line, header=""))
    assert (minutes(trace), trace.rows.width[0], trace.stations[0].name, trace.classes) == (
        *([(0, 2, 5)], 8),
        *("hpc", ("gpu",)),
    )


def test_the_xdmod_file_has_23_array_tasks(shared):
    trace = traceq.read(shared / "traces/sacct/xdmod_job-arrays.log")
    wait = (datetime(2015, 6, 28, 2, 55, 50) - datetime(2015, 6, 26, 13, 57)).total_seconds()
    assert times(trace) == [(0, wait, wait + 3 * 86400)] * (1 + 3 + 2 + 4 + 4 + 9)
    assert set(trace.rows.width) == {256}


def test_the_slurm2sql_file_has_two_jobs_and_one_ends_by_its_elapsed_time(shared):
    trace = traceq.read(shared / "traces/sacct/slurm2sql_test-data1.csv")
    assert np.diff(times(trace)).tolist() == [[1, 3 * 3600 + 33 * 60 + 25], [1, 17]]
    assert (trace.input.skipped, list(notes(trace))) == ({"job step": 3}, ["end_inferred"])


def test_the_known_trap(shared, tmp_path):
    [case] = [c for c in tomllib.loads((shared / "cases/traps.toml").read_text())["case"] if "sacct" in c["name"]]
    system = traceq.analyze(traceq.read(write(tmp_path, case["text"], header=""))).to_dict()["system"]
    system["wait"] = {"mean": system["wait"]["mean"]}
    assert {key: system[key] for key in case["expect"]["system"]} == case["expect"]["system"]


def test_a_small_file_loads_neither_numba_nor_pandas(tmp_path):
    check_small_file_is_light(write(tmp_path, *(job(n, 0, 1, 2) for n in range(1000))))


SAMPLE = "\n".join(
    [
        f"{HEADER}|Elapsed|JobName|Partition",
        job("1_[1-9:2,11%2]", 0, "None", 5, "CANCELLED", "cpu=2") + "|00:00|a|b|gpu",
        job(2, "2025-10-26T02:10:00", "2025-10-26T02:20:00", "Unknown", cpus="1K") + "|1-00:00:01|a|cpu",
        job(3, "1741939200", "2025-03-14T09:00:00+01:00", "2025-03-14T08:30:00Z") + "|1800|a|cpu",
    ]
).encode()


@FUZZ
@given(data=damaged(SAMPLE))
def test_damaged_input_gives_a_sound_trace_or_an_error(tmp_path, both_ways, data):
    read_or_refuse(tmp_path, data, "sacct", timezone="Europe/Paris")
