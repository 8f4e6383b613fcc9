import datetime as dt
import json
import pickle

import numpy as np
import pytest

from meter_agent.model.household import parse_households
from meter_agent.solver.schedule import schedule
from shared.errors import InputError
from shared.horizon import Horizon
from tests.meter_agent.homes import DAY, awkward_home, heater, home, job

SPRING = Horizon.of_day(dt.date(2026, 3, 29), "Europe/London", 60)
AUTUMN = Horizon.of_day(dt.date(2026, 10, 25), "Europe/London", 60)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"limit_kwh": 9}, '"flat-3": unknown key "limit_kwh"; did you mean "limit_kw"'),
        ({"id": "a/b"}, "not safe in an MQTT topic"),
        ({"id": 7}, "household number 1: id is 7; it must be text"),
        ({"limit_kw": 0}, "limit_kw is 0; it must be a number > 0"),
        ({"background_kwh": [1, 2]}, "background_kwh has 2 values.*give one number or 24"),
        ({"background_kwh": 1e8}, "give it in kWh per slot"),
        ({"background_kwh": 3, "limit_kw": 2}, "3 at 00:00.*raise limit_kw"),
        ({"elastic": heater()}, r"\[\[households.elastic\]\]"),
        ({"elastic": [heater(utility="logs")]}, '"heater": utility.*did you mean "log"'),
        ({"elastic": [heater(weight=-1)]}, '"heater": weight is -1; it must be at least 0'),
        ({"elastic": [heater(offset=float("nan"))]}, '"heater": offset is nan'),
        ({"elastic": [heater(name="a\nb")]}, "printable"),
        ({"elastic": [heater("car")], "shiftable": [job()]}, 'two appliances are named "car"'),
        ({"shiftable": [job()] * 101}, "the limit is 100"),
        (
            {"shiftable": [job(window="22-23")]},
            '^homes.toml: household "flat-3", appliance "car": 12 kWh does not fit in'
            " 22:00-23:00 at 7.2 kW; widen the window to 100 minutes or lower energy_kwh$",
        ),
        ({"shiftable": [job(max_kw=0)]}, "raise max_kw"),
        ({"shiftable": [job(window="20-23")], "limit_kw": 3}, '"car": needs 12 kWh, but only 9'),
    ],
)
def test_a_mistake_is_named_with_its_cure(table, message):
    with pytest.raises(InputError, match=message):
        home(**table)


def test_a_repeated_id_is_refused():
    with pytest.raises(InputError, match='"a": households 1 and 3 have the same id'):
        parse_households([{"id": "a"}, {"id": "b"}, {"id": "a"}], DAY, "homes.toml")


def test_appliances_that_fit_singly_but_not_together_are_named():
    jobs = [job("car", 6, 4, "1-3"), job("oven", 1, 2, "9-12"), job("tank", 3, 2, "1-3")]
    with pytest.raises(InputError, match='appliances "car" and "tank": need 9 kWh, but only 8 '):
        home(limit_kw=5, background_kwh=1, shiftable=jobs)


def test_exact_fits_are_accepted_and_served():
    jobs = [job("wide", 2, 2, "0-2"), job("narrow", 2, 2, "0-1"), job("car", 3, 1.8, "10:10-11:50")]
    day = schedule(home(limit_kw=2, shiftable=jobs), np.arange(24.0), "spread")
    assert day.load_kwh[[0, 1, 10, 11]] == pytest.approx([2, 2, 1.5, 1.5])


def test_a_household_survives_its_table_and_a_pickle():
    for seed in range(10):
        original = awkward_home(np.random.default_rng(seed), DAY)
        again = pickle.loads(pickle.dumps(home(**json.loads(json.dumps(original.table())))))
        prices = np.linspace(0.1, 1, 24)
        assert again.shiftable == original.shiftable
        assert (
            schedule(again, prices, "spread").payoff == schedule(original, prices, "spread").payoff
        )


def test_profiles_keep_to_the_clock_on_a_long_day():
    moved = home(background_kwh=list(range(24)), elastic=[heater()]).on(AUTUMN)
    assert moved.background_kwh.tolist() == [0, 1, *range(1, 24)]
    assert len(moved.elastic[0].weight) == 25


def test_a_window_that_the_short_day_closes_is_refused():
    with pytest.raises(InputError, match='2026-03-29: household "flat-3", appliance "car"'):
        home(shiftable=[job(window="1-3")]).on(SPRING)


def test_shorter_slots_change_neither_power_nor_bill():
    elastic = [heater(), heater("lamp", utility="reciprocal")]
    hourly = home(limit_kw=2, background_kwh=0.3, elastic=elastic, shiftable=[job()])
    coarse = schedule(hourly, 0.1, "spread")
    fine = schedule(hourly.on(Horizon(96, 15)), 0.1, "spread")
    assert fine.load_kwh * 4 == pytest.approx(np.repeat(coarse.load_kwh, 4))
    assert fine.appliances[1].kwh.sum() == pytest.approx(coarse.appliances[1].kwh.sum())
