"""What a result wants its reader to know: inferences, unknowns and doubts."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """`code` is stable, for scripts; `message` is for people."""

    code: str
    message: str


def listing(items: Sequence[object], most: int = 5) -> str:
    """The first few items in words, so that one note can speak for ten thousand stations."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """`1 job`, `2,000 jobs`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
