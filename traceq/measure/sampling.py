"""The numbers present, waiting and in service at chosen instants, wherever the rows are."""

from typing import NamedTuple

import numpy as np

from traceq.measure import totals
from traceq.measure.measurements import Measurements
from traceq.trace import Floats


class Instants(NamedTuple):
    """Each is [group, instant]."""

    present: Floats
    waiting: Floats
    busy: Floats
    starts: Floats  # since the instant before


def sample_instants(run: Measurements, grouping: str, times: Floats) -> Instants:
    """Just before each of the rising `times` but the first. A number is its area over a sliver of time."""
    edges = np.repeat(times, 2)[1:]
    edges[1::2] -= np.diff(times) / 1024
    tally, sliver = run.tally({grouping: edges}, False)[grouping], np.maximum(np.diff(edges)[1::2], 1e-300)
    areas = (tally.per_slice(field)[:, 1::2] for field in (totals.PRESENT, totals.WAITING, totals.BUSY))
    present, waiting, busy = (np.rint(area / sliver) for area in areas)
    return Instants(present, waiting, busy, tally.per_slice(totals.STARTS)[:, ::2])
