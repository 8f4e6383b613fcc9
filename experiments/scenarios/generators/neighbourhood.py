"""Synthetic British homes on a winter weekday, some with a car, a heat pump or a dishwasher."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from experiments.scenarios.generators.arrays import ElasticArrays, HomeArrays, ShiftableArrays
from experiments.scenarios.generators.draws import (
    daily_curve,
    even_draws,
    middle_hours,
    quarter_hours,
    uniform_draws,
)
from experiments.scenarios.generators.population import home_id
from shared.arrays import BoolArray, FloatArray, IntArray
from shared.horizon import Horizon

# Mean kW at hours of the clock.
WINTER_HOUSE_KW = {0: 0.30, 2: 0.21, 5: 0.21, 7.5: 0.52, 10: 0.42, 14: 0.40, 16: 0.55, 18: 0.92,
                   20: 0.78, 22: 0.55}  # fmt: skip
_HEAT_PUMP_KW = {0: 0.45, 4: 0.55, 6.5: 1.25, 9: 0.80, 13: 0.60, 17.5: 1.20, 21: 0.85}

# The part of each load that answers to the price, with an elasticity of about −1.
HOUSE_FLEXIBLE = 0.2
_HEAT_PUMP_FLEXIBLE = 0.4
_ELASTIC_KW = 1.5

HALF_HOURS = 48
_RISING_HOURS = np.linspace(-1, 1, 9)  # how much later than the mean a home's day runs
_FUSES_KW = np.array([13.8, 18.4, 23.0])  # 60, 80 and 100 A at 230 V; each can serve any home here


@dataclass(frozen=True)
class Neighbourhood:
    """Every draw is made whatever the shares, so a larger share only adds appliances."""

    horizon: Horizon
    seed: int
    car_share: float
    heat_pump_share: float
    dishwasher_share: float
    flat_price: float

    def homes(self, indices: range) -> HomeArrays:
        draws = uniform_draws(self.seed, indices, 9 + 2 * HALF_HOURS)
        size, rising, fuse, heat_loss, tank, dinner, arrival, departure, trip = draws[:, :9].T
        house_noise, heating_noise = np.hsplit(draws[:, 9:], 2)
        shares = np.array([[self.car_share], [self.heat_pump_share], [self.dishwasher_share]])
        car, heat_pump, dishwasher = even_draws(self.seed, indices)[:3] < shares

        house = house_kwh(WINTER_HOUSE_KW, self.horizon, size, rising, house_noise)
        hours = middle_hours(self.horizon)
        heating = daily_curve(_HEAT_PUMP_KW, hours) * self.horizon.slot_hours
        heating = heating * (0.6 + 0.8 * heat_loss[heat_pump, None])
        heating *= 0.85 + 0.3 * heating_noise[heat_pump][:, (2 * hours).astype(np.int64)]
        background_kwh = (1 - HOUSE_FLEXIBLE) * house
        background_kwh[heat_pump] += (1 - _HEAT_PUMP_FLEXIBLE) * heating
        everyone = np.ones(len(indices), dtype=np.bool_)
        elastic = [
            _elastic("lights-and-plugs", everyone, HOUSE_FLEXIBLE * house, self.flat_price),
            _elastic("heat-pump", heat_pump, _HEAT_PUMP_FLEXIBLE * heating, self.flat_price),
        ]
        tank_window = quarter_hours(19, 23, dinner), quarter_hours(5.5, 7, departure)
        dishes_window = quarter_hours(18.5, 22, dinner), np.full(len(indices), 7 * 60)
        car_window = quarter_hours(16.5, 21, arrival**1.5), quarter_hours(6.5, 8.5, departure)
        shiftable = [
            _shiftable("hot-water", heat_pump, 1.5 + 1.5 * tank, 1.5, tank_window),
            _shiftable("dishwasher", dishwasher, 1.1, 0.8, dishes_window),
            _shiftable("car", car, 4 + 18 * trip**2, 7.2, car_window),
        ]
        ids, limit_kw = list(map(home_id, indices)), _FUSES_KW[(3 * fuse).astype(np.int64)]
        return HomeArrays(ids, self.horizon, limit_kw, background_kwh, elastic, shiftable)

    def assumptions(self) -> tuple[str, ...]:
        return (
            f"The homes are synthetic (seed {self.seed}), shaped like British homes on a winter"
            " weekday. None was measured.",
            f"{self.car_share:.0%} of homes charge a car by 4 to 22 kWh at up to 7.2 kW, between"
            " coming home and the morning.",
            f"{self.heat_pump_share:.0%} have a heat pump, which also heats a water tank overnight,"
            f" and {self.dishwasher_share:.0%} run a dishwasher between dinner and 07:00.",
            f"Around a price of {self.flat_price:g}, a price 10% higher cuts ordinary use by about"
            f" {HOUSE_FLEXIBLE / 10:.0%} and heating by about {_HEAT_PUMP_FLEXIBLE / 10:.0%}.",
        )


def house_kwh(
    mean_kw: Mapping[float, float],
    horizon: Horizon,
    size: FloatArray,
    rising: FloatArray,
    noise: FloatArray,
) -> FloatArray:
    """Each home's ordinary use by slot, from its draws; `noise` has one for each half-hour."""
    hours = middle_hours(horizon)
    shapes = daily_curve(mean_kw, hours - _RISING_HOURS[:, None]) * horizon.slot_hours
    kwh = shapes[(rising * len(shapes)).astype(np.int64)] * (0.5 + 1.5 * size[:, None] ** 2)
    kwh *= 0.6 + 1.2 * noise[:, (2 * hours).astype(np.int64)] ** 2
    return np.asarray(kwh)


def _elastic(name: str, owned: BoolArray, usual_kwh: FloatArray, price: float) -> ElasticArrays:
    """An appliance that draws `usual_kwh` at that price."""
    offset = usual_kwh / 20
    return ElasticArrays(name, owned, _ELASTIC_KW, price * (usual_kwh + offset), offset)


def _shiftable(
    name: str, owned: BoolArray, kwh: ArrayLike, max_kw: float, window: tuple[IntArray, IntArray]
) -> ShiftableArrays:
    energy_kwh = [round(each, 2) for each in np.broadcast_to(kwh, owned.shape)[owned].tolist()]
    return ShiftableArrays(name, owned, energy_kwh, max_kw, np.column_stack(window)[owned])
