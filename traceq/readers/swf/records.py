"""The header and the job lines of a Standard Workload Format file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from traceq.compiled import kernel
from traceq.readers.blocks import Block, Bytes, tokenize_blocks
from traceq.readers.ledger import Ledger
from traceq.readers.scan import NEWLINE, SPACE, find_byte, scan_decimal, skip_blanks
from traceq.readers.source import Source
from traceq.trace import Floats, Integers

FIELDS = 18
SUBMIT, WAIT, RUN, ALLOCATED, REQUESTED, STATUS, QUEUE, PARTITION = 1, 2, 3, 4, 7, 10, 14, 15
_SEMICOLON = 59
_LARGEST = 1e10  # seconds; three such times still add up in integer microseconds


@dataclass(frozen=True)
class Header:
    """What the leading comments say. Their job counts are often stale, so those are not read."""

    epoch: int | None
    zone: str | None
    processors: int | None
    names: dict[tuple[int, int], str]  # (QUEUE or PARTITION, number) -> name
    submits_are_starts: bool


def read_header(source: Source) -> Header:
    text = "\n".join(line.strip()[1:].strip() for line in source.head_lines if line.lstrip().startswith(";"))
    epoch = re.search(r"^UnixStartTime:[ \t]*(\d{1,10})\b", text, re.MULTILINE)
    zone = re.search(r"^TimeZoneString:[ \t]*(\S+)", text, re.MULTILINE)
    processors = re.search(r"^MaxProcs:[ \t]*([1-9]\d{0,11})\b", text, re.MULTILINE)
    named = re.findall(r"^(Queue|Partition):[ \t]*(\d{1,9})[ \t]+(\S+)", text, re.MULTILINE)
    return Header(
        epoch=int(epoch[1]) if epoch else None,
        zone=zone[1] if zone else None,
        processors=int(processors[1]) if processors else None,
        names={(QUEUE if kind == "Queue" else PARTITION, int(number)): name for kind, number, name in named},
        submits_are_starts="submit times are actually start times" in " ".join(text.split()),
    )


class Records(NamedTuple):
    """One block's jobs. As in the file, a negative value is unknown."""

    submit: Floats
    wait: Floats
    run: Floats
    status: Floats
    width: Floats
    requested: Floats
    group: Floats  # the queue, or the field that the user chose as the class
    partition: Floats


@kernel
def _tokenize(data: Bytes, table: Floats, lines: Integers) -> int:
    """Fill a row for each line that is no comment, and return their count. A malformed one begins with NaN."""
    at, line, row = 0, 0, 0
    while at < len(data):
        line += 1
        at = skip_blanks(data, at)
        if data[at] != NEWLINE and data[at] != _SEMICOLON:
            count = 0
            while count < FIELDS:
                value, at = scan_decimal(data, at)
                if value != value or data[at] > SPACE:
                    break
                table[row, count] = value
                count += 1
                at = skip_blanks(data, at)
            if count < FIELDS or (data[at] != NEWLINE and data[at] != _SEMICOLON):
                table[row, 0] = np.nan
            lines[row] = line
            row += 1
        at = find_byte(data, at, NEWLINE) + 1
    return row


def _parse(block: Block, fields: list[int]) -> tuple[Records, Integers, Integers, int]:
    count = block.count_lines()
    table, lines = np.zeros((count, FIELDS)), np.empty(count, np.int64)
    rows = _tokenize.sized(block.work)(block.data, table, lines)
    columns, lines = table[:rows].T[fields], lines[:rows]
    malformed = np.isnan(table[:rows, 0])
    absurd = ~malformed & (np.abs(columns) > _LARGEST).any(axis=0)
    return Records(*columns.compress(~(malformed | absurd), axis=1)), lines[malformed], lines[absurd], count


def read_records(source: Source, ledger: Ledger, width: int, group: int) -> Iterator[Records]:
    """The well-formed lines, block by block; `width` and `group` are the fields to take for those."""
    fields, before = [SUBMIT, WAIT, RUN, STATUS, width, REQUESTED, group, PARTITION], 0
    for records, malformed, absurd, count in tokenize_blocks(source, partial(_parse, fields=fields)):
        ledger.records += len(records.submit) + len(malformed) + len(absurd)
        ledger.reject("not 18 numbers", source.name, before + malformed)
        ledger.reject("a time or count out of range", source.name, before + absurd)
        before += count
        yield records
