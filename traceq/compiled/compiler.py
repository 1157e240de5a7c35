"""Numba, which is imported only when there is something to compile."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, cast

from traceq.compiled import vector

OPTIONS = {"nogil": True, "error_model": "numpy"}
# Without reference counts, which would be atomic operations on every call that passes an array, and need a runtime.
STANDALONE = {**OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

new_helpers: list[Callable[..., Any]] = []

# LLVM's types, and NumPy's, in the letters of the struct module.
_PARAMETERS = {"ptr": "P", "i64": "q", "double": "d", "i8": "?"}
_RESULTS = {"none": "", "bool": "?", "int64": "q", "float64": "d"}


@dataclass(frozen=True)
class MachineCode:
    """An object file that needs nothing of Numba or Python."""

    symbol: str
    parameters: str  # as struct letters, like `results`
    results: str
    image: bytes


def dispatcher(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function as Numba ordinarily compiles, caches and calls it."""
    numba = _prepared()
    try:
        # Its cache does not tell checked code from unchecked.
        compiled = numba.njit(cache=not numba.config.BOUNDSCHECK, **OPTIONS)(function)
    except RuntimeError:  # no writable place for a cache
        compiled = numba.njit(**OPTIONS)(function)
    return cast(Callable[..., Any], compiled)


def machine_code(function: Callable[..., Any], arguments: Sequence[Any]) -> MachineCode | None:
    """For arguments of these types. None if the code cannot stand alone."""
    numba = _prepared()
    if numba.config.DISABLE_JIT:
        return None
    import llvmlite.binding as llvm

    compiled, types = numba.njit(**STANDALONE)(function), tuple(map(numba.typeof, arguments))
    compiled.compile(types)
    signature, symbol = compiled.nopython_signatures[0], compiled.overloads[types].fndesc.mangled_name
    module = llvm.parse_assembly(compiled.inspect_llvm(types))
    returned = signature.return_type
    results = [str(numba.types.unliteral(kind)) for kind in getattr(returned, "types", [returned])]
    parameters = ["ptr" if p.type.is_pointer else str(p.type) for p in module.get_function(symbol).arguments]
    foreign = [
        value
        for value in (*module.functions, *module.global_variables)
        if value.is_declaration and not value.name.startswith("llvm.")
    ]
    if foreign or not set(results) <= set(_RESULTS) or not set(parameters) <= set(_PARAMETERS):
        return None
    return MachineCode(
        symbol,
        "".join(map(_PARAMETERS.__getitem__, parameters)),
        "".join(map(_RESULTS.__getitem__, results)),
        target_machine().emit_object(module),
    )


@cache
def processor() -> tuple[str, str]:
    """Its name and features, as LLVM knows them."""
    import llvmlite.binding as llvm

    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # the system does not tell
        return "", ""


def target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=3, codemodel="jitdefault", jit=True)


def _prepared() -> Any:
    import numba
    from numba.extending import register_jitable

    vector.register()
    while new_helpers:
        register_jitable(_nrt=False, forceinline=True, error_model="numpy")(new_helpers.pop())
    _announce_compiling()
    return numba


@cache
def _announce_compiling() -> None:
    """Log once when the compiler really runs; loading from a cache is silent."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                message = "Compiling the fast loops. This takes some seconds, once; later runs use the cache."
                logging.getLogger("traceq").info(message)

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())
