"""Lines -> columns of text, by Arrow's RE2, whose time is linear in the line whatever the pattern."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from traceq.errors import TraceError
from traceq.readers.blocks import Block, read_blocks
from traceq.readers.source import Source
from traceq.readers.table.arrays import as_text, from_texts, nulls, view
from traceq.readers.table.opening.sheet import SAMPLE_ROWS, Chunk, ColumnRequest, Sheet, Skipped

UNMATCHED = "does not match --pattern"
_MOST_CHARACTERS = 10_000
_EXAMPLE = r"'(?P<departure>\S+) .* took (?P<response_ms>\d+)'"
# Escapes and character classes are matched only so that a bracket inside them is passed over.
_GROUP = re.compile(r"\\Q.*?(?:\\E|$)|\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]\\])*+\]|\((?:\?P?<(\w+)>|(?!\?))", re.DOTALL)


class Pattern:
    """The user's regular expression. Raises TraceError if it is not valid RE2 or names no group.

    A line that does not match, or lacks the text `only`, is skipped for the reason `unmatched`. Each pattern of
    `anywhere` has one group, which is blank in a line that lacks it.
    """

    def __init__(
        self, text: str | None, unmatched: str = UNMATCHED, only: str = "", anywhere: Sequence[str] = ()
    ) -> None:
        self._unmatched, self._only, self._anywhere = unmatched, only, anywhere
        if text is None or len(text) > _MOST_CHARACTERS:
            raise TraceError(f"--pattern: give a regular expression of up to {_MOST_CHARACTERS:,} characters.")
        self.groups = tuple(match[1] for match in _GROUP.finditer("".join([text, *anywhere])) if match[1])
        if not self.groups or len(set(self.groups)) < len(self.groups):
            raise TraceError(f"--pattern: needs named groups, each name once, that say their roles, as in {_EXAMPLE}.")
        self._regex = _GROUP.sub(_for_arrow, text)
        try:
            pc.extract_regex(from_texts([""]), self._regex)
        except (pa.ArrowInvalid, UnicodeError) as error:
            raise TraceError(
                f"--pattern: {error}. The syntax is RE2's, which has no lookaround or backreferences."
            ) from None

    def chunk(self, block: Block) -> Chunk:
        """A column for each named group, with a row for each line that matches."""
        lines = lines_of(block)
        chosen = pc.if_else(pc.match_substring(lines, self._only), lines, from_texts([""])[0]) if self._only else lines
        found = pc.extract_regex(chosen, self._regex)
        missed, groups = nulls(found), found.drop_null().flatten()
        groups += [group_in(lines.filter(pc.is_valid(found)), pattern) for pattern in self._anywhere]
        columns = dict(enumerate(groups))
        # A group that runs to the end of an unfinished line may have lost digits.
        if block.cut and not missed[0] and lines[0].as_py().endswith(tuple(filter(None, found[0].as_py().values()))):
            cut = Skipped("last line may be cut off", np.zeros(1, np.int64), "If it is whole, end it with a newline.")
            return Chunk({place: group[:0] for place, group in columns.items()}, 1, np.zeros(0, np.int64), [cut])
        others = np.flatnonzero(missed & (np.diff(view(lines, np.int32, extra=1)) > 0))
        return Chunk(columns, len(lines), np.flatnonzero(~missed), [Skipped(self._unmatched, others, sound=True)])


def _for_arrow(match: re.Match[str]) -> str:
    """Arrow wants every group that captures to have a name, in Python's spelling, and to hold whole characters."""
    return f"(?P<{match[1]}>" if match[1] else {"(": "(?:", r"\C": "."}.get(match[0], match[0])


def group_in(lines: pa.Array, pattern: str) -> pa.Array:
    """In each line, the text of the pattern's one group; blank where it does not match."""
    return as_text(pc.extract_regex(lines, pattern).flatten()[0])


def lines_of(block: Block) -> pa.Array:
    """The block's lines as Arrow strings, without their line ends so that `$` matches."""
    data = block.data
    if data.max() > 127:
        data = np.frombuffer(data.tobytes().decode("utf-8", "replace").encode(), np.uint8)
    offsets = np.append(0, np.flatnonzero(data == 10) + 1).astype(np.int32)
    lines = pa.Array.from_buffers(pa.string(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(data)])
    return pc.ascii_rtrim(lines, "\r\n")


def open_sheet(source: Source, pattern: Pattern, format: str = "pattern") -> Sheet:
    """A file as a table of the pattern's groups. Raises TraceError if no line matches."""
    sample: list[list[str]] = [[] for _ in pattern.groups]
    for read in read_blocks(Source(source.path, source.name)):  # a copy that does not move the progress bar
        block = read()
        for place, column in pattern.chunk(block).columns.items():
            sample[place] += column[: SAMPLE_ROWS + 1 - len(sample[place])].to_pylist()
        if len(sample[0]) > SAMPLE_ROWS:
            break
    if not sample[0]:
        first = next(iter(source.head_lines), "")[:200]
        what = "matches --pattern. Check it against" if format == "pattern" else f"is a request of {format}. Check"
        raise TraceError(f"{source.name}: no whole line {what} the first: {first!r}")

    def chunks(request: ColumnRequest) -> Iterator[Callable[[], Chunk]]:
        return (partial(pattern.chunk, read()) for read in read_blocks(source))

    return Sheet(source.name, pattern.groups, sample, chunks, whole=len(sample[0]) <= SAMPLE_ROWS, format=format)


def open_sheets(sources: Sequence[Source], text: str | None) -> list[Sheet]:
    """Each file as a table of the groups of the pattern `text`. Raises TraceError if no line of a file matches."""
    pattern = Pattern(text)
    return [open_sheet(source, pattern) for source in sources]
