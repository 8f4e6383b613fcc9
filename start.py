"""Set peakshave up in .venv beside this file, then run a command or the tests.

    python3 start.py run      any peakshave command, with its arguments
    python3 start.py test     the tests; further arguments go to pytest
    python3 start.py lint     ruff, strict mypy and the import rules

It needs only the standard library, and installs again only when the dependencies change.
"""

import sys

# First, and in a file that old Pythons can still parse, so that they get this and no traceback.
if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit(
        f"error: peakshave needs Python 3.11 or later, and this is {sys.version.split()[0]};"
        " install a newer one, and run start.py with that"
    )

import hashlib
import os
import re
import shutil
import subprocess
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(PROGRAMS / "python")
EXTRAS = ("", "[test]", "[test,lint]")
LINTERS = (
    ["ruff", "check"],
    ["ruff", "format", "--check"],
    ["mypy"],
    ["lint-imports", "--no-logo"],
)
NO_WHEEL = "No matching distribution|ResolutionImpossible"


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def pip_install(*arguments: str) -> str:
    """Install ready-made packages only, naming each as it comes. Gives pip's complaint, if any.

    Building numba or polars from source would take an hour, or fail for want of a compiler.
    """
    command = [PYTHON, "-u", "-m", "pip", "install", "--only-binary", ":all:", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    lines = []
    with subprocess.Popen(command, cwd=ROOT, text=True, errors="replace", **pipes) as pip:
        for line in pip.stdout:
            lines.append(line)
            if line.startswith("Collecting "):
                say("  fetching " + re.match(r"[\w.-]*", line.split()[1])[0])
            elif line.startswith("Installing collected"):
                say(f"  unpacking {line.count(',') + 1} packages")
    if not pip.returncode:
        return ""
    if any("Retrying" in line for line in lines):
        return "pip could not reach the package index; check the network"
    errors = [number for number, line in enumerate(lines) if line.startswith("ERROR")]
    return "".join(lines[errors[0] if errors else -20 :]) or "pip gave no reason"


def is_made_with_this_python() -> bool:
    """Whether the environment is whole. An upgrade of the system can take its Python away."""
    settings = ENVIRONMENT / "pyvenv.cfg"
    if not (settings.exists() and shutil.which(PYTHON) and any(PROGRAMS.glob("pip*"))):
        return False
    major, minor = sys.version_info[:2]
    return bool(re.search(rf"(?m)^version\w* = {major}\.{minor}\b", settings.read_text("utf-8")))


def install(extra: str) -> None:
    """Make sure of an extra from EXTRAS. Each there includes those before it."""
    recipe = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    digest = hashlib.sha256(recipe + os.fsencode(ROOT)).hexdigest()
    stamp = ENVIRONMENT / "installed"
    enough = [digest + each for each in EXTRAS[EXTRAS.index(extra) :]]
    usable = is_made_with_this_python()
    if usable and stamp.exists() and stamp.read_text() in enough:
        return
    say(f"Installing peakshave{extra} into {ENVIRONMENT}. This takes a minute or two.")
    if not usable:
        try:
            venv.create(ENVIRONMENT, clear=True, with_pip=True, symlinks=os.name != "nt")
        except (subprocess.CalledProcessError, SystemExit):
            sys.exit("error: this Python cannot make an environment; install python3-venv")
    complaint = pip_install("-c", "constraints.txt", "-e", f".{extra}")
    if re.search(NO_WHEEL, complaint):
        say("A tested version is not ready-made for this machine; trying other versions.")
        complaint = pip_install("-e", f".{extra}")
    if re.search(NO_WHEEL, complaint):
        sys.exit(
            f"{complaint}\nerror: pip found no ready-made version of the package above for Python"
            f" {sys.version.split()[0]} on this machine; run start.py with"
            " Python 3.11 to 3.14"
        )
    if complaint:
        sys.exit(f"{complaint}\nerror: pip could not install peakshave")
    stamp.write_text(digest + extra)


def become(command: list[str]) -> int:
    """Hand this process over where that is possible, so that signals reach the command."""
    if os.name == "posix":
        os.execv(command[0], command)
    child = subprocess.Popen(command)
    while True:
        try:
            return child.wait()
        except KeyboardInterrupt:  # the command has heard it too, and decides what it means
            continue


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["test"]:
        install("[test]")
        os.chdir(ROOT)
        return become([PYTHON, "-m", "pytest", "-n", "auto", "--maxprocesses=4", *arguments[1:]])
    if arguments[:1] == ["lint"]:
        install("[test,lint]")
        failures = [subprocess.call([PROGRAMS / tool, *rest], cwd=ROOT) for tool, *rest in LINTERS]
        return int(any(failures))
    install("")
    return become([PYTHON, "-P", "-m", "peakshave", *arguments])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit("error: interrupted; run it again to go on")
