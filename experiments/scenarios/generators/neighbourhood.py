"""Synthetic British homes on a winter weekday, some with a car, a heat pump or a dishwasher."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from experiments.scenarios.generators.population import home_id
from meter_agent.model.appliances import Elastic, Shiftable
from meter_agent.model.household import Household
from meter_agent.model.windows import Window
from shared.arrays import FloatArray
from shared.horizon import DAY_MINUTES, Horizon

# Mean kW at hours of the clock, joined by straight lines.
_HOUSE_KW = {0: 0.30, 2: 0.21, 5: 0.21, 7.5: 0.52, 10: 0.42, 14: 0.40, 16: 0.55, 18: 0.92,
             20: 0.78, 22: 0.55}  # fmt: skip
_HEAT_PUMP_KW = {0: 0.45, 4: 0.55, 6.5: 1.25, 9: 0.80, 13: 0.60, 17.5: 1.20, 21: 0.85}

# The part of each load that answers to the price, with an elasticity of about −1.
_HOUSE_FLEXIBLE = 0.2
_HEAT_PUMP_FLEXIBLE = 0.4

_HALF_HOURS = 48
# Multiples of these fall evenly over [0, 1), so even a small street gets the shares asked for.
_STRIDES = ((math.sqrt(5) - 1) / 2, math.sqrt(2) - 1, math.sqrt(3) - 1)


@dataclass(frozen=True)
class Neighbourhood:
    """Every draw is made whatever the shares, so a larger share only adds appliances."""

    horizon: Horizon
    seed: int
    car_share: float
    heat_pump_share: float
    dishwasher_share: float
    flat_price: float

    def home(self, index: int) -> Household:
        random = np.random.default_rng((self.seed, index)).random
        size, habit, fuse, heat_loss, tank, dinner, arrival, departure, trip = random(9).tolist()
        noise = random((2, _HALF_HOURS))
        car, heat_pump, dishwasher = (
            (start + index * stride) % 1
            for start, stride in zip(self._starts, _STRIDES, strict=True)
        )
        half_hour, house_kwh, heat_pump_kwh = self._profiles

        house = house_kwh[int(habit * len(house_kwh))] * (0.5 + 1.5 * size**2)
        house *= 0.6 + 1.2 * noise[0, half_hour] ** 2
        background_kwh = (1 - _HOUSE_FLEXIBLE) * house
        elastic = [self._elastic("lights-and-plugs", _HOUSE_FLEXIBLE * house, 1.5)]
        shiftable = []
        if heat_pump < self.heat_pump_share:
            heating = heat_pump_kwh * (0.6 + 0.8 * heat_loss) * (0.85 + 0.3 * noise[1, half_hour])
            background_kwh += (1 - _HEAT_PUMP_FLEXIBLE) * heating
            elastic.append(self._elastic("heat-pump", _HEAT_PUMP_FLEXIBLE * heating, 1.5))
            window = Window(_quarter(19, 23, dinner), _quarter(5.5, 7, departure))
            shiftable.append(Shiftable("hot-water", round(1.5 + 1.5 * tank, 2), 1.5, window))
        if dishwasher < self.dishwasher_share:
            window = Window(_quarter(18.5, 22, dinner), 7 * 60)
            shiftable.append(Shiftable("dishwasher", 1.1, 0.8, window))
        if car < self.car_share:
            window = Window(_quarter(16.5, 21, arrival**1.5), _quarter(6.5, 8.5, departure))
            shiftable.append(Shiftable("car", round(4 + 18 * trip**2, 2), 7.2, window))
        # Main fuses of 60, 80 and 100 A at 230 V; the smallest can serve any of these homes.
        limit_kw = (13.8, 18.4, 23.0)[int(3 * fuse)]
        return Household(
            home_id(index), self.horizon, limit_kw, background_kwh, tuple(elastic), tuple(shiftable)
        )

    def assumptions(self) -> tuple[str, ...]:
        return (
            f"The homes are synthetic (seed {self.seed}), shaped like British homes on a winter"
            " weekday. None was measured.",
            f"{self.car_share:.0%} of homes charge a car by 4 to 22 kWh at up to 7.2 kW, between"
            " coming home and the morning.",
            f"{self.heat_pump_share:.0%} have a heat pump, which also heats a water tank overnight,"
            f" and {self.dishwasher_share:.0%} run a dishwasher between dinner and 07:00.",
            f"Around a price of {self.flat_price:g}, a price 10% higher cuts ordinary use by about"
            f" {_HOUSE_FLEXIBLE / 10:.0%} and heating by about {_HEAT_PUMP_FLEXIBLE / 10:.0%}.",
        )

    def _elastic(self, name: str, usual_kwh: FloatArray, max_kw: float) -> Elastic:
        """An appliance that draws `usual_kwh` at the flat price."""
        offset = usual_kwh / 20
        return Elastic(name, max_kw, "log", self.flat_price * (usual_kwh + offset), offset)

    @functools.cached_property
    def _starts(self) -> list[float]:
        return list(np.random.default_rng((self.seed, 0, 1)).random(len(_STRIDES)).tolist())

    @functools.cached_property
    def _profiles(self) -> tuple[np.ndarray, FloatArray, FloatArray]:
        """Each slot's half-hour, its kWh in homes from early to late risers, and a heat pump's."""
        hour = (self.horizon.clock_minutes() + self.horizon.slot_minutes / 2) % DAY_MINUTES / 60

        def kwh(curve: dict[float, float], at: FloatArray) -> FloatArray:
            kw = np.interp(at, list(curve), list(curve.values()), period=24)
            return np.asarray(kw * self.horizon.slot_hours)

        house_kwh = kwh(_HOUSE_KW, hour - np.linspace(-1, 1, 9)[:, None])
        return (2 * hour).astype(np.int64), house_kwh, kwh(_HEAT_PUMP_KW, hour)


def _quarter(from_hour: float, to_hour: float, fraction: float) -> int:
    """The minute of the quarter-hour nearest to that fraction of the way."""
    return 15 * round(4 * (from_hour + fraction * (to_hour - from_hour)))
