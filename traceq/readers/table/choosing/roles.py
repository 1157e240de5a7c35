"""A reading of a table: its columns by role, and how the times that are there give those that are not."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from fractions import Fraction
from typing import Any, Literal

from traceq.notes import Note
from traceq.readers.table.choosing.presets import Preset
from traceq.readers.table.describing.column import Column
from traceq.readers.table.vocabulary import DURATIONS, VISIT, key_of

# earlier stamp + duration = later stamp
RELATIONS = (("arrival", "wait", "start"), ("arrival", "response", "departure"), ("start", "service", "departure"))

# visits: arrival and departure. served: arrival and service time. begun: arrival and start. steps: start and
# departure of each step of a job. stays: start and departure alone. events: one row for each event.
Kind = Literal["visits", "served", "begun", "steps", "stays", "events"]


@dataclass(frozen=True)
class Sum:
    """target = stamp + sign * duration"""

    target: str
    stamp: str
    sign: int
    duration: str

    def __str__(self) -> str:
        return f"{self.target} = {self.stamp} {'+' if self.sign > 0 else '−'} {self.duration}"


@dataclass(eq=False)
class Roles:
    # Beside the public roles: "start date" and its like, for the date of one stamp; "patience", a wait that is needed
    # only for those who gave up; and some that presets use.
    columns: dict[str, Column]
    preset: Preset = field(default_factory=Preset)
    kind: Kind = "visits"
    sums: list[Sum] = field(default_factory=list)
    words: dict[str, str] = field(default_factory=dict)  # outcome or event word -> meaning
    patterns: dict[str, str] = field(default_factory=dict)  # the same from the user, with wildcards
    units: dict[str, Fraction] = field(default_factory=dict)  # by role, where only the values show it
    bare_clock: int = 0  # as `Notation.bare_clock`
    gaps: bool = False  # the arrival's column holds the times between arrivals
    repeats_visits: bool = False  # a visit has several rows, each with its job's id and all its times
    notes: list[Note] = field(default_factory=list)
    # How it was chosen:
    score: float = 0.0
    means: dict[str, float] = field(default_factory=dict)  # of the wait and the stay in the sample, where it has them
    pace: float = 0.0  # the usual seconds from one row's time to the next
    sure: bool = True  # false if it can only be offered
    by_name: bool = True  # headings name all its times
    evidence: dict[Column, str] = field(default_factory=dict)
    redundant: dict[Column, Fraction | None] = field(default_factory=dict)  # durations that follow, with their unit
    others: list[dict[str, Any]] = field(default_factory=list)  # the next best readings, as options

    def take(self, role: str, column: Column, evidence: str) -> None:
        self.columns[role], self.evidence[column] = column, evidence

    def with_columns(self, more: Mapping[str, Column]) -> "Roles":
        """A copy that can be changed by itself."""
        own: dict[str, Any] = {"units": dict(self.units), "evidence": dict(self.evidence), "notes": list(self.notes)}
        return replace(self, columns={**self.columns, **more}, means={}, **own)

    def meaning(self, word: str, usual: Callable[[str], str | None]) -> str | None:
        """Of an event or outcome: as the user said, or the format, or else the `usual` vocabulary."""
        said = [(pattern, kind) for pattern, kind in self.patterns.items() if matches(word, pattern)]
        key = key_of(word) or word
        return min(said, key=lambda pair: "*" in pair[0])[1] if said else self.words.get(key, usual(word))

    def prefer(self, durations: Collection[str], kept: Collection[str]) -> None:
        """Drop the stamps that these durations would give, unless they are to be kept."""
        for earlier, duration, later in RELATIONS:
            if duration in durations and earlier in self.columns and later not in kept:
                self.columns.pop(later, None)

    def solve(self, events: bool = False) -> bool:
        """Set the kind and the sums that fill in the stamps, and drop needless columns. False if times are lacking."""
        found, self.sums = self.columns, []
        known, unused = {role for role in VISIT if role in found}, {*DURATIONS, "time", "event"}
        for earlier, duration, later in RELATIONS * 2:
            if duration in found and (earlier in known) != (later in known) and not events:
                forward = earlier in known
                self.sums.append(Sum(later, earlier, 1, duration) if forward else Sum(earlier, later, -1, duration))
                known |= {earlier, later}
                unused.discard(duration)
        if events:
            self.kind, unused = "events", {*VISIT, *DURATIONS, "outcome"}
        elif known == {"arrival"} and "service" in found:
            self.kind, unused = "served", unused - {"service"}
        elif known == {"arrival", "start"}:
            self.kind = "begun"
        elif known == {"start", "departure"}:
            self.kind = "steps" if "job" in found and "station" in found else "stays"
        elif len(known) < 2:
            return False
        self.columns = {role: column for role, column in found.items() if role.split()[0] not in unused}
        return True


def matches(word: str, pattern: str) -> bool:
    """Whether an event is the one that the user means. `*` and `?` are wildcards."""
    same = (key_of(word) or word) == (key_of(pattern) or pattern) and "*" not in pattern
    return same or fnmatchcase(word.casefold(), pattern.casefold().replace("[", "[[]"))
