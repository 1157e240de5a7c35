"""A long trace as short stretches of time, which are sorted within the cache and without a copy of whole columns."""

from itertools import pairwise

import numpy as np

from traceq.trace import Floats, Window

ROWS = 1 << 17
_STEP = 1 << 10


def stretches(
    enter: Floats, leave: Floats, window: Window | None = None, groups: int = 1, margin: float = 0.0
) -> list[tuple[slice, Window]]:
    """Equal parts of the window, each with a run of rows that holds all that are present in it or within `margin`.

    A row that never leaves has NaN there, and so has one that never enters. Where the rows are few for their groups,
    or far from being in order of time, there are no stretches.
    """
    count = len(enter) // (ROWS * (1 + groups // 32))
    if count < 2:
        return []
    marks = np.arange(0, len(enter), _STEP)
    earliest, latest = np.fmin.reduceat(enter, marks), np.maximum.reduceat(leave, marks)
    earliest = np.minimum.accumulate(np.where(np.isnan(earliest), np.inf, earliest)[::-1])[::-1]
    latest = np.maximum.accumulate(np.where(np.isnan(latest), np.inf, latest))
    if window is None:
        if np.isinf(earliest[0]):
            return []
        window = Window(float(earliest[0]), float(np.fmax.reduce(enter)))
    edges = np.linspace(window.start, window.end, count + 1)
    firsts = np.searchsorted(latest, edges[:-1] - margin) * _STEP
    ends = np.maximum(np.searchsorted(earliest, edges[1:] + margin, "right") * _STEP, firsts)
    if (ends - firsts).sum() > 1.5 * len(enter) or not (np.diff(edges) > 4 * margin).all():
        return []
    return [
        (slice(first, end), Window(start, stop, window.closed and stop == window.end))
        for first, end, (start, stop) in zip(firsts.tolist(), ends.tolist(), pairwise(edges.tolist()), strict=True)
    ]
