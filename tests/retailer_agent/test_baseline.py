from dataclasses import replace

import numpy as np
import pytest

from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation, SearchOptions
from shared.horizon import Horizon
from shared.protocol.totals import Totals
from tests.retailer_agent.small_markets import ask_kwh, meters, random_market

ONLY_THE_BASELINE = SearchOptions(search="sapc", max_iterations=1)


def best_flat_profit(market, answer):
    prices = market.prices_at(np.arange(market.top_tick + 1))[:, None]
    prices = prices.repeat(market.horizon.slots, axis=1)
    return market.profit(prices, ask_kwh(answer, prices, "earliest")).max()


@pytest.mark.parametrize("top_tick", [1, 100, 30_000])
@pytest.mark.parametrize("seed", range(8))
def test_it_is_the_best_flat_price_on_the_grid(seed, top_tick):
    market, homes = random_market(seed, 3, top_tick)
    market = replace(market, revenue_neutral_to=None)
    # With less load that cannot be shed, the best price lies inside the range.
    answer = meters([replace(h, background_kwh=0 * h.background_kwh, shiftable=()) for h in homes])
    outcome = Negotiation(market, ONLY_THE_BASELINE).run(answer)
    assert outcome.baseline.profit == pytest.approx(best_flat_profit(market, answer), abs=1e-5)
    assert outcome.rounds <= 12


def test_a_narrow_peak_beats_a_broad_one_that_the_first_sweep_prefers():
    market = Market(horizon=Horizon(1, 60), price_min=0, price_max=1, price_tick=0.001)

    def answer(batch):
        return Totals.of_home(np.where(batch.prices <= 0.333, 3_100_000, 1_000_000))

    assert Negotiation(market, ONLY_THE_BASELINE).run(answer).baseline.prices == [0.333]


def test_todays_price_may_lie_off_the_grid_but_only_as_the_baseline():
    market, homes = random_market(1, 6, 30, plain=True)
    market, answer = replace(market, revenue_neutral_to=1.4321, ties="spread"), meters(homes)
    outcome = Negotiation(market).run(answer)
    flat = np.full(6, 1.4321)
    assert outcome.baseline == market.accounts(flat, ask_kwh(answer, flat, "earliest")[0])
    assert outcome.flat_spread == market.accounts(flat, ask_kwh(answer, flat, "spread")[0])
    assert outcome.final.prices == [round(price, 1) for price in outcome.final.prices]
