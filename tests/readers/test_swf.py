import gzip

import numpy as np
import pytest
from hypothesis import given
from readers.damage import FUZZ, check_small_file_is_light, damaged, notes, read_or_refuse, times

import traceq
from traceq.readers import blocks, swf
from traceq.readers.options import ReadOptions
from traceq.readers.source import Source
from traceq.trace import Visits


def job(submit, wait, run, processors=1, *, status=1, requested=-1, queue=-1, partition=-1, user=7):
    return (
        f"1 {submit} {wait} {run} {processors} -1 -1 {requested} -1 -1 {status} {user} 1 -1 {queue} {partition} -1 -1"
    )


def write(folder, *lines, name="jobs.txt", header="; MaxProcs: 4"):
    (folder / name).write_text("\n".join([header, *lines]) + "\n")
    return folder / name


def test_busy_time_is_weighted_by_processors(tmp_path, both_ways):
    trace = traceq.read(write(tmp_path, job(0, 0, 10, 4), job(2, 8, 10, 1)))
    queue = traceq.analyze(trace).to_dict()["stations"]["queue"]
    assert times(trace) == [(0, 0, 10), (2, 10, 20)]
    assert (queue["servers"], queue["utilization"], queue["wait"]["mean"]) == (4, (40 + 10) / (4 * 20), 4)


def test_a_job_cancelled_before_it_ran_abandons_and_one_cancelled_later_was_served(tmp_path):
    trace = traceq.read(write(tmp_path, job(0, 5, -1, -1, status=5), job(1, 1, 3, status=5), job(2, 4, 0, status=5)))
    assert times(trace) == [(0, None, 5), (1, 2, 5), (2, None, 6)]
    assert list(trace.visits.outcome) == ["abandoned", "completed", "abandoned"]
    assert not trace.notes


def test_jobs_that_cannot_be_placed_are_counted_and_named(tmp_path):
    unplaced = [job(1, -1, 5), job(1, 2, -1), job(1, -1, -1, status=5), job(-1, 0, 1)]
    trace = traceq.read(write(tmp_path, *[job(0, 1, 1)] * 3, *unplaced), strict=True)
    reasons = ["no wait time", "no run time", "cancelled at an unknown time"]
    assert (len(trace), trace.input.skipped) == (3, dict.fromkeys([*reasons, "no submit time"], 1))
    assert set(notes(trace)) == {"jobs_left_out"}


def test_without_waits_no_wait_is_reported_or_inferred(tmp_path):
    trace = traceq.read(write(tmp_path, job(0, -1, 10), job(5, -1, 10)), servers=2)
    result = traceq.analyze(trace).to_dict()
    for part in (result["system"], result["stations"]["queue"]):
        assert (part["wait"]["mean"], part["mean_in_queue"], part["service"]["mean"]) == (None, None, 10)
    assert "taken to start at its submit time" in notes(trace)["submit_is_start"]


def test_a_missing_processor_count_is_the_request_or_unknown(tmp_path):
    trace = traceq.read(write(tmp_path, job(0, 0, 1, -1, requested=3), job(1, 0, 1, -1)))
    np.testing.assert_array_equal(trace.rows.width, [3, np.nan])
    assert set(notes(trace)) == {"width_inferred", "width_unknown"}


def test_fractions_of_a_second_that_touch_stay_equal(tmp_path, both_ways):
    assert times(traceq.read(write(tmp_path, job(0, 0.1, 0.2), job(0.3, 0, 1)))) == [(0, 0.1, 0.3), (0.3, 0.3, 1.3)]


def test_the_class_is_the_queue_the_partition_or_a_chosen_field(tmp_path):
    path = write(tmp_path, job(0, 0, 1, queue=1, user=5), job(1, 0, 1), header="; MaxProcs: 4\n; Queue: 1 batch")
    assert list(traceq.read(path).visits["class"]) == ["queue 1 batch", "unknown"]
    assert list(traceq.read(path, column={"class": 12}).visits["class"]) == ["5", "7"]
    assert traceq.read(write(tmp_path, job(0, 0, 1, partition=2))).classes == ("partition 2",)
    with pytest.raises(traceq.TraceError, match="position from 1 to 18"):
        traceq.read(path, column={"class": "user"})


def test_files_line_up_by_their_start_times(tmp_path):
    late = write(tmp_path, job(0, 1, 1), name="b", header="; UnixStartTime: 1000000100\n; MaxProcs: 8")
    early = write(tmp_path, job(0, 1, 1), name="a", header="; UnixStartTime: 1000000000\n; MaxProcs: 4")
    trace = traceq.read([late, early])
    assert times(trace) == [(0, 1, 2), (100, 101, 102)]
    assert trace.clock.date(0).isoformat() == "2001-09-09T01:46:40+00:00"
    assert trace.stations[0].servers is None


def test_bad_lines_are_named_across_block_edges(tmp_path, monkeypatch, both_ways):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 70)
    lines = [job(second, 1, 1) + "\r" for second in range(20)]
    lines[7], lines[11], lines[19] = job(7, "x", 1), job(11, 1, "1e30"), job(19, 1, 1)[:-6]
    trace = traceq.read(write(tmp_path, *lines))
    assert len(trace) == 17
    assert "lines 9, 21: not 18 numbers" in trace.notes[0].message
    assert "line 13: a time or count out of range" in trace.notes[1].message


def test_a_table_of_18_numbers_is_not_claimed(tmp_path):
    assert traceq.read(write(tmp_path, job(0, 0, 1), header="")).input.format == "swf"
    path = write(tmp_path, " ".join(map(str, range(18))), header="")
    assert not swf.recognises(Source(path, path.name), ReadOptions())


def test_streaming_gives_the_visits_that_reading_does(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 300)
    path = write(tmp_path, *(job(second, second % 3, 2, queue=second // 10 - 1) for second in range(30)), "junk")
    pieces, whole = [], traceq.read(path)
    ending = swf.stream([Source(path, str(path))], ReadOptions(), pieces.append, 4).trace
    assert max(map(len, pieces)) == 4
    joined = Visits.join([piece.rows for piece in pieces]).columns()
    assert (np.diff(joined.pop("line")) == 1).all()
    np.testing.assert_equal(joined, whole.rows.columns())
    assert (ending.input, ending.classes, ending.span, len(ending)) == (whole.input, whole.classes, (0, 33), 0)


def test_kth_has_its_published_count_and_wait(shared):
    result = traceq.analyze(traceq.read(shared / "traces/swf/KTH-SP2-1996-2.1-cln.swf.gz")).to_dict()
    queue = result["stations"]["queue"]
    assert (queue["completions"], queue["servers"]) == (28_476, 100)
    assert queue["wait"]["mean"] == pytest.approx(15_295.87, abs=0.005)
    assert queue["utilization"] == pytest.approx(0.70, abs=0.005)


def test_nasa_has_a_utilization_but_no_wait(shared):
    path = shared / "traces/swf/NASA-iPSC-1993-3.1-cln.swf.gz"
    with gzip.open(path) as file:
        submit, run, processors = np.loadtxt(file, comments=";", usecols=(1, 3, 4), unpack=True)
    trace = traceq.read(path)
    queue = traceq.analyze(trace).to_dict()["stations"]["queue"]
    assert (queue["completions"], queue["wait"]["mean"], queue["mean_in_queue"]) == (18_239, None, None)
    assert queue["utilization"] == pytest.approx(run @ processors / (128 * (submit + run).max()))
    assert "really start times" in notes(trace)["submit_is_start"]


def test_a_small_file_loads_neither_numba_nor_pandas(tmp_path):
    check_small_file_is_light(write(tmp_path, *[job(0, 1, 1)] * 1000))


SAMPLE = "\n".join(
    ["; MaxProcs: 4", "; UnixStartTime: 843480031", job(0, 1.5, 2, queue=1), job(3, 4, -1, status=5), job(5, -1, 9)]
).encode()


@FUZZ
@given(data=damaged(SAMPLE))
def test_damaged_input_gives_a_sound_trace_or_an_error(tmp_path, both_ways, data):
    read_or_refuse(tmp_path, data, "swf")


def test_further_fields_are_ignored_only_where_every_job_has_them(tmp_path):
    jobs = [job(0, 0, 10), job(2, 8, 10)]
    assert times(traceq.read(write(tmp_path, *(line + " 70 80" for line in jobs)))) == [(0, 0, 10), (2, 10, 20)]
    assert traceq.read(write(tmp_path, jobs[0], jobs[1] + " 70")).input.skipped == {"not 18 numbers": 1}
