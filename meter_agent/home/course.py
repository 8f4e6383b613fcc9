"""One home's way through the rest of a real day, for meters and backtests alike. No I/O.

`standing` turns a household and its state into the problem that it faces. That one problem answers
the retailer and gives the plan, so the two agree. The plan's `Course` then says what state the home
will be in at any later time, from which the rest of the day or the next day is planned.

A home with no state has no history. Its day stands for every day, as in `peakshave schedule`: the
morning that it plans is taken as the end of last night's stay.
"""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from meter_agent.home.stays import MINUTE, DatedStay, HomeState, span, usual_stays
from meter_agent.model.appliances import Cycle, Shiftable
from meter_agent.model.household import Household
from meter_agent.model.windows import Stay, Window
from meter_agent.solver.schedule import Schedule, schedules
from shared.arrays import FloatArray
from shared.horizon import DAY_MINUTES, Horizon
from shared.protocol.price_formats import DayPrices
from shared.schema import quoted

_ANY_TIME = Window(0, DAY_MINUTES)  # an appliance with stays has no use for its window
_NOTICEABLE_KWH = 1e-3
_DECIMALS = 9


class Course(msgspec.Struct, frozen=True, omit_defaults=True):
    """What is planned on `day` from the `opening` state on. Each list has a value per slot.

    Energy is that which follows `opening.at`: in `stay_kwh` for each of the opening's stays, and in
    `other_kwh` for each device that has none. Levels are those at a slot's end.
    """

    day: Horizon
    opening: HomeState
    stay_kwh: list[list[float]]
    other_kwh: dict[str, list[float]]
    stored_kwh: dict[str, list[float]] = {}
    temperature_c: dict[str, list[float]] = {}
    solar_kwh: list[float] = []
    problems: list[str] = []

    def stays_of(self, device: str) -> Iterator[tuple[DatedStay, list[float]]]:
        planned = zip(self.opening.stays, self.stay_kwh, strict=True)
        return ((stay, kwh) for stay, kwh in planned if stay.device == device)

    def slot_opening(self, slot: int, stay: DatedStay | None = None) -> float:
        """When a slot begins for a device, in minutes of the day."""
        return max(slot * self.day.slot_minutes, self.minute(stay.start) if stay else 0.0)

    def slot_span(self, slot: int, stay: DatedStay | None = None) -> tuple[float, float]:
        """The part of a slot that its planned energy falls in, in minutes of the day."""
        start = max(self.slot_opening(slot, stay), self.minute(self.opening.at))
        end = (slot + 1) * self.day.slot_minutes
        if stay is None or stay.minutes:  # a cycle may end late
            return start, end
        return start, min(end, self.minute(stay.end))

    def minute(self, at: dt.datetime) -> float:
        return (at - span(self.day)[0]) / MINUTE

    def kwh_after(self, device: str, at: dt.datetime) -> FloatArray:
        """What a device has still to draw in each slot."""
        kwh = self._after(self.other_kwh.get(device, [0.0] * self.day.slots), at)
        return sum((self._after(own, at, stay) for stay, own in self.stays_of(device)), kwh)

    def state_at(self, at: dt.datetime) -> HomeState:
        """The state that follows if the devices keep to their set points."""
        stays = []
        for stay, kwh in zip(self.opening.stays, self.stay_kwh, strict=True):
            delivered_kwh = stay.delivered_kwh + sum(kwh) - float(self._after(kwh, at, stay).sum())
            stays.append(
                msgspec.structs.replace(stay, delivered_kwh=round(delivered_kwh, _DECIMALS))
            )
        levels = self.stored_kwh | self.temperature_c
        return HomeState(at, stays, {name: self._level(name, v, at) for name, v in levels.items()})

    def _after(
        self, kwh: list[float], at: dt.datetime, stay: DatedStay | None = None
    ) -> FloatArray:
        now, left = self.minute(at), np.array(kwh)
        slot = max(int(now // self.day.slot_minutes), 0)
        left[:slot] = 0
        if slot < len(left) and left[slot]:
            start, end = self.slot_span(slot, stay)
            if stay is not None and stay.minutes:
                end = start + 60 * left[slot] / stay.max_kw
            left[slot] *= np.interp(now, [start, end], [1, 0])
        return left

    def _level(self, store: str, levels: list[float], at: dt.datetime) -> float:
        since = self.minute(self.opening.at)
        ends = np.arange(1, self.day.slots + 1) * self.day.slot_minutes
        values = [self.opening.levels[store], *np.array(levels)[ends > since]]
        return float(np.interp(self.minute(at), [since, *ends[ends > since]], values))


def standing(home: Household, state: HomeState | None) -> Household:
    """The problem that a home faces on its day. It is never refused, but does what it can."""
    home = home if home.best_effort else replace(home, best_effort=True)
    if state is None or _carries_nothing(home, state):
        return home
    midnight, _ = span(home.horizon)
    owed = [_as_appliance(stay, midnight) for stay in state.stays if stay.is_due(state.at)]
    levels = _start_levels(home) | state.levels
    return replace(
        home,
        # The listed appliances stay, idle, as part of the guess at the next morning.
        shiftable=(
            *(replace(device, stays=()) for device in home.shiftable),
            *(device for device in owed if isinstance(device, Shiftable)),
        ),
        cycle=tuple(device for device in owed if isinstance(device, Cycle)),
        battery=tuple(
            replace(store, start_kwh=levels[store.name], end_kwh=store.start_kwh)
            for store in home.battery
        ),
        thermal=tuple(
            replace(store, start_c=levels[store.name], end_c=store.start_c)
            for store in home.thermal
        ),
        from_minute=(state.at - midnight) / MINUTE,
        usual=home,
    )


def plan_courses(
    homes: Sequence[Household], states: Sequence[HomeState | None], tariff: DayPrices
) -> list[tuple[Course, Schedule]]:
    """Each home's best course from its state. The homes and the tariff are on one real day."""
    problems = list(map(standing, homes, states))
    terms: dict[str, Any] = {
        "export_price": list(tariff.export_price) or 0.0,
        "price_slope": tariff.price_slope,
    }
    solved = schedules(problems, tariff.prices, tariff.ties, **terms)
    return [
        (_course(home, state, schedule), schedule)
        for home, state, schedule in zip(homes, states, solved, strict=True)
    ]


def whole_day_course(home: Household, kwh: Mapping[str, FloatArray]) -> Course:
    """The course of a day with no history, from each device's energy in each slot."""
    day, (midnight, _) = home.horizon, span(home.horizon)
    stays, stay_kwh = usual_stays(home, since_yesterday=True), []
    edges = np.arange(day.slots + 1) * day.slot_minutes
    open_minutes = [
        np.diff(np.clip(edges, (stay.start - midnight) / MINUTE, (stay.end - midnight) / MINUTE))
        for stay in stays
    ]
    for index, (stay, own) in enumerate(zip(stays, open_minutes, strict=True)):
        both = sum(m for s, m in zip(stays, open_minutes, strict=True) if s.device == stay.device)
        share = np.divide(own, both, out=np.zeros(day.slots), where=own > 0)
        stay_kwh.append(_listed(kwh.get(stay.device, 0.0) * share))
        if stay.start < midnight:
            delivered_kwh = round(stay.energy_kwh - sum(stay_kwh[-1]), _DECIMALS)
            stays[index] = msgspec.structs.replace(stay, delivered_kwh=max(delivered_kwh, 0.0))
    staying = {stay.device for stay in stays}
    others = {name: _listed(own) for name, own in kwh.items() if name not in staying}
    return Course(day, HomeState(midnight, stays, _start_levels(home)), stay_kwh, others)


def _course(home: Household, state: HomeState | None, schedule: Schedule) -> Course:
    if state is None or _carries_nothing(home, state):
        course = whole_day_course(home, {each.name: each.kwh for each in schedule.appliances})
    else:
        course = _continued_course(home, state, schedule)
    return msgspec.structs.replace(
        course,
        stored_kwh={
            a.name: _listed(a.stored_kwh) for a in schedule.appliances if a.stored_kwh is not None
        },
        temperature_c={
            a.name: _listed(a.temperature_c)
            for a in schedule.appliances
            if a.temperature_c is not None
        },
        solar_kwh=[] if home.solar_kwh is None else _listed(schedule.solar_kwh),
        problems=[*_missed(course), *schedule.shortfalls],
    )


def _continued_course(home: Household, state: HomeState, schedule: Schedule) -> Course:
    """Read the schedule in the order in which `standing` listed its appliances."""
    shiftable = [each for each in schedule.appliances if each.kind == "shiftable"]
    pausing = iter(shiftable[len(home.shiftable) :])
    cycles = (each for each in schedule.appliances if each.kind == "cycle")
    stay_kwh = [
        _listed(next(cycles if stay.minutes else pausing).kwh)
        if stay.is_due(state.at)
        else [0.0] * home.horizon.slots
        for stay in state.stays
    ]
    others = {
        each.name: _listed(each.kwh)
        for each in schedule.appliances
        if each.kind not in ("shiftable", "cycle")
    }
    levels = {name: state.levels.get(name, start) for name, start in _start_levels(home).items()}
    return Course(home.horizon, HomeState(state.at, state.stays, levels), stay_kwh, others)


def _missed(course: Course) -> Iterator[str]:
    """The day's stays that closed short of their energy before this course began."""
    for stay in course.opening.stays:
        closed = course.minute(stay.end) > 0 and not stay.is_due(course.opening.at)
        if closed and stay.owed_kwh > _NOTICEABLE_KWH:
            yield (
                f"appliance {quoted(stay.device)}: got {stay.delivered_kwh:.4g} of its"
                f" {stay.energy_kwh:.4g} kWh before its window closed"
            )


def _carries_nothing(home: Household, state: HomeState) -> bool:
    """Then the day is as the household lists it, which is the quickest to solve."""
    if state.at != home.horizon.start or home.battery or home.thermal:
        return False
    return state.stays == usual_stays(home) == usual_stays(home, since_yesterday=True)


def _as_appliance(stay: DatedStay, midnight: dt.datetime) -> Shiftable | Cycle:
    start, end = (max((time - midnight) / MINUTE, 0.0) for time in (stay.start, stay.end))
    if stay.minutes:
        run = Stay(start, end, stay.owed_kwh if stay.is_running else stay.energy_kwh)
        return Cycle(stay.device, stay.energy_kwh, stay.minutes, _ANY_TIME, (run,))
    stays = (Stay(start, end, stay.owed_kwh),)
    return Shiftable(stay.device, 0.0, stay.max_kw, _ANY_TIME, stay.min_kw, stays)


def _start_levels(home: Household) -> dict[str, float]:
    levels = {store.name: store.start_kwh for store in home.battery}
    return levels | {store.name: store.start_c for store in home.thermal}


def _listed(values: FloatArray) -> list[float]:
    return list((np.round(values, _DECIMALS) + 0.0).tolist())
