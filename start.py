"""Set peakshave up in .venv beside this file, then run a command or the tests.

    python3 start.py run      any peakshave command, with its arguments
    python3 start.py test     the tests; further arguments go to pytest
    python3 start.py lint     ruff, strict mypy and the import rules

It needs only the standard library, and installs again only when the dependencies change.
"""

import hashlib
import os
import subprocess
import sys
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


def install(extra: str) -> None:
    """Make sure of an extra from EXTRAS. Each there includes those before it."""
    recipe = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    digest = hashlib.sha256(recipe + os.fsencode(ROOT)).hexdigest()
    stamp = ENVIRONMENT / "installed"
    enough = [digest + each for each in EXTRAS[EXTRAS.index(extra) :]]
    if stamp.exists() and stamp.read_text() in enough:
        return
    print(f"Installing peakshave{extra} into {ENVIRONMENT} ...", file=sys.stderr)
    if not any(PROGRAMS.glob("pip*")):
        try:
            venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
        except subprocess.CalledProcessError:
            sys.exit("error: this Python cannot make an environment; install python3-venv")
    pip = [PYTHON, "-m", "pip", "install", "-c", "constraints.txt", "-e", f".{extra}"]
    done = subprocess.run(pip, cwd=ROOT, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{done.stderr}\nerror: pip could not install peakshave")
    stamp.write_text(digest + extra)


def become(command: list[str]) -> int:
    """Hand this process over where that is possible, so that signals reach the command."""
    if os.name == "posix":
        os.execv(command[0], command)
    return subprocess.call(command)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("error: peakshave needs Python 3.11 or later")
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
    sys.exit(main(sys.argv[1:]))
