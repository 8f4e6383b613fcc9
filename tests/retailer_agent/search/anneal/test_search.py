import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from experiments.bench.markets import KINDS, solvable_market
from experiments.scenarios.loading import load_scenario
from experiments.studies.oracle import optimal_profit
from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation, SearchOptions
from retailer_agent.search.anneal import hill_climb, order_annealing, window_fit, windows
from shared.horizon import Horizon
from shared.protocol.batch import most_candidates
from shared.protocol.totals import Totals
from tests.retailer_agent.small_markets import brute_force_profit, meters, random_market

ROOT = Path(__file__).parents[4]
CASES = ROOT / "tests" / "cases"
EXPECTED = json.loads((CASES / "markets.expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_it_finds_the_independently_computed_optimum(name):
    scenario = load_scenario(CASES / name)
    outcome = Negotiation(scenario.market).run(meters(scenario.households))
    assert outcome.final.profit == pytest.approx(EXPECTED[name]["optimal_profit"], abs=0.01)
    assert outcome.baseline.profit == pytest.approx(EXPECTED[name]["best_flat_profit"], abs=0.01)
    assert (outcome.stopped, outcome.rounds <= 20) == ("converged", True)


@pytest.mark.parametrize(("slots", "homes"), [(12, 100), (16, 8)])
@pytest.mark.parametrize("kind", KINDS)
def test_it_matches_the_oracle_on_generated_markets(kind, slots, homes):
    scenario = solvable_market(kind, slots, seed=7, homes=homes)
    outcome = Negotiation(scenario.market).run(meters(scenario.households))
    optimum = optimal_profit(scenario.market, scenario.households)
    assert outcome.final.profit == pytest.approx(optimum, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_it_matches_the_oracle_where_the_best_prices_lie_far_apart(seed):
    market, homes = random_market(seed, 12, 100, plain=True)
    outcome = Negotiation(market).run(meters(homes))
    assert outcome.final.profit == pytest.approx(optimal_profit(market, homes), abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_it_matches_brute_force_with_limits_wraps_spread_peaks_and_neutrality(seed):
    market, homes = random_market(seed, 4, 10)
    answer = meters(homes)
    outcome = Negotiation(market).run(answer)
    best = max(brute_force_profit(market, answer), outcome.baseline.profit)
    assert outcome.final.profit == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_it_beats_algorithm_2_on_a_fine_tick_with_a_fiftieth_of_the_rounds(seed):
    market, homes = random_market(seed, 10, 300_000)
    answer = meters(homes)
    outcome = Negotiation(market).run(answer)
    rival = Negotiation(market, SearchOptions(search="sapc", max_rounds=50 * outcome.rounds))
    assert outcome.final.profit >= rival.run(answer).final.profit


def test_small_rounds_reach_the_same_optimum():
    market, homes = random_market(1, 8, 30, plain=True)
    negotiation = Negotiation(market, SearchOptions(batch=5))
    outcome = negotiation.run(meters(homes))
    assert outcome.final.profit == pytest.approx(optimal_profit(market, homes), abs=1e-3)
    assert max(record.candidates for record in outcome.history[8:]) == 5


@pytest.mark.parametrize("batch", [4, 16])
def test_a_few_small_rounds_already_give_most_of_the_gain(batch):
    scenario = solvable_market("steep", 12, seed=1, homes=20)
    market, homes = scenario.market, scenario.households
    outcome = Negotiation(market, SearchOptions(batch=batch, max_rounds=8)).run(meters(homes))
    possible = optimal_profit(market, homes) - outcome.baseline.profit
    assert outcome.final.profit - outcome.baseline.profit > possible / 2


def test_yesterdays_prices_count_from_the_first_round():
    market, homes = random_market(1, 8, 30, plain=True)
    answer = meters(homes)
    yesterday = Negotiation(market).run(answer).final
    cold = Negotiation(market, SearchOptions(max_rounds=1)).run(answer)
    warm = Negotiation(market, SearchOptions(max_rounds=1, start_prices=yesterday.prices))
    assert warm.run(answer).final.profit == yesterday.profit > cold.final.profit


def test_a_day_of_five_minute_slots_gets_each_slots_own_best_price():
    best = np.linspace(0.3, 0.7, 288).round(2)
    market = Market(horizon=Horizon(288, 5), price_min=0, price_max=1, price_tick=0.01)
    negotiation = Negotiation(market, SearchOptions(max_rounds=3))
    outcome = negotiation.run(
        lambda b: Totals.of_home(np.rint(1e6 * (2 * best - b.prices)).astype(np.int64))
    )
    assert outcome.final.prices == best.tolist()
    assert max(record.candidates for record in outcome.history) <= most_candidates(288)


def test_answers_that_follow_no_model_still_end_in_the_best_of_them():
    market, _ = random_market(0, 8, 30, plain=True)
    rng, profits = np.random.default_rng(0), []

    def noise(batch):
        demand_milliwh = rng.integers(0, 10_000_000, batch.prices.shape)
        lawful = np.array(batch.ties) == market.ties
        profits.extend(market.profit(batch.prices, demand_milliwh / 1e6)[lawful])
        return Totals.of_home(demand_milliwh)

    outcome = Negotiation(market).run(noise)
    assert outcome.final.profit == pytest.approx(max(profits))
    assert outcome.rounds <= 20


def candidates_asked():
    market, homes = random_market(5, 16, 300, plain=True)
    market, answer, asked = replace(market, ties="spread"), meters(homes), []

    def record(batch):
        asked.append(batch.prices.tolist())
        return answer(batch)

    Negotiation(market, SearchOptions(seed=3, max_rounds=3)).run(record)
    return asked


def test_another_process_with_more_threads_asks_the_same_candidates():
    here = candidates_asked()
    code = f"from {__name__} import candidates_asked; print(candidates_asked())"
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "PYTHONHASHSEED": "1"}
    there = subprocess.check_output([sys.executable, "-c", code], env=environment, cwd=ROOT)
    assert json.loads(there) == here


def test_no_round_compiles_anything_that_the_constructor_did_not():
    market, homes = random_market(6, 6, 3000)
    market = replace(market, revenue_neutral_to=1, peak_charge_per_kw=1, cost_weight=1)
    Negotiation(market).run(meters(homes))
    kernels = [window_fit._respond, window_fit._correlate, windows._fill_tariffs]
    kernels += [order_annealing.anneal_order, hill_climb._climb]
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 5
