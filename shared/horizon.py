"""The day being priced: its slots, and where they stand on the local clock."""

import datetime as dt
import functools
import zoneinfo
from typing import Annotated

import msgspec
import numpy as np

from shared.arrays import IntArray
from shared.errors import InputError
from shared.schema import parse_table, quoted, suggestion

DAY_MINUTES = 1440
MAX_SLOTS = 1500  # a 25-hour day in one-minute slots


class Horizon(msgspec.Struct, frozen=True, omit_defaults=True):
    """An abstract day from 00:00 or, with `start` and `timezone`, a real local day.

    Messages and results carry it in this shape.
    """

    slots: Annotated[int, msgspec.Meta(ge=1, le=MAX_SLOTS)]
    slot_minutes: Annotated[int, msgspec.Meta(ge=1, le=DAY_MINUTES)]
    start: Annotated[dt.datetime, msgspec.Meta(tz=True)] | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        if (self.start is None) != (self.timezone is None):
            raise ValueError("start and timezone go together")

    @classmethod
    def of_day(cls, date: dt.date, timezone: str, slot_minutes: int) -> "Horizon":
        """The real day `date` in `timezone`: 23, 24 or 25 hours."""
        zone = time_zone(timezone)
        if not 1900 <= date.year <= 2200:
            raise InputError(f"date {date} is outside the years 1900 to 2200")
        start, end = (
            dt.datetime.combine(date + dt.timedelta(days), dt.time(), zone).astimezone(dt.UTC)
            for days in (0, 1)
        )
        minutes = (end - start) // dt.timedelta(minutes=1)
        if minutes == 0 or minutes % slot_minutes:
            raise InputError(
                f"{date} has {minutes} minutes in {timezone}, which slots of {slot_minutes}"
                f" minutes do not fill; {_filling_slots(minutes)}"
            )
        return cls(minutes // slot_minutes, slot_minutes, _with_offset(start, zone), timezone)

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    @property
    def date(self) -> dt.date | None:
        """The local date of a real day."""
        return None if self.start is None else self.edges()[0].date()

    def edges(self) -> list[dt.datetime]:
        """A real day's `slots + 1` boundaries, each with the local offset of its moment."""
        if self.start is None or self.timezone is None:
            raise InputError("the horizon is an abstract day; give it a date and a timezone")
        zone, start = time_zone(self.timezone), self.start.astimezone(dt.UTC)
        step = dt.timedelta(minutes=self.slot_minutes)
        return [_with_offset(start + index * step, zone) for index in range(self.slots + 1)]

    def clock_minutes(self) -> IntArray:
        """Minutes on the local clock at which each slot starts. A repeated hour stands twice."""
        return _clock_minutes(self)

    def labels(self) -> list[str]:
        """Each slot's start on the local clock, as `18:30`."""
        return [clock_label(minute) for minute in self.clock_minutes().tolist()]


def _filling_slots(day_minutes: int) -> str:
    if day_minutes == 0:
        return "the clocks skipped that day, so choose another"
    *others, last = [str(n) for n in (15, 30, 60) if day_minutes % n == 0] or ["1"]
    return f"set slot_minutes to {', '.join(others)}{' or ' if others else ''}{last}"


def clock_label(minute: int) -> str:
    return f"{minute // 60:02d}:{minute % 60:02d}"


def time_zone(name: str) -> zoneinfo.ZoneInfo:
    """Look up an IANA zone such as `Europe/London`."""
    try:
        return zoneinfo.ZoneInfo(name)
    # zoneinfo imports the name as a path of packages, so an odd one can fail in many ways.
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError, TypeError, RecursionError):
        city = name.rpartition("/")[2].strip().replace(" ", "_").lower()
        named = [z for z in sorted(_zone_names()) if z.rpartition("/")[2].lower() == city]
        cure = suggestion(named[0], named) if named else "give an IANA name, as Europe/London"
        raise InputError(f"unknown timezone {quoted(name)}; {cure}") from None


_zone_names = functools.cache(zoneinfo.available_timezones)


def _with_offset(moment: dt.datetime, zone: zoneinfo.ZoneInfo) -> dt.datetime:
    # A fixed offset, because Python compares and subtracts times of one zone by the wall clock.
    return moment.astimezone(dt.timezone(moment.astimezone(zone).utcoffset() or dt.timedelta()))


@functools.lru_cache(maxsize=16)
def _clock_minutes(horizon: Horizon) -> IntArray:
    if horizon.start is None:
        minutes = np.arange(horizon.slots, dtype=np.int64) * horizon.slot_minutes
    else:
        minutes = np.array([60 * t.hour + t.minute for t in horizon.edges()[:-1]], dtype=np.int64)
    minutes.flags.writeable = False
    return minutes


class _HorizonTable(msgspec.Struct):
    slots: Annotated[int, msgspec.Meta(ge=1, le=MAX_SLOTS)] | None = None
    slot_minutes: Annotated[int, msgspec.Meta(ge=1, le=DAY_MINUTES)] = 60
    date: dt.date | None = None
    timezone: str | None = None


def parse_horizon(raw: object, source: str) -> Horizon:
    """Read a scenario's `[horizon]`; `source` names its file."""
    place = f"{source}: horizon"
    table = parse_table(raw, _HorizonTable, place)
    if table.date is None and table.timezone is None:
        if table.slots is None:
            raise InputError(f"{place}: give slots, or date and timezone")
        return Horizon(table.slots, table.slot_minutes)
    if table.date is None or table.timezone is None:
        missing = "date" if table.date is None else "timezone"
        raise InputError(f'{place}: a real day needs both date and timezone; add "{missing}"')
    try:
        horizon = Horizon.of_day(table.date, table.timezone, table.slot_minutes)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if table.slots not in (None, horizon.slots, DAY_MINUTES / table.slot_minutes):
        raise InputError(
            f"{place}: slots is {table.slots}, but {table.date} has {horizon.slots} slots"
            f" in {table.timezone}; leave slots out"
        )
    return horizon
