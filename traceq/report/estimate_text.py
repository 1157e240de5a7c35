"""The estimate of a series in words and tables."""

from traceq.notes import counted
from traceq.report.document import Document, Table, Words, level, number
from traceq.report.wording import doubt, marked, precision_finding, textbook_warning
from traceq.stats.result import OK
from traceq.stats.series import SeriesEstimate


def describe(result: SeriesEstimate, name: str, precision: float | None, within: float | None) -> Document:
    words = Words(unit_known=False)
    document = Document(f"{name}: {counted(result.count, 'value')}")
    cut = f"{counted(result.warmup, 'value')} dropped" if result.warmup else "no warm-up cut"
    if result.verdict == OK:
        text = (
            f"Mean: {words.interval('value', result)} at {level(result.confidence)} confidence "
            f"({result.method}; {cut})."
        )
        document.findings.append(text + precision_finding(result, precision, "series") + textbook_warning(result))
    else:
        document.findings.append(f"Mean: {number(result.estimate)} ({cut}). {doubt(result, 'series')}")
    if result.service_level:
        bound = "the level" if within is None else f"{within:g}"
        document.findings.append(
            f"Share no greater than {bound}: {marked(words, 'service_level', result.service_level)}."
        )
    for title, results in (("percentile", result.percentiles), ("method", result.methods)):
        if results:
            rows = [[key, marked(words, "value", found)] for key, found in results.items()]
            document.tables.append(Table(title, [title, f"estimate ({level(result.confidence)})"], rows, "", (0, 1)))
    if result.warmups:
        rows = [[rule, "no cut found" if count is None else f"{count:,}"] for rule, count in result.warmups.items()]
        document.tables.append(Table("Warm-up", ["warm-up rule", "values dropped"], rows))
    return document
