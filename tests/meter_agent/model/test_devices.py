import datetime as dt
import json
from dataclasses import fields

import pytest

from meter_agent.model.appliances import KINDS
from meter_agent.model.household import Household, household_warnings, parse_households
from meter_agent.solver.schedule import schedule
from shared.errors import InputError
from shared.horizon import Horizon
from tests.meter_agent.homes import DAY, battery, cycle, heat_pump, heater, home, job

SPRING = Horizon.of_day(dt.date(2027, 3, 28), "Europe/Berlin", 60)
EVERYTHING = {
    "limit_kw": 20,
    "solar_kwh": [0] * 8 + [2] * 8 + [0] * 8,
    "export_limit_kw": 3.68,
    "elastic": [heater()],
    "shiftable": [job() | {"min_kw": 1.38}],
    "cycle": [cycle()],
    "battery": [battery(wear_per_kwh=0.01)],
    "thermal": [heat_pump(draw_kwh=0.1, ambient_c=list(range(24)))],
}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"batery": []}, 'unknown key "batery"; did you mean "battery"'),
        ({"battery": battery()}, r"\[\[households.battery\]\]"),
        ({"solar_kwh": -1}, "solar_kwh is -1; it must be at least 0"),
        ({"controller": "cheap"}, 'did you mean "cheapest"'),
        ({"battery": [battery(efficiency=90)]}, '"battery": efficiency is 90; it must be .* <= 1'),
        ({"battery": [battery(start_kwh=11)]}, "over capacity_kwh of 10; lower start_kwh"),
        ({"battery": [battery(start_kwh=0)]}, "under reserve_kwh of 1; raise start_kwh"),
        ({"battery": [battery("car")], "shiftable": [job()]}, 'two appliances are named "car"'),
        ({"thermal": [heat_pump(min_c=22)]}, "min_c of 22 is over max_c of 21.5 at 00:00"),
        (
            {"thermal": [heat_pump(max_kw=0.5)]},
            '"heat-pump": .* by 04:00; raise max_kw or lower min_c',
        ),
        ({"thermal": [heat_pump(ambient_c=35)]}, "it can only heat, so raise max_c"),
        ({"thermal": [heat_pump(ambient_c=35, cop=-0.1)]}, "raise max_kw or raise max_c"),
        ({"thermal": [heat_pump(start_c=22)]}, "no colder than start_c of 22.*lower start_c"),
        (
            {"thermal": [heat_pump()], "limit_kw": 0.5},
            'limit_kw of 0.5.*"heat-pump".*raise limit_kw',
        ),
        (
            {"cycle": [cycle(window="20:30-22:00")]},
            '"dishwasher": .*widen the window to 120 minutes',
        ),
        ({"cycle": [cycle(minutes=1500)]}, "even the whole day is too short"),
        ({"cycle": [cycle(minutes=1e9)]}, "even the whole day is too short"),
        ({"cycle": [cycle(minutes=0)]}, "minutes is 0; it must be a number > 0"),
        ({"cycle": [cycle()], "limit_kw": 0.5}, '"dishwasher" finds no room.*raise limit_kw'),
        ({"shiftable": [job() | {"min_kw": 8}]}, "min_kw of 8 is over max_kw of 7.2"),
        ({"shiftable": [job() | {"min_kw": 4}], "limit_kw": 3}, '"car" gets 3 of its 12 kWh'),
        ({"background_kwh": 3, "limit_kw": 2, "battery": [battery()]}, "limit_kw of 2"),
    ],
)
def test_a_mistake_is_named_with_its_cure(table, message):
    with pytest.raises(InputError, match=message):
        home(**table)


def test_a_battery_or_the_sun_may_carry_a_background_over_the_limit():
    peak = [0] * 12 + [3] + [0] * 11
    for help_ in ({"battery": [battery()]}, {"solar_kwh": peak}):
        day = schedule(home(limit_kw=2, background_kwh=peak, **help_), 0.2, "spread")
        assert day.load_kwh.max() <= 2


@pytest.mark.parametrize(
    "table",
    [{"shiftable": [job("heater", 21, 3, "0-7")]}, {"cycle": [cycle("kiln", 7, 420, "0-7")]}],
)
def test_advice_on_a_window_names_the_change_of_clocks(table):
    with pytest.raises(InputError, match=r"clocks go forward on 2027-03-28.*to 480 minutes"):
        home(SPRING, **table)


def test_a_window_that_wraps_past_a_second_day_gets_a_warning():
    homes = [home(Horizon(48, 60), shiftable=[job(window=w)]) for w in ("22-30", "22-6", "46-6")]
    (warning,) = household_warnings([*homes, home(shiftable=[job()])])
    assert '"car": window 22:00-06:00 covers 32 hours' in warning
    assert warning.endswith('["22:00", "30:00"]')


def test_every_kind_is_a_field_of_the_household_in_order():
    assert [device.kind for device in home(**EVERYTHING).devices] == [kind.kind for kind in KINDS]
    assert {kind.kind for kind in KINDS} <= {field.name for field in fields(Household)}


def test_a_table_holds_every_key_and_only_those_that_are_used():
    table = json.loads(json.dumps(home(**EVERYTHING).table()))
    assert home(**table).table() == table
    for key, given in EVERYTHING.items():
        is_device = isinstance(given, list) and isinstance(given[0], dict)
        assert table[key][0].keys() >= given[0].keys() if is_device else table[key] == given
    plain = parse_households([{"id": "a", "shiftable": [job()]}], DAY, "homes.toml", habit_price=1)
    assert plain[0].table() == {
        "id": "a",
        "background_kwh": 0,
        "shiftable": [job(window=["18:00", "07:00"])],
    }


def test_shorter_slots_change_no_payoff():
    hourly = home(**{key: EVERYTHING[key] for key in ("solar_kwh", "battery", "thermal")})
    coarse, fine = (schedule(each, 0.2, "spread") for each in (hourly, hourly.on(Horizon(48, 30))))
    assert fine.payoff == pytest.approx(coarse.payoff, abs=0.01)
