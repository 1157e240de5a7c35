"""blkparse's lines as a table of events."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from traceq.compiled import helper, kernel
from traceq.errors import TraceError
from traceq.notes import Note
from traceq.readers.blocks import Block, Bytes, tokenize_blocks
from traceq.readers.ledger import Ledger
from traceq.readers.scan import DOT, NEWLINE, PLUS, SPACE, find_byte, scan_integer, skip_blanks
from traceq.readers.source import Source
from traceq.trace import Integers

# Columns of the table. A split's LENGTH is that of its first piece.
TIME, DEVICE, ACTION, OPERATION, SECTOR, LENGTH = range(6)
QUEUE, ISSUE, COMPLETE, REQUEUE, SPLIT = range(5)
_MERGE, _STEP, _COMMAND, _COMMENT, _TEXT, _MALFORMED, _BLANK = range(5, 12)
OPERATIONS = ("read", "write", "discard", "flush", "other")
READ, WRITE, DISCARD, FLUSH, OTHER = range(5)
_COMMA, _SLASH, _HASH, _PARENTHESIS, _BRACKET = 44, 47, 35, 40, 91


@helper
def _action(letter: int) -> int:
    if letter == 81:
        return QUEUE
    if letter == 68:
        return ISSUE
    if letter == 67:
        return COMPLETE
    if letter == 82:
        return REQUEUE
    if letter == 88:
        return SPLIT
    return _MERGE if letter == 77 or letter == 70 else _STEP


@helper
def _read_event(data: Bytes, at: int, table: Integers, row: int) -> tuple[int, int]:
    """Read `8,0 cpu sequence seconds pid action RWBS sector + length [..]`; return the action and the position."""
    major, at = scan_integer(data, at)
    if major < 0 or data[at] != _COMMA:
        return _TEXT, at
    at += 1
    minor, seconds = 0, 0
    for field in range(4):
        seconds, at = scan_integer(data, skip_blanks(data, at))
        if not 0 <= seconds < 1 << 32:
            return _MALFORMED, at
        if field == 0:
            minor = seconds
    if data[at] != DOT or major >= 1 << 20:
        return _MALFORMED, at
    nanoseconds, after = scan_integer(data, at + 1)
    if after - at != 10 or nanoseconds < 0:
        return _MALFORMED, at
    pid, at = scan_integer(data, skip_blanks(data, after))
    at = skip_blanks(data, at)
    if pid < 0 or data[at] < 65:
        return _MALFORMED, at
    table[row, TIME], table[row, DEVICE] = seconds * 10**9 + nanoseconds, major << 32 | minor
    action = _action(data[at]) if data[at + 1] <= SPACE else _STEP
    if action > SPLIT:
        return action, at

    at = skip_blanks(data, at + 1)
    # A leading F asks for a flush first; a later one is "force unit access".
    flushes = data[at] == 70
    letter = data[at + 1] if flushes else data[at]
    operation = READ if letter == 82 else WRITE if letter == 87 else DISCARD if letter == 68 else OTHER
    while data[at] > SPACE:
        at += 1
    sector, at = scan_integer(data, skip_blanks(data, at))
    at, length = skip_blanks(data, at), 0
    if data[at] == (_SLASH if action == SPLIT else PLUS):
        length, at = scan_integer(data, skip_blanks(data, at + 1))
        if sector < 0 or length < 0 or (action != SPLIT and length >= 1 << 32):
            return _MALFORMED, at
        length -= sector if action == SPLIT else 0
        at = skip_blanks(data, at)
    if data[at] != _BRACKET and data[at] != _PARENTHESIS:
        return _MALFORMED, at  # cut off, perhaps within the length
    if length <= 0:
        if action == SPLIT or not (flushes or (action == COMPLETE and operation == WRITE and sector >= 0)):
            return _COMMAND, at
        operation, sector, length = FLUSH if flushes else operation, 0, 0
    table[row, OPERATION], table[row, SECTOR], table[row, LENGTH] = operation, sector, length
    return action, at


@kernel
def _tokenize(data: Bytes, table: Integers, kinds: Bytes) -> tuple[int, int, int]:
    """Say what each line is, and keep the events that move an I/O. Return their count and the first and last time."""
    at, row, first, last = 0, 0, 1 << 62, -1
    for line in range(len(kinds)):
        at = skip_blanks(data, at)
        if data[at] == NEWLINE:
            kind = _BLANK
        elif data[at] == _HASH or (data[at] == 73 and data[at + 1] == 110):  # "Input file ... added"
            kind = _COMMENT
        else:
            kind, at = _read_event(data, at, table, row)
        kinds[line] = kind
        if kind <= _COMMAND:
            first, last = min(first, table[row, TIME]), max(last, table[row, TIME])
        if kind <= SPLIT:
            table[row, ACTION] = kind
            row += 1
        at = find_byte(data, at, NEWLINE) + 1
    return row, first, last


class Events(NamedTuple):
    table: Integers  # [event, column], in time order
    first: int  # ns, of events of any kind
    last: int
    merges: int


def _parse(block: Block) -> tuple[Integers, Bytes, int, int]:
    kinds = np.empty(block.count_lines(), np.uint8)
    table = np.empty((len(kinds), LENGTH + 1), np.int64)
    count, first, last = _tokenize.sized(block.work)(block.data, table, kinds)
    return table[:count].copy(), kinds, first, last


def _read_file(source: Source, ledger: Ledger) -> Events:
    tables, kind_blocks, firsts, lasts = zip(*tokenize_blocks(source, _parse), strict=True)
    table, kinds = np.concatenate(tables), np.concatenate(kind_blocks)
    counts = np.bincount(kinds, minlength=_BLANK + 1).tolist()
    ledger.records += len(kinds) - counts[_BLANK]
    # The summary follows the events; other text among them is damage.
    is_event, text = kinds <= _COMMAND, np.flatnonzero(kinds == _TEXT)
    stray = text[(text > is_event.argmax()) & (text < len(kinds) - is_event[::-1].argmax())]
    remedy = "Print the trace again with blkparse's default format, without -f."
    ledger.reject(
        "not a blkparse event", source.name, np.append(stray, np.flatnonzero(kinds == _MALFORMED)) + 1, remedy
    )
    ledger.ignore("summary or comment", counts[_COMMENT] + len(text) - len(stray))
    ledger.ignore("merge event", counts[_MERGE])
    ledger.ignore("remap, plug or other step", counts[_STEP])
    ledger.ignore("command without sectors", counts[_COMMAND])
    if len(back := np.flatnonzero(np.diff(table[:, TIME]) < -(10**9))):
        raise TraceError(
            f"{source.name}, line {np.flatnonzero(kinds <= SPLIT)[back[0] + 1] + 1}: time goes back by over a second, "
            "as where two recordings are joined. Analyse them separately."
        )
    return Events(table, min(firsts), max(lasts), counts[_MERGE])


def read_events(sources: Sequence[Source], ledger: Ledger) -> tuple[Events, list[Note]]:
    files = sorted(((_read_file(s, ledger), s.name) for s in sources), key=lambda file: (*file[0][1:3], file[1]))
    notes = set()
    for (one, name), (later, later_name) in combinations(files, 2):
        if later.first < one.last:
            if len(np.intersect1d(one.table[:, DEVICE], later.table[:, DEVICE])):
                raise TraceError(
                    f"{later_name}: covers the same device and times as {name}, so it is another recording. Analyse "
                    "them separately, or as replications."
                )
            message = "Each run of blkparse starts its clock at 0, so the files may not line up. Print them in one run."
            notes.add(Note("clocks_differ", message))
    parts = [events for events, _ in files]
    table = np.concatenate([part.table for part in parts]) if len(parts) > 1 else parts[0].table
    if (np.diff(table[:, TIME]) < 0).any():
        table = table[np.argsort(table[:, TIME], kind="stable")]
    return Events(table, parts[0].first, max(p.last for p in parts), sum(p.merges for p in parts)), list(notes)
