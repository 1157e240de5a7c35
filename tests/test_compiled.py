"""Compiled loops get their arguments whole, and the cache never serves code that is stale or damaged."""

import contextlib
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import release
from small_loops import Pair, element, find, gamma, weigh

from traceq.compiled import compiler, kernel, native, store
from traceq.compiled.store import MachineCode
from traceq.compiled.vector import WIDTH, word_at

NATIVE = sys.platform == "linux" and store.numba_version().startswith(native.TESTED)
linux = pytest.mark.skipif(not NATIVE, reason="elsewhere, and with other versions, Numba's own cache is used")


GRID = np.arange(48.0).reshape(6, 8)
TABLES = {
    "rows": GRID[:, :4].copy(),
    "columns": np.asfortranarray(GRID[:, :4]),
    "strided": GRID[::-1, ::2],
    "read-only": np.broadcast_to(GRID[0, :4], (6, 4)),
    "narrow": GRID[:, :4].astype(np.int8),
}
WEIGH = kernel(weigh)


@pytest.mark.parametrize("layout", TABLES)
def test_a_loop_sees_arrays_of_any_layout_and_numbers_of_any_kind(layout, monkeypatch):
    if NATIVE:
        monkeypatch.setattr(compiler, "dispatcher", None)
    table, pair = TABLES[layout], Pair(np.array([1, -2, 3, 5], np.int32), np.zeros(6))
    result = WEIGH.compiled(table, pair, np.float64(0.5), np.True_, 1)
    expected = -0.5 * (table @ pair.weights)[1:]
    assert pair.out.tolist() == [0, *expected]
    assert result == (True, 5, expected.sum())


def test_a_system_other_than_linux_gets_the_same_through_numba(monkeypatch):
    WEIGH.compiled(GRID, Pair(np.ones(8), np.zeros(6)), 1.0, False, 0)  # imports Numba under the true name
    monkeypatch.setattr("traceq.compiled.native.sys", type("sys", (), {"platform": "darwin"}))
    monkeypatch.setattr("traceq.compiled.native.Entry", None)
    assert kernel(weigh).compiled(GRID, Pair(np.ones(8), np.zeros(6)), 1.0, False, 0) == (False, 6, 47 * 48 / 2)


def test_a_loop_that_needs_numbas_library_is_left_to_numba():
    assert kernel(gamma).compiled(5.0) == pytest.approx(24)


def test_a_stray_index_is_an_error_under_test():
    assert kernel(element).compiled(np.arange(3), 2) == 2
    with pytest.raises(IndexError):
        kernel(element).compiled(np.arange(3), 3)


def test_vector_steps(both_ways):
    data, loop = np.zeros(WIDTH + 3, np.uint8), kernel(find).sized(1)
    data[[2, 7, WIDTH + 2]] = 200
    assert loop(data, 3, 200) == (2**4 + 2 ** (WIDTH - 1), 4)
    assert loop(data, 2, 200) == (2**0 + 2**5, 0)
    assert loop(data, 0, 72) == (0, 64)
    with pytest.raises(IndexError):
        loop(data, 4, 0)


def test_a_word_is_read_at_any_place(both_ways):
    data = np.array([9, 1, 2, 0, 0, 0, 0, 0, 0, 255], np.uint8)
    loop = kernel(lambda data, at: word_at(data, at)).sized(1)
    assert (loop(data, 1), loop(data, 2)) == (0x0201, 2 - 2**56)
    with pytest.raises(IndexError):
        loop(data, 3)


def test_a_loop_is_compiled_here_if_no_other_process_starts(tmp_path):
    code = "import sys; sys.executable = 'none'; from traceq.measure.sojourns import _count, np; c = np.zeros(3, int); "
    code += "_count.compiled(np.array([1, 1], np.int32), c); print(c)"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True, timeout=60) == "[0 0 2]\n"


def test_an_untested_numba_runs_the_real_loops_through_its_dispatcher(samples):
    code = "import json, release, sys; from traceq.compiled import native; native.TESTED = (); native.Entry = None; "
    code += "print(json.dumps([release.answer(command) for command in sys.argv[1:]]), 'numba' in sys.modules)"
    commands = ["replay haproxy_maxconn2.log.gz --servers 2,3"]
    environment = os.environ | {"TRACEQ_COMPILE": "always", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", code, *commands], env=environment, cwd=samples, text=True)
    answers, compiled = printed.rsplit(maxsplit=1)
    with contextlib.chdir(samples):
        expected = [release.answer(command) for command in commands]
    assert compiled == "True" and not list(release.differences(expected, json.loads(answers)))


@pytest.mark.parametrize("mode", ["", "always"])
def test_numbers_are_right_with_numba_turned_off(tmp_path, mode):
    """Run on NumPy's own bytes in place of Python's numbers, a scanner wraps at 256."""
    (path := tmp_path / "jobs.swf").write_text(
        "".join(f"{job} {1000 * job} 300 700 1 -1 -1 1 -1 -1 1 1 1 1 1 1 -1 -1\n" for job in range(1, 25_001))
    )
    code = "import sys, traceq; s = traceq.analyze(sys.argv[1]).system; print(s.arrival_rate, s.wait.mean)"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "TRACEQ_COMPILE": mode}
    printed = subprocess.check_output([sys.executable, "-c", code, path], env=environment, text=True)
    assert [float(word) for word in printed.split()] == pytest.approx([0.001, 300])


STEPS = "from traceq.compiled import helper\nFACTOR = 2\n@helper\ndef scaled(x):\n    return x * FACTOR\n"
LOOPS = "import steps\nfrom traceq.compiled import kernel\n@kernel\ndef loop(x):\n    return steps.scaled(x) + 1\n"
PROGRAM = """
import logging, sys
from loops import loop
logging.basicConfig(format="%(message)s")
logging.getLogger("traceq").setLevel("INFO")
print(loop.compiled(10), "numba" in sys.modules)
"""


@linux
def test_code_is_compiled_once_and_again_when_a_helper_in_another_file_changes(tmp_path):
    def run(steps):
        (tmp_path / "steps.py").write_text(steps)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, tmp_path / "program.py"], env=environment, capture_output=True, text=True, check=True
        )
        return done.stdout.strip(), "Compiling" in done.stderr

    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "loops.py").write_text(LOOPS)
    assert run(STEPS) == ("21 False", True)
    assert run("# a comment\n" + STEPS) == ("21 False", False)
    assert run(STEPS.replace("= 2", "= 3")) == ("31 False", True)
    assert run(STEPS.replace("= 2", "= 3").replace("x * F", "x - F")) == ("8 False", True)
    assert len(list((tmp_path / "traceq").iterdir())) == 1


@linux
@pytest.mark.parametrize("name", ["dumbbell.tr.gz", "haproxy_maxconn2.log.gz", "cpu_disks.csv"])
def test_a_second_analysis_needs_no_numba(samples, name):
    code = "import sys, traceq; print(traceq.analyze(sys.argv[1]).to_dict(), 'numba' in sys.modules)"
    command, environment = [sys.executable, "-c", code, samples / name], os.environ | {"TRACEQ_COMPILE": "always"}
    first, second = (subprocess.check_output(command, env=environment, text=True).rsplit(maxsplit=1) for _ in "12")
    assert second == [first[0], "False"]


CODE = MachineCode("symbol", "PPq", "d", b"\x7fELF\n and the rest")


@pytest.fixture
def folders(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setattr(store, "_HERE", tmp_path / "package")
    return tmp_path


@pytest.mark.parametrize("damage", [lambda b: b[:-1], lambda b: b"", lambda b: b.replace(b"PPq", b"PPd")])
def test_a_damaged_entry_is_not_used(folders, damage):
    store.Entry(weigh, "kind").save(CODE)
    assert store.Entry(weigh, "kind").load() == CODE
    (path,) = (folders / "package/__pycache__").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert store.Entry(weigh, "kind").load() is None


def test_an_entry_is_for_one_processor_and_one_setting(folders, monkeypatch):
    store.Entry(weigh, "kind").save(CODE)
    assert store.Entry(weigh, "other").load() is None
    for name, other in (("processor", lambda: ("older", "")), ("_tools", lambda: "newer")):
        with monkeypatch.context() as patch:
            patch.setattr(store, name, other)
            assert store.Entry(weigh, "kind").load() is None
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "0")
    assert store.Entry(weigh, "kind").load() is None


def test_an_install_that_cannot_be_written_to_uses_the_users_cache_or_none(folders, monkeypatch):
    (folders / "package").touch()  # a file in the folder's place stops even root
    store.Entry(weigh, "kind").save(CODE)
    assert store.Entry(weigh, "kind").load() == CODE
    assert len(list((folders / "user/traceq").iterdir())) == 1
    monkeypatch.setenv("XDG_CACHE_HOME", str(folders / "package"))
    assert kernel(lambda x: x + 1).compiled(1) == 2
