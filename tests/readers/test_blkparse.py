import random

import numpy as np
import pytest
from hypothesis import given
from readers.damage import FUZZ, check_small_file_is_light, damaged, notes, read_or_refuse, times

import traceq
from traceq.readers import blocks


def lines(events, device="8,0"):
    """`second action RWBS rest; ...` as blkparse prints it."""
    parts = [event.split(None, 1) for event in events.split(";")]
    return "".join(f"  {device}    1  {n} {float(t):15.9f}   697  {rest} [0]\n" for n, (t, rest) in enumerate(parts))


def read(folder, text, **options):
    (folder / "disk.txt").write_text(text if "\n" in text else lines(text))
    return traceq.read(folder / "disk.txt", **options)


def station(trace):
    return traceq.analyze(trace).to_dict()["stations"]["8,0"]


def test_q_to_d_is_the_wait_and_a_remap_is_no_arrival(tmp_path, both_ways):
    trace = read(tmp_path, "0 A R 8 + 8 <- (8,1) 0; 1 Q R 8 + 8; 2 G R 8 + 8; 3 D R 8 + 8 ( 1000); 7 C R 8 + 8")
    assert (times(trace), trace.rows.size.tolist(), trace.classes) == ([(1, 3, 7)], [4096], ("read",))


def test_merged_ios_wait_apart_and_keep_the_device_busy_once(tmp_path, both_ways):
    trace = read(tmp_path, "0 Q W 8 + 8; 1 Q W 16 + 8; 1 M W 16 + 8; 2 Q W 0 + 8; 4 D W 0 + 24; 10 C W 0 + 24")
    disk = station(trace)
    assert times(trace) == [(0, 4, 10), (1, 4, 10), (2, 4, 10)]
    assert (disk["servers"], disk["utilization"], disk["service_time"], disk["service"]["mean"]) == (1, 0.6, 2, 6)


@pytest.mark.parametrize("split", ["1 X R 0 / 16;", "1 X R 0 / 16; 1 Q R 16 + 8;", ""], ids=["new", "old", "no X"])
def test_a_split_io_is_one_job_that_ends_with_its_last_piece(tmp_path, both_ways, split):
    trace = read(tmp_path, f"0 Q R 0 + 24; {split} 2 D R 0 + 16; 3 D R 16 + 8; 5 C R 16 + 8; 6 C R 0 + 16")
    system = traceq.analyze(trace).to_dict()["system"]
    assert (times(trace), trace.rows.size.tolist()) == ([(0, 2, 6), (0, 3, 5)], [8192, 4096])
    assert (system["completions"], system["response"]["mean"]) == (1, 6)


def test_a_flush_serves_those_waiting_for_it_and_completes_once(tmp_path, both_ways):
    trace = read(
        tmp_path, "0 Q FWS; 1 Q FWS; 2 D FN; 3 Q FWS; 4 C FN 0; 5 C WS 0; 5 C WS 9; 6 D FN; 8 C FN 0; 9 C WS 0"
    )
    assert (times(trace), trace.rows.width.tolist()) == ([(0, 2, 4), (1, 2, 4), (3, 6, 8)], [1, 0, 1])
    assert trace.input.skipped == {"second completion of a flush": 3}


def test_an_old_kernels_flush_ends_at_its_only_completion(tmp_path):
    assert times(read(tmp_path, "0 Q FWS; 1 D FWS; 4 C WS 0")) == [(0, 1, 4)]


def test_flushes_that_the_kernel_adds_are_no_jobs(tmp_path):
    trace = read(tmp_path, "0 Q FWFS 8 + 8; 1 D FN; 3 C FN 0; 4 D WS 8 + 8; 5 C WS 8 + 8; 6 C WS 8")
    assert times(trace) == [(0, 4, 5)]
    assert "2.00 s" in notes(trace)["requests_left_out"]


def test_a_requeued_io_waits_until_its_last_issue(tmp_path, both_ways):
    assert times(read(tmp_path, "0 Q R 0 + 8; 1 D R 0 + 8; 2 R R 0 + 8; 5 D R 0 + 8; 6 C R 0 + 8")) == [(0, 5, 6)]


def test_a_request_known_only_by_an_issue_that_was_taken_back_is_no_visit(tmp_path):
    assert times(read(tmp_path, "0 D R 0 + 8; 1 R R 0 + 8; 2 D R 9 + 8; 3 C R 9 + 8")) == [(2, 2, 3)]


def test_an_io_completed_in_parts_ends_with_the_last(tmp_path, both_ways):
    assert times(read(tmp_path, "0 Q R 0 + 16; 1 D R 0 + 16; 2 C R 0 + 8; 4 C R 8 + 8")) == [(0, 1, 4)]


def test_ios_cut_by_the_ends_of_the_recording(tmp_path, both_ways):
    trace = read(
        tmp_path, "0 C R 90 + 8; 1 Q W 8 + 8; 2 D W 0 + 16; 3 C W 0 + 16; 4 Q R 0 + 8; 5 Q R 50 + 8; 6 D R 0 + 8"
    )
    assert times(trace) == [(1, 2, 3), (4, 6, None), (5, None, None)]
    assert trace.input.skipped == {"event of an I/O that was not seen to arrive": 1}


def test_an_io_whose_events_were_lost_gets_a_note(tmp_path):
    assert "never_completed" in notes(read(tmp_path, "0 Q R 0 + 8; 8 Q R 50 + 8; 8 D R 50 + 8; 9 C R 50 + 8"))


@pytest.mark.parametrize(("kept", "wait", "service"), [("QC", None, 5), ("DC", None, 3), ("QD", 2, None)])
def test_what_a_filter_hides_is_unknown(tmp_path, kept, wait, service):
    disk = station(read(tmp_path, ";".join(e for e in ("0 Q R 0 + 8", "2 D R 0 + 8", "5 C R 0 + 8") if e[2] in kept)))
    assert (disk["wait"]["mean"], disk["service"]["mean"]) == (wait, service)


def test_one_kind_of_event_gives_no_latency(tmp_path):
    with pytest.raises(traceq.TraceError, match="no latency"):
        read(tmp_path, "0 C R 0 + 8; 1 C R 8 + 8")


def test_two_recordings_are_not_mixed(tmp_path):
    text = lines("0 Q R 0 + 8; 1 D R 0 + 8; 5 C R 0 + 8")
    with pytest.raises(traceq.TraceError, match="line 4: time goes back"):
        read(tmp_path, text * 2)
    for name in "ab":
        (tmp_path / name).write_text(text)
    with pytest.raises(traceq.TraceError, match="another recording"):
        traceq.read([tmp_path / "a", tmp_path / "b"])


def test_the_summary_is_no_damage_but_a_cut_line_is(tmp_path):
    text = lines("0 Q R 0 + 16; 1 D R 0 + 16; 1 D R 36 (12 01); 2 m N cfq idle; 5 C R 0 + 16")
    assert len(read(tmp_path, text + "CPU0 (sda):\n Reads Queued: 1, 8KiB\n", strict=True)) == 1
    with pytest.raises(traceq.TraceError, match="line 5: not a blkparse event"):
        read(tmp_path, text[:-6], strict=True)


def test_random_merges_on_two_devices_come_back_across_blocks_and_files(tmp_path, monkeypatch, both_ways):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 999)
    draw, events, expected = random.Random(1), [], []
    for request in range(200):
        device, sector, count = f"8,{request % 2}", request // 2 * 64, draw.randint(1, 4)
        issue = draw.randint(10, 99)
        done = issue + draw.randint(1, 20)
        for part in range(count):
            expected.append((issue - draw.randint(1, 10), issue, done))
            events.append((expected[-1][0], f"Q W {sector + 8 * part} + 8", device))
        events += [(issue, f"D W {sector} + {8 * count}", device), (done, f"C W {sector} + {8 * count}", device)]
    text = [lines(f"{time} {rest}", device) for time, rest, device in [(0, "P N", "8,0"), *sorted(events)]]
    (tmp_path / "a").write_text("".join(text[:400]))
    (tmp_path / "b").write_text("".join(text[400:]))
    trace = traceq.read([tmp_path / "b", tmp_path / "a"])
    assert (sorted(times(trace)), trace.rows.width.sum()) == (sorted(expected), 200)


def test_the_nvme_recording_agrees_with_its_own_summary(shared):
    path = shared / "traces/blkparse/nvme0n1_full.txt"
    trace = traceq.read(path, strict=True)
    disk = traceq.analyze(trace).to_dict()["stations"]["259,0"]
    counts = [trace.details[f"{kind}_events"] for kind in ("queue", "merge", "issue", "completion")]
    assert (counts, disk["completions"], disk["servers"]) == ([248, 106, 142, 165], 248, 7)
    assert trace.rows.size.sum() == 1154 * 1024
    # Sums need no matching: every request ends once, if the flushes' second completions are left out.
    events = [line.split() for line in path.read_text().splitlines() if line.startswith("259,0")]
    issued = sum(float(e[3]) for e in events if e[5] == "D")
    completed = sum(float(e[3]) for e in events if e[5] == "C" and ("+" in e or e[6] == "FN"))
    assert disk["service_time"] * 248 == pytest.approx(completed - issued)
    waits = [
        next(float(d[3]) for d in events[n:] if d[5] == "D" and covers(d, q)) - float(q[3])
        for n, q in enumerate(events)
        if q[5] == "Q"
    ]
    assert disk["wait"]["mean"] == pytest.approx(np.mean(waits))


def covers(request, io):
    if "+" in request and "+" in io:
        return 0 <= int(io[7]) - int(request[7]) < int(request[9])
    return "+" not in request and "+" not in io


def test_a_small_file_loads_neither_numba_nor_pandas(tmp_path):
    (tmp_path / "a").write_text(lines(";".join(f"{n} {'QDC'[n % 3]} R 0 + 8" for n in range(999))))
    check_small_file_is_light(tmp_path / "a")


SAMPLE = lines(
    "0 Q R 0 + 24; 0 X R 0 / 16; 0 Q R 24 + 8; 0.1 D R 0 + 16; 0.1 D R 16 + 16; 0.2 R R 0 + 16; 0.2 Q FWS; 0.3 D FN;"
    "0.3 D R 0 + 16; 0.4 C FN 0; 0.4 C WS 0; 0.5 C R 0 + 8; 0.5 C R 16 + 16; 0.6 C R 8 + 8"
).encode()


@FUZZ
@given(data=damaged(SAMPLE))
def test_damaged_input_gives_a_sound_trace_or_an_error(tmp_path, both_ways, data):
    read_or_refuse(tmp_path, data, "blkparse")
