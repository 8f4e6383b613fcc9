"""Typical equipment of a British home. `size` runs from 0, a small one, to 1, a large one."""

import numpy as np

from experiments.scenarios.generators.draws import daily_curve, middle_hours
from meter_agent.model.appliances import Battery, Thermal
from shared.arrays import FloatArray
from shared.horizon import Horizon

EXPORT_LIMIT_KW = 3.68  # 16 A, which needs no permission from the network
HEATING_BELOW_C = 14  # on a day that is warmer on average, the heating is off

_COMFORT_C, _SETBACK_K, _WARMEST_C = 19.5, 1.0, 22.0
_WAKING_HOURS = 15
_COOLING_HOURS = 45  # the house's time constant
_FREE_HEAT_K = 2.0  # what people, appliances and the sun add
_DESIGN_C = -3.0
_HEAT_PUMP_MARGIN = 1.3  # over the steady need on the coldest day, so that it can catch up
_HOT_WATER_USE = {0: 0.1, 5: 0.1, 7: 3.0, 9: 0.8, 16: 0.6, 19: 2.0, 21.5: 2.0}  # by hour, relative


def solar_kwp(size: float = 0.5) -> float:
    return round(2.5 + 3.5 * size, 1)


def battery(size: float = 0.5, *, wear_per_kwh: float = 0.0) -> Battery:
    """5 to 13.5 kWh, which starts and ends the day at 30%."""
    kwh = round(5 + 8.5 * size, 1)
    reserve_kwh, start_kwh = round(0.1 * kwh, 2), round(0.3 * kwh, 2)
    max_kw = round(3 + 2 * size, 1)
    return Battery("battery", kwh, max_kw, 0.9, reserve_kwh, start_kwh, wear_per_kwh)


def heat_pump(
    horizon: Horizon, outdoor_c: FloatArray, size: float = 0.5, *, rising_hour: float = 7.0
) -> Thermal:
    """A house that loses 0.12 to 0.28 kW/K, kept at 19.5 to 22 °C, or a degree cooler at night.

    The pump is large enough for `outdoor_c`. On a warm day the house may be warmer than 22 °C.
    """
    loss_kw_per_k, slots = round(0.12 + 0.16 * size, 3), horizon.slots
    coldest_c = min(_DESIGN_C, float(outdoor_c.min()))
    max_kw = _HEAT_PUMP_MARGIN * loss_kw_per_k * (_COMFORT_C - coldest_c) / _cop(coldest_c)
    awake = (middle_hours(horizon) - rising_hour) % 24 < _WAKING_HOURS
    ambient_c = outdoor_c + _FREE_HEAT_K
    # At midnight it has cooled since bedtime, as it will have at the day's end.
    hours_off = max(0.0, 24 - rising_hour - _WAKING_HOURS)
    cooled_k = hours_off * max(0.0, _COMFORT_C - float(ambient_c[-1])) / _COOLING_HOURS
    return Thermal(
        "heat-pump",
        max_kw=round(max_kw, 2),
        cop=np.full(slots, _cop(float(outdoor_c.mean()))),
        loss_kw_per_k=loss_kw_per_k,
        capacity_kwh_per_k=round(_COOLING_HOURS * loss_kw_per_k, 2),
        ambient_c=ambient_c,
        draw_kwh=np.zeros(slots),
        min_c=np.where(awake, _COMFORT_C, _COMFORT_C - _SETBACK_K),
        max_c=np.full(slots, max(_WARMEST_C, float(ambient_c.max()))),
        start_c=round(_COMFORT_C - min(cooled_k, _SETBACK_K), 2),
    )


def water_tank(horizon: Horizon, size: float = 0.5, *, rising_hour: float = 7.0) -> Thermal:
    """200 litres at 45 to 60 °C on a heat pump, giving 3 to 7 kWh of heat a day."""
    use = daily_curve(_HOT_WATER_USE, middle_hours(horizon) - rising_hour + 7)
    slots = horizon.slots
    return Thermal(
        "hot-water",
        max_kw=1.2,
        cop=np.full(slots, 2.5),
        loss_kw_per_k=0.002,
        capacity_kwh_per_k=0.23,
        ambient_c=np.full(slots, 18.0),
        draw_kwh=(use * (3 + 4 * size) / use.sum()).round(5),
        min_c=np.full(slots, 45.0),
        max_c=np.full(slots, 60.0),
        start_c=46.0,
    )


def _cop(outdoor_c: float) -> float:
    """Of an air-source heat pump on radiators."""
    return round(max(1.5, 2.6 + 0.07 * outdoor_c), 2)
