"""The options of an estimate, checked once."""

from dataclasses import dataclass

from traceq.errors import TraceError
from traceq.stats.intervals import METHODS
from traceq.units import parse_share


@dataclass(frozen=True)
class Settings:
    confidence: float = 0.95
    method: str = "auto"
    batches: int | None = None
    batch_size: int | None = None
    precision: float | None = None


def check_settings(
    confidence: float | str,
    method: str = "auto",
    batches: int | None = None,
    batch_size: int | None = None,
    precision: float | str | None = None,
) -> Settings:
    method = method.lower().replace("_", "-")
    if method == "auto" and (batches is not None or batch_size is not None):
        method = "batch-means"
    if method not in ("auto", "all", "replications", *METHODS):
        raise TraceError(f"--method {method}: unknown. Use auto, all, replications, {', '.join(METHODS)}.")
    if batches is not None and batch_size is not None:
        raise TraceError("--batches and --batch-size: each decides the other. Give one.")
    if (batches is not None and batches < 2) or (batch_size is not None and batch_size < 1):
        raise TraceError("--batches must be at least 2, and --batch-size at least 1.")
    wanted = None if precision is None else parse_share(precision, "--precision")
    return Settings(parse_share(confidence, "--confidence"), method, batches, batch_size, wanted)
