"""Settings for speed that a command may make, and a library may not. They come before NumPy is imported."""

import ctypes
import gc
import os
import re
import sys
import warnings
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # of malloc.h
# NumPy 2.4 has the first name for what earlier versions call by the rest. The list is of what to keep, because
# NumPy refuses to start when told to drop a feature that its build requires.
_UP_TO_AVX2 = "X86_V3 SSSE3 SSE41 POPCNT SSE42 AVX F16C FMA3 AVX2"


def tune_process() -> None:
    # Nothing here multiplies large matrices, and idle BLAS threads spin on the cores that the readers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # imports make many objects and no garbage
    # glibc hands each block's arrays back to the system, and then pays for fresh pages for the next block's.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_TRIM_THRESHOLD, 64 << 20)
        mallopt(_MMAP_THRESHOLD, 16 << 20)
        mallopt(_ARENA_MAX, 1)  # so that one thread reuses what another has freed
    with suppress(OSError), open("/proc/cpuinfo", errors="replace") as file:
        avoid_slow_sort(file.read(4096))


def avoid_slow_sort(cpuinfo: str) -> None:
    """On AMD's Zen 4, NumPy sorts six times as slowly with AVX-512 as with AVX2. A user's own choice stands."""
    chosen = os.environ.keys() & {"NPY_ENABLE_CPU_FEATURES", "NPY_DISABLE_CPU_FEATURES"}
    zen_4 = re.search(r"AuthenticAMD\ncpu family\s*: 25\n", cpuinfo) and {"avx2", "avx512f"} <= set(cpuinfo.split())
    if zen_4 and not chosen:
        os.environ["NPY_ENABLE_CPU_FEATURES"] = _UP_TO_AVX2
        # It warns of the names that are another version's.
        warnings.filterwarnings("ignore", "(?s).*NPY_ENABLE_CPU_FEATURES", ImportWarning)
