"""A text file in any code page, as blocks of whole UTF-8 lines."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

from traceq.errors import TraceError, Unreadable
from traceq.readers import blocks
from traceq.readers.source import HEAD_BYTES, Source
from traceq.readers.unwrapping import MAX_LINE_BYTES, without_marks

_EXCERPT_BYTES = 1 << 14
_LINE_END = re.compile(rb"\r\n?|\n")
_PREAMBLE = re.compile(rb"(?:\s+|(?://|```).*)*+")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def as_utf8(block: bytes) -> tuple[bytes, bool]:
    """The block with bytes that are not UTF-8 read as Windows-1252, and whether there were any."""
    if not block.isascii():
        try:
            block.decode()
        except UnicodeDecodeError:
            return block.decode("utf-8", "surrogateescape").translate(_WESTERN).encode(), True
    return block, False


class Text:
    """A source that holds text."""

    def __init__(self, source: Source, encoding: str | None) -> None:
        self.source = source
        self._encoding = _encoding_of(source, encoding)
        self._seekable = source.is_plain and not self._encoding
        self.whole = len(source.head) < HEAD_BYTES
        head = source.head.decode(self._encoding, "replace").encode() if self._encoding else source.head
        head = _LINE_END.sub(b"\n", head) if b"\r" in head else head
        head = without_marks(head)
        controls = len(head) - len(head.translate(None, bytes([*range(9), *range(14, 27)])))
        if controls > len(head) / 20:
            raise TraceError(
                f"{source.name}: is binary, and neither Parquet nor a workbook. Save the trace as text, such as CSV."
            )
        self.opening = _PREAMBLE.sub(b"", head, 1)[:4096].decode("latin-1")
        if not self.whole and b"\n" not in head and self.opening[:1] not in ("[", "{"):  # JSON may be one line
            raise TraceError(f"{source.name}: its first line is over 256 KiB long. Write one record to a line.")
        self.head = as_utf8(head if self.whole else head[: head.rfind(b"\n") + 1])[0].decode()

    def blocks(self, skip: int = 0, quoted: bool = False) -> Iterator[bytes]:
        """The lines after the first `skip`. Only the last block can lack a final line end."""
        with self.source.open() as raw:
            stream: IO[Any] = io.TextIOWrapper(raw, self._encoding) if self._encoding else raw
            try:
                block = self._block(stream, quoted)
                while block:
                    if skip:
                        ends = [end.end() for end in islice(_LINE_END.finditer(block), skip)]
                        skip -= len(ends)
                        block = b"" if skip else block[ends[-1] :]
                    if block:
                        yield block
                    block = self._block(stream, quoted)
            except UnicodeError:
                raise TraceError(
                    f"{self.source.name}: is not valid {self._encoding}. It is cut off, or needs another --encoding."
                ) from None

    def excerpts(self, count: int, after_lines: int) -> Iterator[list[str]]:
        """Runs of whole lines from evenly spaced places, the last near the end; none unless the file can be sought."""
        if not self._seekable:
            return
        size, reached = self.source.path.stat().st_size, len("\n".join(self.head.split("\n")[:after_lines]).encode())
        with self.source.open(counted=False) as file:
            for end in (size * part // count for part in range(1, count + 1)):
                file.seek(begin := max(end - _EXCERPT_BYTES, reached + after_lines))
                yield re.split("\r?\n", as_utf8(file.read(max(end - begin, 0)))[0].decode())[1:-1]
                reached = max(reached, end - after_lines)

    def read(self) -> bytes:
        """All of it, however long its lines."""
        with self.source.open() as raw:
            content = raw.read()
        content = content.decode(self._encoding, "replace").encode() if self._encoding else content
        return as_utf8(content)[0]

    def _block(self, stream: IO[Any], quoted: bool) -> bytes:
        size = blocks.BLOCK_BYTES
        if self._seekable:
            # Looking ahead for the line's end saves copying the block to add it.
            with self.source.open(counted=False) as ahead:
                ahead.seek(stream.tell() + size)
                size += len(self._line(ahead))
        block = _encoded(stream.read(size))
        parts = [block] if block.endswith(b"\n") else [block, self._line(stream)]
        # A line end within quotes ends no record. A stray quote never closes, so the search for its mate is bounded.
        quotes = sum(part.count(b'"') for part in parts if b'"' in part) if quoted else 0
        room = MAX_LINE_BYTES
        while quotes % 2 and room > 0 and (line := self._line(stream)):
            parts.append(line)
            quotes, room = quotes + line.count(b'"'), room - len(line)
        block = without_marks(b"".join(parts))
        begin = 0
        while len(block) - begin > MAX_LINE_BYTES:
            end = begin + MAX_LINE_BYTES + 1
            begin = block.rfind(b"\n", begin, end) + 1
            if not begin:
                raise self._line_too_long()
        return block

    def _line(self, stream: IO[Any]) -> bytes:
        line = stream.readline(MAX_LINE_BYTES)
        if len(line) == MAX_LINE_BYTES:
            raise self._line_too_long()
        return _encoded(line)

    def _line_too_long(self) -> TraceError:
        return Unreadable(f"{self.source.name}: has a line of over 1 MiB, which no trace has. Check the file.")


def _encoded(part: str | bytes) -> bytes:
    return part if isinstance(part, bytes) else part.encode("utf-8", "surrogateescape")


def _encoding_of(source: Source, given: str | None) -> str | None:
    """The encoding to convert from; None for UTF-8, or for a code page that nothing names."""
    if given:
        try:
            b"\n\n\n\n".decode(given, "replace")
        except (LookupError, ValueError):
            raise TraceError(f"--encoding {given}: unknown. Use a name such as utf-8, cp1252 or shift_jis.") from None
    return None if source.has_mark else given
