"""Follow each I/O from Q through D to C. Events carry no id, so they are matched by device and sector range."""

import numpy as np

from traceq.compiled import helper, kernel
from traceq.readers.blkparse import events as e
from traceq.readers.blkparse.events import COMPLETE, FLUSH, ISSUE, QUEUE, REQUEUE, SPLIT
from traceq.trace import Integers, Mask

# Columns of a piece: an I/O, or one part of a split one. QUEUED, ISSUED and COMPLETED are events, or NONE.
QUEUED, ISSUED, COMPLETED, SECTORS, LEADS, _KEY, _AT, _LEFT, _NEXT, _IS_REST = range(10)
NONE = -1
# What a device's events show.
HAS_QUEUE, HAS_ISSUE, HAS_COMPLETE, HAS_FLUSH_COMPLETE = range(4)
_WAITING, _IN_DEVICE = 0, 1
_LONGEST_GAP = 4096  # sectors of a request that are searched for I/Os behind one whose Q was not recorded


@helper
def _bucket(lists: Integers, key: int, sector: int) -> int:
    return (((sector ^ sector >> 30) + key * 40503 & 0x3FFFFFFF) * 2654435761 >> 20) & (len(lists) - 1)


@helper
def _put(lists: Integers, pieces: Integers, piece: int, key: int) -> None:
    """Append to a bucket's list, so that of two I/Os for one sector the older is found first."""
    bucket = _bucket(lists, key, pieces[piece, _AT])
    pieces[piece, _KEY], pieces[piece, _NEXT] = key, NONE
    if lists[bucket, 0] == NONE:
        lists[bucket, 0] = piece
    else:
        pieces[lists[bucket, 1], _NEXT] = piece
    lists[bucket, 1] = piece


@helper
def _find(lists: Integers, pieces: Integers, key: int, sector: int, capacity: int) -> tuple[int, int]:
    """The oldest piece at the sector, preferring one within `capacity` sectors, and the one before it in its list."""
    piece, before, found, found_before, tries = lists[_bucket(lists, key, sector), 0], NONE, NONE, NONE, 0
    while piece != NONE and tries < 32:
        if pieces[piece, _KEY] == key and pieces[piece, _AT] == sector:
            if pieces[piece, _LEFT] <= capacity:
                return piece, before
            if found == NONE:
                found, found_before = piece, before
            tries += 1
        piece, before = pieces[piece, _NEXT], piece
    return found, found_before


@helper
def _remove(lists: Integers, pieces: Integers, piece: int, before: int) -> None:
    bucket = _bucket(lists, pieces[piece, _KEY], pieces[piece, _AT])
    if before == NONE:
        lists[bucket, 0] = pieces[piece, _NEXT]
    else:
        pieces[before, _NEXT] = pieces[piece, _NEXT]
    if lists[bucket, 1] == piece:
        lists[bucket, 1] = before


@helper
def _create(lists: Integers, pieces: Integers, piece: int, key: int, queued: int, sector: int, length: int) -> None:
    pieces[piece, QUEUED], pieces[piece, ISSUED], pieces[piece, COMPLETED] = queued, NONE, NONE
    pieces[piece, _AT], pieces[piece, _LEFT], pieces[piece, SECTORS] = sector, length, length
    pieces[piece, LEADS], pieces[piece, _IS_REST] = 1, 0
    _put(lists, pieces, piece, key)


@helper
def _advance(pieces: Integers, piece: int, event: int, action: int, key: int, end: int) -> int:
    """Record an event that covers the piece up to sector `end`. Returns the piece's next key, or NONE if it is done."""
    if action == ISSUE:
        pieces[piece, ISSUED] = event
        return key + _IN_DEVICE
    if action in (SPLIT, REQUEUE):
        pieces[piece, ISSUED] = NONE
        return key + _WAITING
    rest = pieces[piece, _AT] + pieces[piece, _LEFT] - end
    if rest > 0:  # completed in part
        pieces[piece, _AT], pieces[piece, _LEFT] = end, rest
        return int(pieces[piece, _KEY])
    pieces[piece, COMPLETED] = event
    return NONE


@kernel
def _follow(events: Integers, shows: Mask, lists: Integers, pieces: Integers, used: Mask) -> int:
    """Fill in `pieces`, at most one for each event, and return their count."""
    count, waiting = 0, 0
    for event in range(len(events)):
        device, action, operation = events[event, e.DEVICE], events[event, e.ACTION], events[event, e.OPERATION]
        sector, length = events[event, e.SECTOR], events[event, e.LENGTH]
        if length == 0 and operation != FLUSH:
            # The second completion of a flush. Old kernels show only this one.
            if shows[device, HAS_FLUSH_COMPLETE]:
                continue
            operation = FLUSH
        key = (device * 8 + operation) * 2

        if action == QUEUE:
            # Some kernels queue the rest of a split I/O again.
            piece, _ = _find(lists, pieces, key + _WAITING, sector, length)
            if piece != NONE and pieces[piece, _IS_REST] and pieces[piece, _LEFT] == length:
                pieces[piece, _IS_REST] = 0
            else:
                _create(lists, pieces, count, key + _WAITING, event, sector, length)
                count, waiting = count + 1, waiting + 1
            used[event] = True
            continue

        # A request covers the I/Os that were merged into it, end to end.
        state = _WAITING if action in (ISSUE, SPLIT) else _IN_DEVICE
        end, gap, request = sector + length, 0, NONE
        while sector < end or operation == FLUSH:
            piece, before = _find(lists, pieces, key + state, sector, 0 if action == SPLIT else end - sector)
            if piece == NONE and action == COMPLETE and not (operation == FLUSH and shows[device, HAS_FLUSH_COMPLETE]):
                piece, before = _find(lists, pieces, key + _WAITING, sector, end - sector)
            if piece == NONE:
                sector, gap = sector + 1, gap + 1
                if operation == FLUSH or action == SPLIT or gap > _LONGEST_GAP or not waiting + state:
                    break
                continue
            # One flush serves all that wait for one, and ends only those that it was issued for.
            if operation == FLUSH and used[event] and state == _IN_DEVICE and pieces[piece, ISSUED] != request:
                break
            request, capacity = pieces[piece, ISSUED], end - sector
            if action == SPLIT and pieces[piece, _LEFT] <= capacity:
                break
            _remove(lists, pieces, piece, before)
            waiting -= pieces[piece, _KEY] == key + _WAITING
            sector += pieces[piece, _LEFT]
            if pieces[piece, _LEFT] > capacity and state == _WAITING:
                _create(lists, pieces, count, key + _WAITING, pieces[piece, QUEUED], end, sector - end)
                pieces[count, _IS_REST] = 1
                count, waiting = count + 1, waiting + 1
                pieces[piece, _LEFT], pieces[piece, SECTORS] = capacity, capacity
            if action == ISSUE or (action == COMPLETE and request == NONE):
                pieces[piece, LEADS] = 0 if used[event] else 1
            used[event] = True
            after = _advance(pieces, piece, event, action, key, end)
            if after != NONE:
                _put(lists, pieces, piece, after)
                waiting += after == key + _WAITING

        if action == ISSUE and not used[event]:
            # Followed all the same, or its completion would be taken for another's.
            _create(lists, pieces, count, key + _IN_DEVICE, NONE, events[event, e.SECTOR], length)
            pieces[count, ISSUED], used[event] = event, True
            count += 1
    return count


def follow(events: Integers, shows: Mask) -> tuple[Integers, Mask]:
    """The pieces, as [piece, column], and which events belong to one."""
    lists = np.full((1 << min(len(events).bit_length(), 18), 2), NONE, np.int64)
    pieces, used = np.empty((len(events) + 1, _IS_REST + 1), np.int64), np.zeros(len(events), bool)
    return pieces[: _follow.sized(len(events))(events, shows, lists, pieces, used)], used
