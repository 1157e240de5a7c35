"""Calling cached machine code without Numba, whose import takes longer than many an analysis.

Numba's functions take a place for their result, a place for an exception, and their arguments spread out into numbers
and pointers; they return a status. The compiled function's parameters are checked against that, and where they differ,
or the system is not Linux, Numba does the calling.
"""

import ctypes
import struct
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from traceq.compiled import compiler
from traceq.compiled.compiler import MachineCode
from traceq.compiled.store import Entry

_C_TYPES = {"P": ctypes.c_void_p, "q": ctypes.c_int64, "d": ctypes.c_double, "?": ctypes.c_bool}
_SCALARS = {int: "q", float: "d", bool: "?"}
_RETURNED, _RETURNED_NONE = 0, -2
_LEFT_TO_NUMBA = MachineCode("", "", "", b"")

_lock = threading.RLock()

# Takes the arguments as given, and spread out.
Call = Callable[[Sequence[Any], Sequence[Any]], Any]


class NativeLoop:
    """A function that is compiled, or loaded, for each kind of arguments that it meets."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._calls: dict[object, Call] = {}

    @property
    def used(self) -> bool:
        return bool(self._calls)

    def call(self, *arguments: Any) -> Any:
        arguments = tuple(item.item() if isinstance(item, np.generic) else item for item in arguments)
        values: list[Any] = []
        kind = _spread(arguments, values)
        if kind not in self._calls:
            with _lock:
                if kind not in self._calls:
                    self._calls[kind] = self._prepare(arguments, kind)
        return self._calls[kind](arguments, values)

    def _prepare(self, arguments: Sequence[Any], kind: object) -> Call:
        if sys.platform == "linux" and (code := self._machine_code(arguments, kind)) != _LEFT_TO_NUMBA:
            return _Linked(code, self._function.__name__)
        dispatcher = compiler.dispatcher(self._function)
        return lambda arguments, values: dispatcher(*arguments)

    def _machine_code(self, arguments: Sequence[Any], kind: object) -> MachineCode:
        entry = Entry(self._function, kind)
        if (code := entry.load()) is None:
            code = compiler.machine_code(self._function, arguments)
            if code is None or code.parameters != "PP" + _parameters(arguments):
                code = _LEFT_TO_NUMBA
            entry.save(code)
        return code


def _spread(argument: Any, values: list[Any]) -> object:
    """Append the argument's numbers and pointers to `values`, and return all that its compiled form depends on."""
    if isinstance(argument, np.ndarray):
        # No Python object owns the array, as far as the loop knows.
        values += None, None, argument.size, argument.itemsize, argument.ctypes.data, *argument.shape, *argument.strides
        flags = argument.flags
        order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return argument.dtype, argument.ndim, order, flags.writeable
    if isinstance(argument, tuple):
        return getattr(argument, "_fields", None), *(_spread(item, values) for item in argument)
    values.append(argument)
    return type(argument)


def _parameters(argument: Any) -> str:
    """The types of what `_spread` appends."""
    if isinstance(argument, np.ndarray):
        return "PPqqP" + "qq" * argument.ndim
    return "".join(map(_parameters, argument)) if isinstance(argument, tuple) else _SCALARS.get(type(argument), "x")


class _Linked:
    """Machine code in memory, which lasts as long as this object."""

    def __init__(self, code: MachineCode, name: str) -> None:
        import llvmlite.binding as llvm

        # An engine of its own, so that it cannot be given another loop's symbols.
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), compiler.target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code.image))
        self._engine.finalize_object()
        # ctypes lets go of the interpreter lock during the call.
        prototype = ctypes.CFUNCTYPE(ctypes.c_int, *map(_C_TYPES.__getitem__, code.parameters))
        self._function = prototype(self._engine.get_function_address(code.symbol))
        self._results = struct.Struct(code.results)
        self._name = name

    def __call__(self, arguments: Sequence[Any], values: Sequence[Any]) -> Any:
        result, exception = (ctypes.c_int64 * (self._results.size // 8 + 1))(), (ctypes.c_void_p * 1)()
        if self._function(result, exception, *values) not in (_RETURNED, _RETURNED_NONE):
            # A loop raises nothing else.
            raise IndexError(f"index out of range in the compiled loop {self._name}")
        found = self._results.unpack_from(result)
        return found if len(found) > 1 else found[0] if found else None
