"""Analyses side by side: a trace and its replay, a trace and a model, a model over a range of loads."""

from traceq.comparison.comparing import compare
from traceq.comparison.replaying import replay

__all__ = ["compare", "replay"]
