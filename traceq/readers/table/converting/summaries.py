"""Tables with a row for each period, which look like jobs of equal length but are totals of many."""

import re
from collections.abc import Sequence

import numpy as np

from traceq.errors import TraceError
from traceq.trace import Floats, Visits

_FEWEST_PERIODS, _ROWS_JUDGED = 5, 5000
_TOTALS = re.compile(r"(?<![a-z])(avg|average|mean|median|count|total|sum|rate|[qrt]ps|per|p\d\d)(?![a-z])|/ ?s\b")


def refuse_summaries(name: str, rows: Visits, headings: Sequence[str], unused_numbers: bool) -> None:
    """Raise TraceError if the rows come at even steps, and either fill them exactly or have headings of totals."""
    rows = rows.take(slice(_ROWS_JUDGED))
    steps = min((np.diff(np.unique(t[np.isfinite(t)])) for t in (rows.arrival, rows.start)), key=_unevenness)
    if len(steps) < _FEWEST_PERIODS - 1:
        return
    step = np.sort(steps)[len(steps) // 2]
    if np.mean(np.abs(steps / step - 1) < 0.01) < 0.9:
        return
    at_a_step = np.unique(rows.arrival, return_counts=True)[1]
    if np.bincount(at_a_step).max() < 0.6 * len(at_a_step):
        return  # so many jobs that each tick of a coarse clock has some
    fill_steps = np.mean(np.abs((rows.departure - rows.arrival) / step - 1) < 0.01) >= 0.9 and unused_numbers
    totals = [h for h in headings if _TOTALS.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", h).lower())]
    if fill_steps or len(totals) >= 2:
        raise TraceError(
            f"{name}: its rows come at even steps and look like summaries of one period each, not jobs. traceq needs a "
            "row for each job: export the raw records. If these are jobs, say so with --column arrival=NAME."
        )


def _unevenness(steps: Floats) -> float:
    return float(np.mean(np.abs(steps / np.median(steps) - 1) >= 0.01)) if len(steps) >= _FEWEST_PERIODS - 1 else 1.0
