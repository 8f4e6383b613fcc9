import itertools
from dataclasses import replace

import numpy as np
import pytest

from experiments.report.crowd import Crowd, sample
from experiments.report.stress import Stressed, failed_cases, stress
from experiments.scenarios.loading import load_scenario
from meter_agent.solver.fleet import Fleet
from tests.experiments.report.runs import cheap_nights, equipped, home

PRICES = [0.12] * 3 + [0.22] * 9


def answered(homes, market, prices=PRICES):
    batch = market.batch(prices)
    return market.settle(batch, Fleet(homes, compiled=True).totals(batch)).accounts(0)


@pytest.fixture(scope="module")
def street():
    tables = [equipped("a"), *(home(f"h{n}", car_kwh=2.0 * n) for n in range(1, 4))]
    tables.append(home("set", car_kwh=9.0) | {"controller": "habit"})
    scenario = cheap_nights(homes=tables, price_slope=0.01, export_price=0.06)
    homes, market = list(scenario.households), scenario.market
    return (
        homes,
        market,
        stress(Crowd(homes, compiled=True), market, answered(homes, market), "spread", 0.2),
    )


@pytest.mark.parametrize(
    ("case", "controller", "how_many"),
    [
        ("all_cheapest", "cheapest", 5),
        ("fifth_cheapest", "cheapest", 1),
        ("half_habit", "habit", 3),
    ],
)
def test_a_case_is_what_that_many_homes_with_that_controller_answer(
    street, case, controller, how_many
):
    homes, market, cases = street
    days = []
    for chosen in itertools.combinations(homes, how_many):
        mix = [
            replace(h, controller=controller, habit_price=0.2) if h in chosen else h for h in homes
        ]
        days.append(answered(mix, market))
    assert cases[case].demand_kwh in [pytest.approx(day.demand_kwh, abs=1e-3) for day in days]
    assert cases[case].profit in [pytest.approx(day.profit, abs=1e-3) for day in days]
    assert cases[case].profit != pytest.approx(answered(homes, market).profit, abs=1e-3)


@pytest.mark.parametrize(("slope", "survives"), [(0.0, False), (0.01, True)])
def test_a_tick_of_noise_undoes_a_plateau_unless_there_is_a_slope(slope, survives):
    overrides = {"retailer.price_slope": slope, "generate.car_share": 0.6}
    scenario = load_scenario("neighbourhood", meters=30, overrides=overrides)
    homes, market = list(scenario.households), scenario.market
    baseline = answered(homes, replace(market, ties="earliest", price_slope=0.0), [0.25] * 48)
    tariff = answered(homes, market, [0.22] * 13 + [0.26] * 35)
    cases = stress(Crowd(homes), market, tariff, "spread", 0.25)
    assert tariff.peak_kw < 0.8 * baseline.peak_kw
    assert ("tick_noise" not in failed_cases(baseline.peak_kw, tariff.peak_kw, cases)) == survives


def test_a_sample_gives_nearly_the_cases_of_all_the_homes():
    scenario = load_scenario("neighbourhood", meters=1200)
    homes, market = list(scenario.households), scenario.market
    tariff = answered(homes, market, [0.22] * 13 + [0.26] * 35)
    some = Crowd([homes[place] for place in sample(np.arange(1200), 400)], scale=3)
    whole, sampled = (
        stress(crowd, market, tariff, "spread", 0.25) for crowd in (Crowd(homes), some)
    )
    for name, case in whole.items():
        assert sampled[name].peak_kw == pytest.approx(case.peak_kw, rel=0.1)
        assert sampled[name].profit == pytest.approx(case.profit, rel=0.1)


def test_half_the_homes_need_make_only_their_part_of_the_cut():
    cases = dict.fromkeys(("tick_noise", "half_habit"), Stressed(92.0, 0.0, 0.0, []))
    assert failed_cases(100, 80, cases) == ["tick_noise"]
    assert failed_cases(100, 100, cases) == []
