import numpy as np
import pytest

from experiments.scenarios.loading import load_scenario
from meter_agent.solver.schedule import schedule, schedules
from meter_agent.solver.subgradient import Steps
from shared.horizon import Horizon
from tests.meter_agent.homes import awkward_home, awkward_prices, heater, home, job

HORIZON = Horizon(8, 60)


@pytest.mark.parametrize("rule", ["diminishing", "constant"])
def test_the_mean_of_late_iterates_nears_the_optimum(rule):
    homes = list(load_scenario("paper-example-3", meters=6).households)
    prices = np.random.default_rng(0).uniform(0.5, 1.5, 24)
    near = schedules(homes, prices, "earliest", solver="subgradient", steps=Steps(rule))
    assert max(day.iterates.count for day in near) == Steps.iterations
    for household, day, exact in zip(
        homes, near, schedules(homes, prices, "earliest"), strict=True
    ):
        assert day.payoff == pytest.approx(exact.payoff, abs=2e-3)
        assert day.load_kwh == pytest.approx(exact.load_kwh, abs=0.02)
        assert day.load_kwh.max() <= household.limit_kw + 1e-9


@pytest.mark.parametrize("ties", ["spread", "earliest"])
def test_with_no_limit_the_first_iterate_is_exact(ties):
    random = np.random.default_rng(4)
    homes = [
        home(HORIZON, **awkward_home(random, HORIZON).table() | {"limit_kw": None})
        for _ in range(12)
    ]
    for _ in range(8):
        prices = awkward_prices(random, HORIZON.slots)
        near = schedules(homes, prices, ties, solver="subgradient")
        for day, exact in zip(near, schedules(homes, prices, ties), strict=True):
            assert day.iterates.count == 1
            assert day.load_kwh == pytest.approx(exact.load_kwh)


def test_eq_25_needs_no_iteration():
    household = home(HORIZON, limit_kw=1.5, background_kwh=0.5, elastic=[heater()])
    day = schedule(household, [0.05] * 4 + [0.2] * 4, "spread", solver="subgradient")
    assert day.iterates.count == 1
    assert day.load_kwh == pytest.approx([1.5] * 4 + [1.0] * 4)


def test_the_history_shows_iterates_that_pass_the_limit_and_a_mean_that_keeps_to_it():
    household = home(HORIZON, limit_kw=3, shiftable=[job("car", 4, 4, "0-2")])
    steps = Steps("constant", size=0.01, iterations=400, history=True)
    day = schedule(household, np.arange(1, 9) / 10, "earliest", solver="subgradient", steps=steps)
    assert day.iterates.multipliers.shape == (400, 8)
    assert day.iterates.load_kwh.max(axis=1).min() == 4
    assert day.iterates.mean_load_kwh[-1] == pytest.approx(day.load_kwh)
    assert day.load_kwh[:2] == pytest.approx([3, 1], abs=0.03)
