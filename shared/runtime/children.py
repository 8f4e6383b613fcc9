"""Child processes that end when their parent does, however it ends."""

import asyncio
import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from typing import Any

_MOST_DESCRIPTORS = 2**20

# The kernel's parent-death signal would not do: it is Linux's alone, it fires when the starting
# thread ends, and a child that changes user loses it. A pipe closes on every kind of death.
_WATCHDOG = """
read group || exit 0
read never
kill -s TERM -- "-$group"
for second in 1 2 3; do sleep 1; kill -s 0 -- "-$group" || exit 0; done
kill -s KILL -- "-$group"
"""


def python_child(module: str) -> list[str]:
    """The command that runs one of our modules, unshadowed by files in the working folder."""
    return [sys.executable, "-P", "-m", module]


def raise_descriptor_limit() -> int:
    """Allow this process, and children started later, all the sockets it may have; say how many."""
    if sys.platform == "win32":
        return 512  # What select() can watch there.
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return _MOST_DESCRIPTORS
    wanted = _MOST_DESCRIPTORS if hard == resource.RLIM_INFINITY else min(hard, _MOST_DESCRIPTORS)
    # macOS reports no hard limit, yet refuses anything above a ceiling of its own.
    while wanted > soft:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        except (ValueError, OSError):
            wanted //= 2
        else:
            return wanted
    return soft


@contextlib.asynccontextmanager
async def child_process(
    argv: Sequence[str | os.PathLike[str]], *, grace_s: float = 5.0, **options: Any
) -> AsyncIterator[asyncio.subprocess.Process]:
    """Run `argv` for the length of the block, out of reach of the terminal's Ctrl-C.

    On leaving, the child and its own children are asked to stop, and killed after `grace_s`.
    `options` go to `asyncio.create_subprocess_exec`; standard input is empty unless given.
    On Windows a child is stopped at once, and survives a parent that is killed.
    """
    options.setdefault("stdin", subprocess.DEVNULL)
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        options["start_new_session"] = True
    with _watchdog() as watch:
        process = await asyncio.create_subprocess_exec(*argv, **options)
        try:
            watch(process.pid)
            yield process
        finally:
            await _stop(process, grace_s)


@contextlib.contextmanager
def _watchdog() -> Iterator[Callable[[int], object]]:
    """Yield a function that names the process group to end should this process die."""
    if sys.platform == "win32":
        yield lambda group: None
        return
    with subprocess.Popen(
        ["/bin/sh", "-c", _WATCHDOG],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as shell:
        assert shell.stdin is not None
        pipe = shell.stdin.fileno()
        try:
            yield lambda group: os.write(pipe, b"%d\n" % group)
        finally:
            shell.kill()


async def _stop(process: asyncio.subprocess.Process, grace_s: float) -> None:
    cancellation: asyncio.CancelledError | None = None
    kill_at = time.monotonic() + grace_s
    if process.returncode is None:
        _signal_group(process, kill=False)
    # Polled, since wait() also waits for pipes that nobody may be reading any more.
    while process.returncode is None:
        if cancellation or time.monotonic() > kill_at:
            _signal_group(process, kill=True)
        try:
            await asyncio.sleep(0.002)
        except asyncio.CancelledError as error:
            cancellation = error
    # asyncio has no public way to close the pipes of a child whose output is left unread.
    process._transport.close()  # type: ignore[attr-defined]
    if cancellation:
        raise cancellation


def _signal_group(process: asyncio.subprocess.Process, *, kill: bool) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL if kill else signal.SIGTERM)
