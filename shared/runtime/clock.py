"""The wall clock, behind a seam so that a soak can live through months in minutes."""

import asyncio
import contextlib
import datetime as dt

_LONGEST_NAP_S = 10.0


class Clock:
    def now(self) -> dt.datetime:
        return dt.datetime.now(dt.UTC)

    async def nap(self, until: dt.datetime, wake: asyncio.Event | None = None) -> None:
        """Sleep towards `until`, or until `wake` is set. It may end early, so look again.

        A Raspberry Pi boots with a wrong time and steps it later, which one long sleep would miss.
        """
        seconds = min((until - self.now()).total_seconds(), _LONGEST_NAP_S)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(max(seconds, 0.0)):
                await (wake or asyncio.Event()).wait()


def rough_duration(seconds: float) -> str:
    """A duration as a person would say it, such as `3.5 h`."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{seconds:.0f} s"
