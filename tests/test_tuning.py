import os
import subprocess
import sys
import warnings

import pytest

from traceq.cli.tuning import avoid_slow_sort

KEEP, DROP = "NPY_ENABLE_CPU_FEATURES", "NPY_DISABLE_CPU_FEATURES"


def cpuinfo(vendor, family, flags):
    return f"processor\t: 0\nvendor_id\t: {vendor}\ncpu family\t: {family}\nmodel\t\t: 17\nflags\t\t: fpu {flags}\n"


@pytest.mark.parametrize(
    ("processor", "environment", "limited"),
    [
        pytest.param(("AuthenticAMD", 25, "avx2 avx512f"), {}, True, id="Zen 4"),
        pytest.param(("AuthenticAMD", 25, "avx2"), {}, False, id="Zen 3"),
        pytest.param(("AuthenticAMD", 26, "avx2 avx512f"), {}, False, id="Zen 5"),
        pytest.param(("GenuineIntel", 6, "avx2 avx512f"), {}, False, id="Intel"),
        pytest.param(("AuthenticAMD", 25, "avx2 avx512f"), {DROP: "AVX2"}, False, id="NumPy refuses both settings"),
    ],
)
def test_only_zen_4_is_kept_to_avx2(monkeypatch, processor, environment, limited):
    monkeypatch.setattr(os, "environ", dict(environment))
    with warnings.catch_warnings():
        avoid_slow_sort(cpuinfo(*processor))
    assert (KEEP in os.environ) == limited


def test_numpy_starts_quietly_with_the_settings():
    program = "from traceq.cli.tuning import tune_process; tune_process(); import numpy"
    environment = {name: value for name, value in os.environ.items() if name != KEEP}
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", program], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
