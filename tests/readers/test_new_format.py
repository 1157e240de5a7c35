"""A line format takes one new module, new_format/spooler.py, and one line in FORMATS."""

from pathlib import Path

import pytest

import traceq
from traceq import readers
from traceq.readers import blocks, formats


@pytest.mark.parametrize("resources", [{}, {"memory": "1GB"}], ids=["in memory", "in partitions"])
def test_one_module_and_one_line_add_a_format(tmp_path, monkeypatch, resources):
    monkeypatch.setattr(readers, "__path__", [*readers.__path__, str(Path(__file__).parent / "new_format")])
    monkeypatch.setattr(formats, "FORMATS", {"spooler": "spooler", **formats.FORMATS})
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 300)
    monkeypatch.setenv("TRACEQ_PARTITION_ROWS", "30")
    # A job comes every 10 s, waits 1 s and prints for 4 s.
    lines = [f"printed {t} {t + 1} {t + 5}\n" for t in range(0, 1000, 10)]
    (tmp_path / "log").write_text("".join([*lines[:70], "out of paper\n", *lines[70:]]))
    result = traceq.analyze(tmp_path / "log", **resources).to_dict()
    printer, notes = result["stations"]["printer"], {note["code"]: note["message"] for note in result["notes"]}
    assert (printer["wait"]["count"], printer["wait"]["mean"], printer["service"]["mean"]) == (100, 1, 4)
    assert printer["utilization"] == pytest.approx(400 / 995)
    assert "line 71: not a job" in notes["records_skipped"]
    assert "read_whole" not in notes
