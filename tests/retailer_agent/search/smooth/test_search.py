import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from experiments.bench.markets import suburb
from experiments.bench.search import SearchTrial
from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation, SearchOptions
from shared.horizon import Horizon
from shared.protocol.batch import most_candidates
from shared.protocol.totals import Totals
from tests.retailer_agent.small_markets import car_street


@pytest.mark.parametrize("options", [{"seed": 0}, {"seed": 1}, {"batch": 5}])
def test_it_reaches_what_a_continuous_optimiser_finds(options):
    market, answer = car_street(price_slope=0.004, price_tick=1e-5)
    negotiation = Negotiation(market, SearchOptions(**options))
    expected_rounds, outcome = negotiation.expected_rounds, negotiation.run(answer)
    neutrality = Neutrality(market, outcome.baseline)

    def loss(pence):
        batch = market.batch(pence / 100)
        return -market.settle(batch, answer(batch)).profit[0]

    neutral = {"type": "ineq", "fun": lambda pence: neutrality.saving(pence / 100)}
    best = minimize(loss, np.full(8, 24.0), constraints=neutral, options={"eps": 1e-3})
    flat = -loss(100 * market.prices_at(neutrality.lower(np.full(8, market.top_tick))))
    assert outcome.final.profit - flat >= 0.97 * (-best.fun - flat) > 0
    assert (negotiation.options.search, outcome.price_slope) == ("smooth", 0.004)
    assert outcome.rounds <= (expected_rounds if "batch" in options else 10)


@pytest.mark.parametrize("drift", [0, 0.01])
def test_among_real_devices_it_beats_algorithm_2_and_its_cut_survives_noise(drift):
    trial = SearchTrial(suburb("mixed", {"generate.cheapest_share": 0.1}), drift=drift)
    outcome, rival = trial.negotiate(), trial.negotiate(search="sapc", max_rounds=20)
    assert trial.true_profit(outcome) > trial.true_profit(rival)
    cut_kw = outcome.baseline.peak_kw - outcome.final.peak_kw
    assert outcome.baseline.peak_kw - trial.noisy_peak_kw(outcome) > 0.6 * cut_kw > 0


def test_a_limit_holds_for_exports_too():
    market = Market(horizon=Horizon(4, 60), price_min=0, price_max=1, price_slope=0.01)

    def answer(batch):
        return Totals.of_home(np.rint(1e6 * ([12, 12, -2, 12] - 10 * batch.prices)).astype(int))

    market = replace(market, wholesale=(0, 0, 0.5, 0))
    assert min(Negotiation(market).run(answer).final.demand_kwh) < -8
    final = Negotiation(replace(market, limit_kw=(7,) * 4)).run(answer).final
    assert -7 <= min(final.demand_kwh) < -6.8


def test_one_round_already_beats_the_baseline_and_yesterdays_prices_count():
    market, answer = car_street(price_slope=0.004)
    yesterday = Negotiation(market).run(answer).final
    cold = Negotiation(market, SearchOptions(max_rounds=1)).run(answer)
    warm = Negotiation(market, SearchOptions(max_rounds=1, start_prices=yesterday.prices))
    assert warm.run(answer).final.profit >= yesterday.profit > cold.final.profit
    assert cold.final.profit > cold.baseline.profit


def test_a_day_of_five_minute_slots_keeps_within_a_message():
    market = Market(
        horizon=Horizon(288, 5), price_min=0, price_max=1, price_slope=0.01, revenue_neutral_to=0.5
    )
    negotiation = Negotiation(market, SearchOptions(max_rounds=3))
    outcome = negotiation.run(lambda batch: Totals.of_home((1e6 * (1 - batch.prices)).astype(int)))
    assert max(record.candidates for record in outcome.history) <= most_candidates(288)


def test_it_loads_neither_numba_nor_scipy():
    code = """
import sys
from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation
from shared.horizon import Horizon
from shared.protocol.totals import Totals
market = Market(horizon=Horizon(3, 60), price_min=0, price_max=1, price_slope=0.01)
Negotiation(market).run(lambda batch: Totals.of_home((1e6 * (1 - batch.prices)).astype(int)))
print({"numba", "scipy"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
