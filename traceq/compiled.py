"""Loops that run compiled on large inputs and as plain Python on small ones.

A kernel takes arrays and numbers, indexes the arrays one element at a time, and writes into arrays that its caller
made. Uncompiled, it gets memoryviews, whose elements are Python numbers: those do not wrap, so a hash must mask its
bits, and they raise on division by zero. TRACEQ_COMPILE=always or never overrides the choice.
"""

import logging
import os
import threading
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

# Loading Numba costs about as much as interpreting this many rows in each of the loops of one analysis.
SMALL = 20_000

_log = logging.getLogger("traceq")
_lock = threading.RLock()
_unregistered: list[Callable[..., Any]] = []


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Let kernels call this function. It may not allocate arrays."""
    _unregistered.append(function)
    return function


class Kernel(Generic[P, R]):
    """Call as `loop.sized(rows)(arguments)`; a tokenizer counts 64 bytes as a row."""

    def __init__(self, function: Callable[P, R]) -> None:
        self._function = function
        self._compiled: Callable[P, R] | None = None
        self._rows_seen = 0

    def sized(self, rows: int) -> Callable[P, R]:
        """The form of the loop that suits this much work."""
        mode = os.environ.get("TRACEQ_COMPILE")
        # Many small calls add up to a large one; and once Numba is loaded, one more loop from its cache costs little.
        self._rows_seen += rows
        small = (
            rows <= (SMALL // 8 if _listening else SMALL) and self._rows_seen <= 10 * SMALL and self._compiled is None
        )
        if mode == "never" or (mode != "always" and small):
            return self._interpreted
        with _lock:
            if self._compiled is None:
                self._compiled = _compile(self._function)
            return self._compiled

    def _interpreted(self, *args: P.args, **kwargs: P.kwargs) -> R:
        function: Callable[..., R] = self._function
        return function(*map(_view, args), **kwargs)


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Mark a loop for compiling on demand."""
    return Kernel(function)


def _view(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return argument.data
    if isinstance(argument, tuple):
        views = [_view(item) for item in argument]
        return type(argument)(*views) if hasattr(argument, "_fields") else tuple(views)
    return argument.item() if isinstance(argument, np.generic) else argument


def _compile(function: Callable[P, R]) -> Callable[P, R]:
    import numba
    from numba.extending import register_jitable

    while _unregistered:
        # Without reference counts, which would be atomic operations on every call that passes an array.
        register_jitable(_nrt=False, forceinline=True, error_model="numpy")(_unregistered.pop())
    _announce_compiling()
    options = {"nogil": True, "error_model": "numpy"}
    compiled: Callable[P, R]
    try:
        # The cache does not tell checked code from unchecked.
        compiled = numba.njit(cache=not numba.config.BOUNDSCHECK, **options)(function)
    except RuntimeError:  # no writable place for a cache
        compiled = numba.njit(**options)(function)
    _load_lightly(compiled)
    return compiled


def _load_lightly(dispatcher: Any) -> None:
    """Before it looks in its cache, Numba imports all that its compiler needs, which takes longer than most analyses.

    Cached code needs the runtime alone. This reaches into Numba, so a release that is built otherwise is left as it is.
    """
    from numba.core.runtime import rtsys

    cache = getattr(dispatcher, "_cache", None)
    if cache is None or not (hasattr(cache, "_load_overload") and hasattr(rtsys, "initialize")):
        return

    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return cache._load_overload(signature, context) or type(cache).load_overload(cache, signature, context)

    cache.load_overload = load_overload


_listening = False


def _announce_compiling() -> None:
    """Log once when the compiler really runs; loading from the cache is silent."""
    global _listening
    if _listening:
        return
    _listening = True
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                _log.info("Compiling the fast loops. This takes some seconds, once; later runs use the cache.")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())
