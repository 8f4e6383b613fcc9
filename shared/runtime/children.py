"""Child processes that end when their parent does, however it ends."""

import asyncio
import contextlib
import io
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from typing import IO, Any

_MOST_DESCRIPTORS = 2**20
_WINDOWS_DESCRIPTORS = 512  # what select() can watch there
_HAS_GROUPS = hasattr(os, "killpg")
_POLL_S = 0.05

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
    try:
        import resource
    except ImportError:
        return _WINDOWS_DESCRIPTORS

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


class Child:
    """A running program, reached through threads.

    On Windows the only event loop that suits the MQTT client cannot start processes, so asyncio's
    own are not used. `stdout` holds what the child prints, if that goes to a pipe.
    """

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self.pid, self.send_signal = process.pid, process.send_signal
        self.terminate, self.kill = process.terminate, process.kill
        self.stdout = asyncio.StreamReader()
        self._process, self._loop = process, asyncio.get_running_loop()
        if process.stdout is not None:
            threading.Thread(target=self._read, args=[process.stdout], daemon=True).start()

    @property
    def returncode(self) -> int | None:
        return self._process.poll()

    async def wait(self) -> int:
        while (status := self.returncode) is None:
            await asyncio.sleep(_POLL_S)
        return status

    def feed(self, data: bytes) -> None:
        """Give the child all of its input, without waiting for it to be read."""

        def write(pipe: IO[bytes]) -> None:
            with contextlib.suppress(OSError), pipe:  # the child may have ended
                pipe.write(data)

        threading.Thread(target=write, args=[self._process.stdin], daemon=True).start()

    def _read(self, pipe: io.BufferedReader) -> None:
        with contextlib.suppress(RuntimeError), pipe:  # the loop may have closed
            while data := pipe.read1():
                self._loop.call_soon_threadsafe(self.stdout.feed_data, data)
            self._loop.call_soon_threadsafe(self.stdout.feed_eof)


@contextlib.asynccontextmanager
async def child_process(
    argv: Sequence[str | os.PathLike[str]], *, grace_s: float = 5.0, **options: Any
) -> AsyncIterator[Child]:
    """Run `argv` for the length of the block, out of reach of the terminal's Ctrl-C.

    On leaving, the child and its own children are asked to stop, and killed after `grace_s`.
    `options` go to `subprocess.Popen`; standard input is empty unless given.
    On Windows a child is stopped at once, and survives a parent that is killed.
    """
    options.setdefault("stdin", subprocess.DEVNULL)
    if _HAS_GROUPS:
        options["start_new_session"] = True
    else:
        options["creationflags"] = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    with _watchdog() as watch:
        child = Child(subprocess.Popen(argv, **options))
        try:
            watch(child.pid)
            yield child
        finally:
            await _stop(child, grace_s)


@contextlib.contextmanager
def _watchdog() -> Iterator[Callable[[int], object]]:
    """Yield a function that names the process group to end should this process die."""
    if not _HAS_GROUPS:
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


async def _stop(child: Child, grace_s: float) -> None:
    cancellation: asyncio.CancelledError | None = None
    kill_at = time.monotonic() + grace_s
    if child.returncode is None:
        _signal_group(child, kill=False)
    while child.returncode is None:
        if cancellation or time.monotonic() > kill_at:
            _signal_group(child, kill=True)
        try:
            await asyncio.sleep(0.002)
        except asyncio.CancelledError as error:
            cancellation = error
    if cancellation:
        raise cancellation


def _signal_group(child: Child, *, kill: bool) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        if _HAS_GROUPS:
            os.killpg(child.pid, signal.SIGKILL if kill else signal.SIGTERM)
        else:
            child.kill()
