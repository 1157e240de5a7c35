"""The checks of damaged files must themselves catch a reader that gives up."""

import pytest
from hypothesis import Phase, given, settings
from readers.damage import FUZZ, damaged, read_or_refuse

import traceq
from traceq.readers import table

SAMPLE = b"arrival,departure\n1,2\n3,4\n5,6\n"


@pytest.mark.parametrize(
    ("accepted", "complaint"), [(None, "the sound sample is refused"), (SAMPLE, "one bad line is refused")]
)
def test_a_reader_that_refuses_everything_or_all_damage_fails(tmp_path, monkeypatch, accepted, complaint):
    def refuse(sources, options, read=table.read):
        if sources[0].head != accepted:
            raise traceq.TraceError("Refused.")
        return read(sources, options)

    @settings(FUZZ, max_examples=10, phases=[Phase.generate])  # the failure is meant, so it need not be made small
    @given(damaged(SAMPLE))
    def check(data):
        read_or_refuse(tmp_path, data, "table")

    check()
    monkeypatch.setattr(table, "read", refuse)
    with pytest.raises(AssertionError, match=complaint):
        check()
