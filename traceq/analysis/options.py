"""What the user asked of an analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from traceq.errors import TraceError
from traceq.stats.settings import Settings, check_settings
from traceq.trace import Trace
from traceq.units import parse_duration


@dataclass(frozen=True)
class AnalysisOptions:
    """As they were given; `traceq.analyze` says what each means."""

    warmup: str | float = "auto"
    method: str = "auto"
    confidence: float | str = 0.95
    batches: int | None = None
    batch_size: int | None = None
    precision: float | str | None = None
    percentiles: bool = False
    within: float | str | None = None
    every: float | str | None = None
    open: str | None = None
    profile: str | None = None
    business_time: bool = False
    users: float | None = None
    think_time: float | str | None = None

    @staticmethod
    def among(keywords: Mapping[str, Any]) -> "AnalysisOptions":
        """From the keywords of a call, whatever else they hold."""
        given = {f.name: keywords.get(f.name) for f in fields(AnalysisOptions)}
        chosen: Any = {name: value for name, value in given.items() if value is not None or name == "warmup"}
        return AnalysisOptions(**chosen)  # warmup=None means none

    @property
    def settings(self) -> Settings:
        """The options of the intervals, checked."""
        return check_settings(self.confidence, self.method, self.batches, self.batch_size, self.precision)

    def duration(self, name: str, trace: Trace) -> float | None:
        """The option of this name in the unit of the trace's results, or None if it was not given."""
        value, flag = getattr(self, name), "--" + name.replace("_", "-")
        length = None if value is None else parse_duration(value, flag, bool(trace.clock.unit))
        if length is not None and length < 0:
            raise TraceError(f"{flag} {value}: must not be negative.")
        return length


def resources_among(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Those keywords of a call that ask for work in partitions."""
    names = ("memory", "workers", "scheduler", "scratch")
    return {name: keywords[name] for name in names if keywords.get(name) is not None}
