"""Stays, a start part-way through the day, and homes that cannot be served."""

from dataclasses import replace

import numpy as np
import pytest

from meter_agent.model.household import parse_households
from meter_agent.model.windows import Stay
from meter_agent.solver.fleet import Fleet
from meter_agent.solver.schedule import schedule
from shared.protocol.batch import Batch
from tests.meter_agent.homes import DAY, battery, cycle, heat_pump, heater, home, job

pytestmark = pytest.mark.usefixtures("compiled_solver")
with_each_solver = pytest.mark.parametrize("slope", [0, 1e-4], ids=["exact", "general"])


def staying(household, *stays, **fields):
    kind = household.devices[0].kind
    device = replace(household.devices[0], stays=tuple(Stay(*stay) for stay in stays))
    return replace(household, **{kind: (device,)}, **fields)


def unserved(**table):
    return parse_households([{"id": "a", **table}], DAY, "homes.toml", best_effort=True)[0]


def cheap_at(*slots):
    return np.where(np.isin(np.arange(24), slots), 0.1, 0.3)


@with_each_solver
@pytest.mark.parametrize(("cheap", "evening_kwh"), [((2, 3), 0), ((21, 22), 14), ((2, 22), 7)])
def test_the_morning_pays_its_debt_and_the_evening_looks_ahead(slope, cheap, evening_kwh):
    household = staying(home(shiftable=[job(energy_kwh=14)]), (0, 420, 5), (1080, 1860, 14))
    day = schedule(household, cheap_at(*cheap), "spread", price_slope=slope)
    assert (day.load_kwh[:7].sum(), day.load_kwh[7:].sum()) == pytest.approx(
        (5, evening_kwh), abs=1e-4
    )
    assert not day.shortfalls
    batch = Batch(cheap_at(*cheap)[None], ("spread",), np.array([slope]))
    assert Fleet([household]).totals(batch).demand_kwh[0] == pytest.approx(day.load_kwh, abs=1e-6)


def test_the_evening_leaves_the_morning_no_more_than_fits_beside_the_heat_pump():
    household = home(limit_kw=3, shiftable=[job()], thermal=[heat_pump()])
    day = schedule(staying(household, (1080, 1860, 20)), cheap_at(*range(7)), "spread")
    assert day.appliances[0].kwh.sum() == pytest.approx(20 - 7 * (3 - 1), abs=1e-4)


def test_a_cycle_runs_over_midnight_and_goes_on_the_next_day():
    household = home(cycle=[cycle("oven", 3, 180)])
    first = schedule(staying(household, (1200, 1860, 3)), cheap_at(23, 0, 1), "spread")
    assert first.load_kwh.tolist() == pytest.approx([0] * 23 + [1])
    second = schedule(staying(household, (0, 420, 2)), cheap_at(4, 5), "spread")
    assert second.load_kwh == pytest.approx([1, 1] + [0] * 22)
    assert first.shortfalls == second.shortfalls == ()


def test_the_rest_of_a_day_starts_part_way_through_a_slot():
    whole = home(
        background_kwh=0.4,
        shiftable=[job(max_kw=4)],
        elastic=[heater()],
        battery=[battery(max_kw=0)],
        thermal=[heat_pump()],
    )
    car = replace(whole.shiftable[0], stays=(Stay(0, 1440, 3),))
    day = schedule(replace(whole, shiftable=(car,), from_minute=20 * 60 + 45), 0.2, "earliest")
    lamp, car, _, pump = day.appliances
    assert day.load_kwh[:20] == pytest.approx(0, abs=1e-9)
    assert (day.background_kwh[20], lamp.kwh[20]) == pytest.approx((0.1, lamp.kwh[21] / 4))
    assert car.kwh[20:] == pytest.approx([1, 2, 0, 0], abs=1e-5)
    assert pump.temperature_c[[0, 19, 23]] == pytest.approx(19.5)
    assert not day.shortfalls


def test_stores_end_at_their_own_level_wherever_they_start():
    usual = home(battery=[battery()], thermal=[heat_pump()])
    household = replace(
        usual,
        battery=(replace(usual.battery[0], start_kwh=0.2, end_kwh=3),),
        thermal=(replace(usual.thermal[0], start_c=17, end_c=19.5),),
    )
    day = schedule(household, 0.2, "spread")
    store, pump = day.appliances
    assert (store.stored_kwh[-1], pump.temperature_c[-1]) == pytest.approx((3, 19.5))
    assert pump.kwh[:3] == pytest.approx(3)
    assert day.shortfalls == (
        'appliance "heat-pump" is at 17.6 °C by 01:00, 1.4 K under what is asked',
    )


def test_on_a_day_too_cold_the_heat_pump_runs_flat_out():
    day = schedule(unserved(thermal=[heat_pump(ambient_c=-35)]), cheap_at(3), "spread")
    assert day.load_kwh == pytest.approx(3)
    assert "under what is asked" in day.shortfalls[0]


@with_each_solver
@pytest.mark.parametrize(
    ("table", "got_kwh"),
    [
        ({"shiftable": [job(window="22-23")]}, 7.2),
        ({"shiftable": [job(window="20-23")], "limit_kw": 3}, 9),
    ],
)
def test_an_energy_that_no_longer_fits_is_delivered_as_far_as_it_can_be(slope, table, got_kwh):
    day = schedule(unserved(**table), 0.2, "spread", price_slope=slope)
    assert day.load_kwh.sum() == pytest.approx(got_kwh)
    assert day.shortfalls == (f'appliance "car" gets {got_kwh} of its 12 kWh',)


def test_the_limit_comes_before_the_car_and_the_car_before_the_heating():
    household = unserved(limit_kw=1.2, shiftable=[job() | {"min_kw": 1}], thermal=[heat_pump()])
    day = schedule(household, cheap_at(3), "spread", price_slope=0.002)
    assert day.load_kwh.max() == pytest.approx(1.2)
    assert day.appliances[0].kwh.sum() == pytest.approx(12)
    assert [text.split()[1] for text in day.shortfalls] == ['"heat-pump"']


@pytest.mark.parametrize(
    ("table", "load_kwh", "words"),
    [
        ({"cycle": [cycle(window="22-23")]}, 1.1, "ends late"),
        ({"cycle": [cycle()], "limit_kw": 0.5}, 0, "does not run"),
        ({"background_kwh": 2, "limit_kw": 1, "elastic": [heater()]}, 48, "1 kW over"),
    ],
)
def test_what_cannot_be_done_is_said(table, load_kwh, words):
    household = unserved(**table)
    day = schedule(household, 0.2, "spread")
    assert day.load_kwh.sum() == pytest.approx(load_kwh, abs=1e-5)
    assert words in day.shortfalls[0]
    fleet = Fleet([household], compiled=True)
    reply_kwh = fleet.totals(Batch(np.full((1, 24), 0.2), ("spread",))).demand_kwh[0]
    assert reply_kwh == pytest.approx(day.load_kwh, abs=1e-6)
    assert reply_kwh.max() <= fleet.most_kw
