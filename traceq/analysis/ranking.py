"""Notes in order of their effect on the answer."""

import re
from collections.abc import Iterable, Sequence

from traceq.notes import Note

# A note of any other code, such as a reader's, may change the answer, and comes between these two.
_FIRST = (
    "utilization_over_1",
    "closed_inconsistent",
    "rounded_stamps",
    "late_ends",
    "records_skipped",
    "flag_unused",
    "rows_filtered",
    "runs_differ",
)
_MINOR = (
    "not_stationary",
    "too_short",
    "flow_imbalance",
    "response_differs",
    "weighted_by_width",
    "times_derived",
    "worked_in_partitions",
)
# These are about the stations that they name, and matter only if the bottleneck is among them.
_LOCAL = re.compile(r"link_.*|heavy_tail|servers_inferred|idle_while_waiting|bottleneck_uncertain")


def ranked(failures: Sequence[Note], others: Iterable[Note], bottleneck: str | None) -> tuple[tuple[Note, ...], int]:
    """All the notes, those that withhold a conclusion first; and how many of them bear on the answer."""
    named = re.compile(rf"(?<![\w-]){re.escape(bottleneck or '')}(?![\w-])")

    def rank(note: Note) -> int:
        if note.code in _MINOR:
            return 3
        if _LOCAL.fullmatch(note.code) and bottleneck and not named.search(note.message):
            return 2
        return 0 if note.code in _FIRST else 1

    rest = sorted((note for note in others if note not in failures), key=rank)
    return (*failures, *rest), len(failures) + sum(rank(note) <= 1 for note in rest)
