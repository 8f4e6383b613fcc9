"""What a household tells its meter."""

import pytest
from pytest import approx

from meter_agent.home.set_points import Moment
from shared.errors import InputError
from tests.meter_agent.home.nights import (
    BATTERY,
    CAR,
    DISHWASHER,
    EVERYTHING,
    ONE_DAY,
    TODAY,
    cheap,
    homes,
    local,
    planner_with,
    power_kw,
    tell,
)

TOMORROW = TODAY + ONE_DAY


def two_days(today=(18, 19), tomorrow=(2, 3, 4), **options):
    finals = cheap(TODAY, *today), cheap(TOMORROW, *tomorrow)
    return planner_with(*finals, now=local(TODAY, 0), **options)


def set_point(planner, device, now):
    return dict(Moment(planner.plans, now).set_points("flat"))[f"set_point/{device}"]


def test_a_car_gets_what_it_asks_from_now_at_the_prices_that_are_known(tmp_path):
    planner, now = two_days(folder=tmp_path), local(TODAY, 18.5)
    tell(planner, "car", now, energy_kwh=20, by="06:00")
    night = power_kw(planner, "car")[12:36]
    assert night.sum() == approx(3.6 + 20)
    assert night[[6, 7, 14]].sum() > 14.4  # both evening hours and 02:00 are among the cheapest
    assert not night[18:].any()
    assert set_point(planner, "car", now).items() >= {"owed_kwh": 20, "now_kw": 7.2}.items()
    assert planner_with(now=local(TODAY, 19), folder=tmp_path).plans == planner.plans


def test_a_new_deadline_alone_keeps_what_is_still_owed():
    planner = two_days(today=(18, 3))
    tell(planner, "car", local(TODAY, 19.25), by="2026-01-14T22:00:00+01:00")
    assert power_kw(planner, "car")[18:21].sum() == approx(14)
    assert not power_kw(planner, "car")[21:36].any()


def test_the_end_of_the_day_is_a_deadline():
    planner = two_days(today=(2, 3))
    tell(planner, "car", local(TODAY, 19), by="24:00")
    assert power_kw(planner, "car")[19:24].sum() == approx(14)


def test_a_car_that_has_left_stays_off_until_the_next_evening_even_after_an_edit():
    planner = two_days(today=(2, 3), tomorrow=(2, 22))
    tell(planner, "car", local(TODAY, 19), energy_kwh=0, by="20:00")
    planner.edit(homes(shiftable=[CAR | {"energy_kwh": 10}]), "homes.toml")
    planner.update(local(TOMORROW, 1))
    assert not power_kw(planner, "car")[:18].any()
    assert power_kw(planner, "car")[22] > 0


def test_more_than_fits_is_charged_flat_out_and_said_to_fall_short():
    planner, now = two_days(), local(TODAY, 12.5)
    tell(planner, "car", now, energy_kwh=30, by="14:00")
    assert power_kw(planner, "car")[12:15] == approx([3.6, 7.2, 0])
    assert set_point(planner, "car", now)["power_kw"] == approx(7.2)
    assert "10.8 of its 30 kWh" in Moment(planner.plans, now).problems("flat")[0]
    assert power_kw(planner, "car")[18:36].sum() == approx(14)


def test_a_cycle_is_loaded_or_skipped_but_never_broken_off():
    planner = two_days(today=(13, 14, 15), households=homes(cycle=[DISHWASHER]))
    tell(planner, "dishes", local(TODAY, 10.2), by="18:00")
    with pytest.raises(InputError, match="is running"):
        tell(planner, "dishes", local(TODAY, 14), energy_kwh=0)
    tell(planner, "dishes", local(TODAY, 19), energy_kwh=0)
    assert power_kw(planner, "dishes")[12:36] == approx([0, 0.6, 0.6, 0.3] + [0] * 20)


@pytest.mark.parametrize("seconds", [0.05, 2])
def test_a_level_that_is_told_as_a_cycle_starts_does_not_move_the_cycle(seconds):
    planner = two_days(today=(20, 21, 22), households=homes(cycle=[DISHWASHER], battery=[BATTERY]))
    before = power_kw(planner, "dishes")
    tell(planner, "battery", local(TODAY, 20 + seconds / 3600), percent=30)
    assert before[20] == 0.6 and power_kw(planner, "dishes") == approx(before, abs=1e-5)


def test_a_deadline_that_is_brought_before_the_usual_stay_gives_that_stay_back():
    planner = two_days()
    tell(planner, "car", local(TODAY, 12), energy_kwh=0, by="19:00")
    assert not power_kw(planner, "car")[12:36].any()
    tell(planner, "car", local(TODAY, 13), by="15:00")
    assert power_kw(planner, "car")[18:36].sum() == approx(14)


def test_a_night_that_was_told_away_is_not_later_said_to_be_missed():
    planner = two_days()
    tell(planner, "car", local(TODAY, 12), energy_kwh=0)
    for hour in (8, 9):
        tell(planner, "car", local(TOMORROW, hour), energy_kwh=2, by="12:00")
    assert planner.plans[0].courses["flat"].problems == []


def test_stores_go_on_from_the_level_that_is_told():
    planner, now = two_days(households=homes(**EVERYTHING)), local(TODAY, 15.5)
    before = power_kw(planner, "battery")
    tell(planner, "battery", now, percent=5)
    tell(planner, "heat", now, temperature_c=17)
    battery, heat = (set_point(planner, device, now) for device in ("battery", "heat"))
    assert (battery["stored_kwh"], heat["temperature_c"]) == (0.5, 17)
    assert heat["power_kw"] == approx(3, abs=1e-3)
    assert power_kw(planner, "battery")[:15] == approx(before[:15])
    kwh = [battery["power_kw"] / 2, *power_kw(planner, "battery")[16:24]]
    stored_kwh = 0.5 + sum(each * 0.9 if each > 0 else each / 0.9 for each in kwh)
    assert planner.plans[1].courses["flat"].opening.levels["battery"] == approx(
        stored_kwh, abs=1e-4
    )
    assert stored_kwh > 2.999


@pytest.mark.parametrize(
    ("device", "payload", "reason"),
    [
        ("cra", b"{}", '"cra"'),
        ("car", b"20", "not a JSON object"),
        ("car", b"\xff" * 5000, "not a JSON object"),
        ("car", b'{"energy": 3}', "energy_kwh"),
        ("car", b'{"energy_kwh": -1}', "energy_kwh"),
        ("car", b'{"energy_kwh": 20000}', "over a day"),
        ("car", b'{"by": "25:00"}', "give a time such as"),
        ("car", b'{"by": "2026-01-13T07:00"}', "next 24 hours"),
        ("car", b'{"by": "0001-01-01T00:00+09:00"}', "give a time"),
        ("dishes", b'{"energy_kwh": 1}', "a run takes 1.5 kWh"),
        ("battery", b'{"stored_kwh": 55}', "send percent"),
        ("battery", b"{}", "either stored_kwh or percent"),
        ("heat", b'{"temperature_c": 68}', "in °C"),
        ("heat", b'{"temperature_c": "unavailable"}', "temperature_c"),
    ],
)
def test_bad_input_keeps_the_plan_and_says_why(equipped, device, payload, reason):
    before = list(equipped.plans)
    with pytest.raises(InputError, match=reason):
        equipped.tell(0, device, payload, local(TODAY, 12))
    assert equipped.plans == before


@pytest.fixture(scope="module")
def equipped():
    return two_days(households=homes(**EVERYTHING))
