"""When an appliance may run: hours of the local clock, or the stays of one real day."""

import datetime as dt
import functools
import re
from typing import NamedTuple

import numpy as np

from meter_agent.model.timeline import HomeTimeline, Span
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import DAY_MINUTES, Horizon, clock_label
from shared.schema import quoted

_TIME = re.compile(r"(\d{1,5})(?:[:.h](\d\d)(?::00)?|h)?\s*(?:([ap])\.?m\.?)?", re.ASCII)
_BETWEEN = re.compile(r"[-–—]|\bto\b")
_SPELLING = 'write a start and an end, as ["22:00", "06:00"]'


class Window(NamedTuple):
    """Minutes from midnight; the start is included and the end is not. An earlier end wraps."""

    start_minute: int
    end_minute: int

    def __str__(self) -> str:
        return "-".join(self.labels())

    @property
    def wraps(self) -> bool:
        return self.end_minute < self.start_minute

    def labels(self) -> list[str]:
        return [clock_label(self.start_minute), clock_label(self.end_minute)]

    def shares(self, horizon: Horizon) -> FloatArray:
        """The part of each slot, from 0 to 1, that lies inside the window."""
        return _coverage(self, horizon)[0]

    def opening_slot(self, horizon: Horizon) -> int:
        """The slot from which `earliest` counts, going round to slot 0 after the last."""
        return _coverage(self, horizon)[1]

    def span(self, timeline: HomeTimeline) -> Span:
        return _window_span(self, timeline)

    def doubt(self, horizon: Horizon) -> str:
        """Why it may not mean what it seems to, with the cure; or nothing."""
        last = horizon.slots * horizon.slot_minutes
        if (
            horizon.start is not None
            or not self.end_minute < self.start_minute < DAY_MINUTES < last
        ):
            return ""
        hours = self.shares(horizon).sum() * horizon.slot_hours
        end = clock_label(min(self.end_minute + DAY_MINUTES, last))
        return (
            f"window {self} covers {hours:g} hours, since it wraps at the end of this"
            f" {last / 60:g}-hour horizon and not at midnight; for one night, count the hours on,"
            f' as ["{clock_label(self.start_minute)}", "{end}"]'
        )

    def widening(self, minutes: int, horizon: Horizon) -> str:
        """The cure for a window that must stay open for so many minutes."""
        on_clock = (self.end_minute - self.start_minute) % DAY_MINUTES or DAY_MINUTES
        lost = on_clock - round(self.shares(horizon).sum() * horizon.slot_minutes)
        if horizon.start is None or lost <= 0:
            return f"widen the window to {minutes} minutes"
        return (
            f"the clocks go forward on {horizon.date} and take {lost} of its {on_clock} minutes,"
            f" so widen the window to {minutes + lost} minutes on the clock"
        )


class Stay(NamedTuple):
    """One real visit of an appliance, and the energy that it still needs.

    Minutes have elapsed since the horizon's start. A stay may end up to a day after the horizon
    does; that part is planned on the horizon's own morning, and is no part of the day's load.
    """

    start_minute: float
    end_minute: float
    energy_kwh: float

    def span(self, timeline: HomeTimeline) -> Span:
        shares = timeline.shares(self.start_minute, self.end_minute)
        slots = np.flatnonzero(shares)
        return Span(slots, shares[slots])


@functools.lru_cache(maxsize=8192)
def _window_span(window: Window, timeline: HomeTimeline) -> Span:
    horizon = timeline.horizon
    shares = np.minimum(window.shares(horizon), timeline.today.shares)
    slots = np.roll(timeline.today.slots, -window.opening_slot(horizon))
    slots = slots[shares[slots] > 0]
    return Span(slots, shares[slots])


@functools.lru_cache(maxsize=8192)
def _coverage(window: Window, horizon: Horizon) -> tuple[FloatArray, int]:
    clock = horizon.clock_minutes()

    def minutes_after(minute: int) -> FloatArray:
        after = np.clip(clock + horizon.slot_minutes - minute, 0, horizon.slot_minutes)
        return after.astype(np.float64)

    late = minutes_after(window.start_minute)
    inside = late - minutes_after(window.end_minute)
    opening_slot = 0
    if window.wraps:
        inside += horizon.slot_minutes
        opening_slot = int(np.argmax(late > 0))
    shares = inside / horizon.slot_minutes
    shares.flags.writeable = False
    return shares, opening_slot


def parse_window(raw: object, horizon: Horizon, place: str) -> Window:
    """Read `["22:00", "06:00"]`, or a looser spelling such as `"22-6"` or `["10pm", "6am"]`."""
    ends = _BETWEEN.split(raw.lower()) if isinstance(raw, str) else raw
    if not isinstance(ends, (list, tuple)) or len(ends) != 2:
        raise InputError(f"{place}: window is {quoted(raw)}; {_SPELLING}")
    last = DAY_MINUTES
    if horizon.start is None:
        last = max(last, horizon.slots * horizon.slot_minutes)
    start, end = (_parse_time(time, last, place) for time in ends)
    # "1-5pm" is more likely to mean 13:00 than 01:00, so it is not guessed.
    twelve_hour = [isinstance(time, str) and "m" in time.lower() for time in ends]
    for minute, own, other in zip((start, end), twelve_hour, twelve_hour[::-1], strict=True):
        if other and not own and 60 <= minute < 13 * 60:
            raise InputError(
                f"{place}: window {quoted(raw)} has am or pm at one end only; {_SPELLING}"
            )
    if start == last:
        raise InputError(f'{place}: window starts at {clock_label(last)}, an end; write "00:00"')
    if start == end:
        raise InputError(
            f"{place}: window starts and ends at {clock_label(start)};"
            f' for the whole day write ["00:00", "{clock_label(last)}"]'
        )
    return Window(start, end)


def _parse_time(raw: object, last_minute: int, place: str) -> int:
    # A fraction is refused: the number 6.30 could mean 06:30 or 06:18.
    text = str(raw).strip().lower() if isinstance(raw, (str, int, dt.time)) else ""
    if match := _TIME.fullmatch(text):
        hour, minute, half = int(match[1]), int(match[2] or 0), match[3]
        valid = minute < 60 and (1 <= hour <= 12 if half else len(match[1]) <= 2 or bool(match[2]))
        if half:
            hour = hour % 12 + (12 if half == "p" else 0)
        if valid and 60 * hour + minute <= last_minute:
            return 60 * hour + minute
    raise InputError(
        f"{place}: window has {quoted(text or raw)}, which is not a time from 00:00 to"
        f" {clock_label(last_minute)}; {_SPELLING}"
    )
