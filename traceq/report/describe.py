"""Any result as a Document."""

from typing import Any

from traceq.analysis.results import Analysis
from traceq.report import analysis_text
from traceq.report.document import Document


def describe(result: Any, everything: bool = False, most: int | None = None) -> Document:
    """A screenful, or with `everything` each table, of at most `most` rows."""
    if isinstance(result, Analysis):
        return analysis_text.describe(result, everything, most)
    from traceq.report import comparison_text as text  # loads the models, which a plain analysis can do without

    describers: dict[str, Any] = {
        "Replay": text.describe_replay,
        "Comparison": text.describe_comparison,
        "Sweep": text.describe_sweep,
    }
    document: Document = describers[type(result).__name__](result, everything, most)
    return document
