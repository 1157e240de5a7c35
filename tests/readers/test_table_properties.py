"""What must not matter: row order, blocks, threads and streaming. And damage, which must never crash."""

import random
from datetime import UTC, datetime

import pandas as pd
import pytest
from hypothesis import given, settings
from readers.damage import FUZZ, damaged, notes, read_or_refuse
from readers.tables import read, saved, streamed, visits

import traceq
from traceq.readers import blocks, table

EPOCH = 1741953600


def network(seed, jobs=40):
    """Visits in quarter seconds, with many ties, as `visits` lists them."""
    draw, rows = random.Random(seed), []
    for job in range(jobs):
        now = EPOCH + draw.randrange(4 * jobs) / 4
        for _ in range(draw.randint(1, 3)):
            start = now + draw.randrange(3) / 4
            end = start + draw.randrange(1, 5) / 4
            if draw.random() < 0.1:
                rows.append((draw.choice("ab"), now, -1, end, "abandoned", job))
                break
            rows.append((draw.choice("ab"), now, start, end, "completed", job))
            now = end
    return sorted(rows)


def iso(time):
    return "" if time < 0 else datetime.fromtimestamp(time, UTC).isoformat()


def as_lines(rows, layout):
    """A header and records."""
    if layout == "events":
        return "job,station,event,time", [
            f"{job},{station},{event},{time}"
            for station, *stamps, outcome, job in rows
            for event, time in zip(("arrival", "start", outcome), stamps, strict=True)
            if time >= 0
        ]
    if layout == "json":
        form = '{{"job": {5}, "station": "{0}", "arrival": {1}, "start": {2}, "departure": {3}}}'
        return "", [form.format(*row).replace("-1", "null") for row in rows]
    header, record = {
        "numbers": ("arrival,start,departure", lambda *stamps: ",".join(map(str, stamps)).replace("-1", "NA")),
        "dates": ("arrival,start,departure", lambda *stamps: ",".join(map(iso, stamps))),
        "durations": ("arrival,wait_ms,response_s", lambda a, s, d: f"{a},{(s - a) * 1000 if s > 0 else ''},{d - a}"),
        "quoted": ("memo,arrival,start,departure", lambda *stamps: '"a,\n""b""",' + ",".join(map(iso, stamps))),
        "service": ("arrival,service", lambda a, s, d: f"{a},{d - a}"),
        "steps": ("start,end", lambda a, s, d: f"{max(a, s)},{d}"),
    }[layout]
    return f"job,station,{header}", [f"{job},{station},{record(*stamps)}" for station, *stamps, _, job in rows]


def text_of(header, lines):
    return "\n".join([header, *lines, ""])


STREAMABLE = ["numbers", "dates", "durations", "quoted", "json"]


@pytest.mark.parametrize("layout", [*STREAMABLE, "events"])
@pytest.mark.parametrize("seed", range(3))
def test_every_layout_gives_back_the_visits_in_any_order_and_blocks(tmp_path, monkeypatch, layout, seed):
    rows = network(seed)
    header, lines = as_lines(rows, layout)
    random.Random(seed).shuffle(lines)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", [1 << 22, 1000, 150][seed])
    monkeypatch.setenv("TRACEQ_THREADS", str(seed + 1))
    assert visits(read(tmp_path, text_of(header, lines), strict=True)) == rows


@pytest.mark.parametrize("layout", ["numbers", "dates", "events", "service", "steps"])
def test_row_order_changes_no_result(tmp_path, layout):
    header, lines = as_lines(network(7, jobs=600), layout)
    before = traceq.analyze(read(tmp_path, text_of(header, lines))).to_dict()
    random.Random(1).shuffle(lines)
    assert traceq.analyze(read(tmp_path, text_of(header, lines))).to_dict() == before


def test_lines_are_counted_across_blocks_and_files(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 300)
    header, lines = as_lines(network(1), "quoted")
    good = saved(tmp_path, text_of(header, lines), "good.csv")
    bad = saved(tmp_path, text_of(header, [*lines[:50], "", "1,a,,soon,,", *lines[50:]]), "bad.csv")
    assert "bad.csv, line 103: unreadable arrival" in notes(traceq.read([good, bad]))["records_skipped"]


def test_many_stations_keep_their_names_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 2000)
    rows = [(f"s{t * 7919 % 900}", t, t, t + 1, "completed") for t in range(3000)]
    lines = [f"{' ' * (t % 2)}{name},{t},{t},{t + 1}" for name, t, *_ in rows]
    assert visits(read(tmp_path, text_of("station,arrival,start,departure", lines))) == sorted(rows)


@pytest.mark.parametrize("layout", [*STREAMABLE, "parquet"])
def test_streaming_gives_the_same_visits_in_bounded_pieces(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 1000)
    monkeypatch.setattr("traceq.readers.table.opening.columnar._CHUNK_ROWS", 30)
    rows = network(3, jobs=200)
    header, lines = as_lines(rows, "numbers" if layout == "parquet" else layout)
    path = saved(tmp_path, text_of(header, lines))
    if layout == "parquet":
        pd.read_csv(path).to_parquet(path)
    pieces, ending = streamed(table, [path], 50)
    assert sorted(row for piece in pieces for row in visits(piece)) == rows
    assert max(map(len, pieces)) < 100
    whole = traceq.read(path)
    assert (ending.input, ending.stations) == (whole.input, whole.stations)
    assert notes(whole).keys() == notes(ending).keys() - {"sums_in_pieces"}
    assert [ending.clock.date(t) for t in ending.span] == [whole.clock.date(t) for t in whole.span]


def test_streaming_knows_only_at_the_end_that_a_station_has_no_starts(tmp_path):
    path = saved(tmp_path, "station,arrival,start,departure\na,0,,1\nb,0,,1\na,2,2,3\n")
    pieces, _ = streamed(table, [path], 50)
    assert [row[-1] for row in visits(pieces[0])] == ["abandoned", "completed", "completed"]


DAILY = [f"{n},desk,2025-03-{day} 09:0{n},2025-03-{day} 09:1{n}" for day in (13, 14) for n in range(1, 6)]


@pytest.mark.parametrize("layout", ["events", "service", "steps", "daily ids"])
def test_what_needs_all_rows_at_once_is_not_streamed(tmp_path, layout):
    content = ("id,station,arrival,departure", DAILY) if layout == "daily ids" else as_lines(network(1), layout)
    with pytest.raises(traceq.TraceError, match="cannot be read in pieces"):
        streamed(table, [saved(tmp_path, text_of(*content))], 50)


SAMPLES = {layout: text_of(*as_lines(network(2, jobs=5), layout)) for layout in [*STREAMABLE, "events", "service"]}
SAMPLES |= {
    "spreadsheet": "Calls\nDate;Arrival;Wait;Service (s);Status\n14.03.2025;11:59 PM;0:03:20;1,5;served\n"
    "15.03.2025;0:05;0:00:10;NA;hang up\n15.03.2025;9:05;0:00:00;12;served\n",
    "blanks": "".join(f" {3 * t}.25\t{t % 3}.5\n" for t in range(12)),
    "jmeter": "timeStamp,elapsed,label,threadName,allThreads\n1741953600000,9,A,t,1\n1741953600001,5,A-0,t,1\n",
    "vidigi": "entity_id,event_type,event,time\n1,queue,q,0\n1,resource_use,w,1\n1,resource_use_end,w,4\n2,queue,q,2\n",
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_is_refused_or_leaves_sound_visits(tmp_path, monkeypatch, kind):
    monkeypatch.setenv("TRACEQ_COMPILE", "always" if kind == "events" else "never")
    assert read_or_refuse(tmp_path, SAMPLES[kind].encode(), "table")

    @settings(FUZZ, max_examples=30)
    @given(damaged(SAMPLES[kind].encode()))
    def check(data):
        read_or_refuse(tmp_path, data, "table")

    check()
