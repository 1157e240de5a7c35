"""Set up .venv where needed, and run a command of it: `python3 scripts/run.py traceq ...`, or pytest, ruff or mypy."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROGRAMS = ROOT / ".venv" / ("Scripts" if os.name == "nt" else "bin")
EXTRAS = {"traceq": "", "pytest": "[test]", "ruff": "[lint]", "mypy": "[lint]", "python": "[bench,dask]"}


def main(command="", *arguments):
    if command not in EXTRAS or sys.version_info < (3, 11):
        sys.exit(f"With Python 3.11 or later: python3 scripts/run.py {'|'.join(EXTRAS)} [ARGUMENT...]")
    installed, project = ROOT / ".venv" / f"installed{EXTRAS[command]}", (ROOT / "pyproject.toml").read_bytes()
    if not installed.exists() or installed.read_bytes() != project:
        print("Installing into .venv, which takes a minute.", file=sys.stderr)
        if not PROGRAMS.exists():
            venv.create(ROOT / ".venv", with_pip=True)
        pip = [PROGRAMS / "python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        if subprocess.call([*pip, "--editable", f"{ROOT}{EXTRAS[command]}"], stdout=sys.stderr):
            sys.exit("The installation failed; pip says why above.")
        installed.write_bytes(project)
    return subprocess.call([PROGRAMS / command, *arguments])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
