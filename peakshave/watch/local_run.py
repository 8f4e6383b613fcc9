"""The page of a run on this machine, fed by its retailer directly."""

import asyncio
import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from msgspec.structs import replace

from peakshave.watch.server import PageServer
from peakshave.watch.view import GridView
from retailer_agent.rounds import Progress
from shared.protocol.messages import VERSION, Status

_MOST_LISTED = 20_000  # beyond this the page only counts the homes
_LAST_LOOK_S = 1.5  # an open page asks again well within this


class WatchedRun:
    """Call `on_round` after each round and `finish` at the end, from any thread."""

    def __init__(self, view: GridView, ids: Sequence[str], loop: asyncio.AbstractEventLoop) -> None:
        self._grid, self._loop = view.grid, loop
        self._ids = ids if len(ids) <= _MOST_LISTED else ()

    def on_round(self, progress: Progress) -> None:
        self._loop.call_soon_threadsafe(self._show, progress)

    def finish(self) -> None:
        self._loop.call_soon_threadsafe(self._show_end)

    def _show(self, progress: Progress) -> None:
        grid, bulletin = self._grid, progress.bulletin
        if grid.bulletin is None or grid.bulletin.missing != bulletin.missing:
            for uid in self._ids:
                grid.roster.note(uid, Status(VERSION, uid, online=uid not in bulletin.missing))
            grid.revision += 1
        grid.bulletin = bulletin

    def _show_end(self) -> None:
        if self._grid.bulletin is not None:
            self._grid.bulletin = replace(self._grid.bulletin, finished=True)


@contextlib.contextmanager
def watching_run(
    name: str, ids: Sequence[str], port: int, say: Callable[[str], None], *, stay: bool = True
) -> Iterator[WatchedRun]:
    """Serve on loopback, from a thread. With `stay` and a terminal, it goes on until Ctrl-C."""
    view, loop, stack = GridView(name), asyncio.SelectorEventLoop(), contextlib.AsyncExitStack()
    server = PageServer(view, "127.0.0.1", port)
    with contextlib.closing(loop):
        url = loop.run_until_complete(stack.enter_async_context(server.running()))
        thread = threading.Thread(target=loop.run_forever, name="page", daemon=True)
        thread.start()
        try:
            say(f"Watch: {url}")
            yield WatchedRun(view, ids, loop)
            with contextlib.suppress(KeyboardInterrupt):
                if stay and sys.stdin.isatty() and sys.stdout.isatty():
                    say(f"The page stays at {url} until you press Ctrl-C.")
                    while True:
                        time.sleep(_LAST_LOOK_S)
                if server.is_watched:
                    time.sleep(_LAST_LOOK_S)
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.run_until_complete(stack.aclose())
