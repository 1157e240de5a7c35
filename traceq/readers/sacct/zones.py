"""Local clock times as UTC, across changes of daylight saving."""

from datetime import datetime, timedelta, tzinfo
from itertools import product

import numpy as np

from traceq.readers.sacct.tokenizer import ABSENT
from traceq.trace import Integers, Mask

_DAY = 86400


def _offsets(local: Integers, zone: tzinfo, fold: int) -> Integers:
    moments = ((datetime(1970, 1, 1) + timedelta(seconds=seconds)).replace(fold=fold) for seconds in local.tolist())
    return np.array([(zone.utcoffset(moment) or timedelta()).total_seconds() for moment in moments], np.int64)


def _readings(local: Integers, zone: tzinfo) -> tuple[Integers, Integers]:
    """The earlier and the later UTC time that each can mean. They differ only in an hour that the clock repeats."""
    early, late = local.copy(), local.copy()
    rows = np.flatnonzero(local != ABSENT)
    day = local[rows] // _DAY
    days = np.flatnonzero(np.bincount(day))
    before, after = np.zeros((2, days.max(initial=0) + 1), np.int64)
    before[days], after[days] = _offsets(days * _DAY - 1, zone, 0), _offsets((days + 1) * _DAY, zone, 1)
    early[rows] = late[rows] = local[rows] - before[day]
    rows = rows[(before != after)[day]]
    minutes, minute = np.unique(local[rows] // 60 * 60, return_inverse=True)
    early[rows] = local[rows] - _offsets(minutes, zone, 0)[minute]
    late[rows] = np.maximum(early[rows], local[rows] - _offsets(minutes, zone, 1)[minute])
    return early, late


def to_utc(times: Integers, elapsed: Integers, zone: tzinfo) -> tuple[Integers, Mask]:
    """Rows of arrivals, starts and ends in UTC, and the jobs for which more than one reading fits.

    In a repeated hour, the reading taken keeps the three in order and agrees with `elapsed`; then it is the shortest.
    """
    early, late = (np.array(side) for side in zip(*(_readings(row, zone) for row in times), strict=True))
    rows = np.flatnonzero((early != late).any(axis=0))
    choices = np.array(
        [np.where(np.array(later)[:, None], late[:, rows], early[:, rows]) for later in product((0, 1), repeat=3)]
    )
    arrival, start, end = np.where(choices == ABSENT, np.nan, choices).transpose(1, 0, 2)
    disorder = (start < arrival) | (end < start) | (end < arrival)
    misfit = (np.abs(end - start - elapsed[rows]) > 1) & (elapsed[rows] != ABSENT)
    fault = 2 * disorder + misfit
    best = np.argmin(fault * 1e12 + np.nan_to_num(np.fmax(start, end) - arrival), axis=0)
    early[:, rows] = choices[best, :, np.arange(len(rows))].T
    doubtful = np.zeros(len(elapsed), bool)
    doubtful[rows] = ((fault == fault.min(axis=0)) & (choices != early[:, rows]).any(axis=1)).any(axis=0)
    return early, doubtful
