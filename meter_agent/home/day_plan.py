"""What each device of a meter's households does on a real day, at final prices. No I/O."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import msgspec
import numpy as np

from meter_agent.home.course import Course, plan_courses, whole_day_course
from meter_agent.home.stays import HomeState, span
from meter_agent.model.household import Household
from shared.arrays import FloatArray
from shared.horizon import Horizon
from shared.protocol.messages import Final
from shared.protocol.price_formats import DayPrices

Basis = Literal["final", "fallback", "stand-in"]

_DECIMALS = 6


class Plan(msgspec.Struct, frozen=True):
    """By household id: each device's mean power in each slot, its rating, and what is to come.

    `first_made_at` is set while the plan is one made with no history. The first release stored
    no `courses`.
    """

    final: Final
    horizon: Horizon
    prices: list[float]
    power_kw: dict[str, dict[str, list[float]]]
    max_kw: dict[str, dict[str, float]]
    courses: dict[str, Course] = {}
    first_made_at: dt.datetime | None = None

    @property
    def basis(self) -> Basis:
        if self.final.horizon.start is not None and self.final.horizon != self.horizon:
            return "stand-in"
        return "final" if self.final.fallback is None else "fallback"

    @property
    def tariff(self) -> DayPrices:
        return DayPrices.of(self.final).on(self.horizon)

    def slot_at(self, now: dt.datetime) -> tuple[int | None, dt.datetime]:
        """The slot under way, or None outside the horizon, and when that next changes."""
        edges = self.horizon.edges()
        passed = sum(edge <= now for edge in edges)
        if passed == len(edges):
            assert self.horizon.timezone is not None
            day = Horizon.of_day(edges[0].date(), self.horizon.timezone, 1)
            return None, day.edges()[-1]
        return (passed - 1 if passed else None), edges[passed]


def on_day(household: Household, day: Horizon) -> Household:
    """The household on that day, even if it cannot be served there."""
    return replace(household, best_effort=True).on(day)


def make_plan(
    households: Sequence[Household],
    final: Final,
    day: Horizon,
    states: Sequence[HomeState | None] | None = None,
    *,
    before: Plan | None = None,
    tomorrow: Final | None = None,
) -> Plan:
    """Plan the households on `day` from their `states`, with the prices kept to the local clock.

    `before` is the day's plan so far. It gives the past, and the homes that are not planned anew.
    `tomorrow` prices the stays that end after midnight, if the day is under way.
    """
    homes = [on_day(household, day) for household in households]
    states = states or [None] * len(homes)
    tariff = DayPrices.of(final).on(day)
    plan = Plan(final, day, list(tariff.prices), {}, {}, {})
    if before is not None:
        plan.power_kw.update(before.power_kw)
        plan.max_kw.update(before.max_kw)
        plan.courses.update(before.courses)
    if tomorrow is not None and (times := [state.at for state in states if state]):
        tariff = _with_known_morning(tariff, DayPrices.of(tomorrow), min(times))
    for home, (course, _) in zip(homes, plan_courses(homes, states, tariff), strict=True):
        old_kw, old = plan.power_kw.get(home.id, {}), plan.courses.get(home.id)
        at, power_kw = course.opening.at, {}
        for name in (device.name for device in home.devices):
            kw = course.kwh_after(name, at) / day.slot_hours
            if old is not None and name in old_kw:
                kw += _past_kw(old_kw[name], old, name, at)
            power_kw[name] = (np.round(kw, _DECIMALS) + 0.0).tolist()
        plan.power_kw[home.id] = power_kw
        plan.max_kw[home.id] = {device.name: device.max_kw for device in home.devices}
        plan.courses[home.id] = course if old is None else _with_past_levels(course, old)
    return plan


def with_courses(plan: Plan, households: Sequence[Household]) -> Plan:
    """A plan that the first release stored, with what its power says about each stay."""
    hours = plan.horizon.slot_hours
    courses = {
        household.id: whole_day_course(
            on_day(household, plan.horizon),
            {name: np.array(kw) * hours for name, kw in plan.power_kw[household.id].items()},
        )
        for household in households
        if household.id in plan.power_kw
    }
    return msgspec.structs.replace(plan, courses=courses)


def _slots_past(day: Horizon, at: dt.datetime) -> int:
    return (at - span(day)[0]) // dt.timedelta(minutes=day.slot_minutes)


def _past_kw(planned_kw: list[float], old: Course, device: str, at: dt.datetime) -> FloatArray:
    past_kw = planned_kw - old.kwh_after(device, at) / old.day.slot_hours
    past_kw[_slots_past(old.day, at) + 1 :] = 0
    return np.where(np.abs(past_kw) < 10.0**-_DECIMALS, 0.0, past_kw)


def _with_past_levels(course: Course, old: Course) -> Course:
    past = _slots_past(course.day, course.opening.at)

    def joined(new: dict[str, list[float]], was: dict[str, list[float]]) -> dict[str, list[float]]:
        return {name: was.get(name, own)[:past] + own[past:] for name, own in new.items()}

    return msgspec.structs.replace(
        course,
        stored_kwh=joined(course.stored_kwh, old.stored_kwh),
        temperature_c=joined(course.temperature_c, old.temperature_c),
    )


def _with_known_morning(today: DayPrices, tomorrow: DayPrices, now: dt.datetime) -> DayPrices:
    """The solver takes today's first slots as tomorrow's. Those that are past can be made so."""
    past = _slots_past(today.horizon, now)
    known = tomorrow.on(today.horizon).prices
    return replace(today, prices=[*known[:past], *today.prices[past:]])
