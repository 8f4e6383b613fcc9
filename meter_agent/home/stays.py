"""What a home has in hand at one moment: the stays that it owes, and its stores' levels. No I/O.

A stay is one opening of an appliance's window, in real time. A night from 18:00 to 07:00 is one
stay, which two days serve between them, so what the first delivers is carried into the second.
"""

import datetime as dt
import functools

import msgspec
import numpy as np
from msgspec.structs import replace

from meter_agent.model.appliances import Cycle, Shiftable
from meter_agent.model.household import Household
from shared.horizon import DAY_MINUTES, Horizon

MINUTE, ONE_DAY = dt.timedelta(minutes=1), dt.timedelta(days=1)
_SETTLED_KWH = 1e-6  # less than this is rounding, and not owed


class DatedStay(msgspec.Struct, frozen=True, omit_defaults=True):
    """It keeps its appliance's ratings, since the next day's home may no longer list it.

    `minutes` is the length of a cycle's run, and None for an appliance that may pause. A `told`
    stay came from the household, and displaces the usual ones that it overlaps.
    """

    device: str
    start: dt.datetime
    end: dt.datetime
    energy_kwh: float
    max_kw: float
    min_kw: float = 0.0
    minutes: float | None = None
    told: bool = False
    delivered_kwh: float = 0.0

    @classmethod
    def of(cls, device: Shiftable | Cycle, start: dt.datetime, end: dt.datetime) -> "DatedStay":
        stay = cls(device.name, start, end, device.energy_kwh, device.max_kw)
        if isinstance(device, Cycle):
            return replace(stay, minutes=device.minutes)
        return replace(stay, min_kw=device.min_kw)

    @property
    def owed_kwh(self) -> float:
        owed = self.energy_kwh - self.delivered_kwh
        return owed if owed > _SETTLED_KWH else 0.0

    @property
    def has_begun_its_run(self) -> bool:
        return self.minutes is not None and self.delivered_kwh > _SETTLED_KWH

    @property
    def is_running(self) -> bool:
        """Whether it is a cycle that has begun and must go on."""
        return self.has_begun_its_run and self.owed_kwh > 0

    def is_due(self, at: dt.datetime) -> bool:
        """Whether it has energy to get from then on."""
        return self.is_running or (self.owed_kwh > 0 and self.end > at)

    def overlaps(self, other: "DatedStay") -> bool:
        return self.device == other.device and self.start < other.end and other.start < self.end


class HomeState(msgspec.Struct, frozen=True):
    """`levels` are kWh or °C by store. A store without one is as its household file starts it."""

    at: dt.datetime
    stays: list[DatedStay] = []
    levels: dict[str, float] = {}

    def at_midnight(self, home: Household) -> "HomeState":
        """The state in which `home` begins its day: what is carried, and that day's own stays."""
        midnight, _ = span(home.horizon)
        # A told stay is kept for a day longer: it may have displaced one that is still open.
        carried = [s for s in self.stays if s.end > midnight - ONE_DAY * s.told or s.is_running]
        return HomeState(midnight, _undisplaced(carried + usual_stays(home)), self.levels)

    def refitted(self, home: Household, at: dt.datetime) -> "HomeState":
        """The state at any time of `home`'s day, with its appliances as they are listed now.

        What is over stays as it was: an edit makes no debt of a window that has closed.
        """
        devices = {device.name: device for device in appliances(home)}
        stays = [
            _rated_as(devices[stay.device], stay)
            for stay in self.stays
            if stay.told and stay.device in devices and stay.end > at - ONE_DAY
        ]
        for usual in usual_stays(home, since_yesterday=True):
            before = [stay for stay in self.stays if not stay.told and stay.overlaps(usual)]
            if usual.end > at:
                stays.append(_continued(before[-1], usual) if before else usual)
            elif before:
                stays.append(replace(before[-1], end=min(before[-1].end, usual.end)))
        return HomeState(at, _undisplaced(stays), self.levels)

    def next_stay(self, device: str) -> DatedStay | None:
        """The device's stay under way, or else its next."""
        left = (stay for stay in self.stays if stay.device == device and stay.end > self.at)
        return min(left, key=lambda stay: stay.start, default=None)

    def with_told(self, told: DatedStay) -> "HomeState":
        others = [stay for stay in self.stays if not (stay.told and stay.device == told.device)]
        return replace(self, stays=_undisplaced([*others, told]))


def appliances(home: Household) -> tuple[Shiftable | Cycle, ...]:
    """The devices that have stays."""
    return (*home.shiftable, *home.cycle)


def usual_stays(home: Household, *, since_yesterday: bool = False) -> list[DatedStay]:
    """The stays that open on `home`'s day, and on request those that reach into it."""
    day = home.horizon
    if not is_whole_day(day):
        return [DatedStay.of(device, *span(day)) for device in appliances(home)]
    assert day.date is not None and day.timezone is not None
    today, zone, stays = day.date, day.timezone, []
    for device in appliances(home):
        opens, closes = device.window
        wraps = closes < opens
        for date in [today - ONE_DAY, today] if since_yesterday and wraps and closes else [today]:
            start = clock_time(date, zone, opens)
            end = clock_time(date + ONE_DAY * wraps, zone, closes, is_end=True)
            stays.append(DatedStay.of(device, start, end))
    return stays


@functools.lru_cache(maxsize=4096)
def clock_time(date: dt.date, timezone: str, minute: int, *, is_end: bool = False) -> dt.datetime:
    """When the local clock reaches `minute`. Of a repeated time, an end takes the later."""
    day = Horizon.of_day(date, timezone, 1)
    clock = day.clock_minutes()
    if is_end:
        elapsed = np.flatnonzero(clock < minute).max(initial=-1) + 1
    else:
        elapsed = np.flatnonzero(clock >= minute).min(initial=day.slots)
    return span(day)[0] + MINUTE * int(elapsed)


def span(day: Horizon) -> tuple[dt.datetime, dt.datetime]:
    """The start and end of a horizon that has a start."""
    assert day.start is not None
    return day.start, day.start + MINUTE * (day.slots * day.slot_minutes)


@functools.lru_cache(maxsize=16)
def is_whole_day(day: Horizon) -> bool:
    """Only whole days follow one another. Any other horizon is planned by itself."""
    assert day.date is not None and day.timezone is not None
    return span(day)[1] == clock_time(day.date, day.timezone, DAY_MINUTES, is_end=True)


def _undisplaced(stays: list[DatedStay]) -> list[DatedStay]:
    told = [stay for stay in stays if stay.told]
    return [stay for stay in stays if stay.told or not any(map(stay.overlaps, told))]


def _rated_as(device: Shiftable | Cycle, told: DatedStay) -> DatedStay:
    if isinstance(device, Cycle):
        return told
    return replace(told, max_kw=device.max_kw, min_kw=device.min_kw)


def _continued(old: DatedStay, new: DatedStay) -> DatedStay:
    """A cycle that has begun is finished as it began, however it has been edited."""
    if old.has_begun_its_run:
        return old
    return replace(new, delivered_kwh=old.delivered_kwh)
