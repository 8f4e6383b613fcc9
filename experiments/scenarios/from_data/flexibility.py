"""The `[flexibility]` table: what is assumed of homes beyond their readings."""

from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
import numpy as np

from meter_agent.model.appliances import MAX_KW, Elastic
from meter_agent.model.windows import Window, parse_window
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.schema import parse_table

# Of the use that answers to prices, this part can stop altogether, at five times the flat price.
_DISPENSABLE = 0.8
# Cheap power may raise that use to this many times its own peak, but no further.
_HEADROOM = 4.0
_LEAST_OFFSET_KWH = 1e-6

_Share = Annotated[float, msgspec.Meta(ge=0, le=1)]


class _FlexibilityTable(msgspec.Struct):
    elasticity: Annotated[float, msgspec.Meta(ge=-1, le=0)] = 0.0
    flat_price: Annotated[float, msgspec.Meta(gt=0)] | None = None
    car_share: _Share | None = None
    car_kwh: Annotated[float, msgspec.Meta(ge=0)] = 8.0
    car_window: Any = ("18:00", "07:00")
    charger_kw: Annotated[float, msgspec.Meta(gt=0, le=MAX_KW)] = 7.2
    solar_share: _Share = 0.0
    battery_share: _Share = 0.0
    heat_pump_share: _Share = 0.0
    outdoor_c: Annotated[float, msgspec.Meta(ge=-40, le=45)] | None = None
    cheapest_share: _Share = 0.0
    habit_share: _Share = 0.0
    seed: Annotated[int, msgspec.Meta(ge=0)] = 0


@dataclass(frozen=True)
class Flexibility:
    elasticity: float
    flat_price: float
    car_share: float | None
    car_kwh: float
    car_window: Window
    charger_kw: float
    solar_share: float
    battery_share: float
    heat_pump_share: float
    outdoor_c: float | None
    cheapest_share: float
    habit_share: float
    seed: int

    @property
    def adds_equipment(self) -> bool:
        devices = (self.solar_share, self.battery_share, self.heat_pump_share)
        return any((*devices, self.cheapest_share, self.habit_share))

    def split(self, readings_kwh: FloatArray, horizon: Horizon) -> tuple[FloatArray, list[Elastic]]:
        """Background load and an elastic appliance that add up to the readings at the flat price.

        The appliance draws `weight / price − offset`, so the home's elasticity at the flat price
        is `−weight / (price · reading)`.
        """
        answering_kwh = -self.elasticity * readings_kwh
        if not answering_kwh.any():
            return readings_kwh, []
        usual_kwh = _DISPENSABLE * answering_kwh
        offset = np.maximum(answering_kwh - usual_kwh, _LEAST_OFFSET_KWH)
        weight = np.where(usual_kwh > 0, self.flat_price * (usual_kwh + offset), 0.0)
        max_kw = min(_HEADROOM * float(usual_kwh.max()) / horizon.slot_hours, MAX_KW)
        return readings_kwh - usual_kwh, [Elastic("flexible use", max_kw, "log", weight, offset)]

    def assumptions(self) -> list[str]:
        if not self.elasticity:
            return []
        return [
            f"Readings do not show how homes answer to prices. An elasticity of {self.elasticity:g}"
            f" is assumed: at the flat price of {self.flat_price:g} each home draws its readings,"
            f" and a price 10% higher cuts that by about {-self.elasticity / 11:.1%}."
        ]


def parse_flexibility(raw: object, retailer: object, horizon: Horizon, name: str) -> Flexibility:
    place = f"{name}: flexibility"
    table = parse_table(raw, _FlexibilityTable, place)
    neutral = retailer.get("revenue_neutral_to") if isinstance(retailer, dict) else None
    flat_price = table.flat_price or (float(neutral) if isinstance(neutral, (int, float)) else 0.0)
    if table.elasticity and not flat_price > 0:
        raise InputError(
            f"{place}: elasticity needs the price per kWh that homes paid for their readings;"
            " add flat_price here, or revenue_neutral_to under [retailer]"
        )
    if table.cheapest_share + table.habit_share > 1 + 1e-9:
        raise InputError(f"{place}: cheapest_share and habit_share add up to over 1; lower one")
    window = parse_window(table.car_window, horizon, f"{place}: car_window")
    values: dict[str, Any] = msgspec.structs.asdict(table)
    values.update(flat_price=flat_price, car_window=window)
    return Flexibility(**values)
