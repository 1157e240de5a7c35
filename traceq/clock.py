"""Clocks, calendars and time zones."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from fractions import Fraction
from typing import NamedTuple, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from traceq.errors import TraceError

Whole = TypeVar("Whole", int, NDArray[np.int64])

SKIPPED_TIME = "local time that never was"  # the reason for which every reader rejects such a record
SKIPPED_TIME_REMEDY = "The clocks in {zone} jumped over that time. Check --timezone."
MONTHS = "january february march april may june july august september october november december"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MINUTES_A_DAY = 1440
_MOST_MINUTES = 2e8  # 380 years from 1970


@dataclass(frozen=True)
class Clock:
    """What the trace's offsets mean."""

    unit: str | None = None  # "s", or None for the file's own unknown unit
    origin: Fraction = Fraction(0)  # in that unit; seconds since 1970 UTC if dated
    scale: Fraction = Fraction(1)  # the length of 1 as the file writes it
    dated: bool = False
    zone: str | None = None  # for showing dates: an IANA name or "+05:00". None: as written, zone unknown

    @property
    def tzinfo(self) -> tzinfo:
        return find_zone(self.zone or "UTC")

    def date(self, offset: float) -> datetime:
        """The moment of an offset, on a dated clock."""
        moment = _EPOCH + timedelta(microseconds=round((self.origin + Fraction(offset)) * 10**6))
        return moment.astimezone(self.tzinfo) if self.zone else moment.replace(tzinfo=None)

    def offset(self, moment: datetime) -> float:
        """The offset of a moment, on a dated clock; one without a zone is in the trace's."""
        since = moment.replace(tzinfo=moment.tzinfo or self.tzinfo) - _EPOCH
        return float(Fraction(since // timedelta(microseconds=1), 10**6) - self.origin)

    def written(self, offset: float) -> str:
        """An offset as the trace would write it."""
        return (
            self.date(offset).isoformat(" ")
            if self.dated
            else f"{float((self.origin + Fraction(offset)) / self.scale):.15g}"
        )

    def nanoseconds(self, offsets: NDArray[np.float64]) -> NDArray[np.datetime64]:
        """Offsets as UTC stamps, on a dated clock."""
        whole = np.floor(np.nan_to_num(offsets))
        # Digits below the float's own resolution are noise, and would turn 0.1 s into 0.100000001.
        step = 10.0 ** min(max(math.ceil(math.log10(np.spacing(np.abs(whole).max(initial=1.0)) * 2e9)), 0), 9)
        part = np.rint((np.nan_to_num(offsets) - whole) * 1e9 / step) * step
        stamps = (whole.astype(np.int64) * 10**9 + part.astype(np.int64) + round(self.origin * 10**9)).view("M8[ns]")
        stamps[np.isnan(offsets)] = np.datetime64("NaT", "ns")
        return stamps


def find_zone(name: str) -> tzinfo:
    """A time zone by IANA name or as an offset such as +05:30."""
    try:
        if name.upper() in ("UTC", "Z"):
            return UTC
        if name[:1] in "+-":
            return timezone(datetime.strptime(name.ljust(5, "0"), "%z").utcoffset() or timedelta())
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise TraceError(
            f"Unknown time zone {name!r}. For --timezone, use a name such as Europe/Paris, or +02:00."
        ) from None


def find_tick(stamps: NDArray[np.float64]) -> float:
    """The longest step of which all differences between the stamps are multiples; 0 if none has under ten decimals."""
    stamps = stamps[np.isfinite(stamps)]
    if not len(stamps) or not (since := stamps - stamps.min()).any():
        return 0.0
    noise = 8 * float(np.spacing(np.abs(stamps).max()))
    for per_unit in (10**power for power in range(10)):
        steps = np.rint(since * per_unit)
        if noise * per_unit < 0.05 and np.abs(since * per_unit - steps).max() <= noise * per_unit + 1e-10:
            return float(np.gcd.reduce(steps.astype(np.int64)) / per_unit)
    return 0.0


def days_since_1970(year: Whole, month: Whole, day: Whole) -> Whole:
    """The number of a Gregorian date, or of each in arrays. Month 13 is the January that follows."""
    # Years are counted from March, so that the leap day comes last.
    year, month = year - (month <= 2), month - 3 + 12 * (month <= 2)
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day - 719469


class UtcTimes(NamedTuple):
    """What local times mean. `earlier` and `later` differ only in the hour that the clocks repeat."""

    earlier: NDArray[np.float64]
    later: NDArray[np.float64]
    skipped: NDArray[np.bool_]  # the clocks jumped over the time, so its record is bad


def to_utc(local: NDArray[np.float64], zone: str, ticks: float = 1, origin: int = 0) -> UtcTimes:
    """Convert times on the wall clocks of `zone`. NaN and infinity stay as they are.

    Times go in and come out as `ticks` a second, counted from `origin`, a whole minute in seconds since 1970.
    """
    minutes = np.floor(local / (60 * ticks)) + origin // 60
    minute = np.where(np.abs(minutes) < _MOST_MINUTES, minutes, 0).astype(np.int64)
    # The zone is slow to ask, so it is asked once for each day, and for each minute only on days when it changes.
    first_day = minute.min(initial=0) // _MINUTES_A_DAY
    day = minute // _MINUTES_A_DAY - first_day
    days = np.flatnonzero(np.bincount(day.ravel()))
    midnights, by_day = (days + first_day) * _MINUTES_A_DAY, np.zeros((2, days.max(initial=0) + 1))
    by_day[:, days] = _offsets(midnights - 1, zone, fold=0), _offsets(midnights + _MINUTES_A_DAY, zone, fold=1)
    before, after = by_day[0][day], by_day[1][day]
    changing = before != after
    distinct, which = np.unique(minute[changing], return_inverse=True)
    before[changing], after[changing] = (_offsets(distinct, zone, fold)[which] for fold in (0, 1))
    return UtcTimes(local - before * ticks, local - after * ticks, before < after)


def _offsets(minutes: NDArray[np.int64], zone: str, fold: int) -> NDArray[np.float64]:
    """Seconds east of UTC at local minutes since 1970. Within a change, `fold` 0 gives the old offset and 1 the new."""
    epoch = _EPOCH.replace(tzinfo=find_zone(zone))
    moments = ((epoch + timedelta(minutes=minute)).replace(fold=fold) for minute in minutes.tolist())
    return np.array([(moment.utcoffset() or timedelta()).total_seconds() for moment in moments])
