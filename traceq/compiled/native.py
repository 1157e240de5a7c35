"""Calling cached machine code without Numba, whose import takes longer than many an analysis.

Numba's functions take a place for their result, a place for an exception, and their arguments spread out into numbers
and pointers; they return a status. That is no promise of Numba's, so it is relied on only with the versions in TESTED,
on Linux, and where the compiled function's parameters are as expected. Otherwise Numba does the calling.
"""

import ctypes
import struct
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np

from traceq.compiled import compiler
from traceq.compiled.store import LEFT_TO_NUMBA, Entry, MachineCode, numba_version

TESTED = ("0.68.",)
_C_TYPES = {"P": ctypes.c_void_p, "q": ctypes.c_int64, "d": ctypes.c_double, "?": ctypes.c_bool}
_SCALARS = {int: "q", float: "d", bool: "?"}
_RETURNED, _RETURNED_NONE = 0, -2

_lock = threading.RLock()

# Takes the arguments as given, and spread out.
Call = Callable[[Sequence[Any], Sequence[Any]], Any]


class NativeLoop:
    """A function that is compiled, or loaded, for each kind of arguments that it meets."""

    def __init__(self, function: Callable[..., Any], interpreted: Callable[..., Any]) -> None:
        self._function, self._interpreted = function, interpreted
        self._calls: dict[object, Call] = {}
        self._compiling: dict[object, Future[MachineCode | None]] = {}

    @property
    def used(self) -> bool:
        return bool(self._calls)

    def call(self, *arguments: Any) -> Any:
        values: list[Any] = []
        kind = _spread(arguments, values)
        if kind not in self._calls:
            self.prepare(*arguments)
        if kind not in self._calls:
            code = self._compiling[kind].result()
            with _lock:
                if kind not in self._calls:
                    if code:
                        code = code if code.parameters == "PP" + _parameters(arguments) else LEFT_TO_NUMBA
                        Entry(self._function, kind).save(code)
                    self._calls[kind] = self._caller(code)
        return self._calls[kind](arguments, values)

    def prepare(self, *arguments: Any) -> None:
        """Load the code for arguments like these, or begin to compile it."""
        kind = _spread(arguments, [])
        with _lock:
            if kind in self._calls or kind in self._compiling:
                return
            native = sys.platform == "linux" and numba_version().startswith(TESTED)
            if code := Entry(self._function, kind).load() if native else LEFT_TO_NUMBA:
                self._calls[kind] = self._caller(code)
            else:
                from traceq.compiled import workers

                self._compiling[kind] = workers.submit(self._function, _example(arguments))

    def _caller(self, code: MachineCode | None) -> Call:
        if code and code != LEFT_TO_NUMBA:
            return _Linked(code, self._function.__name__)
        function = compiler.dispatcher(self._function) or self._interpreted
        return lambda arguments, values: function(*arguments)


def _example(argument: Any) -> Any:
    """The argument, with a list that describes each array in the array's place."""
    if isinstance(argument, tuple):
        return getattr(argument, "_make", tuple)(map(_example, argument))
    kind: Any = _spread(argument, [])
    return list(kind) if isinstance(argument, np.ndarray) else kind()


def _spread(argument: Any, values: list[Any]) -> object:
    """Append the argument's numbers and pointers to `values`, and return all that its compiled form depends on."""
    if isinstance(argument, np.ndarray):
        # No Python object owns the array, as far as the loop knows.
        values += None, None, argument.size, argument.itemsize, argument.ctypes.data, *argument.shape, *argument.strides
        flags = argument.flags
        order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return argument.dtype, argument.ndim, order, not flags.writeable
    if isinstance(argument, tuple):
        return getattr(argument, "_fields", None), *(_spread(item, values) for item in argument)
    values.append(argument.item() if isinstance(argument, np.generic) else argument)
    return type(values[-1])


def _parameters(argument: Any) -> str:
    """The types of what `_spread` appends."""
    if isinstance(argument, np.ndarray):
        return "PPqqP" + "qq" * argument.ndim
    if isinstance(argument, tuple):
        return "".join(map(_parameters, argument))
    return _SCALARS.get(type(_example(argument)), "x")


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
