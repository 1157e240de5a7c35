"""Compiling loops to object files, in processes of their own: Numba uses one core, and is changed here to do less."""

import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any

from traceq.compiled import compiler
from traceq.compiled.store import LEFT_TO_NUMBA, MachineCode, fingerprint
from traceq.parallel import cores

_MOST_PROCESSES, _IDLE_SECONDS = 3, 10
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from traceq.compiled.workers import answer; answer()"
# LLVM's types, and Numba's, in the letters of the struct module.
_PARAMETERS = {"ptr": "P", "i64": "q", "double": "d", "i8": "?"}
_RESULTS = {"none": "", "bool": "?", "int64": "q", "float64": "d"}

Requests = queue.SimpleQueue[tuple[bytes, Future[MachineCode | None]]]


def submit(function: Callable[..., Any], examples: tuple[Any, ...]) -> Future[MachineCode | None]:
    """Compile for arguments like these. The result is None if no other process can, as for a local function."""
    future: Future[MachineCode | None] = Future()
    _requests().put((pickle.dumps((function.__module__, function.__name__, fingerprint(function), examples)), future))
    return future


@cache
def _requests() -> Requests:
    compiler.announce_compiling()
    requests = Requests()
    for _ in range(min(cores(), _MOST_PROCESSES)):
        threading.Thread(target=_keep_a_process, args=(requests,), daemon=True).start()
    os.register_at_fork(after_in_child=_requests.cache_clear)  # threads do not live on in a child
    return requests


def _keep_a_process(requests: Requests) -> None:
    """Start one at once, so that it loads Numba meanwhile. It ends when idle, and the next request starts another."""
    request, command = None, [sys.executable, "-c", _PROGRAM, *map(str, sys.path)]
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    pipes["env"] = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # idle threads would spin on the cores that compile
    while True:
        with suppress(Exception), subprocess.Popen(command, **pipes, start_new_session=True) as process:
            assert process.stdin and process.stdout
            while True:
                request = request or requests.get(timeout=_IDLE_SECONDS)
                process.stdin.write(request[0])
                process.stdin.flush()
                request[1].set_result(pickle.load(process.stdout))
                request = None
        if request:  # the process failed, and Numba in this one will say why
            request[1].set_result(None)
        request = requests.get()


def answer() -> None:
    """The other process: read requests from standard input until it closes, and write the code of each."""
    gc.disable()
    sys.modules["scipy"] = None  # type: ignore[assignment]  # Numba would load it for linear algebra, which no loop has
    from numba.core.codegen import JITCodeLibrary, JITCPUCodegen

    # Numba would optimise and assemble every helper by itself, and again within each caller. Only whole loops run.
    JITCodeLibrary._optimize_functions = lambda own, module: setattr(module, "data_layout", own._codegen._data_layout)
    JITCodeLibrary._optimize_final_module = JITCPUCodegen.set_env = lambda *_: None
    JITCodeLibrary._finalize_final_module = lambda own: setattr(own, "_finalized", True)
    compiler.prepared_numba().njit(**compiler.STANDALONE)(lambda: 0).compile(())  # the first takes longest
    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        module, name, expected, examples = pickle.load(sys.stdin.buffer)
        function = getattr(import_module(module), name)
        function = getattr(function, "function", function)
        # The source may have changed since the first process imported it.
        pickle.dump(_machine_code(function, examples) if fingerprint(function) == expected else None, sys.stdout.buffer)
        sys.stdout.flush()
    os._exit(0)


def _machine_code(function: Callable[..., Any], examples: tuple[Any, ...]) -> MachineCode:
    import llvmlite.binding as llvm

    numba = compiler.prepared_numba()

    def numba_type(example: Any) -> Any:
        if isinstance(example, list):  # an array's dtype, dimensions, order, and whether it is read-only
            return numba.types.Array(numba.from_dtype(example[0]), *example[1:])
        if isinstance(example, tuple):
            return numba.types.BaseTuple.from_types([*map(numba_type, example)], type(example))
        return numba.typeof(example)

    loop, types = numba.njit(**compiler.STANDALONE)(function), tuple(map(numba_type, examples))
    loop.compile(types)
    found = loop.overloads[types]
    module, symbol, returned = found.library._final_module, found.fndesc.mangled_name, found.signature.return_type
    for defined in module.functions:
        if not defined.is_declaration and defined.name != symbol:
            defined.linkage = "internal"
    machine = compiler.target_machine()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    results = [_RESULTS.get(str(numba.types.unliteral(kind)), "x") for kind in getattr(returned, "types", [returned])]
    arguments = module.get_function(symbol).arguments
    parameters = [_PARAMETERS.get("ptr" if p.type.is_pointer else str(p.type), "x") for p in arguments]
    declared = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
    if "x" in results + parameters or not all(name.startswith("llvm.") for name in declared):
        return LEFT_TO_NUMBA
    return MachineCode(symbol, "".join(parameters), "".join(results), machine.emit_object(module))
