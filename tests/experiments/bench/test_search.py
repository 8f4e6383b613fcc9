import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from experiments.bench import search
from experiments.bench.markets import awkward_markets, solvable_market
from experiments.bench.search_cases import read_cases
from experiments.studies.oracle import optimal_profit
from shared.errors import InputError
from tests.retailer_agent.small_markets import ask_kwh, meters

CASES = Path(__file__).parents[2] / "cases"


def test_a_case_with_no_recorded_answer_is_solved_by_the_oracle(tmp_path):
    shutil.copy(CASES / "market-12.json", tmp_path)
    [computed] = read_cases(tmp_path)
    (tmp_path / "markets.expected.json").write_text('{"market-12.json": {"optimal_profit": 7}}')
    [recorded] = read_cases(tmp_path)
    assert (computed.optimum, recorded.optimum) == (pytest.approx(4880.249, abs=1e-3), 7)


def test_a_folder_with_no_cases_is_refused(tmp_path):
    with pytest.raises(InputError, match="has no scenario files"):
        search.measure(tmp_path)


def test_a_folder_is_held_to_its_own_best_known_values(tmp_path):
    scenario = {
        "format": 1,
        "horizon": {"slots": 6},
        "retailer": {
            "price_min": 0.1,
            "price_max": 0.4,
            "revenue_neutral_to": 0.25,
            "cost_quadratic": 0.01,
        },
        "households": [
            {
                "id": "a",
                "shiftable": [
                    {"name": "car", "energy_kwh": 6, "max_kw": 6, "window": ["00:00", "06:00"]}
                ],
            }
        ],
    }
    (tmp_path / "car.json").write_text(json.dumps(scenario))
    # Spread over six hours, the car costs 0.06 and pays at most the baseline's 1.50.
    sloped = {"file": "car.json", "overrides": {"retailer.price_slope": 0.001}}
    known = {
        "car.json": {"profit": 1.44, "peak_kw": 1},
        "too high": sloped | {"profit": 2, "peak_kw": 0.5},
    }
    (tmp_path / "best-known.json").write_text(json.dumps(known))
    met = [each.met for each in search.measure(tmp_path, seeds=1)]
    assert met == [True, True, None, None, False, False, True, True]
    (tmp_path / "best-known.json").write_text('{"car.json": {"profit": "1"}}')
    with pytest.raises(InputError, match=r'best-known\.json: "car\.json": profit is "1"'):
        read_cases(tmp_path)


def test_hits_count_only_the_optimum_and_a_capped_rival_is_marked(monkeypatch):
    monkeypatch.setattr(search, "MOST_SAPC_ROUNDS", 50)
    scenario = solvable_market("steep", 8, seed=1, homes=5)
    trial, optimum = (
        search.SearchTrial(scenario),
        optimal_profit(scenario.market, scenario.households),
    )
    hits, rounds, batched = search.against_optimum(trial, optimum, seeds=2)
    assert (hits.value, hits.met) == (2, True)
    assert (rounds.baseline_value, rounds.met, "lower bound" in rounds.note) == (50, False, True)
    assert rounds.value < batched.baseline_value <= 50
    hits, *_ = search.against_optimum(trial, optimum + 1, seeds=1)
    assert (hits.value, hits.met) == (0, False)


def test_one_household_earns_more_than_under_algorithm_2():
    scenario = next(each for each in awkward_markets(1) if each.name == "one household")
    measurement = search.against_sapc(search.SearchTrial(scenario))
    assert measurement.met
    assert measurement.value > measurement.baseline_value


def test_the_awkward_markets_are_as_awkward_as_they_say():
    markets = {scenario.name: scenario for scenario in awkward_markets(1)}
    tight = markets["binding limits"].households
    free = [replace(home, limit_kw=None) for home in tight]
    loads = [ask_kwh(meters(homes), np.full(24, 1.5), "earliest") for homes in (tight, free)]
    assert np.abs(loads[0] - loads[1]).max() > 0.05 * loads[1].mean()
    windows = [a.window for home in markets["wrapping windows"].households for a in home.shiftable]
    assert sum(end < start for start, end in windows) > len(windows) / 3
