"""The compiled parser of plain rows gives what Arrow gives, bit for bit, or declines."""

import random

import pyarrow as pa
import pytest
from pyarrow import csv

from traceq.readers.table.opening import plain
from traceq.readers.table.opening.sheet import ColumnRequest

TYPES = {0: pa.float64(), 1: pa.string(), 3: pa.int64(), 4: pa.float64()}


def by_arrow(block):
    names = list("01234")
    converting = csv.ConvertOptions(
        column_types={str(place): kind for place, kind in TYPES.items()}, null_values=[""], check_utf8=False
    )
    parsing = csv.ParseOptions(quote_char=False, ignore_empty_lines=False)
    return csv.read_csv(pa.BufferReader(block), csv.ReadOptions(column_names=names), parsing, converting)


def decimal(rng):
    digits = str(rng.randrange(10 ** rng.randint(1, 15)))
    point = rng.randint(0, len(digits))
    return rng.choice([digits, f"{digits[:point]}.{digits[point:]}", f"-0.0{digits}", ""])


def rows(rng):
    ending = rng.choice(["\n", "\r\n"])
    lines = (
        f"{decimal(rng)},{rng.choice(['a', '', 'é b'])},x,{rng.randint(-9, 10**15)},{decimal(rng)}" for _ in range(20)
    )
    return "".join(line + ending for line in lines).encode()


@pytest.mark.parametrize("damaged", [False, True])
def test_plain_rows_and_damaged_ones(both_ways, monkeypatch, damaged):
    monkeypatch.setattr(plain, "SMALL", 0)
    rng, taken = random.Random(1), 0
    for _ in range(400):
        block = bytearray(rows(rng))
        for _ in range(damaged * rng.randint(1, 2)):
            at = rng.randrange(len(block) - 1)
            block[at : at + rng.randint(0, 1)] = rng.choice(
                [b",", b"\n", b"\r", b".", b"-", b"e", b" ", b"9" * 9, b"", b"\0"]
            )
        if columns := plain.parse_plain(bytes(block), ",", 5, ColumnRequest(TYPES)):
            expected, taken = by_arrow(bytes(block)), taken + 1
            assert all(pa.chunked_array([column]).equals(expected[str(place)]) for place, column in columns.items())
    assert 20 < taken < 380 if damaged else taken == 400
