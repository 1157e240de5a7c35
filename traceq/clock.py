"""Clocks, calendars and time zones."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from traceq.errors import TraceError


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
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(
            microseconds=round((self.origin + Fraction(offset)) * 10**6)
        )
        return moment.astimezone(self.tzinfo) if self.zone else moment.replace(tzinfo=None)

    def offset(self, moment: datetime) -> float:
        """The offset of a moment, on a dated clock; one without a zone is in the trace's."""
        since = moment.replace(tzinfo=moment.tzinfo or self.tzinfo) - datetime(1970, 1, 1, tzinfo=UTC)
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
        raise TraceError(f"Unknown time zone {name!r}. Use a name such as Europe/Paris, or +02:00.") from None
