import datetime as dt
import json
from pathlib import Path

import numpy as np
import pytest

from experiments.bench.convex import ConeProgram
from experiments.scenarios.loading import load_scenario
from meter_agent.solver.schedule import schedule, schedules
from shared.horizon import Horizon
from tests.meter_agent.homes import (
    assert_feasible,
    awkward_home,
    awkward_prices,
    battery,
    equipped_home,
    heat_pump,
    heater,
    home,
    job,
    temperatures,
)

CASES = Path(__file__).parents[3] / "cases"
FOUR = Horizon(4, 60)
SPRING = Horizon.of_day(dt.date(2026, 3, 29), "Europe/London", 60)
AUTUMN = Horizon.of_day(dt.date(2026, 10, 25), "Europe/London", 60)

pytestmark = pytest.mark.usefixtures("compiled_solver")


def test_equipped_homes_match_their_independent_answers():
    scenario = load_scenario(CASES / "equipped-homes.json")
    terms = {key: getattr(scenario.market, key) for key in ("export_price", "price_slope")}
    for answer in json.loads((CASES / "equipped-homes.expected.json").read_text()):
        days = schedules(scenario.households, answer["prices"], "spread", **terms)
        for household, day in zip(scenario.households, days, strict=True):
            expected = answer["households"][household.id]
            assert day.payoff == pytest.approx(expected["payoff"], abs=1e-5)
            assert day.load_kwh == pytest.approx(expected["load_kwh"], abs=2e-3)


@pytest.mark.parametrize("horizon", [Horizon(5, 60), Horizon(13, 30), SPRING, AUTUMN], ids=str)
def test_awkward_homes_reach_the_payoff_that_clarabel_finds(horizon):
    random, compared = np.random.default_rng(horizon.slots), 0
    for _ in range(15):
        household = equipped_home(random, horizon)
        program = ConeProgram(household)
        for ties, slope in (("spread", 0), ("earliest", 0), ("spread", 0.004)):
            prices = awkward_prices(random, horizon.slots)
            terms = {"export_price": random.choice([0, 0.05, 0.6]), "price_slope": slope}
            day = schedule(household, prices, ties, **terms)
            assert_feasible(household, day)
            answer = program.solve(prices, tolerance=1e-9, **terms)
            if answer.status != "Solved":
                continue
            assert day.payoff <= answer.payoff + 1e-5
            # At a negative price Clarabel's battery burns energy, which a real one cannot.
            if prices.min() >= 0 or all(each.efficiency == 1 for each in household.battery):
                compared += 1
                assert day.payoff == pytest.approx(answer.payoff, abs=1e-5)
                assert not slope or day.load_kwh == pytest.approx(answer.load_kwh, abs=2e-3)
    assert compared >= 25


def test_as_the_slope_vanishes_the_two_solvers_agree():
    random, horizon = np.random.default_rng(7), Horizon(12, 30)
    for _ in range(40):
        household, prices = awkward_home(random, horizon), awkward_prices(random, 12)
        exact, general = (schedule(household, prices, "spread", price_slope=s) for s in (0, 1e-12))
        assert_feasible(household, general)
        assert general.payoff == pytest.approx(exact.payoff, abs=1e-5)


@pytest.mark.parametrize(
    ("ties", "battery_kwh", "load_kwh"),
    [
        ("earliest", [-1, 1.25, 0, 0], [0, -0.75, -2, 1]),
        ("spread", [-1, 0.625, 0.625, 0], [0, -1.375, -1.375, 1]),
    ],
)
def test_tie_rules_for_a_battery(ties, battery_kwh, load_kwh):
    root = 0.8**0.5
    small = battery(capacity_kwh=1 / root, reserve_kwh=0, start_kwh=1 / root, efficiency=0.8)
    household = home(FOUR, background_kwh=1, solar_kwh=[0, 3, 3, 0], battery=[small])
    day = schedule(household, 0.25, ties, export_price=0.05)
    assert day.appliances[0].kwh == pytest.approx(battery_kwh, abs=1e-3)
    assert day.load_kwh == pytest.approx(load_kwh, abs=1e-3)
    assert day.appliances[0].stored_kwh[[0, -1]] == pytest.approx([0, 1 / root], abs=1e-3)


@pytest.mark.parametrize(
    ("ties", "car"), [("earliest", [1, 0, 0, 2]), ("spread", [1.5, 0.5, 0, 1])]
)
def test_tie_rules_for_a_car_beside_new_devices(ties, car):
    household = home(
        FOUR,
        background_kwh=[0, 1, 1, 0.5],
        solar_kwh=[0, 0, 0.1, 0],
        shiftable=[job("car", 3, 2, "3-2")],
    )
    assert schedule(household, 0.2, ties).appliances[0].kwh == pytest.approx(car, abs=1e-3)


@pytest.mark.parametrize("efficiency", [0.9, 1])
def test_a_battery_rests_at_a_flat_price(efficiency):
    household = home(background_kwh=0.4, battery=[battery(efficiency=efficiency)])
    assert schedule(household, 0.2, "earliest").appliances[0].kwh == pytest.approx(0, abs=1e-5)


def test_panels_are_turned_down_at_the_export_limit_and_at_a_negative_price():
    household = home(FOUR, background_kwh=1, solar_kwh=4, export_limit_kw=2)
    day = schedule(household, [0.2, 0.2, 0.01, -0.1], "earliest", export_price=[0.1, 0, 0.1, 0.1])
    assert day.solar_kwh == pytest.approx([3, 3, 3, 0], abs=1e-5)
    assert day.bill == pytest.approx(-0.2 - 0.02 - 0.1)


def test_a_store_reports_the_documented_temperature():
    store = heat_pump(draw_kwh=0.2)
    (found,) = schedule(home(thermal=[store]), np.linspace(0.1, 0.4, 24), "spread").appliances
    assert found.temperature_c == pytest.approx(temperatures(store, found.kwh, 1))
    assert found.temperature_c.max() == pytest.approx(21.5)


def test_a_store_without_losses_only_makes_up_what_is_drawn():
    tank = heat_pump(cop=2, loss_kw_per_k=0, draw_kwh=1)
    day = schedule(home(FOUR, thermal=[tank]), [0.3, 0.1, 0.3, 0.3], "spread")
    assert day.load_kwh == pytest.approx([0, 2, 0, 0], abs=1e-6)


@pytest.mark.parametrize(("money", "energy"), [(1e-5, 1), (1e5, 1), (1, 1e4), (1, 1e-2)])
def test_units_change_no_schedule(money, energy):
    def load_kwh(money, energy):
        sizes = {"capacity_kwh": 10, "max_kw": 5, "reserve_kwh": 1, "start_kwh": 3}
        household = home(
            background_kwh=0.3 * energy,
            limit_kw=4 * energy,
            elastic=[heater("lamp", 2 * energy, "log", 0.05 * money * energy, 0)],
            shiftable=[job("car", 12 * energy, 7 * energy)],
            battery=[battery(**{key: size * energy for key, size in sizes.items()})],
        )
        prices = money * (0.2 + 0.1 * np.sin(np.arange(24)))
        return schedule(household, prices, "spread", price_slope=0.004 * money / energy).load_kwh

    assert load_kwh(money, energy) / energy == pytest.approx(load_kwh(1, 1), abs=2e-3)


@pytest.mark.parametrize("horizon", [Horizon(1, 1440), Horizon(720, 2)], ids=str)
def test_one_slot_and_very_many(horizon):
    household = home(
        horizon,
        limit_kw=9,
        background_kwh=0.4 * horizon.slot_hours,
        shiftable=[job()],
        battery=[battery()],
        thermal=[heat_pump()],
    )
    prices = 0.2 + 0.1 * np.sin(np.linspace(0, 12, horizon.slots))
    for ties, slope in (("earliest", 0), ("spread", 0), ("spread", 0.002)):
        assert_feasible(household, schedule(household, prices, ties, price_slope=slope))
