"""A typical day's sun and outdoor temperature, from the date and the place of the time zone."""

import datetime as dt
import functools
import math
import re
from importlib import resources

import numpy as np

from experiments.scenarios.generators.draws import middle_hours
from shared.arrays import FloatArray
from shared.horizon import Horizon

MIDWINTER, MIDSUMMER = 13, 167  # days of the year, in the north
AVERAGE_SKY = 0.55  # of a cloudless day's yield

_LONDON = (51.5, 0.0)
_ROOF_DEGREES = 35  # facing the equator; no steeper than the latitude
_SYSTEM_YIELD = 0.85  # what heat, wiring and the inverter leave
_WARMEST_DAY, _WARMEST_HOUR, _DAILY_SWING_C = 200, 15, 2.5


def sun_kwh_per_kwp(
    horizon: Horizon, *, day_of_year: int | None = None, sky: float = AVERAGE_SKY
) -> FloatArray:
    """What a kilowatt of roof panels gives in each slot. `sky` is 1 on a cloudless day.

    The day is by default the horizon's own. An abstract day is one of January in London.
    """
    latitude, longitude = _place(horizon.timezone)
    day = day_of_year or _day_of_year(horizon)
    declination = math.radians(-23.44 * math.cos(2 * math.pi * (day + 10) / 365))
    hour_angle = np.radians(15 * (_utc_hours(horizon) - 12) + longitude)

    def sun_on_level_ground(at_latitude: float) -> FloatArray:
        angle = math.radians(at_latitude)
        across = math.cos(angle) * math.cos(declination) * np.cos(hour_angle)
        return np.asarray(np.maximum(math.sin(angle) * math.sin(declination) + across, 0))

    height = sun_on_level_ground(latitude)
    # A tilted roof lies as level ground does nearer the equator.
    on_roof = sun_on_level_ground(latitude - np.clip(latitude, -_ROOF_DEGREES, _ROOF_DEGREES))
    # Meinel's fit for the beam through the air, in kW/m², and a tenth of it as light from the sky.
    beam = 1.353 * 0.7 ** (np.maximum(height, 1e-3) ** -0.678)
    kw = sky * _SYSTEM_YIELD * beam * (on_roof + 0.1)
    return np.asarray((kw * horizon.slot_hours).round(5))


def outdoor_c(horizon: Horizon, *, day_of_year: int | None = None) -> FloatArray:
    """A rough normal for a mild climate there: in London, 4 °C in January, 17 in July."""
    latitude, _ = _place(horizon.timezone)
    season = math.cos(2 * math.pi * ((day_of_year or _day_of_year(horizon)) - _WARMEST_DAY) / 365)
    mean_c = 27 - 0.32 * abs(latitude) + 0.13 * latitude * season
    daily = np.cos(2 * np.pi * (middle_hours(horizon) - _WARMEST_HOUR) / 24)
    return np.asarray((mean_c + _DAILY_SWING_C * daily).round(2))


def season_day(horizon: Horizon, *, summer: bool) -> int:
    """The day of the year in the middle of that season, in the horizon's half of the world."""
    return MIDSUMMER if summer == (_place(horizon.timezone)[0] >= 0) else MIDWINTER


def _day_of_year(horizon: Horizon) -> int:
    return MIDWINTER if horizon.date is None else horizon.date.timetuple().tm_yday


def _utc_hours(horizon: Horizon) -> FloatArray:
    start = horizon.start and horizon.start.astimezone(dt.UTC)
    first = start.hour + start.minute / 60 if start else 0.0
    if start and horizon.timezone not in _places():
        first = 0.0  # London's sun, by the local clock
    return np.asarray(first + (np.arange(horizon.slots) + 0.5) * horizon.slot_hours)


def _place(timezone: str | None) -> tuple[float, float]:
    return _places().get(timezone, _LONDON) if timezone else _LONDON


@functools.cache
def _places() -> dict[str, tuple[float, float]]:
    """The latitude and longitude of each zone's city, in whole degrees."""
    table = resources.files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\w\w\t([+-]\d\d)\d+([+-]\d\d\d)\d+\t(\S+)", table)
    return {zone: (float(north), float(east)) for north, east, zone in rows}
