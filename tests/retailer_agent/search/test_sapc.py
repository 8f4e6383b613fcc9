import math
from dataclasses import replace

import numpy as np
import pytest

from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation, SearchOptions
from shared.horizon import Horizon
from shared.protocol.totals import Totals
from tests.retailer_agent.small_markets import brute_force_profit, meters, random_market


def run(market, answer, search="sapc", **options):
    negotiation = Negotiation(market, SearchOptions(search=search, **options))
    negotiation.run(answer)
    return negotiation


@pytest.mark.parametrize("neutral", [None, 1.4])
@pytest.mark.parametrize("search", ["sapc", "sapc-flat"])
def test_looking_ahead_gives_the_same_chain_in_fewer_rounds(search, neutral):
    market, homes = random_market(2, 6, 30, plain=True)
    market, answer = replace(market, revenue_neutral_to=neutral), meters(homes)
    options = {"seed": 5, "max_iterations": 400, "temperature": 0.1, "start_prices": [0.3] * 6}
    single, short, long = (run(market, answer, search, batch=n, **options) for n in (1, 7, 64))
    assert len(single.chain_profits) == 401
    assert len(set(single.chain_profits)) > 1
    assert single.chain_profits == short.chain_profits == long.chain_profits
    assert long.rounds <= short.rounds < single.rounds / 2


def test_slots_take_turns_and_the_temperature_falls_each_sweep():
    market = Market(horizon=Horizon(3, 60), price_min=0, price_max=1, price_tick=1e-6)
    start = [0.1, 0.2, 0.3]
    options = SearchOptions(search="sapc", batch=1, start_prices=start, temperature=2, epsilon=1.5)
    negotiation, chain = Negotiation(market, options), []
    assert negotiation.iterations == 3 * math.floor(math.exp(2 / 1.5)) == 9

    def nothing_drawn(batch):
        chain.append(batch.prices[0])
        return Totals.zero(*batch.prices.shape)

    history = negotiation.run(nothing_drawn).history
    assert chain[0].tolist() == start
    assert np.nonzero(np.diff(chain, axis=0))[1].tolist() == [0, 1, 2] * 3
    expected = [2] * 4 + [2 / math.log(2)] * 3 + [2 / math.log(3)] * 3
    assert [record.temperature for record in history] == expected


def test_steps_downhill_are_taken_as_often_as_the_paper_says():
    market = Market(horizon=Horizon(1, 60), price_min=0, price_max=1, price_tick=1)
    negotiation = run(
        market,
        lambda batch: Totals.of_home(np.full(batch.prices.shape, 1_000_000)),
        batch=1,
        temperature=8.0,
        epsilon=1e-3,
        max_iterations=4000,
    )
    # Between two prices whose profits differ by 1, the chain settles at Boltzmann's odds.
    odds = np.exp(-np.log(np.arange(2, 4002)) / 8)
    share_low = 1 - np.mean(negotiation.chain_profits)
    assert share_low == pytest.approx(np.mean(odds / (1 + odds)), abs=0.03)


def test_an_exploding_count_is_capped():
    market = Market(horizon=Horizon(24, 60), price_min=0, price_max=1)
    options = SearchOptions(search="sapc", temperature=1000, epsilon=1e-6, max_iterations=5000)
    assert Negotiation(market, options).iterations == 5000


def test_it_finds_the_optimum_of_a_tiny_market():
    market, homes = random_market(4, 2, 6, plain=True)
    answer = meters(homes)
    outcome = run(market, answer, temperature=3.0, max_iterations=500).outcome()
    assert outcome.final.profit == pytest.approx(brute_force_profit(market, answer))


def test_a_start_that_is_no_longer_neutral_is_lowered():
    market, homes = random_market(2, 4, 30, plain=True)
    market = replace(market, revenue_neutral_to=1.4)
    options = SearchOptions(search="sapc", start_prices=[9.0] * 4, max_iterations=8)
    negotiation = Negotiation(market, options)
    negotiation.tell(meters(homes)(negotiation.propose()))
    assert negotiation.propose().prices.tolist() == [[1.4] * 4]
