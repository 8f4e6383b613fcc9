"""The hardest work of a lone meter: a home with every device, on a day that follows another."""

import datetime as dt
import json
from pathlib import Path

import numpy as np

from meter_agent.home.planner import Planner
from meter_agent.model.household import parse_households
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.messages import VERSION, Final, Tentative
from shared.protocol.ties import Ties

CANDIDATES = 128

_DAY = Horizon(48, 30)
_TIES: Ties = "spread"
_SLOPE, _EXPORT_PRICE = 0.002, 0.05
_HOURS = np.arange(_DAY.slots) * _DAY.slot_hours
_HOME = {
    "limit_kw": 14,
    "export_limit_kw": 3.68,
    "background_kwh": (0.15 + 0.3 * np.exp(-(((_HOURS - 18.5) / 2) ** 2))).tolist(),
    "solar_kwh": np.maximum(1.5 - ((_HOURS - 12.5) / 4) ** 2, 0).tolist(),
    "elastic": [{"name": "lights", "max_kw": 1, "utility": "log", "weight": 0.1, "offset": 0.3}],
    "shiftable": [
        {"name": "car", "energy_kwh": 14, "max_kw": 7.2, "min_kw": 1.38, "window": "18-7"}
    ],
    "cycle": [{"name": "dishwasher", "energy_kwh": 1.1, "minutes": 90, "window": "20-7"}],
    "battery": [
        {"name": "battery", "capacity_kwh": 10, "max_kw": 5, "start_kwh": 3, "wear_per_kwh": 0.01}
    ],
    "thermal": [
        {"name": "heat-pump", "max_kw": 3, "cop": 3, "loss_kw_per_k": 0.2, "ambient_c": 4}
        | {"capacity_kwh_per_k": 10, "min_c": 19, "max_c": 21.5, "start_c": 19.5},
        {"name": "tank", "max_kw": 3, "loss_kw_per_k": 0.002, "ambient_c": 18, "draw_kwh": 0.12}
        | {"capacity_kwh_per_k": 0.23, "min_c": 45, "max_c": 65, "start_c": 50},
    ],
}


class EquippedWork:
    """Today's `final`, two rounds of `questions` for tomorrow, and the `home` that answers them."""

    def __init__(self, uid: str) -> None:
        self._table = {"id": uid} | _HOME
        now = dt.datetime.now(dt.UTC)
        zone = f"Etc/GMT{now.hour - 12:+d}"  # where it is about noon, so no midnight comes between
        today, tomorrow = (
            Horizon.of_day(now.date() + dt.timedelta(days), zone, _DAY.slot_minutes)
            for days in (0, 1)
        )
        prices = np.random.default_rng(0).uniform(0.1, 0.4, (1 + CANDIDATES, _DAY.slots)).round(3)
        exports = np.full(_DAY.slots, _EXPORT_PRICE)
        self.final = Final(
            *(VERSION, "today", 1, today, prices[0].tolist(), _TIES, "EUR", now),
            price_slope=_SLOPE,
            export_price=exports.tolist(),
        )
        self.batch = Batch(prices[1:], (_TIES,) * CANDIDATES, np.full(CANDIDATES, _SLOPE), exports)
        self.questions = [Tentative.of("bench", n, tomorrow, self.batch) for n in (1, 2)]
        planner = Planner(parse_households([self._table], _DAY, "bench"), zone, None)
        planner.take(self.final, now)
        (self.home,) = planner.homes_on(tomorrow, now)

    def write(self, path: Path) -> None:
        horizon = {"slots": _DAY.slots, "slot_minutes": _DAY.slot_minutes}
        document = {"horizon": horizon, "households": [self._table]}
        path.write_text(json.dumps(document), encoding="utf-8")
