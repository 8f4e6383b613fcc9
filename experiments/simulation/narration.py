"""Saying what a run is waiting for, when that takes long."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from time import perf_counter

_LONG_S, _EVERY_S = 3.0, 1.0


class Narrator:
    """Tells `on_step` of the present step each second, once it has lasted a few."""

    def __init__(self, on_step: Callable[[str], None]) -> None:
        self._on_step = on_step
        self.begin(lambda: "Starting")

    def begin(self, describe: Callable[[], str]) -> None:
        self._describe, self._began = describe, perf_counter()

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._narrate(), name="narration")
        try:
            yield
        finally:
            task.cancel()

    async def _narrate(self) -> None:
        while True:
            await asyncio.sleep(_EVERY_S)
            if (lasted_s := perf_counter() - self._began) >= _LONG_S:
                self._on_step(f"{self._describe()} ({lasted_s:.0f} s)")
