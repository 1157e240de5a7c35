"""Tables: their containers and roles, what is inferred, and bad input."""

import bz2
import gzip
import io
import json
import lzma
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest
from readers.damage import check_small_file_is_light, notes, times
from readers.tables import outcomes, read, refusal, saved, visits

import traceq
from traceq.readers.series import read_values

PLAIN = "arrival,start,departure\n0,0,2\n1,2,5\n7,7,7.5\n"
TIMES = [(0, 0, 2), (1, 2, 5), (7, 7, 7.5)]
FRAME = pd.DataFrame(TIMES, columns=["arrival", "start", "departure"])
GOOD = "arrival,start,departure\n" + "".join(f"{t}.00,{t}.25,{t}.50\n" for t in range(10, 40))


def feather(frame):
    sink = io.BytesIO()
    pa.feather.write_feather(frame, sink)
    return sink.getvalue()


CONTAINERS = {
    "csv": PLAIN,
    "tsv": PLAIN.replace(",", "\t"),
    "pipes": PLAIN.replace(",", "|"),
    "aligned": "# arrival  start departure\n   0    0   2\n\t1\t2 5  \n 7 7 7.5\n",
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json array": FRAME.to_json(orient="records", indent=1),
    "parquet": FRAME.to_parquet(),
    "arrow": feather(FRAME),
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "zstd": pa.compress(PLAIN.encode(), "zstd", asbytes=True),
    "gzipped parquet": gzip.compress(FRAME.to_parquet()),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_every_container_is_known_by_its_content(tmp_path, kind):
    trace = read(tmp_path, CONTAINERS[kind])
    assert times(trace) == TIMES
    assert (trace.input.format, trace.input.records, trace.clock.unit) == ("table", 3, None)


@pytest.mark.parametrize("table", [FRAME, FRAME.set_index("arrival"), pa.table(FRAME), FRAME.to_dict("list")])
def test_tables_in_memory_are_read_and_left_unchanged(table):
    assert times(traceq.read(table, time_unit="min")) == [(0, 0, 120), (60, 120, 300), (420, 420, 450)]
    assert times(traceq.read(table)) == TIMES


def test_a_frame_of_zoned_dates_and_timedeltas():
    arrival = pd.to_datetime(["2025-03-30 01:59", "2025-03-30 03:01"]).tz_localize("Europe/Paris")
    trace = traceq.read(pd.DataFrame({"arrival": arrival, "response": pd.to_timedelta(["90s", "1ms"])}))
    assert times(trace) == [(0, 0, 90), (120, 120, 120.001)]
    assert trace.clock.origin == arrival[0].timestamp()


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(PLAIN.encode()))))
    assert times(traceq.read("-")) == TIMES


def test_several_files_are_one_trace_whatever_their_column_order(tmp_path):
    first = saved(tmp_path, "job,station,arrival,departure\n1,cpu,0,2\n", "a.csv")
    second = saved(tmp_path, "departure;arrival;station;job\n5;2;disk;1\n", "b.csv")
    assert visits(traceq.read([first, second])) == [("cpu", 0, 0, 2, "completed", 1), ("disk", 2, 2, 5, "completed", 1)]


def test_files_in_different_units_are_not_mixed(tmp_path):
    paths = [saved(tmp_path, f"arrival_{unit},departure_{unit}\n0,2\n", unit) for unit in ("s", "ms")]
    with pytest.raises(traceq.TraceError, match="other columns or units"):
        traceq.read(paths)


def test_files_joined_end_to_end_repeat_their_header(tmp_path):
    trace = read(tmp_path, PLAIN + "arrival,start,departure\n8,8,9\n", strict=True)
    assert times(trace) == [*TIMES, (8, 8, 9)]
    assert trace.input.skipped == {"repeated header": 1}


@pytest.mark.parametrize(
    "header",
    [
        "Arrival Time,Service Start,Departure Time",
        "enqueued_at,started_at,finished_at",
        "submitTime,startTime,endTime",
        "t_arr,t_begin,t_dep",
        " CHECK-IN , Called , Check Out ",
    ],
)
@pytest.mark.parametrize("separator", [",", ", ", "\t", ";"])
def test_usual_headings_are_found_and_reported(tmp_path, header, separator):
    trace = read(tmp_path, PLAIN.replace("arrival,start,departure", header).replace(",", separator))
    assert times(trace) == TIMES
    assert list(trace.input.columns.values()) == [name.strip() for name in header.split(",")]


def test_columns_are_named_by_heading_or_position_or_refused(tmp_path):
    text = "x,start,Y (ms)\n0,junk,2000\n"
    trace = read(tmp_path, text, column={"arrival": "1", "response": "y", "start": "none"}, time_unit="s")
    assert times(trace) == [(0, 0, 2)]


@pytest.mark.parametrize(
    "text",
    [
        "arrival,departure\n0,2\n1,5\n7,7.5\n",
        "arrival,service\n0,2\n1,3\n7,0.5\n",
        "arrival,response\n0,2\n1,4\n7,0.5\n",
        "response,departure\n2,2\n4,5\n0.5,7.5\n",
        "arrival,wait,departure\n0,0,2\n1,1,5\n7,0,7.5\n",
        "arrival,wait,service\n0,0,2\n1,1,3\n7,0,0.5\n",
        "arrival,service,departure\n0,2,2\n1,3,5\n7,0.5,7.5\n",
        "wait,service,departure\n0,2,2\n1,3,5\n0,0.5,7.5\n",
    ],
)
def test_missing_times_are_inferred_with_a_note(tmp_path, text):
    trace = read(tmp_path, text)
    assert times(trace) == TIMES
    assert {"starts_inferred", "departures_inferred", "times_derived"} & set(notes(trace))


def test_overtaking_leaves_starts_unknown_until_the_servers_are_given(tmp_path):
    text = "arrival,departure\n0,10\n1,3\n2,6\n"
    trace = read(tmp_path, text)
    assert times(trace) == [(0, None, 10), (1, None, 3), (2, None, 6)]
    assert "least that fits is queue: 2" in notes(trace)["overtaking"]
    assert times(read(tmp_path, text, servers=2)) == [(0, 0, 10), (1, 1, 3), (2, 3, 6)]


def test_service_times_are_served_on_the_servers_given(tmp_path):
    trace = read(tmp_path, "arrival,service\n0,10\n1,2\n2,3\n", servers=2)
    assert times(trace) == [(0, 0, 10), (1, 1, 3), (2, 3, 6)]


def test_a_step_arrives_as_the_previous_one_ends(tmp_path):
    trace = read(tmp_path, "case,activity,start,end\n1,pack,2,10\n1,ship,14,15\n2,pack,20,30\n2,ship,24,26\n")
    assert times(trace) == [(2, 2, 10), (10, 14, 15), (20, 20, 30), (24, 24, 26)]
    assert "arrivals_inferred" in notes(trace)


def test_what_a_table_does_not_show_is_unknown(tmp_path):
    assert not read(tmp_path, "arrival,start\n0,1\n2,5\n").stations[0].departures_known
    assert not read(tmp_path, "start,end\n0,1\n2,5\n").stations[0].waits_known


def test_sums_of_decimals_touch_where_the_decimals_do(tmp_path):
    trace = read(tmp_path, "arrival,response\n0.1,0.2\n0.3,0.1\n")
    assert times(trace) == [(0.1, 0.1, 0.3), (0.3, 0.3, 0.4)]


def test_rounded_sums_do_not_add_a_server(tmp_path):
    # One server, always busy. Each service time was rounded up, so that it ends 0.01 after the next begins.
    trace = read(tmp_path, "arrival,wait,service\n" + "".join(f"{t}.03,0.52,1.01\n" for t in range(50)))
    assert traceq.analyze(trace).stations["queue"].servers == 1


@pytest.mark.parametrize(("zeros", "unit"), [("", "s"), ("000", "ms"), ("000000", "us"), ("000000000", "ns")])
def test_epoch_stamps_are_known_by_their_size(tmp_path, zeros, unit):
    trace = read(tmp_path, f"arrival,departure\n1741953600{zeros},1741953690{zeros}\n")
    assert times(trace) == [(0, 0, 90)]
    assert trace.clock.written(0) == "2025-03-14 12:00:00+00:00"
    assert f"as {unit} since 1970" in notes(trace)["epoch_assumed"]


@pytest.mark.parametrize(
    "row",
    [
        "1700000000000000001,1700000000000000251",
        "1700000000.000000001,1700000000.000000251",
        "2023-11-14T22:13:20.000000001Z,2023-11-14T22:13:20.000000251Z",
    ],
)
def test_nanoseconds_are_kept(tmp_path, row):
    trace = read(tmp_path, f"arrival,departure\n{row}\n")
    stamps = trace.clock.nanoseconds(np.append(trace.rows.arrival, trace.rows.departure))
    assert stamps.astype(int).tolist() == [1700000000000000001, 1700000000000000251]


EVENTS = """time,job,event,station
0,a,arrival,cpu
0,a,start,cpu
1,b,arrival,cpu
1.5,c,arrival,cpu
1.5,c,drop,cpu
1.6,d,arrival,cpu
1.8,d,renege,cpu
2,a,departure,cpu
2,b,start,cpu
2,a,arrival,cpu
5,b,departure,cpu
5,a,start,cpu
"""


def test_events_are_paired_into_visits(tmp_path, both_ways):
    trace = read(tmp_path, EVENTS)
    assert times(trace) == [(0, 0, 2), (1, 2, 5), (1.5, None, 1.5), (1.6, None, 1.8), (2, 5, None)]
    assert outcomes(trace) == ["completed", "completed", "dropped", "abandoned", "unfinished"]
    assert trace.input.used == 12


def test_a_visit_of_no_length_after_another_is_a_second_visit(tmp_path):
    events = ["0,arrival", "1,start", "2,departure", "2,arrival", "2,start", "2,departure"]
    trace = read(tmp_path, "time,event,job\n" + "".join(f"{event},7\n" for event in events))
    assert times(trace) == [(0, 1, 2), (2, 2, 2)]


def test_events_with_no_job_go_first_come_first_served(tmp_path):
    trace = read(tmp_path, "time,event\n0,arrival\n1,arrival\n2,departure\n5,departure\n")
    assert times(trace) == TIMES[:2]
    assert "events_in_order" in notes(trace)


def test_free_event_names_are_asked_for(tmp_path):
    text = "time,job,event\n0,1,hello\n1,1,note\n2,1,bye\n"
    assert '"bye", "hello", "note"' in refusal(tmp_path, text)
    trace = read(tmp_path, text, event=["arrival=hello", "departure=bye", "ignore=note"])
    assert times(trace) == TIMES[:1]
    assert trace.input.skipped == {"ignored event": 1}


def test_a_departure_with_no_arrival_is_counted(tmp_path):
    trace = read(tmp_path, EVENTS + "0.5,z,departure,cpu\n")
    assert trace.input.skipped == {"event with no arrival before it": 1}
    assert "line 14" in notes(trace)["records_skipped"]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("50.00,50.00,49.00\n", "departure before arrival"),
        ("50.00,49.00,51.00\n", "start before arrival"),
        ("50.00,52.00,51.00\n", "departure before start"),
        ("NaN,50.00,51.00\n", "no arrival time"),
        ("50.00,50.00,inf\n", "unreadable departure"),
        ("50.00,#DIV/0!,51.00\n", "unreadable start"),
        ("50.00,50.00\n", "too few fields"),
        ("50.00,50.00,51.00,7\n", "too many fields"),
        ('"50.00,50.00,51.00\n', "unclosed quote"),
        ("50.00,50.25,50.", "cut off mid-line"),
    ],
)
def test_a_bad_record_is_skipped_with_its_line_or_refused_if_strict(tmp_path, line, reason):
    trace = read(tmp_path, GOOD + "\n" + line)
    assert (len(trace), trace.input.used, trace.input.skipped) == (30, 30, {reason: 1})
    assert f"t.csv, line 33: {reason}" in notes(trace)["records_skipped"]
    assert f"line 33: {reason}" in refusal(tmp_path, GOOD + "\n" + line, strict=True)


def test_a_service_time_after_a_blank_wait_is_no_unfinished_visit(tmp_path):
    trace = read(tmp_path, "arrival,wait,service\n0,0,2\n1,NA,3\n2,NA,NA\n")
    assert outcomes(trace) == ["completed", "unfinished"]
    assert trace.input.skipped == {"service time but no wait": 1}


def test_a_broken_json_line_is_skipped(tmp_path):
    lines = [json.dumps({"arrival": t, "departure": t + 1, "tags": {"a": [1]}}) for t in range(600)]
    lines[400] = lines[400][:20]
    trace = read(tmp_path, "\n".join(lines))
    assert trace.rows.arrival.tolist() == [t for t in range(600) if t != 400]
    assert "line 401: not a JSON object" in notes(trace)["records_skipped"]


def nested(levels):
    return '{"arrival": 0, "departure": 1, "x": ' + "[" * (levels - 1) + "]" * (levels - 1) + "}\n"


REFUSED = {
    "empty": ("", "is empty"),
    "header only": ("arrival,departure\n", "no rows below its header"),
    "binary": (bytes(range(256)) * 9, "is binary"),
    "prose": ("Dear reader,\nthis is no table.\n", "no table of times"),
    "one time": ("arrival,colour\n1,red\n", "Pass --column arrival=NAME"),
    "one column": ("1\n2\n3\n", "traceq estimate"),
    "no header": ("0,1,2\n3,4,5\n", "--column arrival=1"),
    "two arrivals": ("arrival,arrival,departure\n0,1,2\n", "could be the arrival"),
    "doubtful duration": ("arrival,duration\n0,1\n", "could be the service or the response"),
    "words for times": ("arrival,departure\nsoon,later\n", 'values such as "soon"'),
    "mostly bad": ("arrival,departure\n" + "5,4\n" * 6 + "1,2\n", "6 of 7 records cannot be used"),
    "cut Parquet": (FRAME.to_parquet()[:-30], "damaged or cut off"),
    "cut gzip": (gzip.compress(GOOD.encode())[:-20], "damaged or cut off"),
    "cut JSON": (CONTAINERS["json array"][:-9], "Check that it is whole"),
    "long first line": ("a" * 300_000 + "\n", "over 256 KiB"),
    "long line": (GOOD + "1" * (2**20 + 1) + "\n" + PLAIN, "over 1 MiB"),
    "columns": ("a," * 10_001 + "\n1\n", "over 10,000 columns"),
    "nesting": (nested(101), "over 100 levels"),
    "nesting further down": (nested(2) * 9000 + nested(200_000), "over 100 levels"),
    "nesting in an array": ("[" * 200_000, "over 100 levels"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_bad_input_is_refused_with_its_cause(tmp_path, kind):
    content, cause = REFUSED[kind]
    message = refusal(tmp_path, content)
    assert cause in message
    assert "t.csv" in message


def test_input_at_the_limits_is_read(tmp_path):
    assert len(read(tmp_path, nested(100))) == 1
    assert len(read(tmp_path, '{"arrival": 0, "departure": 1, "x": "\\"' + "[" * 500 + '"}\n')) == 1
    assert len(read(tmp_path, "arrival,departure" + ",x" * 9998 + "\n0,1" + ",0" * 9998 + "\n")) == 1
    assert len(read(tmp_path, "arrival,departure,x\n0,1,a\n1,2," + "b" * (2**20 - 9) + "\n")) == 2


def test_a_missing_column_is_named_with_those_that_there_are(tmp_path):
    message = refusal(tmp_path, PLAIN, column={"arrival": "t_in"})
    assert 'no column "t_in". It has "arrival", "start", "departure"' in message


def test_a_pattern_log_is_called_by_its_own_format(tmp_path):
    message = refusal(tmp_path, "in 5 out 4\n", pattern=r"in (?P<arrival>\d+) out (?P<departure>\d+)")
    assert "(read as pattern)" in message


@pytest.mark.parametrize("kind", ["numbers", "dates", "events", "parquet", "json lines"])
def test_a_small_file_loads_neither_pandas_nor_numba(tmp_path, kind):
    dates = "id,station,arrival,departure\n" + "a,cpu,14/03/2025 9:00 AM,2025-03-14 09:01:00\n" * 1000
    check_small_file_is_light(saved(tmp_path, {"numbers": GOOD, "dates": dates, "events": EVENTS, **CONTAINERS}[kind]))


def test_a_series_reports_the_cells_that_it_leaves_out(tmp_path):
    path = saved(tmp_path, "name,wait\na,3\nb,NA\nc,1\nd,oops\ne,2.5\nTotal,6.5\n")
    values, name, remarks = read_values(str(path), None)
    assert values.tolist() == [3, 1, 2.5]
    assert name.endswith("column wait")
    assert [note.code for note in remarks] == ["records_skipped", "totals_skipped", "blanks_skipped"]
    assert "line 5" in remarks[0].message


@pytest.mark.parametrize(
    ("text", "column"),
    [("3\n1\n2.5\n", None), ("3 1 2.5\n", None), ("v\n3\n1\n2,5\n", None), ("7,3\n8,1\n9,2.5\n", "2")],
)
def test_a_series_keeps_file_order(tmp_path, text, column):
    assert read_values(str(saved(tmp_path, text)), column)[0].tolist() == [3, 1, 2.5]


def test_a_series_among_several_has_to_be_named(tmp_path):
    with pytest.raises(traceq.TraceError, match=r"arrival, start, departure\. Choose one with column"):
        read_values(str(saved(tmp_path, PLAIN)), None)
