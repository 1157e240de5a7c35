"""Machine code on disk. An entry is used only if it is whole, and was made from the same source by the same tools."""

import hashlib
import json
import math
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from traceq.compiled import compiler, vector
from traceq.compiled.compiler import processor
from traceq.errors import TraceError
from traceq.output import whole

_HERE = Path(__file__).parent
_CHECKSUM_BYTES = 32


@dataclass(frozen=True)
class MachineCode:
    """An object file that needs nothing of Numba or Python."""

    symbol: str
    parameters: str  # as struct letters, like `results`
    results: str
    image: bytes


LEFT_TO_NUMBA = MachineCode("", "", "", b"")  # of a loop that cannot stand alone


def fingerprint(function: Callable[..., Any]) -> bytes:
    """It changes with anything that the function's machine code is made from."""
    return _digest((_tools(), list(_ingredients(function, set()))))


class Entry:
    """The place of one function, compiled for arguments of one `kind` on this processor."""

    def __init__(self, function: Callable[..., Any], kind: object) -> None:
        settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
        variant = (str(_HERE), kind, processor(), [item for item in settings if item[0] != "NUMBA_CACHE_DIR"])
        # What changes with an upgrade is left out of the name, so that new code replaces old.
        self._name = f"{function.__module__}.{function.__name__}-{_digest(variant).hex()[:16]}.bin"
        self._origin = fingerprint(function)

    def load(self) -> MachineCode | None:
        for folder in _folders():
            with suppress(OSError):
                stored = (folder / self._name).read_bytes()
                checksum, body = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == self._checksum(body):
                    header, _, image = body.partition(b"\n")
                    return MachineCode(**json.loads(header), image=image)
        return None

    def save(self, code: MachineCode) -> None:
        """In the first folder that takes it, if any does."""
        header = json.dumps({name: value for name, value in vars(code).items() if name != "image"})
        body = header.encode() + b"\n" + code.image
        for folder in _folders():
            with suppress(OSError, TraceError):
                folder.mkdir(parents=True, exist_ok=True)
                with whole(folder / self._name) as path:
                    path.write_bytes(self._checksum(body) + body)
                return

    def _checksum(self, body: bytes) -> bytes:
        return hashlib.sha256(self._origin + body).digest()


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "traceq"
        if os.access(chosen, os.W_OK):
            return
    yield _HERE / "__pycache__"
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(user):  # code is never taken from the working folder
        yield Path(user) / "traceq"


def _digest(value: object) -> bytes:
    return hashlib.sha256(repr(value).encode()).digest()


@cache
def numba_version() -> str:
    """Without importing it; nor, where its installer left the usual folder beside it, `importlib.metadata`."""
    spec = find_spec("numba")
    folders = list(Path(spec.origin).parent.parent.glob("numba-*.dist-info")) if spec and spec.origin else []
    if len(folders) == 1:
        return folders[0].stem.removeprefix("numba-")
    from importlib.metadata import version

    return version("numba")


@cache
def _tools() -> object:
    import llvmlite

    intrinsics = list(_ingredients(vector.register.__wrapped__, set()))
    return numba_version(), llvmlite.__version__, compiler.STANDALONE, intrinsics


def _ingredients(value: Any, seen: set[object], names: tuple[str, ...] = ()) -> Iterator[object]:
    """All that the compiler reads: a function's code, and the helpers and constants that it names, in any file."""
    if isinstance(value, FunctionType):
        yield value.__module__, value.__qualname__
        if value not in seen:
            seen.add(value)
            yield value.__defaults__, [cell.cell_contents for cell in value.__closure__ or ()]
            for code in _with_nested(value.__code__):
                yield code.co_code, code.co_names, [c for c in code.co_consts if not isinstance(c, CodeType)]
                for name in code.co_names:
                    yield from _ingredients(value.__globals__.get(name), seen, code.co_names)
    elif isinstance(value, ModuleType):
        yield value.__name__
        # Numba has its own code for what is in these two.
        for name in () if value in (math, np) else names:
            yield from _ingredients(vars(value).get(name), seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    else:
        yield value, getattr(value, "_fields", None)


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)
