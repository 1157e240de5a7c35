import gzip
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from readers.damage import check_light_damage_is_read
from readers.server_logs import assert_sound, damaged, dates, notes, streamed, visits_of, write

import traceq
from traceq.readers import blocks

LOG = """\
starting up
2025-03-14T12:00:01.500Z INFO [db] queued 100 ms, took 400 ms

2025-03-14T12:00:02.000Z WARN cache is cold
2025-03-14T12:00:03.000Z INFO [café] queued 0 ms, took 250 ms
"""
PATTERN = r"^(?P<departure>\S+) \w+ \[(?P<station>.+)\] queued (?P<wait_ms>\d+) ms, took (?P<service_ms>\d+) ms$"


def test_groups_are_roles_and_their_names_give_units(tmp_path):
    trace = traceq.read(write(tmp_path, LOG.replace("\n", "\r\n")), pattern=PATTERN, strict=True)
    assert [trace.stations[code].name for code in trace.rows.station] == ["db", "café"]
    assert dates(trace, trace.rows.arrival) == ["2025-03-14T12:00:01.000+00:00", "2025-03-14T12:00:02.750+00:00"]
    assert trace.rows.start - trace.rows.arrival == pytest.approx([0.1, 0])
    assert (trace.input.format, trace.input.used) == ("pattern", 2)
    assert trace.input.skipped == {"does not match --pattern": 2}
    assert "2 of 4 lines" in notes(trace)["lines_unmatched"]


def test_a_pattern_for_haproxy_agrees_with_its_own_reader(samples, tmp_path):
    lines = gzip.decompress((samples / "haproxy_maxconn2.log.gz").read_bytes()).decode().splitlines()
    # TR moves the arrival, and a pattern cannot add it.
    path = write(tmp_path, *(line for line in lines[:2000] if " app/app1 0/" in line))
    pattern = (
        r"\[(?P<arrival>[^]]+)\] \S+ (?P<class>(?P<station>\w+)/\S+) 0/(?P<wait_ms>\d+)/\d+/\d+/(?P<response_ms>\d+)"
    )
    assert visits_of(traceq.read(path, pattern=pattern)) == visits_of(traceq.read(path))


def test_a_duration_can_bring_its_own_unit(tmp_path):
    path = write(tmp_path, "2025-03-14 12:00:01 took 250ms", "2025-03-14 12:00:09 took 1.5s")
    rows = traceq.read(path, pattern=r"(?P<departure>.+) took (?P<response>\S+)").rows
    assert rows.departure - rows.arrival == pytest.approx([0.25, 1.5])


def test_lines_can_be_events(tmp_path):
    path = write(
        tmp_path, "t=0 #a joined", "t=1 #b joined", "t=1 #a began", "t=4 #a left", "t=4 #b began", "t=6 #b left"
    )
    events = {"arrival": "joined", "start": "began", "departure": "left"}
    rows = traceq.read(path, pattern=r"t=(?P<time>\d+) #(?P<job>\w+) (?P<event>\w+)", event=events).rows
    assert (rows.start - rows.arrival).tolist() == [1, 3]


@pytest.mark.parametrize(
    "pattern",
    [
        r"(in|from) (?<arrival>\d+) \((to) (?<departure>\d+)\)",
        r"in (?P<arrival>\d+) [](]to (?P<departure>[[:digit:](]+)",
        r"(?i)IN (?P<arrival>\d+) \Q(\Eto (?P<departure>\d+)",
    ],
)
def test_plain_groups_and_literal_brackets_are_allowed(tmp_path, pattern):
    rows = traceq.read(write(tmp_path, "in 3 (to 8)"), pattern=pattern).rows
    assert (rows.departure - rows.arrival).tolist() == [5]


def test_a_bad_value_is_reported_by_its_line_in_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 16)
    path = write(tmp_path, "noise", "", "1 2", "2 3", "noise", "noise", "9 4", "5 6")
    with pytest.raises(traceq.TraceError, match=r"server\.log, line 7: departure before arrival"):
        traceq.read(path, pattern=r"(?P<arrival>\d) (?P<departure>\d)", strict=True)


@pytest.mark.parametrize(("ending", "used"), [("3 4", 1), ("3 45 ms", 2)])
def test_a_number_that_may_be_cut_off_is_not_believed(tmp_path, ending, used):
    (tmp_path / "log").write_text(f"1 25 ms\n{ending}")
    account = traceq.read(tmp_path / "log", pattern=r"(?P<arrival>\d+) (?P<response>\d+)").input
    assert (account.records, account.used) == (2, used)


def test_bytes_that_are_no_text_spoil_nothing(tmp_path):
    (tmp_path / "log").write_bytes(b"1 \xff\xfe 2\n")
    assert len(traceq.read(tmp_path / "log", pattern=r"(?P<arrival>\d) .* (?P<departure>\d)")) == 1


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        (r"(\S+) (\d+)", "needs named groups"),
        (r"(?P<arrival>a)|(?P<arrival>b)", "each name once"),
        (r"(?P<arrival>\S+", "missing \\)"),
        (r"(?<=x)(?P<arrival>\S+)", "no lookaround"),
        (r"(?P<arrival>nowhere)", "no whole line matches.*'starting up'"),
        (r"queued (?P<wait>\d+)", "arrival"),
        ("[" * 10_001, "up to 10,000"),
        (None, "give a regular expression"),
    ],
    ids=range(8),
)
def test_a_pattern_that_cannot_work_says_why(tmp_path, pattern, message):
    with pytest.raises(traceq.TraceError, match=message):
        traceq.read(write(tmp_path, LOG), format="pattern", pattern=pattern)


def test_pieces_hold_the_same_visits(tmp_path, monkeypatch):
    paths = [write(tmp_path, LOG.replace("12:00", f"12:0{i}") * 4, name=f"log.{i}") for i in range(3)]
    whole = traceq.read(paths, pattern=PATTERN)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 100)
    pieces, ending = streamed("pattern", paths, 5, pattern=PATTERN)
    assert len(pieces) > 3
    assert visits_of(*pieces) == visits_of(whole)
    assert ending.trace.input == whole.input
    assert np.allclose(np.diff(ending.trace.span), np.diff(whole.span))


def test_a_small_log_needs_neither_compiler_nor_pandas(tmp_path):
    code = "import sys, traceq; traceq.read(sys.argv[1], pattern=sys.argv[2])"
    code += "; print({'numba', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, write(tmp_path, LOG), PATTERN], text=True) == "set()\n"


@settings(derandomize=True, max_examples=80, deadline=None, suppress_health_check=list(HealthCheck))
@given(damaged(LOG * 2), damaged(PATTERN))
def test_damage_to_log_or_pattern_gives_a_sound_trace_or_a_message(tmp_path, data, pattern):
    for text, regex in ((data, PATTERN), (LOG.encode(), pattern.decode(errors="surrogateescape"))):
        (tmp_path / "log").write_bytes(text)
        try:
            trace = traceq.read(tmp_path / "log", pattern=regex)
        except traceq.TraceError:
            continue
        assert_sound(trace)


def test_light_damage_is_read(tmp_path):
    check_light_damage_is_read(tmp_path, (LOG * 2).encode(), "pattern", pattern=PATTERN)
