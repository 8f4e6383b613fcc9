"""Single homes' days, device by device, for the report to draw."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from meter_agent.model.household import Household
from meter_agent.solver.schedule import Schedule, schedule
from retailer_agent.result import Result
from shared.arrays import FloatArray

MOST_SAMPLE_HOMES = 3


class Load(msgspec.Struct, frozen=True):
    """A kind of device in all homes, or one device in one home, by slot. Solar is negative."""

    name: str
    kind: str
    baseline_kwh: list[float]
    negotiated_kwh: list[float]


class StoreLevels(msgspec.Struct, frozen=True):
    """A battery's kWh or a thermal store's °C at each slot's end, with its bounds."""

    name: str
    kind: str
    start: float
    lowest: list[float]
    highest: list[float]
    baseline: list[float]
    negotiated: list[float]


class SampleHome(msgspec.Struct, frozen=True):
    id: str
    limit_kw: float | None
    loads: list[Load]
    stores: list[StoreLevels] = []


def tariffs(result: Result) -> list[dict[str, Any]]:
    """The baseline and the published tariff, as arguments of `schedule` and `outcomes`."""
    export_price = np.array(result.market.export_price)
    return [
        {
            "prices": accounts.prices,
            "ties": ties,
            "price_slope": accounts.price_slope,
            "export_price": export_price,
        }
        for accounts, ties in ((result.baseline, "earliest"), (result, result.ties))
    ]


def telling_homes(homes: Sequence[Household], moved_kwh: Sequence[float]) -> list[int]:
    """The places of a few homes that show all kinds of device, those that moved most first."""
    kinds = [_shown_kinds(home) for home in homes]
    chosen: list[int] = []
    unseen = set().union(*kinds)
    while homes and (unseen or not chosen) and len(chosen) < MOST_SAMPLE_HOMES:
        chosen.append(max(range(len(homes)), key=lambda n: (len(kinds[n] & unseen), moved_kwh[n])))
        unseen -= kinds[chosen[-1]]
    return chosen


def sample_home(home: Household, result: Result) -> SampleHome:
    old, new = (schedule(home, **tariff) for tariff in tariffs(result))
    background_kwh = listed(home.background_kwh)
    loads = [Load("Background", "background", background_kwh, background_kwh)]
    if home.solar_kwh is not None:
        loads.append(Load("Solar", "solar", listed(-old.solar_kwh), listed(-new.solar_kwh)))
    for before, after in zip(old.appliances, new.appliances, strict=True):
        loads.append(Load(before.name, before.kind, listed(before.kwh), listed(after.kwh)))
    return SampleHome(home.id, home.limit_kw, loads, _stores(home, old, new))


def listed(values: FloatArray) -> Any:
    return (values.round(6) + 0.0).tolist()


def _shown_kinds(home: Household) -> set[str]:
    kinds: set[str] = {device.kind for device in home.devices} - {"elastic"}
    return kinds | ({"solar"} if home.solar_kwh is not None else set())


def _stores(home: Household, old: Schedule, new: Schedule) -> list[StoreLevels]:
    def levels(name: str, field: str) -> list[list[float]]:
        plans = (plan for day in (old, new) for plan in day.appliances if plan.name == name)
        return [listed(getattr(plan, field)) for plan in plans]

    stores, slots = [], home.horizon.slots
    for battery in home.battery:
        bounds = [battery.reserve_kwh] * slots, [battery.capacity_kwh] * slots
        days = levels(battery.name, "stored_kwh")
        stores.append(StoreLevels(battery.name, battery.kind, battery.start_kwh, *bounds, *days))
    for store in home.thermal:
        bounds = listed(store.min_c), listed(store.max_c)
        days = levels(store.name, "temperature_c")
        stores.append(StoreLevels(store.name, store.kind, store.start_c, *bounds, *days))
    return stores
