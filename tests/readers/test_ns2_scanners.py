import numpy as np
import pytest

from traceq.compiled import kernel
from traceq.readers.blocks import Bytes
from traceq.readers.scan import NO_NUMBER, scan_digits, scan_integer, starts_with

PREFIX = tuple(b"WL ")


@kernel
def numbers(data: Bytes) -> tuple[int, int, int, int]:
    return scan_digits(data, 0) + scan_integer(data, 0)


@kernel
def has_prefix(data: Bytes) -> bool:
    return starts_with(data, 0, PREFIX)


def line(text: str) -> Bytes:
    return np.frombuffer(f"{text}\n".encode(), np.uint8)


@pytest.mark.parametrize(
    ("text", "unsigned", "signed"),
    [
        ("042 7", (42, 3), (42, 3)),
        ("-5x", (NO_NUMBER, 0), (-5, 2)),
        ("+5", (NO_NUMBER, 0), (5, 2)),
        ("-", (NO_NUMBER, 0), (NO_NUMBER, 1)),
        ("9" * 18, (10**18 - 1, 18), (10**18 - 1, 18)),
        ("9" * 19, (NO_NUMBER, 19), (NO_NUMBER, 19)),
    ],
)
def test_scanners_give_the_value_and_the_position_after_it(
    text: str, unsigned: tuple[int, int], signed: tuple[int, int]
) -> None:
    assert numbers.sized(1)(line(text)) == numbers.compiled(line(text)) == unsigned + signed


@pytest.mark.parametrize("text", ["WL s", "WL ", "WL", "W", "", "XL "])
def test_starts_with_stops_at_the_end_of_the_line(text: str) -> None:
    assert has_prefix.sized(1)(line(text)) == has_prefix.compiled(line(text)) == text.startswith("WL ")
