from dataclasses import replace

import numpy as np
import pytest

from experiments.bench.solver_enumeration import lost_payoff
from meter_agent.model.windows import Stay
from meter_agent.solver.schedule import schedule
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from tests.meter_agent.homes import (
    assert_feasible,
    awkward_prices,
    battery,
    cycle,
    equipped_home,
    home,
    job,
)

HALF_HOURS = Horizon(48, 30)

pytestmark = pytest.mark.usefixtures("compiled_solver")


@pytest.mark.parametrize("horizon", [Horizon(7, 60), Horizon(24, 30)], ids=str)
def test_awkward_homes_always_get_a_feasible_plan(horizon):
    random = np.random.default_rng(horizon.slots)
    for _ in range(40):
        household = equipped_home(random, horizon, choices=True)
        for ties, slope in (("spread", 0), ("earliest", 0), ("spread", 0.004)):
            prices = awkward_prices(random, horizon.slots)
            assert_feasible(household, schedule(household, prices, ties, price_slope=slope))


@pytest.mark.parametrize("ties", ["spread", "earliest"])
def test_a_dishwasher_runs_once_and_a_car_never_trickles(ties):
    household = home(HALF_HOURS, cycle=[cycle()], shiftable=[job(energy_kwh=8) | {"min_kw": 1.38}])
    day = schedule(household, 0.25, ties)
    assert_feasible(household, day)
    car, dishwasher = (each.kwh for each in day.appliances)
    if ties == "earliest":
        assert np.flatnonzero(dishwasher).tolist() == [40, 41, 42]
        assert car[36:39] == pytest.approx([3.6, 3.6, 0.8], abs=1e-5)
    else:
        assert day.load_kwh.max() == pytest.approx(0.69)
        assert np.count_nonzero(np.diff(car > 0)) <= 4


@pytest.mark.parametrize(
    ("window", "minutes", "cheap", "slots"),
    [
        ("20:00-07:00", 150, [23, 0, 1], [23, 0, 1]),
        ("00:00-24:00", 120, [23, 0], [0, 1]),
        ("20:30-07:00", 20, [20], [21]),
        ("01:00-03:30", 90, [2, 3], [2, 3]),
        ("01:00-03:30", 100, [2, 3], [1, 2]),
    ],
)
def test_a_cycle_starts_with_a_slot_and_ends_in_its_window(window, minutes, cheap, slots):
    prices = np.full(24, 0.3)
    prices[cheap] = 0.1
    day = schedule(home(cycle=[cycle("oven", minutes / 60, minutes, window)]), prices, "earliest")
    expected = np.zeros(24)
    expected[slots] = np.minimum(minutes / 60 - np.arange(len(slots)), 1)
    assert day.appliances[0].kwh == pytest.approx(expected)


def test_cycles_that_fit_in_one_way_only_are_served_at_any_price():
    cycles = [
        cycle("long", 6, 180, "0-6"),
        cycle("short", 2, 60, "0-6"),
        cycle("mid", 4, 120, "2-5"),
    ]
    household = home(Horizon(6, 60), limit_kw=3, cycle=cycles)
    for prices in np.random.default_rng(0).uniform(0.1, 0.4, (8, 6)):
        assert_feasible(household, schedule(household, prices, "spread"))


def test_two_cars_take_turns_on_a_small_connection():
    cars = [job(name, 6, 3, "0-4") | {"min_kw": 2.5} for name in ("car", "van")]
    household = home(Horizon(4, 60), limit_kw=3, shiftable=cars)
    assert_feasible(household, schedule(household, 0.2, "spread", price_slope=0.002))


def test_a_full_battery_earns_from_negative_prices_by_turns():
    household = home(Horizon(8, 60), battery=[battery(start_kwh=10, efficiency=0.8)])
    day = schedule(household, -0.1, "spread")
    assert_feasible(household, day)
    assert day.payoff > 0.25


def test_choices_lose_little_against_trying_them_all():
    random, horizon, losses = np.random.default_rng(4), Horizon(6, 60), []
    for number in range(30):
        household = home(
            horizon,
            limit_kw=8,
            background_kwh=random.uniform(0.1, 1, 6).tolist(),
            solar_kwh=(random.uniform(0, 2, 6) * (number % 3 == 0)).tolist(),
            shiftable=[job("car", random.uniform(2, 12), 3.7, "0-6") | {"min_kw": 1.38}],
            cycle=[cycle(window="0-6")],
        )
        prices, slope = random.uniform(0.2, 0.23, (1, 6)), np.array([0.004 * (number % 2)])
        losses.append(lost_payoff(household, Batch(prices, ("spread",), slope, np.full(6, 0.1))))
    assert min(losses) > -1e-6
    assert np.median(losses) < 1e-4
    assert np.mean(losses) < 0.01  # of bills near 2


def test_a_cycle_counts_on_no_battery_in_the_guessed_morning():
    household = home(
        limit_kw=3,
        background_kwh=[2] * 7 + [0.2] * 17,
        battery=[battery(wear_per_kwh=1)],
        cycle=[cycle("oven", 2, 60, "20-7")],
    )
    tonight = replace(household.cycle[0], stays=(Stay(20 * 60, 31 * 60, 2),))
    for cheap_hour in (20, 21, 22, 23):
        prices = np.array([0.1] * 7 + [0.3] * 17)
        prices[cheap_hour] = 0.2
        day = schedule(replace(household, cycle=(tonight,), best_effort=True), prices, "earliest")
        assert np.flatnonzero(day.appliances[0].kwh).tolist() == [cheap_hour]
        assert not day.shortfalls
