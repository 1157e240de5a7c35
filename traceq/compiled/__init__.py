"""Loops that run compiled on large inputs and as plain Python on small ones.

A kernel takes arrays and numbers, indexes the arrays one element at a time, and writes into arrays that its caller
made. Uncompiled, it gets memoryviews, whose elements are Python numbers: those do not wrap, so a hash must mask its
bits, and they raise on division by zero. TRACEQ_COMPILE=always or never overrides the choice.
"""

import os
import sys
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numpy as np

from traceq.compiled import compiler
from traceq.compiled.native import NativeLoop

P = ParamSpec("P")
R = TypeVar("R")

# This many rows are interpreted in a fraction of a second, where a first run would compile for several.
SMALL = 20_000


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Let kernels call this function. It may not allocate arrays."""
    compiler.new_helpers.append(function)
    return function


class Kernel(Generic[P, R]):
    """Call as `loop.sized(rows)(arguments)`; a tokenizer counts 64 bytes as a row."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.function = function
        self._native = NativeLoop(function, self._interpreted)
        self.compiled = cast(Callable[P, R], self._native.call)
        # Takes arguments like those of a later call, and begins to compile while the caller does something else.
        self.prepare = cast(Callable[P, None], self._native.prepare)
        self._rows_seen = 0

    def sized(self, rows: int) -> Callable[P, R]:
        """The form of the loop that suits this much work."""
        return self.compiled if self.worth_compiling(rows) else self._interpreted

    def worth_compiling(self, rows: int) -> bool:
        """For a caller that has a better way with small inputs than the interpreter."""
        if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
            return False
        if (mode := os.environ.get("TRACEQ_COMPILE")) in ("always", "never"):
            return mode == "always"
        # Many small calls add up to a large one; and once LLVM is loaded, one more loop from the cache costs little.
        self._rows_seen += rows
        most = SMALL // 8 if "llvmlite.binding" in sys.modules else SMALL
        return rows > most or self._rows_seen > 10 * SMALL or self._native.used

    def _interpreted(self, *args: P.args, **kwargs: P.kwargs) -> R:
        function: Callable[..., R] = self.function
        return function(*map(_view, args), **kwargs)


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Mark a loop for compiling on demand."""
    return Kernel(function)


def _view(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return argument.data
    if isinstance(argument, tuple):
        return getattr(argument, "_make", tuple)(map(_view, argument))
    return argument.item() if isinstance(argument, np.generic) else argument
