"""Synthetic homes of today, with solar, batteries, heat pumps, cars and unbroken cycles."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from experiments.scenarios.generators import equipment, weather
from experiments.scenarios.generators.draws import even_draws, quarter_hours, uniform_draws
from experiments.scenarios.generators.neighbourhood import (
    HALF_HOURS,
    HOUSE_FLEXIBLE,
    WINTER_HOUSE_KW,
    house_kwh,
)
from experiments.scenarios.generators.population import home_id
from meter_agent.model.appliances import Cycle, Elastic, Shiftable, Thermal
from meter_agent.model.household import Household
from meter_agent.model.windows import Window
from shared.arrays import FloatArray
from shared.horizon import Horizon

Season = Literal["winter", "summer"]

# Mean kW at hours of the clock: with long days, less light and a lower, later evening.
_SUMMER_HOUSE_KW = {0: 0.27, 2: 0.19, 5: 0.19, 7.5: 0.40, 10: 0.36, 14: 0.35, 16: 0.42, 18: 0.56,
                    20: 0.54, 22: 0.48}  # fmt: skip
_WINTER_SKY, _SUMMER_SKY = 0.45, 0.75  # an average day of January, and a fine one of June
_WEAR_SHARE = 0.08  # a battery's wear per kWh, as a share of the flat price
_FUSES_KW = (18.4, 23.0)  # 80 and 100 A; each can serve any home here
_LIGHTS_KW = 1.5
_CAR_KW, _CAR_LEAST_KW = 7.2, 1.38  # a charger gives 6 to 32 A


class _Draws(NamedTuple):
    """A home's random numbers, each from 0 to 1."""

    size: float
    rising: float
    fuse: float
    heat_loss: float
    dinner: float
    laundry: float
    arrival: float
    departure: float
    trip: float
    roof: float


@dataclass(frozen=True)
class Suburb:
    """Without a `season` the weather follows the date. A larger share only adds devices."""

    horizon: Horizon
    seed: int
    season: Season | None
    car_share: float
    heat_pump_share: float
    dishwasher_share: float
    washing_machine_share: float
    solar_share: float
    battery_share: float
    flat_price: float

    def homes(self, indices: range) -> Iterator[Household]:
        count = len(_Draws._fields)
        draws = uniform_draws(self.seed, indices, count + HALF_HOURS)
        mean_kw = _SUMMER_HOUSE_KW if self._is_summer else WINTER_HOUSE_KW
        house = house_kwh(mean_kw, self.horizon, draws[:, 0], draws[:, 1], draws[:, count:])
        # Its use goes with 1/√price, so that cheap solar power does not multiply it.
        offset = HOUSE_FLEXIBLE * house / 20
        weight = self.flat_price * (HOUSE_FLEXIBLE * house + offset) ** 2
        places = even_draws(self.seed, indices).T.tolist()
        for row, index in enumerate(indices):
            lights = Elastic("lights-and-plugs", _LIGHTS_KW, "reciprocal", weight[row], offset[row])
            drawn = _Draws(*draws[row, :count].tolist())
            # Panels and batteries share a draw, so batteries go to homes with panels first.
            car, heat_pump, dishwasher, washing_machine, solar, _ = places[row]
            has_solar, has_battery = solar < self.solar_share, solar < self.battery_share
            battery = equipment.battery(drawn.roof, wear_per_kwh=_WEAR_SHARE * self.flat_price)
            yield Household(
                home_id(index),
                self.horizon,
                _FUSES_KW[int(len(_FUSES_KW) * drawn.fuse)],
                (1 - HOUSE_FLEXIBLE) * house[row],
                elastic=(lights,),
                shiftable=(_car(drawn),) if car < self.car_share else (),
                cycle=((_dishwasher(drawn),) if dishwasher < self.dishwasher_share else ())
                + ((_washer(drawn),) if washing_machine < self.washing_machine_share else ()),
                battery=(battery,) if has_battery else (),
                thermal=self._heating(drawn) if heat_pump < self.heat_pump_share else (),
                solar_kwh=equipment.solar_kwp(drawn.roof) * self._sun_kwh if has_solar else None,
                export_limit_kw=equipment.EXPORT_LIMIT_KW if has_solar or has_battery else None,
            )

    def assumptions(self) -> tuple[str, ...]:
        heated = "is off for the summer" if self._is_summer else "keeps 19.5 to 22 °C by day"
        return (
            f"The homes are synthetic (seed {self.seed}), shaped like British homes on a weekday"
            f" with a mean of {self._outdoor_c.mean():.0f} °C outdoors. None was measured.",
            f"{self.solar_share:.0%} have 2.5 to 6 kW of solar panels, which give"
            f" {self._sun_kwh.sum():.1f} kWh per kW that day, and {self.battery_share:.0%} have a"
            " battery of 5 to 13.5 kWh.",
            f"{self.heat_pump_share:.0%} have a heat pump with a water tank; its heating {heated}.",
            f"{self.car_share:.0%} charge a car by 4 to 22 kWh at 1.4 to 7.2 kW, between coming"
            " home and the morning.",
            f"{self.dishwasher_share:.0%} run a dishwasher between dinner and 07:00, and"
            f" {self.washing_machine_share:.0%} a washing machine by day.",
            f"Around a price of {self.flat_price:g}, a price 10% higher cuts ordinary use by about"
            f" {HOUSE_FLEXIBLE / 20:.0%}.",
        )

    def _heating(self, drawn: _Draws) -> tuple[Thermal, ...]:
        hour = 5.5 + 3 * drawn.rising
        tank = equipment.water_tank(self.horizon, drawn.size, rising_hour=hour)
        if self._is_summer:
            return (tank,)
        outdoor_c = self._outdoor_c
        return equipment.heat_pump(self.horizon, outdoor_c, drawn.heat_loss, rising_hour=hour), tank

    @functools.cached_property
    def _day_of_year(self) -> int | None:
        if self.season is None:
            return None
        return weather.season_day(self.horizon, summer=self.season == "summer")

    @functools.cached_property
    def _outdoor_c(self) -> FloatArray:
        return weather.outdoor_c(self.horizon, day_of_year=self._day_of_year)

    @functools.cached_property
    def _is_summer(self) -> bool:
        return self.season == "summer" or self._outdoor_c.mean() > equipment.HEATING_BELOW_C

    @functools.cached_property
    def _sun_kwh(self) -> FloatArray:
        sky = _SUMMER_SKY if self._is_summer else _WINTER_SKY
        return weather.sun_kwh_per_kwp(self.horizon, day_of_year=self._day_of_year, sky=sky)


def _car(drawn: _Draws) -> Shiftable:
    home = quarter_hours(16.5, 21, drawn.arrival**1.5)
    window = Window(int(home), int(quarter_hours(6.5, 8.5, drawn.departure)))
    return Shiftable("car", round(4 + 18 * drawn.trip**2, 2), _CAR_KW, window, _CAR_LEAST_KW)


def _dishwasher(drawn: _Draws) -> Cycle:
    return Cycle("dishwasher", 1.1, 90, Window(int(quarter_hours(18.5, 22, drawn.dinner)), 7 * 60))


def _washer(drawn: _Draws) -> Cycle:
    loaded = int(quarter_hours(7, 14, drawn.laundry))
    return Cycle("washing-machine", 0.9, 120, Window(loaded, loaded + 8 * 60))
