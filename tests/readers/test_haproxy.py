import gzip
import pickle
import random
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from readers.damage import check_light_damage_is_read
from readers.server_logs import assert_sound, damaged, dates, notes, streamed, visits_of, write

import traceq
from traceq.readers import blocks
from traceq.trace import ABANDONED, COMPLETED, DROPPED

# Written by HAProxy 2.6, with two servers of maxconn 1 behind `app` and `timeout queue 300ms`.
HTTP = """\
127.0.0.1:56786 [18/Dec/2026:21:08:40.243] web web/<NOSRV> 0/-1/-1/-1/0 403 192 - - PR-- 1/1/0/0/0 0/0 "GET /deny"
127.0.0.1:56802 [18/Dec/2026:21:08:40.262] web web/<NOSRV> -1/1/-1/-1/0 500 208 - - PT-- 1/1/0/0/0 0/0 "GET /tarpit"
127.0.0.1:56814 [18/Dec/2026:21:08:40.282] web web/<NOSRV> 0/-1/-1/-1/0 302 83 - - LR-- 1/1/0/0/0 0/0 "GET /moved"
127.0.0.1:56846 [18/Dec/2026:21:08:40.323] web none/<NOSRV> 0/-1/-1/-1/0 503 217 - - SC-- 2/2/0/0/0 0/0 "GET /none"
127.0.0.1:56856 [18/Dec/2026:21:08:40.343] web st/<STATS> 0/0/0/0/0 200 40923 - - LR-- 2/2/0/0/0 0/0 "GET /stats"
127.0.0.1:56860 [18/Dec/2026:21:08:40.363] web web/<NOSRV> -1/-1/-1/-1/0 400 0 - - PR-- 2/2/0/0/0 0/0 "<BADREQ>"
127.0.0.1:56830 [18/Dec/2026:21:08:40.302] web dead/d1 0/0/-1/-1/201 503 217 - - SC-- 5/5/0/0/1 0/0 "GET /dead"
127.0.0.1:56908 [18/Dec/2026:21:08:40.444] web app/<NOSRV> 0/100/-1/-1/100 -1 0 - - CQ-- 4/4/3/0/0 0/1 "GET /gone"
127.0.0.1:56904 [18/Dec/2026:21:08:40.424] web app/<NOSRV> 0/300/-1/-1/300 503 217 - - sQ-- 4/4/3/0/0 0/1 "GET /late"
127.0.0.1:56876 [18/Dec/2026:21:08:40.383] web app/a1 0/0/0/500/500 200 52 - - ---- 3/3/2/0/0 0/0 "GET /a"
127.0.0.1:56920 [18/Dec/2026:21:08:40.715] web app/a1 0/169/0/11/180 200 52 - - ---- 2/2/1/0/0 0/1 "GET /waits"
127.0.0.1:56892 [18/Dec/2026:21:08:40.404] web app/a2 0/0/0/-1/702 504 198 - - sH-- 1/1/0/0/0 0/0 "GET /b"
"""
TCP = """\
127.0.0.1:54996 [18/Dec/2026:21:08:42.316] db db/<NOSRV> 101/-1/100 0 CD 4/4/3/0/0 0/1
127.0.0.1:54968 [18/Dec/2026:21:08:42.276] db db/<NOSRV> 302/-1/301 0 sQ 3/3/2/0/0 0/1
127.0.0.1:54960 [18/Dec/2026:21:08:42.255] db db/t1 1/0/500 60 -- 2/2/1/0/0 0/0
127.0.0.1:55008 [18/Dec/2026:21:08:42.586] db db/t1 170/0/180 60 -- 1/1/0/0/0 0/1
"""


def line(timers="0/0/0/5/5", time="12:00:00.000", day="06/Feb/2025", server="app/a1", queues="0/0", retries="0"):
    counters = f"1/1/1/1/{retries} {queues}"
    return f'10.0.1.2:33317 [{day}:{time}] web {server} {timers} 200 2750 - - ---- {counters} "GET / HTTP/1.1"'


def as_clf(text):
    """An HTTP line as `option httplog clf` writes it."""
    client, date, frontend, server, timers, status, size, _, _, state, counts, queues, request = text.split(" ", 12)
    address, port = client.split(":")
    names = " ".join(f'"{name}"' for name in (frontend, *server.split("/")))
    numbers = f"{timers} {state} {counts} {queues}".replace("/", " ")
    common = f'{address} - - {date[:-5]} +0000] {request} {status} {size} "" ""'
    return f'{common} {port} {date[-4:-1]} {names} {numbers} "" "" '


CLF = "".join(as_clf(text) + "\n" for text in HTTP.splitlines())


def tcp_line(client, start, total):
    return f"{client} [06/Feb/2025:12:00:{start / 1000:06.3f}] web app/a1 0/0/{total} 49 -- 1/1/0/0/0 0/0"


def wait_and_service(trace):
    """Of each visit, in ms."""
    rows = trace.rows
    return np.rint(1000 * np.array([rows.start - rows.arrival, rows.departure - rows.start])).T.tolist()


def served(start, departure, server="app/a1"):
    """A request that does not wait, by its ms after noon."""
    return line(f"0/0/0/0/{departure - start}", f"12:00:{start / 1000:06.3f}", server=server)


def servers_of(trace):
    return {name: station.servers for name, station in traceq.analyze(trace).stations.items()}


@pytest.mark.parametrize("maxconn", [2, 3])
def test_a_real_log_gives_its_mean_tw_and_its_maxconn(samples, maxconn):
    path = samples / f"haproxy_maxconn{maxconn}.log.gz"
    with gzip.open(path, "rt") as log:
        waits = [int(text.split()[4].split("/")[1]) for text in log]
    app = traceq.analyze(traceq.read(path)).to_dict()["stations"]["app"]
    assert app["wait"]["count"] == len(waits) > 7000
    assert app["wait"]["mean"] == pytest.approx(sum(waits) / len(waits) / 1000, rel=1e-9)
    assert app["servers"] == maxconn


@pytest.mark.parametrize("maxconn", [2, 3])
def test_service_in_a_real_log_is_what_each_request_asked_for(samples, maxconn):
    path = samples / f"haproxy_maxconn{maxconn}.log.gz"
    with gzip.open(path, "rt") as log:
        asked = np.mean([float(text.split("ms=")[1].split()[0]) for text in log]) / 1000
    rows = traceq.read(path).rows
    assert np.mean(rows.departure - rows.start) == pytest.approx(asked, abs=0.001)


def test_the_server_is_held_from_the_end_of_the_queue_to_the_end_of_the_transfer(tmp_path, both_ways):
    trace = traceq.read(write(tmp_path, line("10/20/30/69/209", "23:59:59.900", "29/Feb/2024", queues="0/1")))
    rows = trace.rows
    assert dates(trace, [*rows.arrival, *rows.start, *rows.departure]) == [
        "2024-02-29T23:59:59.910",
        "2024-02-29T23:59:59.930",
        "2024-03-01T00:00:00.109",
    ]
    assert rows.size.tolist() == [2750]


def test_each_way_of_ending_has_its_outcome(tmp_path, both_ways):
    trace = traceq.read(write(tmp_path, HTTP, TCP))
    rows = trace.rows
    ms = np.nan_to_num(np.rint(1000 * np.array([rows.start - rows.arrival, rows.departure - rows.arrival])), nan=-1)
    assert list(zip([trace.classes[code] for code in rows.job_class], rows.outcome, *ms, strict=True)) == [
        ("dead/d1", DROPPED, 0, 201),
        ("none/<NOSRV>", DROPPED, -1, 0),
        ("app/a1", COMPLETED, 0, 500),
        ("app/a2", COMPLETED, 0, 702),
        ("app/<NOSRV>", DROPPED, -1, 300),
        ("app/<NOSRV>", ABANDONED, -1, 100),
        ("app/a1", COMPLETED, 169, 180),
        ("db/t1", COMPLETED, 0, 500),
        ("db/<NOSRV>", DROPPED, -1, 301),
        ("db/<NOSRV>", ABANDONED, -1, 100),
        ("db/t1", COMPLETED, 170, 180),
    ]
    assert servers_of(trace) == {"none": 1, "dead": 1, "app": 2, "db": 1}
    assert trace.input.skipped == {"answered by HAProxy itself": 1, "ended before any queue": 4}
    assert notes(trace)["unanswered"].startswith("1 request ")
    assert "At db," in notes(trace)["tcp_wait_padded"]


def test_a_client_that_leaves_a_servers_own_queue_never_starts(tmp_path):
    gone = line("0/40/-1/-1/40", queues="3/0").replace("----", "CQ--")
    trace = traceq.read(write(tmp_path, gone))
    assert trace.rows.outcome.tolist() == [ABANDONED]
    assert np.isnan(trace.rows.start).all()
    assert "At app," in notes(trace)["server_queues"]


def test_a_tcp_wait_that_is_1_ms_over_the_total_is_cut_to_it(tmp_path):
    rows = traceq.read(write(tmp_path, "::1:5 [06/Feb/2025:12:00:00.000] db db/t1 1/0/0 0 -- 1/1/0/0/0 0/1")).rows
    assert rows.arrival == rows.start == rows.departure


@pytest.mark.parametrize("layout", [str, as_clf], ids=["plain", "clf"])
@pytest.mark.parametrize(
    ("text", "expected", "codes"),
    [
        (line("5/30/0/70/105", queues="0/1"), [30, 70], set()),
        (line("5/30/0/70/105", queues="1/0"), [30, 70], {"server_queues"}),
        (line("5/30/0/70/105"), [0, 100], {"tw_without_queue"}),
        (line("5/1/0/70/76"), [0, 71], set()),
        (line("0/200/1/20/221", retries="+1"), [0, 221], {"retries"}),
        (line("0/200/1/20/221", retries="+0"), [0, 221], {"retries"}),
        (line("0/0/102/54/156", retries="10"), [0, 156], {"retries"}),
        (line("0/80/200/20/300", retries="1", queues="0/2"), [80, 220], {"retries"}),
        (line("0/200/-1/-1/600", retries="+3").replace("----", "sC--"), [0, 600], {"retries"}),
    ],
    ids=["first in queue", "pinned", "held", "rounding", "redispatch", "+0", "same server", "queued too", "failed"],
)
def test_tw_is_a_wait_only_where_the_request_queued(tmp_path, both_ways, layout, text, expected, codes):
    trace = traceq.read(write(tmp_path, layout(text)))
    assert wait_and_service(trace) == [expected]
    assert set(notes(trace)) - {"clf_dates"} == codes


def test_a_retry_that_may_be_inside_a_wait_is_pointed_out(tmp_path):
    lines = line("0/80/0/20/100", retries="+1", queues="0/2"), line("0/80/0/20/100", server="b/b1", retries="+1")
    assert "At app, some of them also queued" in notes(traceq.read(write(tmp_path, *lines)))["retries"]


def test_tw_is_a_wait_in_a_line_that_lacks_the_queue_positions(tmp_path, both_ways):
    assert wait_and_service(traceq.read(write(tmp_path, line("0/30/0/70/100").partition(" 1/1")[0]))) == [[30, 70]]


def test_an_inspect_delay_is_no_wait(tmp_path, both_ways):
    trace = traceq.read(write(tmp_path, "::1:5 [06/Feb/2025:12:00:00.000] db db/t1 101/1/205 60 -- 1/1/0/0/0 0/0"))
    assert wait_and_service(trace) == [[0, 205]]


@pytest.mark.parametrize("layout", [str, as_clf], ids=["plain", "clf"])
@pytest.mark.parametrize("state", ["LC--", "PC--"])
def test_a_servers_redir_is_no_drop(tmp_path, both_ways, layout, state):
    redirected = line("0/0/-1/-1/0").replace(" 200 ", " 302 ").replace("----", state)
    trace = traceq.read(write(tmp_path, layout(line()), layout(redirected)), strict=True)
    assert trace.rows.outcome.tolist() == [COMPLETED]
    assert trace.input.skipped == {"answered by HAProxy itself": 1}


@pytest.mark.parametrize(
    ("second_client", "second_start", "noted"),
    [("10.0.0.1:700", 51, True), ("10.0.0.1:700", 49, True), ("10.0.0.1:700", 90, False), ("10.0.0.1:701", 50, False)],
)
def test_tcp_lines_that_follow_on_one_connection_are_keep_alive(
    tmp_path, both_ways, second_client, second_start, noted
):
    lines = tcp_line("10.0.0.1:700", 0, 50), tcp_line("10.0.0.2:9", 10, 60), tcp_line(second_client, second_start, 650)
    assert ("keep_alive" in notes(traceq.read(write(tmp_path, *lines)))) == noted


def test_a_unix_socket_or_one_port_used_again_is_not_keep_alive(tmp_path):
    unix = [tcp_line("unix:1", 50 * i, 50) for i in range(5)]
    by_chance = [tcp_line(f"10.0.0.1:{max(i, 1)}", 50 * i, 50) for i in range(200)]
    for lines in (unix, by_chance):
        assert "keep_alive" not in notes(traceq.read(write(tmp_path, *lines)))


def test_clf_gives_what_the_plain_layout_gives(tmp_path, both_ways):
    plain, clf = traceq.read(write(tmp_path, HTTP)), traceq.read(write(tmp_path, CLF), strict=True)
    assert (clf.input.format, clf.input.skipped) == ("haproxy", plain.input.skipped)
    assert visits_of(clf) == visits_of(plain)
    assert set(notes(clf)) == {*notes(plain), "clf_dates"}


def test_real_clf_lines_among_others(tmp_path, both_ways):
    start = "Dec 20 02:32:41 lb haproxy[7]: 127.0.0.1 - - [20/Dec/2026:02:32:40 +0000] "
    path = write(
        tmp_path,
        start
        + '"GET /1 HTTP/1.1" 200 52 "" "" 48720 467 "web" "app" "a" 0 81 0 101 182 ---- 18 2 1 0 0 0 1 "" "" "x" ',
        start + '"GET / HTTP/1.1" 200 52 "-" "curl/8"',  # a web server's
        start + '"TCP " 000 60 "" "" 48722 500 "db" "db" "t" 0 30 1 90 12 ---- 1 1 0 0 0 0 1 "" "" ',
    )
    trace = traceq.read(path, format="haproxy", strict=True)
    assert dates(trace, trace.rows.arrival) == ["2026-12-20T02:32:40.467", "2026-12-20T02:32:40.500"]
    assert (wait_and_service(trace), trace.classes) == ([[81, 101], [30, 60]], ("app/a", "db/t"))


def test_clf_dates_are_utc_and_plain_ones_are_local(tmp_path):
    # 02:30 never was in Paris on that day, and 02:30 UTC was 04:30 there.
    lines = as_clf(line(day="30/Mar/2025", time="02:30:00.000")), line(day="30/Mar/2025", time="04:30:01.000")
    trace = traceq.read(write(tmp_path, *lines), timezone="Europe/Paris", strict=True)
    assert dates(trace, trace.rows.arrival) == ["2025-03-30T04:30:00.000+02:00", "2025-03-30T04:30:01.000+02:00"]
    assert trace.classes == ("app/a1",)


@pytest.mark.parametrize("memory", [None, "1GB"])
def test_clf_has_the_same_fields(tmp_path, memory):
    failed = line().replace(" 200 ", " 502 ").replace("GET /", "POST /pay?x=1").replace(" web ", " web~ ")
    path = write(tmp_path, as_clf(failed), failed, as_clf(line(server="img/c")))
    by = "frontend,server,client,status,termination,method,path"
    found = traceq.analyze(path, by=by, where="backend = app", memory=memory)
    assert list(found.classes) == ["web / a1 / 10.0.1.2 / 502 / -- / POST / /pay"]
    assert found.system.errors == 2


def test_prefixes_and_other_lines_change_nothing(tmp_path, both_ways):
    prefixes = ["Feb  6 12:14:14 lb haproxy[14389]: ", "", "<134>1 2025-02-06T12:14:14+01:00 lb haproxy 7 - [a b] "]
    requests = [served(10 * i, 10 * i + 25) for i in range(6)]
    others = [
        "Feb  6 12:14:14 lb haproxy[1]: Server app/a1 is DOWN, reason: Layer4 timeout. 0 sessions active",
        "10.0.1.2:33317 [06/Feb/2025:12:00:00.000] web/1: SSL handshake failure",
        "[NOTICE]   (1) : New worker (8) forked",
    ]
    mixed = [prefixes[i % 3] + request + "\r" for i, request in enumerate(requests)]
    trace = traceq.read(write(tmp_path, *others, "", *mixed), strict=True)
    assert visits_of(trace) == visits_of(traceq.read(write(tmp_path, *requests)))
    assert (trace.input.used, trace.input.skipped) == (6, {"not a request line": 3})


@pytest.mark.parametrize(("second_start", "servers"), [(50, 1), (48, 1), (47, 2)])
def test_an_overlap_of_2_ms_is_rounding_and_one_of_3_ms_is_not(tmp_path, second_start, servers):
    trace = traceq.read(write(tmp_path, served(0, 50), served(second_start, 90)))
    assert servers_of(trace) == {"app": servers}
    assert "lower bound" in notes(traceq.analyze(trace))["servers_inferred"]


@pytest.mark.parametrize("order", [None, 1, 2], ids=["shuffled", "by start", "by end"])
def test_servers_are_the_peak_of_a_plain_count(tmp_path, monkeypatch, both_ways, order):
    monkeypatch.setattr("traceq.stretches.ROWS", 128)
    monkeypatch.setattr("traceq.stretches._STEP", 2)
    draw = random.Random(1)
    stays = [(f"b{draw.randrange(30)}", t := draw.randrange(300), t + draw.randrange(60)) for _ in range(400)]
    if order:
        stays.sort(key=lambda stay: stay[order])
    trace = traceq.read(write(tmp_path, *(served(a, d, f"{b}/s{d % 3}") for b, a, d in stays)))
    for name, servers in servers_of(trace).items():
        own = [(a, d) for b, a, d in stays if b == name]
        assert servers == max(sum(a + 2 <= t < d for a, d in own) for t in range(360))


def test_a_change_in_any_part_of_the_date_is_seen(tmp_path, both_ways):
    days = ["06/Feb/2025", "16/Feb/2025", "16/Mar/2025", "16/May/2025", "16/May/2125", "16/May/2126", "16/May/2126"]
    arrival = traceq.read(write(tmp_path, *(line(day=day) for day in days))).rows.arrival
    assert (np.diff(arrival) / 86_400).tolist() == [10, 28, 61, 36_524, 365, 0]


def test_given_servers_replace_the_inferred_ones_and_their_note(tmp_path):
    trace = traceq.read(write(tmp_path, served(0, 50)), servers=8)
    assert trace.stations[0].servers == 8
    assert "servers_inferred" not in notes(traceq.analyze(trace))


def test_logasap_leaves_the_service_unknown(tmp_path):
    path = write(tmp_path, line("0/7/0/5/+12", queues="0/1"), line("0/7/0/5/12", server="other/o1", queues="0/1"))
    trace = traceq.read(path)
    stations = traceq.analyze(trace).to_dict()["stations"]
    assert stations["app"]["wait"]["mean"] == pytest.approx(0.007)
    assert stations["app"]["service"]["mean"] is None
    assert stations["other"]["service"]["mean"] == pytest.approx(0.005)
    (piece,), ending = streamed("haproxy", [path], 10)
    mended = pickle.loads(pickle.dumps(ending.complete))(piece.rows)
    assert visits_of(replace(piece, rows=mended)) == visits_of(trace)


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (line("0/0/0/0/0/5/5"), "not in the HTTP or TCP layout"),
        (line("0/-2/0/5/5"), "not in the HTTP or TCP layout"),
        (line("0/0/0/5/123").partition("3 200")[0], "not in the HTTP or TCP layout"),
        (line("0/9/0/5/5"), "timers contradict each other"),
        (line("0/0/0/5/99999999999"), "timers contradict each other"),
        (line(day="29/Feb/2025"), "impossible date"),
        (line(day="06/Fev/2025"), "impossible date"),
        (line(time="24:00:00.000"), "impossible date"),
    ],
)
def test_a_bad_line_is_counted_and_named(tmp_path, monkeypatch, bad, reason):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 150)
    path = write(tmp_path, line(), "", line(), bad)
    assert traceq.read(path).input.skipped == {reason: 1}
    with pytest.raises(traceq.TraceError, match=f"line 4: {reason}"):
        traceq.read(path, strict=True)


def test_a_time_zone_mends_the_hour_that_spring_skips(tmp_path):
    path = write(tmp_path, *(line(day="30/Mar/2025", time=time) for time in ("01:59:59.000", "03:00:01.000")))
    assert np.diff(traceq.read(path).rows.arrival) == [3602]
    trace = traceq.read(path, timezone="Europe/Paris")
    assert np.diff(trace.rows.arrival) == [2]
    assert dates(trace, trace.rows.arrival)[1] == "2025-03-30T03:00:01.000+02:00"


def test_a_clock_that_goes_back_an_hour_is_pointed_out(tmp_path):
    path = write(tmp_path, *(line(day="26/Oct/2025", time=time) for time in ("02:59:59.000", "02:00:01.000")))
    assert "line 2" in notes(traceq.read(path))["clock_set_back"]


def test_blocks_files_and_pieces_give_one_answer(samples, tmp_path, monkeypatch):
    lines = gzip.decompress((samples / "haproxy_maxconn2.log.gz").read_bytes()).decode().splitlines()[:300]
    lines += (HTTP + TCP).splitlines()
    whole = traceq.read(write(tmp_path, *lines))
    paths = [write(tmp_path, *lines[150:], name="log"), write(tmp_path, *lines[:150], name="log.1")]
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 700)
    pieces, ending = streamed("haproxy", paths, 50)
    assert [len(piece) for piece in pieces] == [50] * 6 + [11]
    assert visits_of(*pieces) == visits_of(traceq.read(paths)) == visits_of(whole)
    assert ending.trace.stations == traceq.read(paths).stations
    assert (ending.trace.input.used, ending.trace.input.skipped) == (whole.input.used, whole.input.skipped)
    assert dates(ending.trace, ending.trace.span) == dates(whole, whole.rows.span())


def test_a_small_log_needs_neither_compiler_nor_pandas(tmp_path):
    code = "import sys, traceq; traceq.read(sys.argv[1]); print({'numba', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, write(tmp_path, HTTP)], text=True) == "set()\n"


@settings(derandomize=True, max_examples=80, deadline=None, suppress_health_check=list(HealthCheck))
@given(damaged(HTTP + TCP + CLF))
def test_damage_gives_a_sound_trace_or_a_message(tmp_path, both_ways, data):
    (tmp_path / "log").write_bytes(data)
    try:
        trace = traceq.read(tmp_path / "log", format="haproxy")
    except traceq.TraceError:
        return
    assert_sound(trace)


def test_light_damage_is_read(tmp_path):
    check_light_damage_is_read(tmp_path, (HTTP + TCP).encode(), "haproxy")
