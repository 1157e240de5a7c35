"""What the tests of the server-log readers share."""

import importlib
from contextlib import ExitStack

import numpy as np
from hypothesis import strategies as st

from traceq.readers import open_sources
from traceq.readers.options import ReadOptions
from traceq.trace import UNFINISHED, Visits


def write(folder, *lines, name="server.log"):
    path = folder / name
    path.write_text("".join(line + "\n" for line in lines))
    return path


def notes(trace):
    return {note.code: note.message for note in trace.notes}


def dates(trace, offsets):
    return [trace.clock.date(offset).isoformat(timespec="milliseconds") for offset in offsets]


def streamed(reader, paths, rows, **options):
    """The pieces that a reader's `stream` emits, and its ending."""
    pieces, settings = [], ReadOptions.among(options)
    with ExitStack() as stack:
        sources = open_sources([str(path) for path in paths], stack, settings)
        ending = importlib.import_module(f"traceq.readers.{reader}").stream(sources, settings, pieces.append, rows)
    return pieces, ending


def visits_of(*traces):
    """The visits of whole traces or pieces, in a form that depends on neither codes, origin nor order."""
    found = []
    for trace in traces:
        rows = trace.rows
        times = [trace.clock.nanoseconds(t).astype(str) for t in (rows.arrival, rows.start, rows.departure)]
        classes = [""] * len(rows) if rows.job_class is None else [trace.classes[code] for code in rows.job_class]
        found += zip([trace.stations[code].name for code in rows.station], classes, *times, rows.outcome, strict=True)
    return sorted(found)


def assert_sound(trace):
    rows: Visits = trace.rows
    assert np.isfinite(rows.arrival).all()
    assert (np.isnan(rows.departure) == (rows.outcome == UNFINISHED)).all()
    assert not ((rows.start < rows.arrival) | (rows.departure < rows.start) | (rows.departure < rows.arrival)).any()
    assert 0 <= rows.station.min() <= rows.station.max() < len(trace.stations)
    assert trace.input.used == len(rows)


@st.composite
def damaged(draw, text):
    """The text with a few stretches cut out or overwritten, and perhaps without its end."""
    data = bytearray(text.encode())
    patches = st.binary(max_size=3) | st.sampled_from([b"\n", b"-1", b"/", b" ", b'"', b"\\", b"9" * 20, b"+", b"\r"])
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 6))] = draw(patches)
    return bytes(data[: draw(st.none() | st.integers(0, len(data)))])
