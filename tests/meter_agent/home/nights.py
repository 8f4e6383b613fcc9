"""Homes with stays across midnight, and their meter's planner."""

import datetime as dt
import json
from zoneinfo import ZoneInfo

import numpy as np

from meter_agent.home.planner import Planner
from meter_agent.model.household import parse_households
from shared.horizon import Horizon
from tests.services import final_for

ZONE = "Europe/London"
TODAY, ONE_DAY = dt.date(2026, 1, 14), dt.timedelta(1)

CAR = {"name": "car", "energy_kwh": 14, "max_kw": 7.2, "window": ["18:00", "07:00"]}
DISHWASHER = {"name": "dishes", "energy_kwh": 1.5, "minutes": 150, "window": ["20:00", "07:00"]}
BATTERY = {"name": "battery", "capacity_kwh": 10, "max_kw": 3, "efficiency": 0.81, "start_kwh": 3}
HEAT_PUMP = {
    "name": "heat",
    "max_kw": 3,
    "cop": 3,
    "loss_kw_per_k": 0.2,
    "capacity_kwh_per_k": 10,
    "ambient_c": 4,
    "min_c": 19,
    "max_c": 21.5,
    "start_c": 19.5,
}
EVERYTHING = {
    "shiftable": [CAR | {"min_kw": 1.4}],
    "cycle": [DISHWASHER],
    "battery": [BATTERY],
    "thermal": [HEAT_PUMP],
    "solar_kwh": [max(0, 2 - abs(hour - 12) / 2) for hour in range(24)],
    "limit_kw": 11,
}


def homes(**keys):
    table = {"id": "flat", "background_kwh": 0.3} | (keys or {"shiftable": [CAR]})
    return parse_households([table], Horizon(24, 60), "test", best_effort=True)


def local(day, hour):
    midnight = dt.datetime.combine(day, dt.time(), ZoneInfo(ZONE))
    return (midnight + dt.timedelta(hours=hour)).astimezone(dt.UTC)


def cheap(day, *hours, **changes):
    """A final whose cheapest hours are these, in this order."""
    prices = [0.1 + hours.index(h) / 100 if h in hours else 0.3 + h / 1000 for h in range(24)]
    return final_for(day, prices, **changes)


def planner_with(*finals, now, households=None, folder=None):
    planner = Planner(households or homes(), ZONE, folder)
    for final in finals:
        planner.take(final, now)
        planner.update(now)
    planner.update(now)
    return planner


def tell(planner, device, now, **message):
    planner.tell(0, device, json.dumps(message).encode(), now)


def power_kw(planner, device):
    """Today's and tomorrow's, end to end."""
    return np.concatenate([plan.power_kw["flat"][device] for plan in planner.plans])
