"""The layers, the public surface, and what start-up may load."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import traceq

PACKAGE = Path(traceq.__file__).parent
BASE = (
    "version",
    "errors",
    "notes",
    "clock",
    "trace",
    "stretches",
    "text",
    "units",
    "output",
    "compiled",
    "parallel",
    "presentable",
)
LAYERS = (
    *BASE,
    "readers",
    "measure",
    "partitioned",
    "stats",
    "models",
    "laws",
    "analysis",
    "comparison",
    "report",
    "cli",
)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}: a relative import hides its layer"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("traceq."))


def parts():
    for path in PACKAGE.rglob("*.py"):
        if (part := path.relative_to(PACKAGE).parts[0].removesuffix(".py")) not in ("__init__", "__main__"):
            yield part, path


def test_a_part_imports_only_those_that_stand_above_it():
    assert not [
        (path, other) for part, path in parts() for other in imports(path) if LAYERS.index(other) > LAYERS.index(part)
    ]


def test_the_trace_and_the_statistics_stand_alone():
    assert set(imports(PACKAGE / "trace.py")) == {"clock", "notes"}
    assert set(imports(PACKAGE / "clock.py")) == {"errors"}
    used = {other for part, path in parts() if part == "stats" for other in imports(path)}
    assert not used & {"trace", "readers", "measure", "partitioned"}


def test_the_public_surface():
    names = {
        "read",
        "analyze",
        "estimate",
        "replay",
        "simulate",
        "fit",
        "compare",
        "Model",
        "TraceError",
        "laws",
        "stats",
    }
    assert set(traceq.__all__) == names
    assert all(getattr(traceq, name).__doc__ for name in names)


def loaded_by(*arguments):
    code = "import sys; from traceq.cli import run; run(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    return set(
        subprocess.run(
            [sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True
        ).stderr.split()
    )


def test_help_loads_no_numerical_library():
    assert "numpy" not in loaded_by("--help")


@pytest.mark.parametrize("name", ["single_queue.csv", "cpu_disks.csv", "haproxy_maxconn2.log.gz"])
def test_a_small_file_waits_for_no_compiler(samples, name):
    loaded = loaded_by("analyze", samples / name)
    assert "numpy" in loaded and not loaded & {"numba", "pandas", "matplotlib", "scipy"}
