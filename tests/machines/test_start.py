import platform
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

START = Path(__file__).parents[2] / "start.py"

# In place of the environment's Python: a pip that has wheels only when nothing is pinned.
PIP = """#!/bin/sh
case "$*" in
  *--only-binary*constraints.txt*) echo "ERROR: No matching distribution found for numba"; exit 1;;
  *--only-binary*) echo "Collecting numba>=0.61 (from peakshave)"; {then};;
  *) echo "ran $*";;
esac
"""


def start(folder, then):
    shutil.copy(START, folder)
    (programs := folder / ".venv/bin").mkdir(parents=True)
    for path in (folder / "pyproject.toml", folder / "constraints.txt", programs / "pip"):
        path.touch()
    (folder / ".venv/pyvenv.cfg").write_text(f"version = {platform.python_version()}\n")
    (programs / "python").write_text(PIP.format(then=then))
    (programs / "python").chmod(0o755)
    return subprocess.run(
        [sys.executable, folder / "start.py", "x"], capture_output=True, text=True
    )


def test_without_a_wheel_of_a_pinned_version_another_is_taken_and_progress_is_shown(tmp_path):
    done = start(tmp_path, "true")
    assert done.stdout == "ran -P -m peakshave x\n"
    assert "trying other versions.\n  fetching numba\n" in done.stderr


def test_without_any_wheel_nothing_is_compiled_and_the_package_is_named(tmp_path):
    done = start(tmp_path, "echo ERROR: No matching distribution found for llvmlite; exit 1")
    assert (done.returncode, done.stdout) == (1, "")
    assert "for llvmlite\n\nerror: pip found no ready-made version" in done.stderr


def test_an_old_python_is_refused_before_anything_else():
    old = f"import sys, runpy; sys.version_info = (3, 8); runpy.run_path({str(START)!r})"
    done = subprocess.run([sys.executable, "-c", old], capture_output=True, text=True)
    assert done.stderr.startswith("error: peakshave needs Python 3.11 or later")


def test_an_environment_of_another_python_is_not_used(tmp_path):
    start(tmp_path, "true")
    is_usable = runpy.run_path(str(tmp_path / "start.py"))["is_made_with_this_python"]
    assert is_usable()
    (tmp_path / ".venv/pyvenv.cfg").write_text("version = 3.9.2\n")
    assert not is_usable()
