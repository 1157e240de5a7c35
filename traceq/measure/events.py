"""The rises and falls of a number over time, in order, for the loops that sweep them."""

import math
from typing import NamedTuple

import numpy as np

from traceq.compiled import kernel
from traceq.measure.sojourns import Sojourns
from traceq.trace import Codes, Floats, Integers, Mask, Window


class Events(NamedTuple):
    """The rises and falls of a number. Group g has those from `begins[g]` to `ends[g]`, each kind in order of time."""

    ups: Floats
    downs: Floats
    begins: Integers
    ends: Integers


class Stretch(NamedTuple):
    """The stretch of time that is swept."""

    start: float
    end: float
    closed: bool
    instant: float  # a state that is shorter counts toward no peak


@kernel
def _gather(group: Codes, enter: Floats, leave: Floats, events: Events, mixed: Mask) -> None:
    """Put each group's entries and exits side by side, and mark which of the two are not in order yet."""
    ups, downs, begins, ends = events
    for row in range(len(enter)):
        if enter[row] == enter[row]:
            g = np.uint64(group[row] if len(group) else 0)
            at, up, down = ends[g], enter[row], leave[row] if leave[row] == leave[row] else math.inf
            if at > begins[g] and not (mixed[g, 0] and mixed[g, 1]):
                mixed[g, 0] |= up < ups[at - 1]
                mixed[g, 1] |= down < downs[at - 1]
            ups[np.uint64(at)], downs[np.uint64(at)], ends[g] = up, down, at + 1


def _in_order(times: Floats) -> Floats:
    """The same array if it is in order and has no NaN; otherwise a sorted copy."""
    return times if len(times) > 1 and (times[1:] >= times[:-1]).all() else np.sort(times)


def sorted_events(sojourns: Sojourns, enter: Floats) -> Events:
    """Each row rises at `enter`, unless that is NaN, and falls at its departure."""
    begins = sojourns.offsets[:-1]
    if not len(sojourns.group) and not np.isnan(enter.min(initial=0)):
        ups, downs = _in_order(enter), _in_order(sojourns.departure)
        if len(downs) and np.isnan(downs[-1]):
            downs[np.searchsorted(downs, np.nan) :] = np.inf
        return Events(ups, downs, begins, sojourns.offsets[1:])
    events = Events(np.empty(len(sojourns)), np.empty(len(sojourns)), begins, begins.copy())
    mixed = np.zeros((sojourns.groups, 2), np.bool_)
    _gather.sized(len(sojourns))(sojourns.group, enter, sojourns.departure, events, mixed)
    for group, kind in np.argwhere(mixed).tolist():
        (events.downs if kind else events.ups)[begins[group] : events.ends[group]].sort()
    return events


def stretch_of(part: Window, window: Window) -> Stretch:
    """A part of the window, as a loop takes it."""
    return Stretch(float(part.start), float(part.end), bool(part.closed), float(instant_in(window)))


def instant_in(window: Window) -> float:
    """A state shorter than this is an artefact of floating point, as when a start was computed as arrival + wait."""
    return max(abs(window.start), abs(window.end)) * 2.0**-46
