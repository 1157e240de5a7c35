"""What a result calls for `.plots`, `.plot()` and its notebook view."""

from traceq.report.page import notebook_view
from traceq.report.plots import available, draw

__all__ = ["available", "draw", "notebook_view"]
