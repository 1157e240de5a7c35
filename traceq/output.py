"""Output that appears whole or not at all, and never replaces an input."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from traceq.errors import TraceError


def check_target(target: str | os.PathLike[str], inputs: Iterable[str] = ()) -> Path:
    """Refuse, before any work is done, a path that is an input or has no folder to go in."""
    path = Path(target)
    for name in inputs:
        if (
            Path(name).exists()
            and Path(name).resolve() != Path.cwd()
            and _overlap(path.resolve(), Path(name).resolve())
        ):
            raise TraceError(f"{path}: is an input, and would be overwritten. Choose another name.")
    if not path.absolute().parent.is_dir():
        raise TraceError(f"{path}: the folder {path.parent} does not exist. Make it first.")
    return path


def _overlap(target: Path, source: Path) -> bool:
    return (target.exists() and target.samefile(source)) or source in target.parents


@contextmanager
def whole(target: Path) -> Iterator[Path]:
    """A path at which to make a file or folder. It takes the target's place once the block has ended well."""
    if target.exists() and not (target.is_file() or target.is_dir()):
        yield target  # a device or a pipe cannot be replaced, only written to
        return
    place = target.resolve()
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".traceq-", dir=place.parent))
        try:
            yield scratch / place.name
            os.replace(scratch / place.name, place)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise TraceError(f"{target}: could not be written ({reason}). Nothing was left behind.") from None
