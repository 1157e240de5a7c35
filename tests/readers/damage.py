"""What the tests of the readers share: damaged files, and what a reader must make of them."""

import subprocess
import sys

import numpy as np
from hypothesis import HealthCheck, settings, strategies as st

import traceq
from traceq.trace import UNFINISHED

FUZZ = settings(
    derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
SCRAPS = [
    b"",
    b"9" * 19,
    b"999999",
    b"-1",
    b"1e99",
    b"null",
    b"\xff",
    *(bytes([c]) for c in b'0159\n\r |.,:-+[]{}"QDCXRF'),
]


def notes(trace):
    return {note.code: note.message for note in trace.notes}


def times(trace, scale=1):
    """(arrival, start, departure) of each visit, with None for unknown."""
    rows = np.column_stack([trace.rows.arrival, trace.rows.start, trace.rows.departure]).tolist()
    return [tuple(None if t != t else t if scale == 1 else round(t * scale, 6) for t in row) for row in rows]


def apply_edits(data, edits):
    for at, length, scrap in edits:
        data = data[:at] + scrap + data[at + length :]
    return data


class Damaged(bytes):
    """A damaged file that remembers the sound `sample` that it was made from."""

    def __new__(cls, data, sample=b""):
        self = super().__new__(cls, data)
        self.sample = sample
        return self


def damaged(sample):
    edit = st.tuples(st.integers(0, len(sample)), st.sampled_from([0, 1, 1, 2, 9, 5000]), st.sampled_from(SCRAPS))
    return st.lists(edit, min_size=1, max_size=4).map(lambda edits: Damaged(apply_edits(sample, edits), sample))


def check_light_damage_is_read(folder, sample, format, **options):
    """One line of junk before the last must cost no visit. Without this, refusing every file would pass for sound."""
    *lines, last = sample.splitlines(keepends=True)
    whole = read_or_refuse(folder, sample, format, **options)
    assert whole is not None, "the sound sample is refused"
    light = read_or_refuse(folder, b"".join([*lines, b"?!\n", last]), format, **options)
    assert light is not None, "a file with one bad line is refused"
    assert len(light) == len(whole)


def read_or_refuse(folder, data, format, **options):
    """The trace, checked against what every reader promises, or None if it is refused in good order.

    A reader may refuse a file from `damaged` only if it reads the same sample with light damage.
    """
    (folder / "damaged").write_bytes(data)
    try:
        trace = traceq.read(folder / "damaged", format=format, **options)
    except traceq.TraceError:
        if isinstance(data, Damaged):
            check_light_damage_is_read(folder, data.sample, format, **options)
        return None
    rows = trace.rows
    assert np.isfinite(rows.arrival).all()
    assert not ((rows.start < rows.arrival) | (rows.departure < rows.start) | (rows.departure < rows.arrival)).any()
    assert (np.isnan(rows.departure) == (rows.outcome == UNFINISHED)).all()
    assert all(len(column) == len(rows) and column.flags.c_contiguous for column in rows.columns().values())
    assert set(rows.station.tolist()) == set(range(len(trace.stations)))
    assert rows.job_class is None or rows.job_class.max() < len(trace.classes)
    assert trace.input.used > 0
    return trace


def check_small_file_is_light(path):
    program = "import sys, traceq; traceq.read(sys.argv[1]); print(sorted({'numba', 'pandas'} & set(sys.modules)))"
    program = "import os; os.environ.pop('TRACEQ_COMPILE', None); " + program
    done = subprocess.run([sys.executable, "-c", program, path], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"
