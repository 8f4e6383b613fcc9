"""Running an event loop, and ending its work early and in good order on Ctrl-C or SIGTERM."""

import asyncio
import concurrent.futures
import contextlib
import signal
import socket
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from typing import Any, TypeVar

from shared.errors import PeakshaveError

_T = TypeVar("_T")


class Stopped(PeakshaveError):
    """The user asked to stop before there was anything to give."""


async def unless_stopped(work: Awaitable[_T], stop: asyncio.Event) -> _T:
    """Await `work`, or cancel it and raise Stopped as soon as `stop` is set."""
    task, waiter = asyncio.ensure_future(work), asyncio.ensure_future(stop.wait())
    try:
        await asyncio.wait([task, waiter], return_when=asyncio.FIRST_COMPLETED)
    finally:
        waiter.cancel()
        if task.cancel():
            await asyncio.wait([task])
    if task.cancelled():
        raise Stopped("stopped before there was a result")
    return task.result()


def run_loop(main: Coroutine[Any, Any, _T]) -> _T:
    """`asyncio.run` on a loop that can watch sockets, which Windows' default loop cannot."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(main)


async def with_sockets(main: Coroutine[Any, Any, _T]) -> _T:
    """Await `main` on the caller's loop or, if that cannot watch sockets, on a thread's own."""
    if _can_watch_sockets(asyncio.get_running_loop()):
        return await main
    running: concurrent.futures.Future[asyncio.Task[_T]] = concurrent.futures.Future()

    async def start() -> _T:
        running.set_result(task := asyncio.ensure_future(main))
        return await task

    thread = asyncio.ensure_future(asyncio.to_thread(run_loop, start()))
    try:
        return await asyncio.shield(thread)
    except asyncio.CancelledError:
        running.add_done_callback(lambda known: _call_on_loop(asyncio.Task.cancel, known.result()))
        await asyncio.wait([thread])
        raise


def _can_watch_sockets(loop: asyncio.AbstractEventLoop) -> bool:
    with socket.socket() as probe:
        try:
            loop.add_reader(probe, lambda: None)
        except NotImplementedError:
            return False
        return loop.remove_reader(probe)


def run_until_stopped(main: Callable[[asyncio.Event], Coroutine[Any, Any, _T]]) -> _T:
    """Run `main(stop)` to its end. A first Ctrl-C or SIGTERM sets `stop`; a second cancels it.

    The event loop gets a thread of its own, so this also works where one is already running, as
    in a notebook.
    """
    stop = asyncio.Event()
    running: concurrent.futures.Future[asyncio.Task[Any]] = concurrent.futures.Future()
    interrupts = 0

    async def start() -> _T:
        task = asyncio.ensure_future(main(stop))
        running.set_result(task)
        return await task

    def interrupt(*_: object) -> None:
        nonlocal interrupts
        interrupts += 1
        action = (lambda task: stop.set()) if interrupts == 1 else (lambda task: task.cancel())
        running.add_done_callback(lambda known: _call_on_loop(action, known.result()))

    with _handling_signals(interrupt), concurrent.futures.ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(run_loop, start())
        # A signal that lands on another thread is handled only when this one wakes.
        while not concurrent.futures.wait([outcome], timeout=0.1).done:
            pass
    try:
        return outcome.result()
    except asyncio.CancelledError:
        raise Stopped("stopped at once, without a result") from None


def _call_on_loop(action: Callable[[asyncio.Task[Any]], object], task: asyncio.Task[Any]) -> None:
    with contextlib.suppress(RuntimeError):  # the loop has already closed
        task.get_loop().call_soon_threadsafe(action, task)


@contextlib.contextmanager
def _handling_signals(handler: Callable[..., None]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield
