import json
from pathlib import Path

import numpy as np
import pytest

from experiments.bench.convex import ConeProgram
from experiments.scenarios.loading import load_scenario
from meter_agent.solver.fleet import Fleet
from meter_agent.solver.schedule import outcomes, schedule, schedules
from shared.errors import InputError
from shared.horizon import Horizon
from tests.meter_agent.homes import assert_feasible, awkward_home, awkward_prices, heater, home, job

CASES = Path(__file__).parents[2] / "cases"
FOUR = Horizon(4, 60)


def test_tight_homes_match_their_independent_answers():
    homes = load_scenario(CASES / "tight-homes.json").households
    for answer in json.loads((CASES / "tight-homes.expected.json").read_text()):
        for household, day in zip(
            homes, schedules(homes, answer["prices"], "earliest"), strict=True
        ):
            expected = answer["households"][household.id]
            assert day.payoff == pytest.approx(expected["payoff"], abs=1e-5)
            assert day.load_kwh == pytest.approx(expected["load_kwh"], abs=1e-3)


@pytest.mark.parametrize("horizon", [Horizon(3, 60), Horizon(12, 30), Horizon(24, 60)], ids=str)
def test_awkward_homes_reach_the_payoff_that_clarabel_finds(horizon):
    random = np.random.default_rng(horizon.slots)
    at_limit = 0
    for _ in range(40):
        household = awkward_home(random, horizon)
        program = ConeProgram(household)
        for ties in ("spread", "earliest"):
            prices = awkward_prices(random, horizon.slots)
            day, answer = schedule(household, prices, ties), program.solve(prices, tolerance=1e-9)
            assert_feasible(household, day)
            tolerance = 1e-5 if answer.status == "Solved" else 1e-2
            assert day.payoff == pytest.approx(answer.payoff, abs=tolerance)
            at_limit += day.load_kwh.max() > household.limit_kw * horizon.slot_hours - 1e-9
    assert at_limit > 40


@pytest.mark.parametrize(
    ("window", "ties", "expected"),
    [
        ("0-4", "earliest", [2, 1, 0, 0]),
        ("3-2", "earliest", [1, 0, 0, 2]),
        ("3-2", "spread", [1, 1, 0, 1]),
        ("0:30-3", "earliest", [1, 2, 0, 0]),
        ("0:30-3", "spread", [0.6, 1.2, 1.2, 0]),
    ],
)
def test_tie_rules(window, ties, expected):
    day = schedule(home(FOUR, shiftable=[job("car", 3, 2, window)]), 0.2, ties)
    assert day.load_kwh == pytest.approx(expected)


@pytest.mark.parametrize(
    ("ties", "expected"), [("earliest", [0.5, 0, 0.5, 3]), ("spread", [1.75, 0, 0.5, 1.75])]
)
def test_a_tie_rule_holds_around_a_full_slot(ties, expected):
    household = home(
        FOUR, limit_kw=4, background_kwh=[0, 0, 3.5, 0], shiftable=[job("car", 4, 3, "2-1")]
    )
    assert schedule(household, 0.2, ties).appliances[0].kwh == pytest.approx(expected)


@pytest.mark.parametrize(
    ("ties", "car", "tank"),
    [
        ("earliest", [2, 1.5, 0, 0], [0, 0, 1.5, 0]),
        ("spread", [2, 0.5, 0.5, 0.5], [0, 0, 0.75, 0.75]),
    ],
)
def test_a_tie_rule_holds_when_the_limit_binds_at_another_price(ties, car, tank):
    jobs = [job("car", 3.5, 3, "0-4"), job("tank", 1.5, 2, "2-4")]
    day = schedule(home(FOUR, limit_kw=2, shiftable=jobs), [0.1, 0.2, 0.2, 0.2], ties)
    assert [a.kwh for a in day.appliances] == [pytest.approx(car), pytest.approx(tank)]


@pytest.mark.parametrize("utility", ["log", "reciprocal"])
def test_an_appliance_of_zero_weight_runs_only_when_paid(utility):
    household = home(FOUR, elastic=[heater(utility=utility, weight=0, offset=0)])
    day = schedule(household, [0.1, 0, -1e-9, -1], "spread")
    assert day.load_kwh.tolist() == [0, 0, 2, 2]
    assert day.utility == 0


def test_an_appliance_of_zero_weight_gives_way_first():
    elastic = [heater("dump", weight=0), heater(weight=1e-9, offset=1e-5)]
    day = schedule(home(FOUR, limit_kw=3, elastic=elastic), -0.1, "spread")
    assert [a.kwh[0] for a in day.appliances] == pytest.approx([1, 2])


def test_a_zero_offset_shares_the_room_by_weight_and_stays_finite_with_none():
    elastic = [heater(weight=1, offset=0), heater("lamp", weight=3, offset=0)]
    household = home(FOUR, limit_kw=1, background_kwh=[0, 0, 0, 1], elastic=elastic)
    day = schedule(household, [8, 0.1, 0, 0.1], "spread")
    assert day.appliances[0].kwh == pytest.approx([0.125, 0.25, 0.25, 0])
    assert np.isfinite(day.payoff)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_currency_unit_changes_no_schedule(scale):
    random = np.random.default_rng(5)
    for _ in range(20):
        household, prices = awkward_home(random, FOUR), random.uniform(0.1, 2, 4)
        table = household.table()
        for entry in table.get("elastic", []):
            entry["weight"] = (np.array(entry["weight"]) * scale).tolist()
        scaled = schedule(home(FOUR, **table), prices * scale, "spread")
        assert scaled.load_kwh == pytest.approx(schedule(household, prices, "spread").load_kwh)


def test_outcomes_are_those_of_each_home_alone():
    random = np.random.default_rng(1)
    homes = [awkward_home(random, FOUR) for _ in range(15)] + [home(FOUR)]
    prices = [0.3, 0.3, -0.1, 1]
    many = outcomes(Fleet(homes, compiled=False), prices, "spread")
    for index, household in enumerate(homes):
        day = schedule(household, prices, "spread")
        shifted = sum((a.kwh for a in day.appliances if a.kind == "shiftable"), np.zeros(4))
        assert many.shiftable_kwh[index] == pytest.approx(shifted)
        assert many.load_kwh[index] == pytest.approx(day.load_kwh)
        assert (many.bill[index], many.payoff[index]) == pytest.approx((day.bill, day.payoff))


@pytest.mark.parametrize(
    ("prices", "ties", "message"),
    [([1, 2], "spread", "2 values"), (np.inf, "spread", "prices is inf"), (1, "first", "ties is")],
)
def test_bad_arguments_are_input_errors(prices, ties, message):
    with pytest.raises(InputError, match=message):
        schedule(home(), prices, ties)
