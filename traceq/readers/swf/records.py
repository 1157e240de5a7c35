"""The header and the job lines of a Standard Workload Format file."""

import re
from typing import NamedTuple

import numpy as np

from traceq.compiled import kernel
from traceq.readers.blocks import Block, Bytes
from traceq.readers.ledger import BLANK, USED, Skip, Verdicts
from traceq.readers.scan import NEWLINE, SPACE, find_byte, scan_decimal, skip_blanks
from traceq.readers.source import Source
from traceq.trace import Floats, Integers, Mask

NAMES = (
    *("job", "submit", "wait", "run", "processors", "cpu_time", "memory", "requested_processors", "requested_time"),
    *("requested_memory", "status", "user", "group", "executable", "queue", "partition", "preceding_job", "think_time"),
)
FIELDS = len(NAMES)
JOB, SUBMIT, WAIT, RUN, ALLOCATED, REQUESTED, STATUS, QUEUE, PARTITION = 0, 1, 2, 3, 4, 7, 10, 14, 15
FAILED, SUCCEEDED, CONTINUED, LAST_PART, LAST_PART_FAILED, CANCELLED = range(6)  # statuses
_SEMICOLON = ord(";")
_LARGEST = 1e10  # seconds; three such times still add up in integer microseconds
SKIPS = (Skip("not 18 numbers", ""), Skip("a time or count out of range", ""))
_MALFORMED, _OUT_OF_RANGE = range(2)


class SwfHeader(NamedTuple):
    """What the leading comments say. Their job counts are often stale, so those are not read."""

    epoch: int | None
    zones: tuple[str, ...]  # the better first
    preemption: str  # no, yes, double, ts, or empty
    processors: int | None
    names: dict[tuple[int, int], str]  # (QUEUE or PARTITION, number) -> name
    submits_are_starts: bool
    extended: bool  # its jobs have more than the standard fields


def first_jobs(source: Source) -> list[list[str]]:
    return [line.partition(";")[0].split() for line in source.head_lines[:500] if line.lstrip()[:1] != ";"][:20]


def read_header(source: Source) -> SwfHeader:
    text = "\n".join(line.strip()[1:].strip() for line in source.head_lines if line.lstrip().startswith(";"))
    epoch = re.search(r"^UnixStartTime:[ \t]*(\d{1,10})\b", text, re.MULTILINE)
    zone = re.search(r"^TimeZoneString:[ \t]*(\S+)", text, re.MULTILINE)
    offset = re.search(r"^TimeZone:[ \t]*([-+]?\d{1,5})(?!\S)", text, re.MULTILINE)
    preemption = re.search(r"^Preemption:[ \t]*(\w+)", text, re.MULTILINE)
    zones = [zone[1]] if zone else []
    if offset and (east := int(offset[1])) and east % 900 == 0:  # in seconds; every zone is in quarters of an hour
        zones.append(f"{'-' if east < 0 else '+'}{abs(east) // 3600:02}:{abs(east) // 60 % 60:02}")
    processors = re.search(r"^MaxProcs:[ \t]*([1-9]\d{0,11})\b", text, re.MULTILINE)
    named = re.findall(r"^(Queue|Partition):[ \t]*(\d{1,9})[ \t]+(\S+)", text, re.MULTILINE)
    return SwfHeader(
        epoch=int(epoch[1]) if epoch else None,
        zones=tuple(zones),
        preemption=preemption[1].lower() if preemption else "",
        processors=int(processors[1]) if processors else None,
        names={(QUEUE if kind == "Queue" else PARTITION, int(number)): name for kind, number, name in named},
        submits_are_starts="submit times are actually start times" in " ".join(text.split()),
        extended=len(widths := set(map(len, first_jobs(source)))) == 1 and min(widths) > FIELDS,
    )


class SwfJobs(NamedTuple):
    """One block's jobs. As in the file, a negative value is unknown."""

    submit: Floats
    wait: Floats
    run: Floats
    status: Floats
    width: Floats
    requested: Floats
    group: Floats  # the queue, or the field that the user chose as the class
    partition: Floats
    number: Floats
    chosen: Floats  # [job, field of --by and --where]
    line: Integers = np.zeros(0, np.int64)  # as `Visits.line`; the reader fills it in

    @property
    def gave_up(self) -> Mask:
        return (self.status == CANCELLED) & (self.run <= 0)  # type: ignore[no-any-return]

    @property
    def is_part(self) -> Mask:
        return (self.status >= CONTINUED) & (self.status <= LAST_PART_FAILED)

    def take(self, rows: Mask | Integers) -> "SwfJobs":
        return SwfJobs._make(column[rows] for column in self)


@kernel
def _tokenize(data: Bytes, extended: bool, table: Floats, verdicts: Verdicts) -> None:
    """Fill in a row of `table` and a verdict for each line. A comment counts as blank."""
    at = 0
    for line in range(len(verdicts)):
        at = skip_blanks(data, at)
        verdicts[line] = BLANK
        if data[at] != NEWLINE and data[at] != _SEMICOLON:
            count = 0
            while count < FIELDS:
                value, at = scan_decimal(data, at)
                if value != value or data[at] > SPACE:
                    break
                table[line, count] = value
                count += 1
                at = skip_blanks(data, at)
            verdicts[line] = USED if count == FIELDS and (extended or data[at] in (NEWLINE, _SEMICOLON)) else _MALFORMED
        at = find_byte(data, at, NEWLINE) + 1


def tokenize(block: Block, extended: bool, width: int, group: int, chosen: list[int]) -> tuple[Verdicts, SwfJobs]:
    """A verdict for each line, and the jobs of the used ones. `width` and `group` are the fields to take for those."""
    verdicts = np.empty(len(block.ends), np.int8)
    table = np.zeros((len(verdicts), FIELDS))
    _tokenize.sized(block.work)(block.data, extended, table, verdicts)
    columns = table.T[[SUBMIT, WAIT, RUN, STATUS, width, REQUESTED, group, PARTITION, JOB]]
    verdicts[(verdicts == USED) & (np.abs(columns[:-1]) > _LARGEST).any(axis=0)] = _OUT_OF_RANGE
    return verdicts, SwfJobs._make(
        [*columns.compress(verdicts == USED, axis=1), table[:, chosen][verdicts == USED], np.zeros(0)]
    )
