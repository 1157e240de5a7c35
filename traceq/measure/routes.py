"""The paths that jobs take."""

import numpy as np

from traceq.trace import COMPLETED, Floats, Integers, Mask, Visits

OUTSIDE = -1


def job_order(rows: Visits) -> tuple[Integers, Mask]:
    """The rows job by job, each job's in the order of its visits; and in that order, which begin a job."""
    if rows.job is None:
        return np.arange(len(rows)), np.ones(len(rows), bool)
    order = np.lexsort((rows.departure, rows.arrival, rows.job))
    return order, np.append(True, np.diff(rows.job[order]) != 0)


def transitions(rows: Visits) -> dict[tuple[int, int], int]:
    """How often a job went from one station to another. A job that was lost or is unfinished goes nowhere."""
    order, first = job_order(rows)
    station = rows.station[order].astype(np.int64)
    last = np.append(first[1:], True)
    ending = rows.outcome if rows.job_outcome is None else rows.job_outcome
    moved = ~last | (ending[order] == COMPLETED)
    source = np.concatenate([np.full(first.sum(), OUTSIDE), station[moved]])
    target = np.concatenate([station[first], np.where(last, OUTSIDE, np.roll(station, -1))[moved]])
    pairs, counts = np.unique((source + 1) << 32 | (target + 1), return_counts=True)
    return {
        ((pair >> 32) - 1, (pair & 0xFFFFFFFF) - 1): count
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True)
    }


def time_to_next(rows: Visits, last: Mask) -> Floats:
    """For rows in `job_order`: from each departure to the job's next arrival, or for its `last` visit to its exit."""
    leave = rows.departure if rows.exit is None else rows.exit
    return np.where(last, leave, np.roll(rows.arrival, -1)) - rows.departure
