"""What a meter tells its home's own equipment. No I/O. See docs/deploy.md and docs/handover.md."""

import datetime as dt
import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from meter_agent.home.day_plan import Plan
from shared.protocol.messages import VERSION
from shared.protocol.price_formats import DayPrices, evcc_rates

# A topic under meters/<uid>/, and its JSON payload.
Post = tuple[str, Any]

PRICE, SET_POINT, SCHEDULE, EVCC = "price", "set_point", "schedule", "evcc"

# Home Assistant's recorder drops attributes beyond 16 kB. This is two days of quarter hours.
_MOST_STEPS = 200


def topic_names(names: Iterable[str]) -> dict[str, str]:
    """A topic level for each appliance: its name, as far as that is safe and unique."""
    plain = {name: re.sub(r"[^\w-]+", "_", name) for name in names}
    uses = Counter(plain.values())
    return {
        name: level if uses[level] == 1 or level == name else f"{level}_{short_digest(name)}"
        for name, level in plain.items()
    }


def short_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


class Moment:
    """Today's and tomorrow's `plans` as they stand at `now`."""

    def __init__(self, plans: Sequence[Plan], now: dt.datetime) -> None:
        self.plans, self.today, self._now = plans, plans[0], now
        self.slot, self.until = self.today.slot_at(now)
        self._starts = [start for plan in plans for start in plan.horizon.edges()[:-1]]

    @property
    def price(self) -> float | None:
        return None if self.slot is None else self.today.prices[self.slot]

    @property
    def age_s(self) -> float:
        return (self._now - self.today.final.issued_at).total_seconds()

    def power_kw(self, uid: str) -> dict[str, float]:
        return {
            name: 0.0 if self.slot is None else day[self.slot]
            for name, day in self.today.power_kw[uid].items()
        }

    def set_points(self, uid: str) -> Iterator[Post]:
        final, common = self.today.final, {"version": VERSION, "until": self.until}
        yield (
            PRICE,
            common
            | {
                "price": self.price,
                "currency": final.currency,
                "basis": self.today.basis,
                "issued_at": final.issued_at,
                "age_s": round(self.age_s),
            },
        )
        power_kw = self.power_kw(uid)
        for name, level in topic_names(power_kw).items():
            kw, max_kw = power_kw[name], self.today.max_kw[uid][name]
            duty = round(min(kw / max_kw, 1.0), 6) if kw else 0.0
            setting = {"appliance": name, "power_kw": kw, "duty": duty, "on": kw > 0}
            yield f"{SET_POINT}/{level}", common | setting

    def schedules(self, uid: str) -> Iterator[Post]:
        yield f"{PRICE}/{SCHEDULE}", self._steps("price", [plan.prices for plan in self.plans])
        for name, level in topic_names(self.today.power_kw[uid]).items():
            days = [plan.power_kw[uid][name] for plan in self.plans]
            yield f"{SET_POINT}/{level}/{SCHEDULE}", self._steps("power_kw", days)

    def evcc(self) -> Post:
        tariffs = [DayPrices(plan.horizon, plan.prices, plan.final.currency) for plan in self.plans]
        return EVCC, evcc_rates(tariffs)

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
