"""A table of runs in words."""

from traceq.comparison.tabulating import Runs
from traceq.notes import counted
from traceq.quantities import DESCRIBED
from traceq.report.document import UNKNOWN, Document, Table, Words, level
from traceq.report.wording import shown_notes


def kind_of(quantity: str) -> str:
    """The key of DESCRIBED that is written as this quantity is, such as "wait" for `disk:wait.p95`; else "value"."""
    parts = quantity.rpartition(":")[2].split(".")
    if "count" in parts:
        return "value"
    kind = next((part for part in parts if part in DESCRIBED), "wait" if {"service", "jitter"} & {*parts} else "value")
    return "value" if kind in DESCRIBED and DESCRIBED[kind].unit == "count" else kind


def describe_runs(result: Runs, everything: bool = False, most: int | None = None) -> Document:
    words, replicated = (
        Words(bool(result.time_unit), "s" if result.time_unit else ""),
        len(result.rows) < len(result.runs),
    )
    rows = [
        [
            *(UNKNOWN if value is None else str(value) for value in row.parameters.values()),
            *[str(row.runs)] * replicated,
            *(words.interval(kind_of(name), found) for name, found in row.quantities.items()),
        ]
        for row in result.rows
    ]
    rates = [name for name in result.quantities if words.per and words.header(kind_of(name)).endswith("/s")]
    header = [*result.parameters, *(["runs"] if replicated else [])]
    header += [f"{name} /s" if name in rates else name for name in result.quantities]
    footer = f"Means over the runs, with Student's interval at {level(result.confidence)}." if replicated else ""
    findings = result.not_used()
    if len(findings) > 10 and not everything:
        findings[10:] = [f"{len(findings) - 10:,} more files were not used; --all names them."]
    title = counted(len(result.runs), "run") + (
        f", {counted(len(result.rows), 'set')} of parameters" if replicated else ""
    )
    table = Table("Runs", header, rows, footer, range(len(result.parameters)))
    return Document(title, findings, "", [table], shown_notes(result.notes, len(result.notes), everything))
