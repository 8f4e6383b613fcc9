"""What each appliance does on a real day, at final prices. No I/O."""

import datetime as dt
import hashlib
from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np
import structlog

from meter_agent.model.household import Household
from meter_agent.solver.schedule import schedules
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.messages import Final

log = structlog.get_logger()

Basis = Literal["final", "fallback", "stand-in"]


class Plan(msgspec.Struct, frozen=True):
    """Each slot's mean power and each rating, by household id and then by appliance name."""

    final: Final
    horizon: Horizon
    prices: list[float]
    power_kw: dict[str, dict[str, list[float]]]
    max_kw: dict[str, dict[str, float]]

    @property
    def basis(self) -> Basis:
        if self.final.horizon.start is not None and self.final.horizon != self.horizon:
            return "stand-in"
        return "final" if self.final.fallback is None else "fallback"

    def slot_at(self, now: dt.datetime) -> tuple[int | None, dt.datetime]:
        """The slot under way, or None outside the horizon, and when that next changes."""
        edges = self.horizon.edges()
        passed = sum(edge <= now for edge in edges)
        if passed == len(edges):
            assert self.horizon.timezone is not None
            day = Horizon.of_day(edges[0].date(), self.horizon.timezone, 1)
            return None, day.edges()[-1]
        return (passed - 1 if passed else None), edges[passed]


class MeterState(msgspec.Struct, frozen=True):
    """What a meter stores. The plans hold only for households with this `fingerprint`."""

    finals: list[Final]
    plans: list[Plan]
    fingerprint: str


def fingerprint(households: Sequence[Household]) -> str:
    digest = hashlib.sha256()
    for household in households:
        digest.update(msgspec.json.encode([household.horizon, household.table()]))
    return digest.hexdigest()[:16]


def make_plan(households: Sequence[Household], final: Final, day: Horizon) -> Plan:
    """Schedule the households on `day`, with the final's prices kept to the local clock."""
    prices = np.array(final.prices)[final.horizon.slots_matching(day)]
    moved, unmoved = [], []
    for household in households:
        try:
            moved.append(household.on(day))
        except InputError as error:
            # A change of clocks can leave a window too short.
            log.warning(f"{error}; following its usual day by the clock")
            unmoved.append(household)
    power_kw = {}
    for homes in filter(None, (moved, unmoved)):
        horizon = homes[0].horizon
        solved = schedules(homes, prices[day.slots_matching(horizon)], final.ties)
        slots = horizon.slots_matching(day)
        for home, schedule in zip(homes, solved, strict=True):
            power_kw[home.id] = {
                appliance.name: (np.round(appliance.kwh[slots] / day.slot_hours, 6) + 0.0).tolist()
                for appliance in schedule.appliances
            }
    max_kw = {
        home.id: {a.name: a.max_kw for a in home.elastic}
        | {a.name: a.max_kw for a in home.shiftable}
        for home in households
    }
    return Plan(final, day, prices.tolist(), power_kw, max_kw)
