"""Files and standard input as streams of bytes: decompressed, and if they are text, as UTF-8 lines."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from traceq.errors import TraceError, Unreadable
from traceq.readers.unwrapping import as_stream, is_wrapped, unwrapped, wide_encoding, without_marks
from traceq.text import in_natural_order

HEAD_BYTES = 1 << 18
_MOST_EXPANSION, _ALWAYS_UNPACKED = 250, 1 << 24
DATASET_INDEX = "_traceq.json"
_MAGIC = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bz2",
    b"\xfd7zXZ\x00": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
    b"PK\x03\x04": "zip",
}


class _ProgressFile(io.FileIO):
    """A file that reports how much of it has been read."""

    progress: Callable[[int], None]

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.progress(count or 0)
        return count


class Source:
    """One input file, which can be opened any number of times. Compression is known by content, not by name."""

    def __init__(self, path: Path, name: str, progress: Callable[[int], None] | None = None) -> None:
        self.path = path
        self.name = name
        self.progress = progress

    @cached_property
    def compression(self) -> str | None:
        with self.path.open("rb") as file:
            magic = file.read(6)
        kind = next((kind for start, kind in _MAGIC.items() if magic.startswith(start)), None)
        if kind == "zip":
            with self._errors(), zipfile.ZipFile(self.path) as archive:
                if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                    return None  # a workbook, not a wrapper
        return kind

    @cached_property
    def _stored_head(self) -> bytes:
        with self._unpacked(counted=False) as stream:
            return stream.read(HEAD_BYTES)

    @cached_property
    def is_plain(self) -> bool:
        """Whether `open` gives the file's own bytes, and can seek."""
        return not (self.compression or is_wrapped(self._stored_head))

    @property
    def is_recoded(self) -> bool:
        """Whether it is stored as UTF-16 or UTF-32, whatever it says of itself."""
        return not self.is_plain and wide_encoding(self._stored_head) is not None

    @property
    def has_mark(self) -> bool:
        """Whether it says itself that it is Unicode."""
        return self.is_recoded or self._stored_head.startswith(codecs.BOM_UTF8)

    @cached_property
    def head(self) -> bytes:
        """The first bytes that `open` gives, by which a format is recognised."""
        with self.open(counted=False) as stream:
            return stream.read(HEAD_BYTES)

    @cached_property
    def head_lines(self) -> list[str]:
        """The first whole lines that are not blank, decoded leniently."""
        lines = without_marks(self.head).decode("utf-8", "replace").split("\n")
        if len(self.head) == HEAD_BYTES:
            lines.pop()
        return [line.rstrip("\r") for line in lines[:2000] if line.strip()]

    @contextmanager
    def open(self, counted: bool = True) -> Iterator[IO[bytes]]:
        """The bytes, decompressed and unwrapped, with no byte-order mark. A `counted` read moves the progress bar."""
        head = self._stored_head
        with self._unpacked(counted) as stream:
            if head.startswith(codecs.BOM_UTF8):
                stream.read(len(codecs.BOM_UTF8))
            yield unwrapped(stream, head, self.name) if not self.is_plain and is_wrapped(head) else stream

    @contextmanager
    def _unpacked(self, counted: bool) -> Iterator[IO[bytes]]:
        with self._errors(), ExitStack() as stack:
            raw = stack.enter_context(_ProgressFile(self.path))
            raw.progress = self.progress if counted and self.progress else lambda count: None
            stream = stack.enter_context(self._decompressed(io.BufferedReader(raw)))
            yield as_stream(self._within_limit(stream, raw)) if self.compression else stream

    def _within_limit(self, stream: IO[bytes], packed: IO[bytes]) -> Iterator[bytes]:
        size = 0
        while part := stream.read(HEAD_BYTES):
            check_expansion(self.name, packed.tell(), size := size + len(part))
            yield part

    def _decompressed(self, file: IO[bytes]) -> Any:
        if self.compression is None:
            return file
        if opener := {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}.get(self.compression):
            return opener(file)  # type: ignore[operator]
        if self.compression == "zip":
            archive = zipfile.ZipFile(file)
            members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")]
            if len(members) != 1 or members[0].flag_bits & 1:
                raise TraceError(f"{self.name}: this archive is locked or holds several files. Unpack it first.")
            return archive.open(members[0])
        import pyarrow as pa

        return io.BufferedReader(pa.CompressedInputStream(pa.PythonFile(file, "r"), self.compression))

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            if isinstance(error, OSError) and error.errno is not None:
                raise  # the system's complaint, perhaps about another file
            raise Unreadable(f"{self.name}: cannot be unpacked ({error}). It is damaged or cut off.") from None


def check_expansion(name: str, packed: int, unpacked: int) -> None:
    """Raise TraceError if so few bytes cannot hold so much of a trace. Real ones shrink by a factor of 5 to 50."""
    if unpacked > max(_ALWAYS_UNPACKED, _MOST_EXPANSION * packed):
        raise Unreadable(
            f"{name}: expands to over {_MOST_EXPANSION} times its size, so it holds the same bytes again and again. "
            "If it is a trace, unpack it first."
        )


def files_at(path: str) -> list[str]:
    """The path itself; for a folder, the index of the data set that it is, or else the files in and under it."""
    if path == "-" or not Path(path).is_dir():
        return [path]
    if (Path(path) / DATASET_INDEX).is_file():
        return [os.path.join(path, DATASET_INDEX)]
    inside = [file.relative_to(path) for file in Path(path).rglob("*") if file.is_file()]
    # By the custom of Parquet data sets, names that begin so are not data.
    inside = [file for file in inside if not any(part[0] in "._" for part in file.parts)]
    if not inside:
        raise TraceError(f"{path}: is a folder with no files to read. Check the path.")
    if any("=" in folder for file in inside for folder in file.parts[:-1]):
        logging.getLogger("traceq").warning("Folder names such as KEY=VALUE are not read as columns.")
    return in_natural_order(os.path.join(path, file) for file in inside)


def open_source(
    path: str | os.PathLike[str], stack: ExitStack, progress: Callable[[int], None] | None = None
) -> Source:
    """A path or `-` as a Source; TraceError if missing or empty. A pipe is copied to a file that `stack` removes."""
    name = os.fspath(path)
    if name == "-" and sys.stdin is None:
        raise TraceError("standard input: is closed. Pipe a trace in, or name a file.")
    try:
        if name != "-" and Path(name).is_file():
            source = Source(Path(name), name, progress)
        else:
            pipe = sys.stdin.buffer if name == "-" else stack.enter_context(Path(name).open("rb"))  # noqa: SIM115
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="traceq-"))) / "input"
            with copy.open("wb") as file:
                shutil.copyfileobj(pipe, file, 1 << 20)
            source = Source(copy, "standard input" if name == "-" else name, progress)
        if not source.head.strip(b" \t\r\n"):
            raise TraceError(f"{source.name}: is empty. Check that the program that writes it has finished.")
    except OSError as error:
        raise TraceError(f"{name}: {error.strerror}. Check the path.") from None
    return source
