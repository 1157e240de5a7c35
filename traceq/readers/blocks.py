"""Line formats, block by block: whole lines in byte arrays, tokenized on all cores."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, TypeVar

import numpy as np
from numpy.typing import NDArray

from traceq.compiled import kernel
from traceq.compiled.vector import WIDTH, lowest_bit, matches
from traceq.errors import TraceError
from traceq.parallel import ordered_map
from traceq.readers.source import Source
from traceq.readers.unwrapping import MAX_LINE_BYTES, with_lf, without_marks

Bytes = NDArray[np.uint8]
R = TypeVar("R")

BLOCK_BYTES = 1 << 22
_TAIL_BYTES = 4096  # in which a block's last line end is looked for first
_MARK_START = 0xEF  # of UTF-8's byte-order mark


@dataclass(frozen=True)
class Block:
    """Whole lines. The last byte is always a newline, so a scan that stops at newlines stays in bounds."""

    data: Bytes
    cut: bool  # the file ended without that newline: the last line may be cut off
    ends: NDArray[np.int64]  # where each newline is, so that a kernel can skip the rest of a line

    @property
    def work(self) -> int:
        """The size to give `Kernel.sized`."""
        return len(self.data) // 64

    @staticmethod
    def of(data: Bytes, cut: bool = False) -> "Block":
        """Files that were joined can have another line end, or a byte-order mark, anywhere. Those are undone."""
        ends, untidy = find_line_ends(data)
        if untidy:
            data = np.frombuffer(bytearray(without_marks(with_lf(data.tobytes()))), np.uint8)
            ends = find_line_ends(data)[0]
        return Block(data, cut, ends)


def find_line_ends(data: Bytes) -> tuple[NDArray[np.int64], bool]:
    """Where the newlines are in whole lines; and whether these may have a lone CR or a byte-order mark."""
    # NumPy is slower, but a file of less than a block should not wait for a compiler.
    if not _find_newlines.worth_compiling(len(data) // 200):
        lone_returns = data[np.flatnonzero(data == 13) + 1] != 10
        return np.flatnonzero(data == 10), bool(lone_returns.any() or (data == _MARK_START).any())
    ends = np.empty(len(data) // 32 + 1, np.int64)
    while (found := _find_newlines.compiled(data, ends))[0] >= len(ends):
        ends = np.empty(found[0] + 1, np.int64)
    return ends[: found[0]], found[1] != 0


@kernel
def _find_newlines(data: Bytes, ends: NDArray[np.int64]) -> tuple[int, int]:
    """Returns their count, and not 0 if the lines are untidy. They are all in `ends` if that has room for one more."""
    count, untidy, last, rest = 0, 0, len(ends) - 1, (len(data) - 1) // WIDTH * WIDTH
    for at in range(0, rest, WIDTH):
        untidy |= (matches(data, at, 13) & ~matches(data, at + 1, 10)) | matches(data, at, _MARK_START)
        bits = matches(data, at, 10)
        # Whether a stretch has a newline cannot be predicted, so the first is written without asking.
        ends[np.uint64(min(count, last))] = at + lowest_bit(bits)
        count += bits != 0
        while bits := bits & (bits - 1):
            ends[min(count, last)] = at + lowest_bit(bits)
            count += 1
    for at in range(rest, len(data)):
        untidy |= data[at] == _MARK_START or (data[at] == 13 and data[at + 1] != 10)
        ends[min(count, last)] = at
        count += data[at] == 10
    return count, untidy


def read_blocks(source: Source) -> Iterator[Callable[[], Block]]:
    """The file in blocks, each to be had by a call on any thread. Lines may still end in a carriage return."""
    with source.open() as stream:
        if source.is_plain:
            yield from _by_position(source, stream)
        yield from _in_turn(source.name, stream)


def _by_position(source: Source, stream: IO[bytes]) -> Iterator[Callable[[], Block]]:
    """Blocks that their own threads will read. The stream is left at the rest, whose line ends are not known."""
    begin, reach = stream.tell(), min(_TAIL_BYTES, BLOCK_BYTES)
    with source.open(counted=False) as ahead:
        while True:
            ahead.seek(begin + BLOCK_BYTES - reach)
            tail = ahead.read(reach)
            if len(tail) < reach or b"\n" not in tail:
                break
            size = BLOCK_BYTES - reach + tail.rindex(b"\n") + 1
            yield partial(_read_at, source, begin, size)
            begin += size
            if source.progress:
                source.progress(size)
    stream.seek(begin)


def _read_at(source: Source, begin: int, size: int) -> Block:
    data = np.empty(size, np.uint8)
    with source.path.open("rb") as file:
        file.seek(begin)
        if file.readinto(data.data) < size or data[-1] != 10:
            raise TraceError(f"{source.name}: was rewritten while it was read. Analyse a copy of it.")
    return Block.of(data)


def _in_turn(name: str, stream: IO[bytes]) -> Iterator[Callable[[], Block]]:
    rest = b""
    while True:
        data = np.empty(len(rest) + BLOCK_BYTES, np.uint8)
        data[: len(rest)] = np.frombuffer(rest, np.uint8)
        count = stream.readinto(data[len(rest) :].data)  # type: ignore[attr-defined]
        if not count:
            break
        data = data[: len(rest) + count]
        end = _after_last_newline(data)
        rest = data[end:].tobytes()
        if (last := rest.rfind(b"\r", 0, -1)) >= 0 and len(rest) > MAX_LINE_BYTES:  # lines that end in CR
            end, rest = end + last + 1, rest[last + 1 :]
            data[end - 1] = 10
        if len(rest) > MAX_LINE_BYTES:
            raise TraceError(f"{name}: has a line of over 1 MiB, which no trace has. Check the file.")
        if end:
            yield partial(Block.of, data[:end])
    if rest.strip():
        yield partial(Block.of, np.frombuffer(bytearray(rest + b"\n"), np.uint8), cut=not rest.endswith(b"\r"))


def _after_last_newline(data: Bytes) -> int:
    for reach in (_TAIL_BYTES, len(data)):
        begin = max(len(data) - reach, 0)
        if (found := data[begin:].tobytes().rfind(b"\n")) >= 0:
            return begin + found + 1
    return 0


def tokenize_blocks(source: Source, tokenize: Callable[[Block], R]) -> Iterator[R]:
    """`tokenize` of each block, in file order. It runs on several threads, so it must keep no state."""
    return ordered_map(lambda read: tokenize(read()), read_blocks(source))
