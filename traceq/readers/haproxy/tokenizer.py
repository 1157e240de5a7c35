"""HAProxy's lines -> requests: which lines are visits, when each waited and was served, and how it ended."""

import math
from typing import NamedTuple

import numpy as np

from traceq.compiled import helper, kernel
from traceq.readers.blocks import Block, Bytes
from traceq.readers.haproxy.keep_alive import RecentClients, continues_connection
from traceq.readers.haproxy.layouts import (
    DATE_BYTES,
    Timers,
    find_clf_date,
    find_date,
    find_state,
    next_word,
    read_clf,
    read_counters,
    read_name,
    read_timers,
    slot_of,
    time_of_day,
)
from traceq.readers.ledger import BLANK, USED, Skip, Verdicts
from traceq.readers.scan import byte, eight_bytes, skip_blanks, skip_word, starts_with
from traceq.readers.scan_dates import day_number, fixed_digits, month_named
from traceq.readers.server_log import LAST_YEAR, RequestColumns
from traceq.trace import ABANDONED, COMPLETED, DROPPED, Codes, Integers

_LAYOUT = "Log with `option httplog` or `option tcplog`, or describe your own log-format with --pattern."
SKIPS = (
    Skip("not a request line"),
    Skip("ended before any queue"),
    Skip("answered by HAProxy itself"),
    Skip("not in the HTTP or TCP layout", _LAYOUT),
    Skip("impossible date", ""),
    Skip("timers contradict each other", _LAYOUT),
)
_OTHER, _UNQUEUED, _INTERNAL, _MALFORMED, _BAD_DATE, _BAD_TIMERS = range(6)
# Flags of a line.
EARLY = 1  # written before the request ended
PINNED = 2  # queued for one server, not for the backend
_UNANSWERED = 4
TCP_ZERO, TCP_ONE = 8, 16  # a TCP line with that Tw
QUEUED = 32
DELAYED = 64  # Tw is more than rounding, with no queue and no retry
RETRIED = 128  # an attempt failed
RETRIED_IN_WAIT = 256  # and the request also queued
CLF = 512

_COLON, _LESS = b":<"
_NO_SERVER = tuple(b"<N")  # <NOSRV>
_CLIENT, _SERVER, _LOCAL, _PROXY = b"CSLP"
_QUEUE, _REQUEST, _TARPIT = b"QRT"
_CAPITAL = 0xDF
_ROUNDING = 2  # ms
_LONGEST_TIMER = 1 << 32  # HAProxy's own clock of milliseconds has 32 bits
_MOST_RECENT_CLIENTS = 1 << 14


class BlockServers(NamedTuple):
    """The different backend/server names in one block, and what their lines show."""

    begin: Integers  # where in the block a name is written
    backend_end: Integers
    end: Integers
    digest: Integers
    flags: Integers
    unanswered: Integers  # this and the next two count lines
    tcp: Integers
    continued: Integers  # TCP lines that go on with the connection of an earlier line
    of_row: Integers  # unlike the rest, by request: the index of its name


@helper
def _split_wait(data: Bytes, state: int, tw: int, clf: bool) -> tuple[int, int]:
    """How much of Tw was spent in a queue, and the line's flags."""
    counters = read_counters(data, state, clf)
    # A position counts the request itself, so the first in a queue logs 1, and only one that never queued logs 0/0.
    if counters.server_queue == 0 and counters.backend_queue == 0:
        if counters.retried:
            return 0, RETRIED
        return 0, DELAYED if tw > _ROUNDING else 0
    flags = QUEUED | (PINNED if counters.server_queue > 0 else 0)
    return tw, flags | (RETRIED | RETRIED_IN_WAIT if counters.retried else 0)


@helper
def _unconnected(data: Bytes, server: int, state: int, timers: Timers) -> tuple[int, int, bool]:
    """For a request that got no connection: its verdict, its outcome, and whether it held a server's slot."""
    if skip_word(data, state) - state < 2:
        return _MALFORMED, DROPPED, False
    # The termination state says who ended the request, and in which phase.
    cause, phase = byte(data, state) & _CAPITAL, byte(data, state + 1)
    if timers.request < 0 or phase in (_REQUEST, _TARPIT) or (timers.wait < 0 and phase != _QUEUE and cause != _SERVER):
        return _UNQUEUED, DROPPED, False
    if cause == _LOCAL or (cause == _PROXY and timers.status == 302):  # a server's `redir`
        return _INTERNAL, DROPPED, False
    # One that failed to connect had left the queue, and held its server's slot meanwhile.
    held_slot = timers.wait >= 0 and phase != _QUEUE and byte(data, server) != _LESS
    return USED, ABANDONED if cause == _CLIENT else DROPPED, held_slot


@helper
def _read_request(
    data: Bytes, server: int, timers: Timers, clf: bool, stamp: int, out: RequestColumns, row: int
) -> tuple[int, int]:
    """Fill in a row from the line whose server's name is at `server`. Returns its verdict and flags."""
    if timers.end < 0:
        return _MALFORMED, 0
    if byte(data, server) == _LESS and not starts_with(data, server, _NO_SERVER):  # <STATS> or <CACHE>
        return _INTERNAL, 0
    request, tw, total = timers.request, timers.wait, timers.total
    outcome, served, wait, flags = COMPLETED, True, 0, 0
    if tw != 0 or timers.connect != 0:  # otherwise no time went on a queue or a retry
        state = find_state(data, timers, clf)
        wait, flags = _split_wait(data, state, tw, clf)
        if timers.connect < 0:
            verdict, outcome, served = _unconnected(data, server, state, timers)
            if verdict != USED:
                return verdict, 0
            if not served:
                flags &= ~DELAYED
    # Some versions write a TCP line's Tw 1 ms too long, and so longer than its Tt.
    if not 0 <= request <= total < _LONGEST_TIMER or (served and not 0 <= tw <= total - request + 1):
        return _BAD_TIMERS, 0
    if timers.early:
        flags |= EARLY
    if timers.connect >= 0 and timers.reply < 0:
        flags |= _UNANSWERED
    if not timers.http and 0 <= tw <= 1:
        flags |= TCP_ONE if tw else TCP_ZERO
    out.stamp[row], out.arrival[row], out.departure[row] = float(stamp), float(stamp + request), float(stamp + total)
    out.start[row] = float(stamp + min(request + wait, total)) if served else math.nan
    out.size[row], out.outcome[row], out.failed[row] = float(timers.sent), outcome, int(timers.status >= 500)
    return USED if stamp >= 0 else _BAD_DATE, flags


@helper
def _index_of(table: Codes, digests: Integers, digest: int, new: int) -> int:
    """A name's index, or `new` if it is added. Clients do not choose the names, so 54 bits tell them apart."""
    slot = slot_of(digest, len(table))
    while table[slot] >= 0 and digests[table[slot]] != digest:
        slot = (slot + 1) & (len(table) - 1)
    if table[slot] < 0:
        table[slot], digests[new] = new, digest
    return int(table[slot])


@kernel
def _tokenize(
    data: Bytes,
    ends: Integers,
    verdicts: Verdicts,
    out: RequestColumns,
    servers: BlockServers,
    table: Codes,
    recent: RecentClients,
) -> int:
    """Fill in `verdicts`, `out` and `servers`, and return the count of names. `table` and `recent` start empty."""
    row, known, guess, end = 0, 0, 0, -1
    day_text, day = (-1, -1), -1
    for line in range(len(ends)):
        begin, end = end + 1, ends[line]
        date = find_date(data, begin, end, begin + guess)
        clf = date < 0
        if clf:
            date = find_clf_date(data, begin, end)
            if date < 0:
                verdicts[line] = BLANK if skip_blanks(data, begin) == end else _OTHER
                continue
            ms, name, timers = read_clf(data, date)
            if ms < 0:
                verdicts[line] = _OTHER
                continue
        else:
            guess, ms = date - begin, fixed_digits(data, date + 22, 3)
            name = read_name(data, next_word(data, date + DATE_BYTES))  # the word after the frontend
            if name.backend_end < 0:  # as in "frontend/1: SSL handshake failure"
                verdicts[line] = _OTHER if byte(data, name.begin - 2) == _COLON else _MALFORMED
                continue
            timers = read_timers(data, name.end)

        if (eight_bytes(data, date + 1), eight_bytes(data, date + 5)) != day_text:
            day_text = eight_bytes(data, date + 1), eight_bytes(data, date + 5)
            year, month = fixed_digits(data, date + 8, 4), month_named(data, date + 4)
            day = day_number(year, month, fixed_digits(data, date + 1, 2), LAST_YEAR)
        time = time_of_day(data, date, ms)
        stamp = day * 86_400_000 + time if min(day, time) >= 0 else -1

        verdicts[line], flags = _read_request(data, name.server, timers, clf, stamp, out, row)
        if verdicts[line] == USED:
            servers.of_row[row] = server = _index_of(table, servers.digest, name.digest, known)
            if server == known:
                servers.begin[known], servers.end[known] = name.begin, name.end
                servers.backend_end[known], servers.flags[known] = name.backend_end, CLF if clf else 0
                servers.unanswered[known], servers.tcp[known], servers.continued[known] = 0, 0, 0
                known += 1
            if flags:
                servers.flags[server] |= flags
                servers.unanswered[server] += flags & _UNANSWERED != 0
            if not timers.http and not clf:
                servers.tcp[server] += 1
                servers.continued[server] += continues_connection(data, begin, date, stamp, timers.total, recent)
            row += 1
    return known


def tokenize(block: Block, verdicts: Verdicts, out: RequestColumns) -> BlockServers:
    """As `ServerLog.tokenize`, with times in ms."""
    ends = block.ends
    servers = BlockServers._make(np.empty((len(BlockServers._fields), len(ends)), np.int64))
    table = np.full(2 << len(ends).bit_length(), -1, np.int32)
    recent = RecentClients._make(np.zeros((2, _MOST_RECENT_CLIENTS), np.int64))
    known = _tokenize.sized(block.work)(block.data, ends, verdicts, out, servers, table, recent)
    return BlockServers._make([*(column[:known] for column in servers[:-1]), servers.of_row])
