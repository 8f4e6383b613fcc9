"""Which prices a meter follows, and what it tells its home."""

import dataclasses
import datetime as dt
import json

import numpy as np
import pytest

from meter_agent.home.day_plan import make_plan
from meter_agent.home.held_prices import HeldFinals
from meter_agent.home.set_points import Moment, emhass_posts, evcc_posts
from meter_agent.model.household import parse_households
from meter_agent.replies import Meters
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.messages import Tentative, encode
from tests.services import final_for

DAY = Horizon(24, 60)
TODAY, ONE_DAY = dt.date(2026, 1, 14), dt.timedelta(1)
SPRING, AUTUMN = dt.date(2026, 3, 29), dt.date(2026, 10, 25)


def at(day, hour):
    return dt.datetime.combine(day, dt.time(), dt.UTC) + dt.timedelta(hours=hour)


def homes(horizon=DAY, name="car", energy_kwh=10, window=("00:00", "24:00")):
    car = {"name": name, "energy_kwh": energy_kwh, "max_kw": 4, "window": list(window)}
    return parse_households([{"id": "flat", "shiftable": [car]}], horizon, "test")


def holding(*finals, now):
    held = HeldFinals(DAY, "UTC")
    for final in finals:
        assert held.take(final, now)
    return held


def moment(held, now, households=None):
    return Moment([make_plan(households or homes(), *day) for day in held.days(now)], now)


def test_tomorrows_prices_do_not_displace_todays():
    today, tomorrow = final_for(TODAY), final_for(TODAY + ONE_DAY, [0.5] * 24)
    held = holding(today, tomorrow, now=at(TODAY, 18))
    assert [final for final, _ in held.days(at(TODAY, 23.99))] == [today, tomorrow]
    assert [final for final, _ in held.days(at(TODAY, 24))] == [tomorrow]
    assert not held.take(today, at(TODAY, 19))


def test_a_flood_of_old_and_distant_finals_displaces_neither_day_and_is_bounded():
    now, real = at(TODAY, 18), [final_for(TODAY), final_for(TODAY + ONE_DAY)]
    others = [final_for(TODAY + days * ONE_DAY) for days in (*range(-30, 0), *range(2, 30))]
    held = holding(*real, *others, final_for(None), now=now)
    assert [final for final, _ in held.days(now)] == real
    assert len(held.finals) <= 6


@pytest.mark.parametrize(
    ("bogus", "reason"),
    [
        (final_for(TODAY, [9.0] * 24, issued_at=at(TODAY, 17)), "has begun"),
        (final_for(TODAY + ONE_DAY, zone="Asia/Tokyo"), "has begun"),
        (final_for(TODAY + ONE_DAY, [9.0] * 24, issued_at=at(TODAY, -900)), "later final"),
        (final_for(TODAY + ONE_DAY, minutes=30), "48 slots of 30 minutes"),
        (final_for(TODAY, horizon=Horizon(24, 60, at(TODAY, 31), "UTC")), "one whole local day"),
        (final_for(TODAY, horizon=Horizon(24, 60, at(TODAY, 48), "Mars")), "unknown timezone"),
    ],
)
def test_a_bogus_final_is_refused(bogus, reason):
    real = [final_for(TODAY), final_for(TODAY + ONE_DAY)]
    held = holding(*real, now=at(TODAY, 18))
    with pytest.raises(InputError, match=reason):
        held.take(bogus, at(TODAY, 18))
    assert held.finals == real


def test_a_later_issue_replaces_a_day_that_has_not_begun_even_one_stamped_in_the_future():
    tomorrow, now = TODAY + ONE_DAY, at(TODAY, 18)
    finals = [final_for(tomorrow, issued_at=at(TODAY, hour)) for hour in (9000, 16, 17)]
    assert holding(*finals, now=now).finals == finals[-1:]


def test_a_meter_whose_clock_is_years_behind_still_keeps_the_newest_final():
    finals = [final_for(TODAY + days * ONE_DAY) for days in range(5)]
    held = holding(*finals, now=at(dt.date(1970, 1, 1), 0))
    assert held.days(at(TODAY, 4 * 24))[0][0] == finals[-1]


def test_set_points_are_the_cheapest_hours_with_the_prices_age():
    held = holding(final_for(TODAY, issued_at=at(TODAY, -6)), now=at(TODAY, 0))
    told = [dict(moment(held, at(TODAY, hour + 0.5)).set_points("flat")) for hour in range(4)]
    cars = [posts["set_point/car"] for posts in told]
    assert [(car["power_kw"], car["duty"], car["on"]) for car in cars] == [
        (4, 1, True),
        (4, 1, True),
        (2, 0.5, True),
        (0, 0, False),
    ]
    assert json.loads(encode(told[1]["price"])) == {
        "version": 1,
        "price": 0.11,
        "currency": "GBP",
        "basis": "final",
        "issued_at": "2026-01-13T18:00:00Z",
        "age_s": 7.5 * 3600,
        "until": "2026-01-14T02:00:00Z",
    }


@pytest.mark.parametrize(("day", "slots"), [(SPRING, 23), (AUTUMN, 25), (TODAY, 24)])
def test_without_new_prices_the_last_stand_in_and_the_car_gets_its_energy(day, slots):
    held = holding(final_for(day - 3 * ONE_DAY), now=at(day, -80))
    now = moment(held, at(day, 12))
    assert (now.today.basis, now.today.horizon.slots) == ("stand-in", slots)
    assert sum(now.today.power_kw["flat"]["car"]) == pytest.approx(10)
    assert now.price == (0.23 if day == SPRING else 0.22)  # noon UTC is 13:00 in summer time


def test_a_window_that_the_clocks_cut_short_still_has_set_points():
    tight = homes(energy_kwh=8, window=("01:00", "03:00"))
    plan = make_plan(tight, final_for(SPRING), Horizon.of_day(SPRING, "Europe/London", 60))
    assert plan.power_kw["flat"]["car"] == [0, 4] + [0] * 21


def test_an_abstract_part_of_a_day_is_followed_daily_from_local_midnight():
    short = Horizon(8, 60)
    held = HeldFinals(short, "Asia/Tokyo")
    held.take(final_for(None, [0.1] * 8, horizon=short), at(TODAY, 0))
    inside, outside = (moment(held, at(TODAY, hour), homes(short)) for hour in (16, 3))
    assert (inside.price, inside.power_kw("flat"), inside.today.basis) == (
        0.1,
        {"car": 1.25},
        "final",
    )
    assert (outside.price, outside.power_kw("flat")) == (None, {"car": 0})
    assert outside.until == at(TODAY, 15)


def test_schedules_and_evcc_rates_run_on_into_tomorrow():
    held = holding(final_for(AUTUMN - ONE_DAY), final_for(AUTUMN), now=at(AUTUMN, -6))
    now = moment(held, at(AUTUMN, -6))
    car = dict(now.schedules("flat"))["set_point/car/schedule"]
    assert [(step["start"], step["power_kw"]) for step in car["schedule"]] == [
        (at(AUTUMN, -6), 0),
        (at(AUTUMN, -1), 4),
        (at(AUTUMN, 1), 2),
        (at(AUTUMN, 2), 0),
    ]
    rates = dict(evcc_posts(now.tariffs))["evcc"]
    assert len(rates) == len(dict(emhass_posts(now.tariffs))["emhass"]["load_cost_forecast"]) == 49
    assert [rate["end"] for rate in rates[:-1]] == [rate["start"] for rate in rates[1:]]


def test_attributes_stay_within_home_assistants_limit():
    minutes = Horizon(1440, 1)
    prices = np.random.default_rng(0).uniform(-1, 1, 1440).tolist()
    final = final_for(TODAY, prices, minutes=1)
    now = Moment([make_plan(homes(minutes), final, final.horizon)], at(TODAY, 0))
    attributes = dict(now.schedules("flat"))["price/schedule"]
    assert len(encode(attributes)) < 16_000
    assert attributes["end"] == at(TODAY, 0) + dt.timedelta(minutes=len(attributes["schedule"]))


def test_a_home_that_does_not_fit_the_day_silences_no_other():
    (tight,), (easy,) = homes(energy_kwh=8, window=("01:00", "03:00")), homes()
    meters = Meters([tight, dataclasses.replace(easy, id="easy")])
    spring = Horizon.of_day(SPRING, "Europe/London", 60)
    asked = Tentative.of("n", 1, spring, Batch(np.ones((1, 23)), ("earliest",)))
    assert "do not fit that day" in meters.reply(0, asked).error
    assert sum(meters.reply(1, asked).demand_milliwh[0]) == 10_000_000
