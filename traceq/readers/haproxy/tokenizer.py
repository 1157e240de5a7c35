"""HAProxy's HTTP and TCP lines -> requests.

... [06/Feb/2009:12:14:14.655] frontend backend/server TR/Tw/Tc/Tr/Ta status bytes - - state a/f/b/s/r sq/bq ...
... [06/Feb/2009:12:12:51.443] frontend backend/server Tw/Tc/Tt bytes state a/f/b/s/r sq/bq
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from traceq.compiled import helper, kernel
from traceq.compiled.vector import WIDTH, lowest_bit, matches
from traceq.readers.blocks import Block, Bytes
from traceq.readers.scan import (
    DOT,
    HASH_BITS,
    MINUS,
    NINE,
    PLUS,
    SPACE,
    ZERO,
    byte,
    eight_bytes,
    skip_blanks,
    skip_word,
)
from traceq.readers.server_log import BLANK, USED, Requests, Skip, day_number, month_named, two_digits
from traceq.trace import ABANDONED, COMPLETED, DROPPED, Codes, Floats, Integers, Outcomes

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
# Marks of a line.
EARLY = 1  # written before the request ended
QUEUED = 2
PINNED = 4  # queued for one server, not for the backend
UNANSWERED = 8
TCP_ZERO, TCP_ONE = 16, 32  # a TCP line with that Tw

_OPEN, _CLOSE, _SLASH, _COLON, _LESS, _N = b"[]/:<N"
_CLIENT, _SERVER, _QUEUE, _REQUEST, _TARPIT = b"CSQRT"
_CAPITAL = 0xDF
_DATE_BYTES = len("[06/Feb/2009:12:14:14.655] ")
_BAD = -2
_DIGEST = (1 << 54) - 1
_LONGEST_TIMER = 1 << 32  # HAProxy's own clock of milliseconds has 32 bits


@helper
def _is_date(data: Bytes, at: int) -> bool:
    return bool(
        byte(data, at) == _OPEN
        and byte(data, at + 3) == _SLASH
        and byte(data, at + 7) == _SLASH
        and byte(data, at + 12) == _COLON
        and byte(data, at + 21) == DOT
        and byte(data, at + 25) == _CLOSE
        and byte(data, at + 26) == SPACE
    )


@helper
def _find_date(data: Bytes, begin: int, end: int, guess: int) -> int:
    """The date's bracket, or -1. It is mostly within a few bytes of where the line before had it."""
    last, near = end - _DATE_BYTES, max(guess - 4, begin)
    if near + WIDTH <= len(data):
        at = near + lowest_bit(matches(data, near, _OPEN))
        if at <= min(guess + 7, last) and _is_date(data, at):
            return at
    for at in range(begin, last + 1):
        if _is_date(data, at):
            return at
    return -1


@helper
def _time_of_day(data: Bytes, date: int) -> int:
    """In ms; negative if impossible."""
    hour, minute, second = two_digits(data, date + 13), two_digits(data, date + 16), two_digits(data, date + 19)
    hundredths, last = two_digits(data, date + 22), byte(data, date + 24) - ZERO
    if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second <= 60 and hundredths >= 0 and 0 <= last <= 9):
        return -1
    return int(((hour * 60 + minute) * 60 + second) * 1000 + hundredths * 10 + last)


@helper
def _number(data: Bytes, at: int) -> tuple[int, int]:
    """A count, -1 or _BAD, and the position after it."""
    if not ZERO <= byte(data, at) <= NINE:
        if byte(data, at) == MINUS:
            return (-1, at + 2) if byte(data, at + 1) == ZERO + 1 else (_BAD, at)
        at += byte(data, at) == PLUS
        if not ZERO <= byte(data, at) <= NINE:
            return _BAD, at
    begin, value, at = at, byte(data, at) - ZERO, at + 1
    while ZERO <= byte(data, at) <= NINE:
        value = (value * 10 + (byte(data, at) - ZERO)) & HASH_BITS
        at += 1
    return (value if at - begin <= 18 else _BAD), at


@helper
def _next_number(data: Bytes, at: int, separator: int) -> tuple[int, int]:
    return _number(data, at + 1) if byte(data, at) == separator else (_BAD, at)


@helper
def _next_word(data: Bytes, at: int) -> int:
    return skip_blanks(data, skip_word(data, at))


@helper
def _unconnected(cause: int, phase: int, wait: int) -> tuple[int, int]:
    """The verdict and outcome of a request that got no connection, from the two letters of its termination state."""
    if phase in (_REQUEST, _TARPIT) or (wait < 0 and phase != _QUEUE and cause & _CAPITAL != _SERVER):
        return _UNQUEUED, DROPPED
    return USED, ABANDONED if cause & _CAPITAL == _CLIENT else DROPPED


@helper
def _slot(table: Codes, digests: Integers, digest: int) -> int:
    """Where a name is or belongs. Names come from the configuration, not from clients, so 54 bits tell them apart."""
    slot = (((digest ^ digest >> 27) & 0x7FFFFFFF) * 2654435761 >> 24) & (len(table) - 1)
    while table[slot] >= 0 and digests[table[slot]] != digest:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel
def _tokenize(
    data: Bytes,
    ends: Integers,
    verdict: NDArray[np.int8],
    arrival: Floats,
    start: Floats,
    departure: Floats,
    size: Floats,
    outcome: Outcomes,
    names: Integers,
    marks: Bytes,
    name_of: Codes,
    digests: Integers,
    table: Codes,
) -> tuple[int, int]:
    """Return the number of used lines, and of different names."""
    row, known, guess, end = 0, 0, 0, -1
    day_text, day = (-1, -1), -1
    for line in range(len(ends)):
        begin, end = end + 1, ends[line]
        date = _find_date(data, begin, end, begin + guess)
        if date < 0:
            verdict[line] = BLANK if skip_blanks(data, begin) == end else _OTHER
            continue
        guess = date - begin
        verdict[line] = _MALFORMED

        # The word after the frontend is backend/server.
        name = _next_word(data, date + _DATE_BYTES)
        server, name_end, digest = name, name, 0
        while byte(data, name_end) > SPACE:
            server = name_end if byte(data, name_end) == _SLASH else server
            digest = (digest * 257 + byte(data, name_end)) & _DIGEST
            name_end += 1
        if server == name:
            if byte(data, name - 2) == _COLON:  # "frontend/1: SSL handshake failure"
                verdict[line] = _OTHER
            continue

        first, at = _next_number(data, name_end, SPACE)
        second, at = _next_number(data, at, _SLASH)
        total_at = at
        third, at = _next_number(data, at, _SLASH)
        http = byte(data, at) == _SLASH
        if http:
            request, wait, connect = first, second, third
            reply, total_at = _next_number(data, at, _SLASH)
            total, at = _next_number(data, total_at, _SLASH)
            status, at = _next_number(data, at, SPACE)
        else:
            request, wait, connect, reply, total, status = 0, first, second, 0, third, 0
        sent, at = _next_number(data, at, SPACE)
        if min(request, wait, connect, reply, status) == _BAD or min(total, sent) < 0 or byte(data, at) != SPACE:
            continue
        if byte(data, server + 1) == _LESS and byte(data, server + 2) != _N:  # <STATS> or <CACHE>, but not <NOSRV>
            verdict[line] = _INTERNAL
            continue

        mark = EARLY if byte(data, total_at + 1) == PLUS else 0
        result, served = COMPLETED, True
        if connect < 0 or wait > 0:
            state = _next_word(data, _next_word(data, at + 1)) if http else at + 1
            if connect < 0:
                if skip_word(data, state) - state < 2:
                    continue
                kind, result = _unconnected(byte(data, state), byte(data, state + 1), wait)
                if kind != USED or request < 0:
                    verdict[line] = _UNQUEUED
                    continue
                # One that failed to connect had left the queue, and held its server's slot meanwhile.
                served = wait >= 0 and byte(data, state + 1) != _QUEUE and byte(data, server + 1) != _LESS
            ahead, at = _number(data, _next_word(data, _next_word(data, state)))
            # Tw alone proves no queue: it also counts time in rules, and in TCP mode the handshake.
            if ahead > 0 and byte(data, at) == _SLASH:
                mark |= QUEUED | PINNED
            elif _next_number(data, at, _SLASH)[0] > 0:
                mark |= QUEUED
        if connect >= 0 and reply < 0:
            mark |= UNANSWERED
        if not http and 0 <= wait <= 1:
            mark |= TCP_ONE if wait else TCP_ZERO

        # Some versions write a TCP line's Tw 1 ms too long, and so longer than its Tt.
        if not 0 <= request <= total < _LONGEST_TIMER or (served and not 0 <= wait <= total - request + 1):
            verdict[line] = _BAD_TIMERS
            continue
        if (eight_bytes(data, date + 1), eight_bytes(data, date + 5)) != day_text:
            day_text = eight_bytes(data, date + 1), eight_bytes(data, date + 5)
            year = two_digits(data, date + 8) * 100 + two_digits(data, date + 10)
            day = day_number(year, month_named(data, date + 4), two_digits(data, date + 1))
        time = _time_of_day(data, date)
        if day < 0 or time < 0:
            verdict[line] = _BAD_DATE
            continue

        time += day * 86_400_000
        arrival[row] = float(time + request)
        start[row] = float(time + min(request + wait, total)) if served else math.nan
        departure[row] = float(time + total)
        size[row], outcome[row], marks[row] = float(sent), result, mark
        slot = _slot(table, digests, digest)
        if table[slot] < 0:
            table[slot], digests[known], names[0, known], names[1, known] = known, digest, name, name_end
            known += 1
        name_of[row] = table[slot]
        verdict[line] = USED
        row += 1
    return row, known


def tokenize(block: Block) -> Requests:
    """Times are in ms, and the name is backend/server."""
    ends = block.line_ends()
    out = Requests.blank(block, len(ends), names=1)
    name_of, digests = np.empty(len(ends), np.int32), np.empty(len(ends), np.int64)
    table = np.full(2 << len(ends).bit_length(), -1, np.int32)
    columns = (out.verdict, out.arrival, out.start, out.departure, out.size, out.outcome, out.names, out.marks)
    count, known = _tokenize.sized(block.work)(block.data, ends, *columns, name_of, digests, table)
    return replace(out.first(count), names=out.names[:, :known], name_of=name_of[:count])
