import importlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st
from readers.damage import check_light_damage_is_read
from readers.server_logs import assert_sound, damaged, dates, notes, streamed, visits_of, write

import traceq
from traceq.readers import blocks
from traceq.trace import ABANDONED, COMPLETED, DROPPED

NGINX = (
    '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent"'
)
APACHE = r"%h %l %u %t \"%r\" %>s %b \"%{Referer}i\" \"%{User-Agent}i\""
COMBINED = '10.0.0.1 - - [14/Mar/2025:13:00:10 +0100] "GET /a HTTP/1.1" 200 512 "-" "curl/8.0 (x; y)"'
EPOCH = 1741953610  # that moment
TIMED = NGINX + " $request_time $msec"


@pytest.fixture
def recording(samples, monkeypatch):
    monkeypatch.syspath_prepend(samples)
    return importlib.import_module("record_nginx")


def test_a_real_nginx_log_gives_back_the_load_that_was_sent(samples, recording):
    rows = traceq.read(samples / "nginx_access.log", log_format=recording.LOG_FORMAT).rows
    sent, service = np.array(recording.PLAN).T
    assert len(rows) == len(sent)
    # Taking the stamp for the arrival would put each one out by its service time, 80 ms on average.
    assert np.std(rows.arrival - sent) < 0.001
    assert np.abs(np.sort(rows.departure - rows.arrival) - np.sort(service)).mean() < 0.002


def test_a_real_nginx_log_gives_n_and_leaves_the_wait_unknown(samples, recording):
    trace = traceq.read(samples / "nginx_access.log", log_format=recording.LOG_FORMAT)
    server = traceq.analyze(trace).to_dict()["stations"]["server"]
    assert server["mean_in_system"] == pytest.approx(sum(service for _, service in recording.PLAN) / 60, rel=0.02)
    assert server["wait"]["mean"] is None


@pytest.mark.parametrize(
    ("log_format", "text", "arrival"),
    [
        (TIMED, f"{COMBINED} 2.250 {EPOCH}.500", "08.250"),
        (NGINX + " rt=$request_time", f"{COMBINED} rt=2.250", "07.750"),
        (f"log_format timed '{NGINX} '\n   '$request_time';", f"{COMBINED} 2.250", "07.750"),
        ("${time_iso8601}|$host$request_uri|$request_time", "2025-03-14T07:00:10-05:00|a.b/c|2.250\r", "07.750"),
        ("$msec $request $upstream_addr $request_time", f"{EPOCH}.000 GET / HTTP/2 a:1, b:2 : c:3 2.250", "07.750"),
        ('{"t":$msec,"ua":"$http_x","d":$request_time}', rf'{{"t":{EPOCH}.000,"ua":"\",\"d\":1","d":2.250}}', "07.750"),
        (APACHE + " %D", f"{COMBINED} 2250000", "10.000"),
        (APACHE + " %D", COMBINED.replace("512", "-").replace("curl", r"\" \"") + " 2250000", "10.000"),
        (f'LogFormat "{APACHE} %T/%D" timed', f"{COMBINED} 2/2250000", "10.000"),
        (APACHE + " %D %{usec}t", f"{COMBINED} 2250000 {EPOCH}500000", "10.500"),
        (r"%{end:msec}t\t%{ms}T\t100%%", f"{EPOCH}500\t2250\t100%", "08.250"),
        ("[%{%d/%b/%Y %T}t.%{msec_frac}t %{%z}t] %{us}T", "[14/Mar/2025 17:30:10.125 +0530] 2250000", "10.125"),
        ("%{sec}t.%{usec_frac}t %400,501{X}i %D", f"{EPOCH}.125000 - 2250000", "10.125"),
    ],
)
def test_nginx_stamps_the_end_and_apache_the_start(tmp_path, both_ways, log_format, text, arrival):
    trace = traceq.read(write(tmp_path, text), log_format=log_format, timezone="UTC")
    assert dates(trace, trace.rows.arrival) == [f"2025-03-14T12:00:{arrival}+00:00"]
    assert trace.rows.departure - trace.rows.arrival == pytest.approx([2.25], abs=1e-12)


def test_dates_are_shown_in_the_zone_that_the_log_writes(tmp_path):
    trace = traceq.read(write(tmp_path, f"{COMBINED} 5"), log_format=APACHE + " %D")
    assert dates(trace, trace.rows.arrival) == ["2025-03-14T13:00:10.000+01:00"]
    assert trace.input.columns == {"arrival": "%t", "response": "%D", "outcome": "%>s", "size": "%b"}
    assert trace.rows.size.tolist() == [512]


def test_a_date_without_a_zone_is_in_the_zone_given(tmp_path):
    trace = traceq.read(write(tmp_path, "20250314130010 5"), log_format="%{%Y%m%d%H%M%S}t %D", timezone="Europe/Paris")
    assert trace.clock.origin + trace.rows.arrival[0] == EPOCH


def test_refusals_and_clients_that_leave_are_no_completions(tmp_path):
    lines = [f"{EPOCH + i}.000 0.100 {status}" for i, status in enumerate([200, 500, 499, 429, 503])]
    trace = traceq.read(write(tmp_path, *lines), log_format="$msec $request_time $status")
    assert trace.rows.outcome.tolist() == [COMPLETED, COMPLETED, ABANDONED, DROPPED, DROPPED]
    assert "2 requests with status 429 or 503 as dropped" in notes(trace)["status_outcomes"]


def test_servers_give_first_come_first_served_waits(tmp_path):
    path = write(tmp_path, f"{EPOCH + 2}.000 2.000", f"{EPOCH + 5}.000 4.000")
    rows = traceq.read(path, log_format="$msec $request_time", servers=1).rows
    assert (rows.start - rows.arrival).tolist() == [0, 1]


def test_whole_seconds_are_pointed_out_and_give_no_waits(tmp_path):
    path = write(tmp_path, f"{COMBINED} 1")
    assert notes(traceq.read(path, log_format=APACHE + " %T")).keys() == {"coarse_stamps", "coarse_durations"}
    with pytest.raises(traceq.TraceError, match="whole seconds"):
        traceq.read(path, log_format=APACHE + " %D", servers=2)


def test_variables_can_name_stations_and_classes_also_in_pieces(tmp_path, monkeypatch, both_ways):
    path = write(tmp_path, *(f"{EPOCH + i}.000 0.100 host{i % 3} {'PUT' if i % 2 else 'GET'}" for i in range(20)))
    options = {"log_format": "$msec $request_time $host $verb", "column": {"station": "host", "class": "$verb"}}
    trace = traceq.read(path, **options)
    assert [trace.stations[code].name for code in trace.rows.station[:4]] == ["host0", "host1", "host2", "host0"]
    assert [trace.classes[code] for code in trace.rows.job_class[:3]] == ["GET", "PUT", "GET"]
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 50)
    pieces, ending = streamed("access_log", [path], 8, **options)
    assert [len(piece) for piece in pieces] == [8, 8, 4]
    assert visits_of(*pieces) == visits_of(trace)
    assert ending.trace.input == trace.input


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (COMBINED, r"no duration\. Add `\$request_time \$msec`.*%D"),
        (COMBINED.partition(' "-"')[0], "no duration"),
        (COMBINED + " 0.250", "Pass nginx's log_format"),
    ],
)
def test_a_log_without_its_format_says_what_to_do(tmp_path, text, message):
    with pytest.raises(traceq.TraceError, match=message):
        traceq.read(write(tmp_path, text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log_format": NGINX}, "has no duration"),
        ({"log_format": "%{%H:%M:%S}t %D"}, "has no date and time"),
        ({"log_format": ' -  [] ""'}, "single quotes"),
        ({"log_format": "$msec$request_time"}, r"where \$msec ends"),
        ({"log_format": "%ci:%cp [%tr] %ft"}, "HAProxy"),
        ({"log_format": "$msec " * 5000}, "at most 10,000"),
        ({"log_format": NGINX + " $request_time"}, "line 1: does not match"),
        ({"log_format": NGINX + " $msec $request_time"}, "line 1: impossible"),
        ({"log_format": TIMED, "column": "class=host"}, r"no such variable. It has \$remote_addr"),
        ({"log_format": TIMED, "column": "wait=status"}, "only station and class"),
    ],
)
def test_a_format_that_cannot_work_says_why(tmp_path, options, message):
    with pytest.raises(traceq.TraceError, match=message):
        traceq.read(write(tmp_path, f"{COMBINED} 2.250 {EPOCH}.500"), **options)


def test_a_duration_that_may_be_cut_off_is_not_believed(tmp_path):
    (tmp_path / "log").write_text(f"{COMBINED} 2250000\n{COMBINED} 22")
    trace = traceq.read(tmp_path / "log", log_format=APACHE + " %D")
    assert (len(trace), trace.input.skipped) == (1, {"last line may be cut off": 1})


FUZZ = settings(derandomize=True, max_examples=80, deadline=None, suppress_health_check=list(HealthCheck))
WIDE = NGINX + " $request $upstream_addr $request_time $time_iso8601"
WIDE_LINE = f"{COMBINED} GET / HTTP/2 a:1, b:2 : c:3 2.250 2025-03-14T07:00:10-05:00\n"


@FUZZ
@given(
    st.tuples(st.just(WIDE.encode()), damaged(WIDE_LINE * 4)) | st.tuples(damaged(WIDE), st.just(WIDE_LINE.encode()))
)
def test_damage_to_log_or_format_gives_a_sound_trace_or_a_message(tmp_path, both_ways, case):
    log_format, data = case
    (tmp_path / "log").write_bytes(data)
    try:
        trace = traceq.read(tmp_path / "log", log_format=log_format.decode(errors="surrogateescape"))
    except traceq.TraceError:
        return
    assert_sound(trace)


def test_light_damage_is_read(tmp_path):
    check_light_damage_is_read(tmp_path, (WIDE_LINE * 4).encode(), "access-log", log_format=WIDE)
