"""Who works on the partitions, with how much memory, and where the partitions are kept."""

import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from traceq.errors import TraceError
from traceq.parallel import cores, ordered_map
from traceq.version import __version__

_DEFAULT_MEMORY = 2e9
_LEAST_MEMORY = 700e6
_OVERHEAD = 520e6  # the libraries, and a reader's buffers
_BYTES_PER_ROW = 400  # of a partition, at the peak of its measurement
_FEWEST_ROWS, _MOST_ROWS = 200_000, 2_000_000
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Workers:
    map: Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]  # results come in order
    rows: int  # to a partition
    scratch: Path
    remote: bool = False


def parse_memory(value: str | float) -> float:
    match = re.fullmatch(r"(\d+\.?\d*)\s*(?:([KMGT])(I?)B?|B?)", str(value).strip().upper())
    if not match:
        raise TraceError(f"--memory: cannot read {value!r} as a size. Write it like 1GB or 800MB.")
    size = float(match[1]) * (1024.0 if match[3] else 1000.0) ** " KMGT".index(match[2] or " ")
    if size < _LEAST_MEMORY:
        raise TraceError(
            f"--memory {value}: traceq and its libraries need {_LEAST_MEMORY / 1e6:.0f}MB. Give at least that."
        )
    return float(size)


def partition_rows(memory: float, threads: int) -> int:
    """TRACEQ_PARTITION_ROWS overrides the choice."""
    chosen = os.environ.get("TRACEQ_PARTITION_ROWS", "")
    if chosen.isdecimal() and int(chosen) > 0:
        return int(chosen)
    return min(int((memory - _OVERHEAD) / (threads * _BYTES_PER_ROW)), _MOST_ROWS)


@contextmanager
def open_workers(
    memory: str | float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scratch: str | os.PathLike[str] | None = None,
) -> Iterator[Workers]:
    """Threads of this process, or a Dask cluster. `memory` is for each process."""
    budget = _DEFAULT_MEMORY if memory is None else parse_memory(memory)
    if workers is not None and (scheduler is not None or workers < 1):
        raise TraceError("--workers starts a cluster of 1 or more here, and --scheduler uses another. Give one.")
    with ExitStack() as stack:
        # A cluster shares the folder that one works in more often than the one for temporary files.
        folder = stack.enter_context(_scratch_folder(scratch or ("." if scheduler else None)))
        if workers is None and scheduler is None:
            threads = max(min(cores(), int((budget - _OVERHEAD) / (_FEWEST_ROWS * _BYTES_PER_ROW))), 1)
            yield Workers(partial(ordered_map, threads=threads), partition_rows(budget, max(threads, 2)), folder)
        else:
            client = _connect(stack, workers, scheduler, folder)
            threads = max(client.nthreads().values(), default=1)
            yield Workers(partial(_on_cluster, client), partition_rows(budget, max(threads, 2)), folder, remote=True)


@contextmanager
def _scratch_folder(parent: str | os.PathLike[str] | None) -> Iterator[Path]:
    if parent is not None and not Path(parent).is_dir():
        raise TraceError(f"--scratch {parent}: is no folder. Make it first.")
    outer = Path(tempfile.mkdtemp(prefix=".traceq-", dir=parent)).resolve()
    try:
        (outer / "work").mkdir()
        yield outer / "work"
    finally:
        # Renamed first, so that a task that is still running cannot add a file behind the removal.
        if (outer / "work").exists():
            (outer / "work").rename(outer / "done")
        shutil.rmtree(outer, ignore_errors=True)


def _connect(stack: ExitStack, workers: int | None, scheduler: str | None, folder: Path) -> Any:
    try:
        import dask
        from distributed import Client, LocalCluster
    except ImportError:
        raise TraceError(
            "--workers and --scheduler need Dask. Install traceq with its dask extra, or use --memory alone."
        ) from None
    address: Any = scheduler
    if workers is not None:
        stack.enter_context(dask.config.set({"temporary-directory": str(folder)}))
        address = stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                memory_limit=0,
                # Ctrl-C reaches every process of the terminal's job. This one then closes the others in order.
                preload=["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"],
                silence_logs=logging.CRITICAL,
            )
        )
    try:
        client = stack.enter_context(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError):
        raise TraceError(
            f"--scheduler {scheduler}: no Dask scheduler with workers answers there. Check the address."
        ) from None
    if scheduler is not None:
        client.run(_probe(folder))
    return client


def _probe(folder: Path) -> Callable[[], None]:
    path, ours = str(folder), __version__

    # A closure travels by value, so it runs where traceq is not installed; its error is a built-in for that reason.
    def probe() -> None:
        import importlib.util

        if not importlib.util.find_spec("traceq") or importlib.import_module("traceq").__version__ != ours:
            raise OSError(f"--scheduler: a worker lacks traceq {ours}. Install it on all of them")
        if not os.path.isdir(path):
            raise OSError(f"--scheduler: a worker cannot see {path}. Pass --scratch with a folder that all share")

    return probe


def _on_cluster(client: Any, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """A task whose worker dies runs again on another; each try writes under a new name, so none is counted twice."""
    from distributed import KilledWorker

    # Wrapped, since Dask looks inside tuples and lists for keys of its own.
    futures = client.map(_call, [partial(function, item) for item in items], pure=False)[::-1]
    try:
        while futures:
            yield futures.pop().result()
    except KilledWorker:
        raise TraceError(
            "Workers keep dying on the same partition, most likely for lack of memory. Lower --memory."
        ) from None
    finally:
        client.cancel(futures)


def _call(task: Callable[[], Any]) -> Any:
    return task()
