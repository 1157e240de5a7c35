import numpy as np
from hypothesis import HealthCheck, example, given, settings, strategies as st

from traceq.readers.blocks import Block


@settings(deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(lengths=st.lists(st.integers(0, 3) | st.integers(0, 100), min_size=1, max_size=80))
@example(lengths=[0] * 64)
@example(lengths=[31, 31])
def test_line_ends_are_where_the_lengths_put_them(both_ways, lengths):
    data = np.frombuffer(bytearray(b"".join(b"\x8a" * length + b"\n" for length in lengths)), np.uint8)
    assert Block.of(data).ends.tolist() == (np.cumsum(np.add(lengths, 1)) - 1).tolist()
