import datetime as dt

import pytest

from experiments.scenarios.generators.weather import outdoor_c, sun_kwh_per_kwp
from shared.horizon import Horizon


def day(month, zone):
    return Horizon.of_day(dt.date(2027, month, 15), zone, 60)


def test_a_british_roof_gives_about_a_thousand_kwh_a_year_and_little_in_winter():
    daily = [sun_kwh_per_kwp(day(month, "Europe/London")).sum() for month in range(1, 13)]
    assert 850 < 30.4 * sum(daily) < 1100
    assert daily[5] > 3 * daily[11]


@pytest.mark.parametrize(
    ("zone", "noon"),
    [("Europe/Madrid", "14:00"), ("Australia/Sydney", "11:00"), ("America/Denver", "12:00")],
)
def test_the_sun_is_highest_at_the_places_own_noon(zone, noon):
    horizon = day(6, zone)
    kwh = sun_kwh_per_kwp(horizon)
    assert horizon.labels()[kwh.argmax()] == noon
    assert kwh[:4].sum() == kwh[-2:].sum() == 0


def test_july_is_winter_in_the_south():
    for zone, sign in (("Europe/London", 1), ("Australia/Sydney", -1)):
        assert sign * (outdoor_c(day(7, zone)).mean() - outdoor_c(day(1, zone)).mean()) > 5
