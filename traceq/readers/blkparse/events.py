"""blkparse's lines as a table of events."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from traceq.compiled import helper, kernel
from traceq.errors import TraceError
from traceq.notes import Note
from traceq.readers.blocks import Block, Bytes, tokenize_blocks
from traceq.readers.ledger import BLANK, USED, Ledger, Skip, Verdicts
from traceq.readers.scan import DOT, NEWLINE, PLUS, SPACE, find_byte, scan_integer, skip_blanks, skip_word, starts_with
from traceq.readers.source import Source
from traceq.trace import Integers

# Columns of the table. A split's LENGTH is that of its first piece.
TIME, DEVICE, ACTION, OPERATION, SECTOR, LENGTH = range(6)
QUEUE, ISSUE, COMPLETE, REQUEUE, SPLIT = range(5)
OPERATIONS = ("read", "write", "discard", "flush", "other")
READ, WRITE, DISCARD, FLUSH, OTHER = range(5)
MERGE_EVENT = "merge event"
_SKIPS = (
    Skip(MERGE_EVENT),
    Skip("remap, plug or other step"),
    Skip("command without sectors"),
    Skip("summary or comment"),
    Skip("not a blkparse event", "Print the trace again with blkparse's default format, without -f."),
)
_MERGE, _STEP, _COMMAND, _COMMENT, _MALFORMED, _TEXT = range(6)  # _TEXT becomes one of the two before it
_ACTIONS = tuple(b"QDCRX")  # from QUEUE to SPLIT
_COMMA, _SLASH, _HASH, _PARENTHESIS, _BRACKET = b",/#(["
_A, _D, _F, _M, _R, _W = b"ADFMRW"
_INPUT_FILE = tuple(b"In")  # "Input file ... added"


@helper
def _read_event(data: Bytes, at: int, table: Integers, row: int) -> tuple[int, int]:
    """Read `8,0 cpu sequence seconds pid action` and what follows into a row. Returns the verdict and a position."""
    major, at = scan_integer(data, at)
    if major < 0 or data[at] != _COMMA:
        return _TEXT, at
    minor, at = scan_integer(data, skip_blanks(data, at + 1))
    cpu, at = scan_integer(data, skip_blanks(data, at))
    sequence, at = scan_integer(data, skip_blanks(data, at))
    seconds, at = scan_integer(data, skip_blanks(data, at))
    if min(minor, cpu, sequence, seconds) < 0 or max(minor, cpu, sequence, seconds) >= 1 << 32:
        return _MALFORMED, at
    if data[at] != DOT or major >= 1 << 20:
        return _MALFORMED, at
    nanoseconds, after = scan_integer(data, at + 1)
    places = after - at - 1
    pid, at = scan_integer(data, skip_blanks(data, after))
    at = skip_blanks(data, at)
    if places != 9 or min(nanoseconds, pid) < 0 or data[at] < _A:
        return _MALFORMED, at
    table[row, TIME], table[row, DEVICE] = seconds * 10**9 + nanoseconds, major << 32 | minor
    if data[at + 1] > SPACE:  # an action of two letters
        return _STEP, at
    for action in range(len(_ACTIONS)):
        if data[at] == _ACTIONS[action]:
            return _read_sectors(data, skip_blanks(data, at + 1), action, table, row)
    return _MERGE if data[at] in (_M, _F) else _STEP, at


@helper
def _read_sectors(data: Bytes, at: int, action: int, table: Integers, row: int) -> tuple[int, int]:
    """Read `RWBS sector + length [..]` into a row. Returns the verdict and a position in the line."""
    # A leading F asks for a flush first; a later one is "force unit access".
    flushes = data[at] == _F
    letter = data[at + 1] if flushes else data[at]
    operation = READ if letter == _R else WRITE if letter == _W else DISCARD if letter == _D else OTHER
    sector, at = scan_integer(data, skip_blanks(data, skip_word(data, at)))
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
    table[row, ACTION], table[row, OPERATION] = action, operation
    table[row, SECTOR], table[row, LENGTH] = sector, length
    return USED, at


@kernel
def _tokenize(data: Bytes, table: Integers, verdicts: Verdicts) -> tuple[int, int, int]:
    """Give each line a verdict, and keep the events that move an I/O. Returns their count, and the span of all."""
    at, row, first, last = 0, 0, 1 << 62, -1
    for line in range(len(verdicts)):
        at = skip_blanks(data, at)
        if data[at] == NEWLINE:
            verdict = BLANK
        elif data[at] == _HASH or starts_with(data, at, _INPUT_FILE):
            verdict = _COMMENT
        else:
            verdict, at = _read_event(data, at, table, row)
        verdicts[line] = verdict
        if verdict <= _COMMAND:
            first, last = min(first, table[row, TIME]), max(last, table[row, TIME])
        row += verdict == USED
        at = find_byte(data, at, NEWLINE) + 1
    return row, first, last


class DiskEvents(NamedTuple):
    table: Integers  # [event, column], in time order
    first: int  # ns, of events of any kind
    last: int


def _parse(block: Block) -> tuple[Integers, Verdicts, int, int]:
    verdicts = np.empty(len(block.ends), np.int8)
    table = np.empty((len(verdicts), LENGTH + 1), np.int64)
    count, first, last = _tokenize.sized(block.work)(block.data, table, verdicts)
    return table[:count].copy(), verdicts, first, last


def _read_file(source: Source, ledger: Ledger) -> DiskEvents:
    tables, verdict_blocks, firsts, lasts = zip(*tokenize_blocks(source, _parse), strict=True)
    table, verdicts = np.concatenate(tables), np.concatenate(verdict_blocks)
    # The summary follows the events; other text among them is damage.
    is_event, text = verdicts <= _COMMAND, np.flatnonzero(verdicts == _TEXT)
    among_events = (text > is_event.argmax()) & (text < len(verdicts) - is_event[::-1].argmax())
    verdicts[text] = np.where(among_events, _MALFORMED, _COMMENT)
    lines = ledger.add_lines(source.name, verdicts, _SKIPS)
    if len(back := np.flatnonzero(np.diff(table[:, TIME]) < -(10**9))):
        raise TraceError(
            f"{source.name}, line {lines[back[0] + 1]}: time goes back by over a second, as where two recordings are "
            "joined. Analyse them separately."
        )
    return DiskEvents(table, min(firsts), max(lasts))


def read_events(sources: Sequence[Source], ledger: Ledger) -> tuple[DiskEvents, list[Note]]:
    """The events of all the files in time order. Raises TraceError if they are not of one recording."""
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
    return DiskEvents(table, parts[0].first, max(p.last for p in parts)), list(notes)
