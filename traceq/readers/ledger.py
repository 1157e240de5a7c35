"""The account of input records: each is used, or skipped for a reason."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from traceq.errors import BadRecords, TraceError
from traceq.notes import Note, counted
from traceq.readers.options import ReadOptions
from traceq.trace import Input, Integers

# A tokenizer gives each line a verdict: USED, BLANK, or an index into its format's list of Skips.
Verdicts = NDArray[np.int8]
USED, BLANK = -1, 127

FILTERED = "left out by --where"
NOTHING_KEPT = "--where: no record meets the conditions. Check the values; --by FIELD shows those that there are."

_LINES_SHOWN = 3
_TOLERATED_COUNT = 5
_TOLERATED_SHARE = 0.05


class Skip(NamedTuple):
    """Why a line is no visit. With a remedy, even an empty one, it is a bad record; without, a sound one."""

    reason: str
    remedy: str | None = None


class Ledger:
    """A reader adds to `records`, and says which of them it skipped. The rest count as used."""

    def __init__(self, names: Sequence[str], options: ReadOptions, place: str = "line") -> None:
        self.records = 0
        self._names = tuple(names)
        self._strict, self._skip_bad = options.strict, options.skip_bad
        self._place = place
        self._ignored: Counter[str] = Counter()
        self._bad: Counter[str] = Counter()
        self._first: dict[str, tuple[str, list[int]]] = {}  # by reason: the first file with it, and its first lines
        self._remedies: dict[str, str] = {}

    def ignore(self, reason: str, count: int) -> None:
        """Sound records that are no visits, such as job steps or annotations. They never make an error."""
        if count:
            self._ignored[reason] += int(count)

    def reject(self, reason: str, name: str, lines: ArrayLike, remedy: str = "") -> None:
        """Bad records, by their 1-based lines in the file `name`. A reason reads like "departure before arrival"."""
        numbers = np.atleast_1d(lines)
        if not len(numbers):
            return
        self._bad[reason] += len(numbers)
        self._remedies[reason] = remedy
        first_name, first_lines = self._first.setdefault(reason, (name, []))
        if first_name == name:
            first_lines[:] = sorted({*first_lines, *np.sort(numbers)[:_LINES_SHOWN].tolist()})[:_LINES_SHOWN]

    def add_lines(self, name: str, verdicts: Verdicts, skips: Sequence[Skip], first_line: int = 1) -> Integers:
        """Count consecutive lines of the file `name` by their verdicts. Returns the numbers of the used ones."""
        lines: Integers = np.arange(first_line, first_line + len(verdicts))
        self.records += int(np.count_nonzero(verdicts != BLANK))
        if (used := verdicts == USED).all():
            return lines
        for verdict, (reason, remedy) in enumerate(skips):
            if remedy is None:
                self.ignore(reason, int(np.count_nonzero(verdicts == verdict)))
            else:
                self.reject(reason, name, lines[verdicts == verdict], remedy)
        return lines.compress(used)

    def close(self, format: str, columns: Mapping[str, str] | None = None) -> tuple[Input, tuple[Note, ...]]:
        """The finished account, and a note for each kind of bad record. Raises TraceError if too many are bad."""
        bad = self._bad.total()
        judged = self.records - self._ignored.total()
        if self._ignored[FILTERED] and not judged:
            raise TraceError(NOTHING_KEPT)
        accounts = [self._describe(reason) for reason, _ in self._bad.most_common()]
        many = bad > _TOLERATED_COUNT and bad > _TOLERATED_SHARE * judged
        if bad and (self._strict or bad >= judged or (many and not self._skip_bad)):
            reason = self._bad.most_common(1)[0][0]
            remedies = [self._remedies[reason] or "Fix or remove those records."]
            if self._strict:
                remedies.append("Leave out --strict to skip them.")
            elif bad < judged:
                remedies.append("--skip-bad measures the others alone.")
            head = f"{bad:,} of {counted(judged, 'record')} cannot be used (read as {format}):"
            raise BadRecords("\n  ".join([head, *accounts[:5], " ".join(remedies)]), bad / judged, reason)
        skipped = dict(sorted((self._ignored + self._bad).items()))
        notes = tuple(Note("records_skipped", f"Skipped: {account}.") for account in accounts)
        if many:
            message = (
                f"--skip-bad leaves out {bad / judged:.0%} of the records. If those were jobs, then λ, X, U and N are "
                "too low, and the times are those of the other jobs alone."
            )
            notes = (Note("many_skipped", message), *notes)
        return Input(format, self._names, judged - bad, skipped, dict(columns or {}), self._place), notes

    def _describe(self, reason: str) -> str:
        name, lines = self._first[reason]
        count = self._bad[reason]
        where = ", ".join(map(str, lines)) + (", ..." if count > len(lines) else "")
        return f"{name}, {self._place}{'s' if count > 1 else ''} {where}: {reason} ({counted(count, 'record')})"


def less_filtered(account: Input, count: int) -> Input:
    """The account once --where has taken out so many of the records that were used."""
    skipped = Counter(account.skipped) + Counter({FILTERED: count})
    return replace(account, used=account.used - count, skipped=dict(sorted(skipped.items())))
