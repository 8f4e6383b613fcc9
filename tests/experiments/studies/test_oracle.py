import json
from dataclasses import replace
from pathlib import Path

import pytest

from experiments.scenarios.loading import load_scenario
from experiments.studies.oracle import optimal_profit
from meter_agent.model.windows import Window
from shared.errors import InputError
from tests.retailer_agent.small_markets import brute_force_profit, meters, random_market

CASES = Path(__file__).parents[2] / "cases"


@pytest.mark.parametrize("seed", range(12))
def test_it_equals_brute_force(seed):
    market, homes = random_market(seed, *((4, 12) if seed % 2 else (3, 30)), plain=True)
    best = brute_force_profit(market, meters(homes))
    assert optimal_profit(market, homes) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("kind", ["", "-steep", "-evening"])
def test_it_equals_the_independently_computed_optimum(kind):
    name = f"market-12{kind}.json"
    scenario = load_scenario(CASES / name)
    expected = json.loads((CASES / "markets.expected.json").read_text())[name]["optimal_profit"]
    assert optimal_profit(scenario.market, scenario.households) == pytest.approx(expected, abs=1e-3)


def test_it_refuses_what_it_cannot_solve():
    market, (home, *_) = random_market(0, 4, 12, plain=True)
    overnight = replace(home.shiftable[0], window=Window(180, 60))
    for terms, household, reason in [
        (replace(market, ties="spread"), home, "earliest"),
        (replace(market, peak_charge_per_kw=1), home, "peak charge"),
        (replace(market, price_tick=1e-6), home, "ticks"),
        (replace(market, price_slope=0.002), home, "price_slope"),
        (market, replace(home, solar_kwh=home.background_kwh), "only the paper's appliances"),
        (market, replace(home, controller="habit"), "habit"),
        (market, replace(home, limit_kw=2.0), "may bind"),
        (market, replace(home, shiftable=(overnight,)), "wraps"),
    ]:
        with pytest.raises(InputError, match=reason):
            optimal_profit(terms, [household])
