"""Every format with local times converts them alike."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from readers.server_logs import notes, write

import traceq
from traceq.clock import days_since_1970, to_utc

# A header, and a line for a visit of no length at the time t, whose station is named s where the format has one.
FORMATS = {
    "table": ("station,arrival,start,departure", "{s},{t:%F %T},{t:%F %T},{t:%F %T}"),
    "sacct": ("Cluster|Submit|Start|End", "{s}|{t:%FT%T}|{t:%FT%T}|{t:%FT%T}"),
    "haproxy": ("", "::1:5 [{t:%d/%b/%Y:%T}.000] web {s}/a 0/0/0/0/0 200 1 - - ---- 1/1/1/1/0 0/0"),
    "access-log": ("", "{t:%F %T} 0 {s}"),
}
APACHE = {"log_format": "%{%F %T}t %D %v", "column": {"station": "%v"}}


def read(folder, format, *times, **options):
    header, line = FORMATS[format]
    lines = [line.format(t=datetime.fromisoformat(text), s=f"s{i}") for i, text in enumerate(times)]
    options |= APACHE if format == "access-log" else {}
    return traceq.read(write(folder, header, *lines), format=format, timezone="Europe/Paris", **options)


def in_utc(trace, offsets):
    return [f"{trace.clock.date(offset).astimezone(UTC):%F %T}" for offset in offsets]


@pytest.mark.parametrize("format", FORMATS)
def test_times_on_either_side_of_a_change(tmp_path, both_ways, format):
    local = ["2025-03-30 01:59:59", "2025-03-30 03:00:00", "2025-10-26 01:59:59", "2025-10-26 03:00:00"]
    utc = ["2025-03-30 00:59:59", "2025-03-30 01:00:00", "2025-10-25 23:59:59", "2025-10-26 02:00:00"]
    trace = read(tmp_path, format, *local, strict=True)
    assert in_utc(trace, trace.rows.arrival) == in_utc(trace, trace.rows.departure) == utc


@pytest.mark.parametrize("format", FORMATS)
def test_a_time_that_the_clocks_skipped_is_a_bad_record(tmp_path, both_ways, format):
    local = ["2025-03-30 01:30:00", "2025-03-30 02:30:00", "2025-03-30 03:30:00"]
    trace = read(tmp_path, format, *local)
    assert in_utc(trace, trace.rows.arrival) == ["2025-03-30 00:30:00", "2025-03-30 01:30:00"]
    assert [station.name for station in trace.stations] == ["s0", "s2"]
    assert (trace.input.used, trace.input.skipped) == (2, {"local time that never was": 1})
    assert "line 3: local time that never was" in notes(trace)["records_skipped"]
    with pytest.raises(traceq.TraceError, match=r"(?s)line 3: .*The clocks in Europe/Paris jumped"):
        read(tmp_path, format, *local, strict=True)


@pytest.mark.parametrize(
    ("format", "note"),
    [
        ("table", "repeated_hour"),
        ("sacct", "ambiguous_times"),
        ("haproxy", "clock_set_back"),
        ("access-log", "clock_set_back"),
    ],
)
def test_without_evidence_a_time_that_comes_twice_is_the_first_with_a_note(tmp_path, format, note):
    trace = read(tmp_path, format, "2025-10-26 02:59:59", "2025-10-26 02:00:01")
    assert in_utc(trace, trace.rows.arrival) == ["2025-10-26 00:00:01", "2025-10-26 00:59:59"]
    assert note in notes(trace)


def test_a_request_that_is_stamped_at_its_end_may_begin_before_the_change(tmp_path):
    path = write(tmp_path, "2025-03-30 03:00:01 2000000")
    trace = traceq.read(path, log_format="%{end:%F %T}t %D", timezone="Europe/Paris")
    assert in_utc(trace, [*trace.rows.arrival, *trace.rows.departure]) == ["2025-03-30 00:59:59", "2025-03-30 01:00:01"]


# Changes at midnight, by half an hour, at 00:01, and by a whole day.
@pytest.mark.parametrize(
    ("zone", "year"),
    [("America/Santiago", 2024), ("Australia/Lord_Howe", 2024), ("America/St_Johns", 2005), ("Pacific/Apia", 2011)],
)
def test_the_converter_agrees_with_the_standard_library_through_a_year(zone, year):
    walls = [datetime(year, 1, 1) + timedelta(minutes=minute) for minute in range(0, 366 * 1440, 23)]
    utc = to_utc(np.array([wall.replace(tzinfo=UTC).timestamp() for wall in walls]), zone)
    first, second = ([wall.replace(tzinfo=ZoneInfo(zone), fold=fold).timestamp() for wall in walls] for fold in (0, 1))
    exists = [datetime.fromtimestamp(t, ZoneInfo(zone)).replace(tzinfo=None) for t in first] == np.array(walls)
    assert (utc.earlier.tolist(), utc.later.tolist()) == (first, second)
    assert utc.skipped.any() and (utc.skipped != exists).all()


def test_unknown_times_stay_unknown():
    utc = to_utc(np.array([np.nan, np.inf, 7200e3]), "+01:00", ticks=1000, origin=86400)
    np.testing.assert_equal(utc.earlier, [np.nan, np.inf, 3600e3])
    assert not utc.skipped.any() and not len(to_utc(np.empty(0), "Europe/Paris").earlier)


def test_day_numbers_agree_with_the_standard_library():
    days = [date(1899, 1, 1) + timedelta(days) for days in range(0, 130_000, 11)]
    year, month, day = np.array([(one.year, one.month, one.day) for one in days]).T
    assert days_since_1970(year, month, day).tolist() == [(one - date(1970, 1, 1)).days for one in days]
