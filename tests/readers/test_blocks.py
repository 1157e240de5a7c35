import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings, strategies as st

from traceq import TraceError
from traceq.readers import blocks
from traceq.readers.blocks import Block
from traceq.readers.source import Source


@settings(deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(lengths=st.lists(st.integers(0, 3) | st.integers(0, 100), min_size=1, max_size=80))
@example(lengths=[0] * 64)
@example(lengths=[31, 31])
def test_line_ends_are_where_the_lengths_put_them(both_ways, lengths):
    data = np.frombuffer(bytearray(b"".join(b"\x8a" * length + b"\n" for length in lengths)), np.uint8)
    assert Block.of(data).ends.tolist() == (np.cumsum(np.add(lengths, 1)) - 1).tolist()


def test_a_file_that_is_cut_short_while_it_is_read_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 100)
    (path := tmp_path / "log").write_text("a line\n" * 100)
    first = next(blocks.read_blocks(Source(path, "log")))
    assert first().data.tobytes() == b"a line\n" * 14
    path.write_text("a line\n")
    with pytest.raises(TraceError, match="rewritten while it was read"):
        first()
