"""Whether a trace will fit in memory, judged before it is read."""

import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path

from traceq.errors import TooLarge
from traceq.readers.source import Source

BYTES_PER_VISIT = 100  # at the peak of an analysis
_BYTES_PER_LINE = 40  # a visit may take several lines
_COMPRESSION = 4
_ALWAYS_FITS = 1 << 24  # bytes of input


def available_memory() -> float:
    """Bytes that this process can still have, as far as the system tells."""
    found = []
    for path, pattern, unit in (
        ("/proc/meminfo", r"MemAvailable:\s+(\d+)", 1024),
        ("/sys/fs/cgroup/memory.max", r"(\d+)", 1),
        ("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"(\d+)", 1),
    ):
        if os.access(path, os.R_OK) and (match := re.search(pattern, Path(path).read_text())):
            found.append(float(match[1]) * unit)
    if os.access("/proc/self/limits", os.R_OK):
        found += map(
            float, re.findall(r"Max (?:address space|data size) +(\d+)", Path("/proc/self/limits").read_text())
        )
    if not found and "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(found, default=float("inf"))


def _bytes_needed(source: Source) -> float:
    if source.head.startswith(b"PAR1") and not source.compression:
        import pyarrow as pa
        import pyarrow.parquet as pq

        try:
            return float(pq.read_metadata(source.path).num_rows * BYTES_PER_VISIT)
        except (pa.ArrowException, OSError):
            return 0.0  # its reader says what is wrong with it
    size = source.path.stat().st_size * (_COMPRESSION if source.compression else 1)
    return size * source.head.count(b"\n") / len(source.head) * _BYTES_PER_LINE


def check_memory(sources: Sequence[Source]) -> None:
    """Estimate the memory that an analysis of the files takes, and pass that to `check_need`."""
    if sum(source.path.stat().st_size for source in sources) >= _ALWAYS_FITS:
        check_need(sources[0].name, sum(map(_bytes_needed, sources)))


def check_need(name: str, need: float) -> None:
    """Warn if `need` bytes may not fit. It is a rough guess, so TraceError is raised only at twice what is free."""
    free = available_memory()
    fact = f"{name}: needs about {need / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free."
    remedy = "traceq analyze and traceq export can work through it in partitions, as their help says."
    if need > 2 * free:
        raise TooLarge(fact, remedy)
    if need > 0.7 * free:
        logging.getLogger("traceq").warning("%s %s", fact, remedy)
