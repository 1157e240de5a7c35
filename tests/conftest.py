import json
import os
import sys
from pathlib import Path

import pytest

from traceq.cli.tuning import tune_process

# Compiled loops check their indices under test, so that a stray one fails instead of reading garbage.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
tune_process()  # as the command does, and before NumPy is imported

ROOT = Path(__file__).parent.parent


@pytest.fixture
def shared():
    """The folder of public traces and cases beside the checkout, which the project does not ship."""
    folder = ROOT.parent / "shared"
    if not (folder / "traces").is_dir():
        pytest.skip("the public traces are not beside this checkout")
    return folder


@pytest.fixture
def samples():
    return ROOT / "sample_traces"


@pytest.fixture(params=["never", "always"], ids=["interpreted", "compiled"])
def both_ways(request, monkeypatch):
    monkeypatch.setenv("TRACEQ_COMPILE", request.param)


@pytest.fixture(autouse=True)
def _loops_stand_alone(monkeypatch):
    """One of our loops that needed Numba to be called would still be right, but would slow every run."""
    from traceq.compiled import compiler, native, store

    linked = sys.platform == "linux" and store.numba_version().startswith(native.TESTED)

    def guarded(function, dispatcher=compiler.dispatcher):
        assert not linked or not function.__module__.startswith("traceq."), function
        return dispatcher(function)

    monkeypatch.setattr(compiler, "dispatcher", guarded)


@pytest.fixture
def cli(capsys):
    """Run the command in this process: `status, out, err = cli("analyze", path)`."""
    from traceq.cli import run

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def cli_json(cli):
    def call(*arguments):
        status, out, err = cli(*arguments, "--json")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return call
