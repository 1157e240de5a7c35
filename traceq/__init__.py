"""Understand a queue from its trace.

>>> trace = traceq.read("out.tr")  # doctest: +SKIP
>>> traceq.analyze(trace).stations["0-1"].utilization  # doctest: +SKIP

The names in `__all__` are the whole public surface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from traceq.version import __version__ as __version__

__all__ = [
    "Model",
    "TraceError",
    "analyze",
    "compare",
    "estimate",
    "fit",
    "laws",
    "read",
    "replay",
    "simulate",
    "stats",
]

# Loaded on first use, so that `traceq --help` does not wait for NumPy.
_HOMES = {
    "Model": "models.model",
    "TraceError": "errors",
    "analyze": "analysis",
    "compare": "comparison",
    "estimate": "stats",
    "fit": "models.fitting",
    "read": "readers",
    "replay": "comparison",
    "simulate": "models.simulation",
}

if TYPE_CHECKING:
    from traceq import laws, stats
    from traceq.analysis import analyze
    from traceq.comparison import compare, replay
    from traceq.errors import TraceError
    from traceq.models.fitting import fit
    from traceq.models.model import Model
    from traceq.models.simulation import simulate
    from traceq.readers import read
    from traceq.stats import estimate
else:

    def __getattr__(name: str) -> Any:
        if name in ("laws", "stats"):
            return import_module(f"traceq.{name}")
        if name in _HOMES:
            return getattr(import_module(f"traceq.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'traceq' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
