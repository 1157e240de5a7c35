"""Standard output and error for the command: a closed pipe is no error, and any terminal gets what it can show."""

import codecs
import io
import sys
from typing import Any

from traceq.text import in_plain_characters


class _UntilClosed(io.FileIO):
    """Once its reader has had enough, as `head` soon has, the rest is dropped. The exit status is then still true."""

    _failed = False

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            # Any other error is reported once, and not again when the rest is flushed at exit.
            reported, self._failed = self._failed, True
            if not (reported or isinstance(error, BrokenPipeError)):
                raise
            return memoryview(data).nbytes


def _plainly(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return in_plain_characters(error.object[error.start : error.end], "ascii"), error.end


def prepare_streams() -> None:
    codecs.register_error("plain", _plainly)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is not None and isinstance(getattr(stream.buffer, "raw", stream.buffer), io.FileIO):
            buffer = io.BufferedWriter(_UntilClosed(stream.fileno(), "w", closefd=False))
            by_line = stream.line_buffering or stream.write_through
            setattr(sys, name, io.TextIOWrapper(buffer, stream.encoding, "plain", line_buffering=by_line))
