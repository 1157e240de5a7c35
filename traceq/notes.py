"""What a result wants its reader to know: inferences, unknowns and doubts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """`code` is stable, for scripts; `message` is for people."""

    code: str
    message: str


def with_measured_flags(message: str) -> str:
    """In a replay `--servers` and `--link` are the change, and other flags say what was recorded."""
    return re.sub(r"(?:--|^)(servers|link|roster)\b", r"--measured-\1", message)


def for_replay(note: Note) -> Note:
    """A note on the recorded trace, with the flags of a replay."""
    return Note(note.code, with_measured_flags(note.message))


def listing(items: Sequence[object], most: int = 5) -> str:
    """The first few items in words, so that one note can speak for ten thousand stations."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """`1 job`, `2,000 jobs`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
