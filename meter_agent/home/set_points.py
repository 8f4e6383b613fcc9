"""What a meter tells its home's own equipment. No I/O. See docs/guides/home-control.md."""

import datetime as dt
import functools
from collections.abc import Iterator, Sequence
from typing import Any

from meter_agent.home import topic_levels as levels
from meter_agent.home.course import Course
from meter_agent.home.day_plan import Plan
from meter_agent.home.stays import HomeState, span
from meter_agent.home.switching import Pulse, Switching, switching
from shared.horizon import time_zone
from shared.protocol.messages import VERSION
from shared.protocol.price_formats import DayPrices, emhass_forecast, evcc_rates

# A topic under meters/<uid>/, and its JSON payload.
Post = tuple[str, Any]

# Home Assistant's recorder drops attributes beyond 16 kB. This is two days of quarter hours.
_MOST_STEPS = 200
_MOST_STATE_LENGTH = 255  # of a sensor in Home Assistant


class Moment:
    """Today's and tomorrow's `plans` as they stand at `now`. `until` is the end of the slot."""

    def __init__(self, plans: Sequence[Plan], now: dt.datetime) -> None:
        self.plans, self.today, self._now = plans, plans[0], now
        self.slot, self.until = self.today.slot_at(now)

    @property
    def price(self) -> float | None:
        return None if self.slot is None else self.today.prices[self.slot]

    @property
    def age_s(self) -> float:
        return (self._now - self.today.final.issued_at).total_seconds()

    @functools.cached_property
    def tariffs(self) -> list[DayPrices]:
        return [plan.tariff for plan in self.plans]

    def power_kw(self, uid: str) -> dict[str, float]:
        """Each device's mean power over the slot, or over its rest if it was planned again."""
        if self.slot is None:
            return dict.fromkeys(self.today.power_kw[uid], 0.0)
        power_kw = {name: day[self.slot] for name, day in self.today.power_kw[uid].items()}
        course = self.today.courses.get(uid)
        if course is not None and self._is_planned_again(course):
            start, end = course.slot_span(self.slot)
            for name in power_kw:
                kwh = float(course.kwh_after(name, course.opening.at)[self.slot])
                power_kw[name] = round(60 * kwh / (end - start), 6)
        return power_kw

    def next_change(self, uid: str) -> dt.datetime:
        """When one of the home's devices next switches, or else the end of the slot."""
        switchings = (self._switching(uid, name) for name in self.today.power_kw[uid])
        pulses = [pulse for each in switchings for pulse in each.steady + each.relay]
        times = [time for pulse in pulses for time in self._times(pulse) if time > self._now]
        return min([*times, self.until])

    def set_points(self, uid: str) -> Iterator[Post]:
        common, course = {"version": VERSION, "until": self.until}, self.today.courses[uid]
        yield levels.PRICE, common | self._tariff_now()
        power_kw, state = self.power_kw(uid), course.state_at(self._now)
        for name, level in levels.topic_names(power_kw).items():
            kw, max_kw = power_kw[name], self.today.max_kw[uid][name]
            steady, relay = self._switching(uid, name)
            setting = {
                "appliance": name,
                "power_kw": kw,
                "duty": round(min(abs(kw) / max_kw, 1.0), 6) if max_kw else 0.0,
                "on": bool(steady),
                "now_kw": self._kw_now(steady),
            }
            if name not in course.stored_kwh:
                setting["relay"] = self._kw_now(relay) > 0
                setting["relay_times"] = list(map(self._times, relay))
            yield f"{levels.SET_POINT}/{level}", common | setting | self._facts(course, state, name)
        if course.solar_kwh and self.slot is not None:
            start, end = course.slot_span(self.slot)
            kw = 60 * course.solar_kwh[self.slot] / (end - start) if end > start else 0.0
            yield levels.SOLAR, common | {"power_kw": round(kw, 6)}

    def schedules(self, uid: str) -> Iterator[Post]:
        prices = [plan.prices for plan in self.plans]
        yield f"{levels.PRICE}/{levels.SCHEDULE}", self._steps("price", prices)
        for name, level in levels.topic_names(self.today.power_kw[uid]).items():
            days = [plan.power_kw[uid][name] for plan in self.plans]
            yield f"{levels.SET_POINT}/{level}/{levels.SCHEDULE}", self._steps("power_kw", days)

    def problems(self, uid: str) -> list[str]:
        days = zip(("today", "tomorrow"), self.plans, strict=False)
        return [f"{day}, {problem}" for day, plan in days for problem in plan.courses[uid].problems]

    def _is_planned_again(self, course: Course) -> bool:
        slot_start = self.until - dt.timedelta(minutes=course.day.slot_minutes)
        return slot_start < course.opening.at < self.until

    def _tariff_now(self) -> dict[str, Any]:
        tariff = self.tariffs[0]
        now = {
            "price": self.price,
            "currency": tariff.currency,
            "basis": self.today.basis,
            "issued_at": self.today.final.issued_at,
            "age_s": round(self.age_s),
        }
        if tariff.pays_for_exports and self.slot is not None:
            now["export_price"] = tariff.paid_for_exports()[self.slot]
        if tariff.price_slope:
            now["price_slope"] = tariff.price_slope
        return now

    def _facts(self, course: Course, state: HomeState, name: str) -> dict[str, Any]:
        """What the meter believes of a store or an appliance, and the household may correct."""
        slot = -1 if self.slot is None else self.slot
        for key, target, planned in (
            ("stored_kwh", "target_kwh", course.stored_kwh),
            ("temperature_c", "target_c", course.temperature_c),
        ):
            if name in planned:
                return {key: round(state.levels[name], 3), target: round(planned[name][slot], 3)}
        if name in course.other_kwh:
            return {}
        if (stay := state.next_stay(name)) is None:
            return {"owed_kwh": 0.0, "by": None}
        return {"owed_kwh": round(stay.owed_kwh, 3), "by": self._local(stay.end)}

    def _switching(self, uid: str, name: str) -> Switching:
        if self.slot is None:
            return Switching([], [])
        course, max_kw = self.today.courses[uid], self.today.max_kw[uid][name]
        return switching(course, uid, name, max_kw, self.slot)

    def _kw_now(self, pulses: list[Pulse]) -> float:
        spans = zip(pulses, map(self._times, pulses), strict=True)
        return round(sum((p.kw for p, (start, end) in spans if start <= self._now < end), 0.0), 6)

    def _times(self, pulse: Pulse) -> tuple[dt.datetime, dt.datetime]:
        """In whole seconds, rounded down so that a pulse from now has begun."""
        midnight, _ = span(self.today.horizon)
        start, end = (dt.timedelta(minutes=minute).total_seconds() // 1 for minute in pulse[:2])
        return midnight + dt.timedelta(seconds=start), midnight + dt.timedelta(seconds=end)

    def _local(self, time: dt.datetime) -> str:
        return time.astimezone(time_zone(self.today.horizon.timezone or "UTC")).isoformat()

    @functools.cached_property
    def _starts(self) -> list[dt.datetime]:
        return [start for plan in self.plans for start in plan.horizon.edges()[:-1]]

    def _steps(self, key: str, days: list[list[float]]) -> dict[str, Any]:
        """From the present slot on, each change of value."""
        first = self.today.horizon.slots if self.slot is None else self.slot
        slots = list(zip(self._starts, (value for day in days for value in day), strict=True))
        steps: list[dict[str, Any]] = []
        for start, value in slots[first:]:
            if not steps or steps[-1][key] != value:
                steps.append({"start": start, key: value})
        cut = steps[_MOST_STEPS:]
        end = cut[0]["start"] if cut else self.plans[-1].horizon.edges()[-1]
        return {"version": VERSION, "schedule": steps[:_MOST_STEPS], "end": end}


def evcc_posts(tariffs: Sequence[DayPrices]) -> list[Post]:
    """Empty lists before the first prices, as evcc gives up a tariff whose topic is silent."""
    feed_in = evcc_rates(tariffs, feed_in=True)
    return [(levels.EVCC, evcc_rates(tariffs)), (levels.EVCC_FEED_IN, feed_in)]


def emhass_posts(tariffs: Sequence[DayPrices]) -> list[Post]:
    return [(levels.EMHASS, emhass_forecast(tariffs))] if tariffs else []


def notice(problems: list[str], refused: list[str]) -> Post:
    """What cannot be served, and why input was refused. `text` is the first of it, for a screen."""
    text = [*refused, *problems, "none"][0][:_MOST_STATE_LENGTH]
    payload = {"version": VERSION, "problems": problems, "refused": refused, "text": text}
    return levels.NOTICE, payload
