"""Any result as a Document."""

from traceq.analysis.results import Analysis
from traceq.report import analysis_text
from traceq.report.document import Document


def describe(result: object, everything: bool = False, most: int | None = None) -> Document:
    """A screenful, or with `everything` each table, of at most `most` rows."""
    assert isinstance(result, Analysis)
    return analysis_text.describe(result, everything, most)
