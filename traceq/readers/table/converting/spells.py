"""A table's interrupted service, as `interruptions` takes it."""

from dataclasses import replace

import numpy as np

from traceq.readers.interruptions import interruption_note, join_spells, place_spells
from traceq.readers.options import ReadOptions
from traceq.readers.table.converting.rows import Rows, changes
from traceq.trace import Floats, Integers, Trace, Visits

_MOST_TRIED = 3  # numbers of servers
_MOST_EXCESS = 0.01  # with several servers the true spells cannot be told, so the placed ones overlap a little


def earlier_spells(rows: Rows) -> Integers | None:
    """For each row, the one of the same job and station that it resumes or tries again, or -1. None if none does."""
    values = rows.values
    if "interrupted" not in values:
        return None
    stopped, failed = values["interrupted"], values.get("failed", np.zeros(len(rows))) > 0
    if not (stopped | failed).any():
        return None
    queue, begin = rows.keys("station", "job", "replication"), np.fmin(values["start"], values["departure"])
    order = np.lexsort((~(stopped | failed), begin, *queue))
    before = np.roll(order, 1)
    retried = failed[before] & (values["arrival"][before] == values["arrival"][order])
    retried &= values["departure"][before] <= begin[order]
    resumes = ~changes([key[order] for key in queue], len(rows))
    resumes &= (stopped[before] & np.isfinite(values["departure"][before])) | retried
    if not resumes.any():
        return None
    earlier = np.empty(len(rows), np.int64)
    earlier[order] = np.where(resumes, before, -1)
    return earlier


def with_spells_joined(trace: Trace, earlier: Integers) -> Trace:
    jobs = np.count_nonzero(earlier[earlier[earlier >= 0]] < 0)
    return replace(trace, rows=join_spells(trace.rows, earlier), notes=(*trace.notes, *interruption_note(int(jobs))))


def with_preemption_placed(trace: Trace, options: ReadOptions) -> Trace:
    """Service is taken to end a stay, in one spell. Where that needs more servers than spells do, it was preempted."""
    slack, rows = 1e-9 * trace.span[1], trace.rows
    for code, station in enumerate(trace.stations):
        waited = rows.start > rows.arrival + slack
        least = np.flatnonzero(_time_by_level(rows.take(~waited), code, slack)).max(initial=1)
        given, levels = options.servers_at(station.name), _time_by_level(rows, code, slack)
        for servers in [given] if given else range(least, least + _MOST_TRIED):
            if (excess := _excess(levels, servers)) <= _MOST_EXCESS / 10:
                break
            here = (rows.station == code) & (rows.departure >= rows.start) & waited
            served = np.where(here, rows.departure - rows.start, np.nan)
            spells = place_spells(replace(rows, start=np.where(here, rows.arrival, rows.start)), served, servers, slack)
            if _excess(_time_by_level(spells, code, slack), servers) <= min(_MOST_EXCESS, excess / 4):
                rows = spells
                break
    assert rows.line is not None
    jobs = int(np.count_nonzero(np.unique(rows.line, return_counts=True)[1] > 1)) if len(rows) > len(trace) else 0
    return replace(trace, rows=rows, notes=(*trace.notes, *interruption_note(jobs, placed=True)))


def _time_by_level(rows: Visits, station: int, slack: float) -> Floats:
    """How long the station has each number in service, over all runs."""
    rows = rows.take((rows.station == station) & (rows.departure >= rows.start))
    times = np.concatenate([rows.start, rows.departure])
    order = np.lexsort((times, *([] if rows.replication is None else [np.tile(rows.replication, 2)])))
    levels, lengths = np.cumsum(np.where(order < len(rows), 1, -1))[:-1], np.diff(times[order])
    return np.asarray(np.bincount(levels.clip(0), lengths * (lengths > 100 * slack), 1), np.float64)


def _excess(time_by_level: Floats, servers: float) -> float:
    """The share of the busy time that so many servers could not have given."""
    levels = np.arange(len(time_by_level))
    return float(time_by_level @ (levels - servers).clip(0) / (time_by_level @ levels or 1))
