"""Numba, which is imported only when there is something to compile."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

from traceq.compiled import vector

OPTIONS = {"nogil": True, "error_model": "numpy"}
# Without reference counts, which would be atomic operations on every call that passes an array, and need a runtime.
STANDALONE = {**OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

new_helpers: list[Callable[..., Any]] = []


def prepared_numba() -> Any:
    """The `numba` module, which now knows every helper that has been declared."""
    import numba
    from numba.extending import register_jitable

    vector.register()
    while new_helpers:
        register_jitable(_nrt=False, no_cfunc_wrapper=True, forceinline=True, error_model="numpy")(new_helpers.pop())
    return numba


def dispatcher(function: Callable[..., Any]) -> Callable[..., Any] | None:
    """The function as Numba ordinarily compiles, caches and calls it. None if the user has turned Numba off."""
    numba = prepared_numba()
    if numba.config.DISABLE_JIT:
        return None
    _announce_numba_compiling()
    try:
        # Its cache does not tell checked code from unchecked.
        return numba.njit(cache=not numba.config.BOUNDSCHECK, **OPTIONS)(function)  # type: ignore[no-any-return]
    except RuntimeError:  # no writable place for a cache
        return numba.njit(**OPTIONS)(function)  # type: ignore[no-any-return]


@cache
def announce_compiling() -> None:
    logging.getLogger("traceq").info(
        "Compiling the fast loops. This takes some seconds, once; later runs use the cache."
    )


@cache
def _announce_numba_compiling() -> None:
    """Only when the compiler really runs; loading from its cache is silent."""
    from numba.core import event

    handlers = {"on_start": lambda *_: announce_compiling(), "on_end": lambda *_: None}
    event.register("numba:compile", type("Announcer", (event.Listener,), handlers)())


@cache
def processor() -> tuple[str, str]:
    """Its name and features, as LLVM knows them."""
    import llvmlite.binding as llvm

    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # the system does not tell
        return "", ""


def target_machine() -> Any:
    """LLVM's code generator for this processor."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*processor(), opt=3, codemodel="jitdefault", jit=True)
