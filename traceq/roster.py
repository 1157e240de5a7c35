"""Servers that change in time, and times that come round every day or week."""

import re
from dataclasses import dataclass
from datetime import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from traceq.clock import Clock, to_utc

Floats = NDArray[np.float64]
DAY, WEEK = 86400.0, 604800.0
CYCLES = {"day": DAY, "week": WEEK}
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_RECURRING = re.compile(rf"(?:({'|'.join(WEEKDAYS)})[a-z]* +)?([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", re.IGNORECASE)
_FIRST_MONDAY = 4 * DAY  # since 1970


class Steps(NamedTuple):
    """So many servers from each time on. The first count holds before its time too."""

    times: Floats
    servers: Floats

    def at(self, times: Floats) -> Floats:
        return np.asarray(self.servers.take(np.searchsorted(self.times, times, "right") - 1, mode="clip"))

    def server_time(self, edges: Floats) -> Floats:
        """Between successive edges."""
        last = np.maximum(np.searchsorted(self.times, edges, "right") - 1, 0)
        before = np.append(0, np.cumsum(self.servers[:-1] * np.diff(self.times)))
        return np.asarray(np.diff(before[last] + self.servers[last] * (edges - self.times[last])))


@dataclass(frozen=True)
class Roster:
    """`servers[i]` are on duty from `marks[i]`: an offset, or with a `cycle` the seconds into each day or week."""

    marks: tuple[float, ...]
    servers: tuple[float, ...]
    cycle: float = 0.0

    @staticmethod
    def of(marks: Floats, servers: Floats, cycle: float = 0.0) -> "Roster":
        """Without the marks at which nothing changes."""
        changes = np.append(True, np.diff(servers) != 0)
        return Roster(tuple(marks[changes].tolist()), tuple(servers[changes].astype(float).tolist()), cycle)

    @property
    def mean(self) -> float:
        """Over one cycle."""
        return float(np.average(self.servers, weights=np.diff(self.marks, append=self.marks[0] + self.cycle)))

    def steps(self, clock: Clock, begin: float, end: float) -> Steps:
        """They cover at least that stretch."""
        if not self.cycle:
            return Steps(np.array(self.marks), np.array(self.servers))
        times = recurring(clock, begin - self.cycle, end, self.cycle, np.array(self.marks))
        return Steps(times.ravel(), np.tile(self.servers, len(times)))

    def rows(self, clock: Clock) -> list[dict[str, str | float]]:
        """As a roster file has them."""
        starts = (name_in_cycle(mark, self.cycle) if self.cycle else clock.written(mark) for mark in self.marks)
        return [{"from": start, "servers": round(count)} for start, count in zip(starts, self.servers, strict=True)]


def recurring(clock: Clock, begin: float, end: float, cycle: float, marks: Floats) -> Floats:
    """[cycle, mark]: offsets of times on the wall clock, for each day or week that touches the stretch.

    A week begins on Monday; on a clock without dates, at time 0.
    """
    zero, origin = _FIRST_MONDAY if clock.dated else 0.0, float(clock.origin)
    east = (clock.date(begin).utcoffset() if clock.dated and clock.zone else None) or None
    first, last = ((origin + t + (east.total_seconds() if east else 0) - zero) // cycle for t in (begin, end + 3600))
    local = zero + cycle * np.arange(first, last + 1)[:, None] + marks
    if clock.dated and clock.zone:
        # The hour that the clocks skip gets no length.
        local = np.minimum.accumulate(to_utc(local.ravel(), clock.zone).earlier[::-1])[::-1].reshape(local.shape)
    return local - origin


def name_in_cycle(seconds: float, cycle: float) -> str:
    """`09:00`, or in a week `Mon 09:00`."""
    day, rest = divmod(round(seconds), int(DAY))
    of_day = time(rest // 3600, rest // 60 % 60, rest % 60).isoformat("seconds" if rest % 60 else "minutes")
    return f"{WEEKDAYS[day]} {of_day}" if cycle == WEEK else of_day


def time_in_cycle(text: str) -> tuple[float, float] | None:
    """The cycle and the seconds into it, of `09:00` or `Mon 09:00`."""
    if not (match := _RECURRING.fullmatch(text)):
        return None
    day = WEEKDAYS.index(match[1].title()) if match[1] else 0
    return WEEK if match[1] else DAY, day * DAY + int(match[2]) * 3600 + int(match[3]) * 60 + int(match[4] or 0)
