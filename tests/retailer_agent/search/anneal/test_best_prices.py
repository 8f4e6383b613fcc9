import itertools

import numpy as np
import pytest

from retailer_agent.market import Market
from retailer_agent.search.anneal.best_prices import (
    SAME_LEVEL,
    PriceGrid,
    backward_pass,
    choose_points,
    new_order,
)
from retailer_agent.search.anneal.terms import market_terms
from shared.horizon import Horizon


@pytest.mark.parametrize("seed", range(10))
def test_an_order_gets_the_best_of_all_prices_that_keep_it(seed):
    rng, size, points = np.random.default_rng(seed), 4, 5
    market = Market(
        horizon=Horizon(size, 60),
        price_min=0,
        price_max=1,
        cost_quadratic=0.1,
        cost_cubic=0.01,
        wholesale=rng.random(size),
        export_price=rng.random(size),
    )
    terms = market_terms(market, None, export_kwh=rng.random(size))
    grid = PriceGrid(np.sort(rng.random(points)), rng.uniform(-2, 5, (size, points)), np.zeros(3))
    gap = np.array([0, *rng.choice([SAME_LEVEL, 0, 1], size - 1), 0])
    order = new_order(size, points)
    order = order._replace(slots=rng.permutation(size), gap=gap, load_kwh=rng.random(size))

    def profit(by_slot):
        kwh = grid.demand_kwh[np.arange(size), by_slot] + order.load_kwh
        return market.profit(grid.prices[by_slot], kwh, terms.export_kwh)

    def keeps_order(by_slot):
        rises = np.diff(by_slot[order.slots])
        return np.where(gap[1:-1] == SAME_LEVEL, rises == 0, rises >= gap[1:-1]).all()

    every = map(np.array, itertools.product(range(points), repeat=size))
    best = max(profit(by_slot) for by_slot in every if keeps_order(by_slot))

    chosen = np.zeros(size, dtype=np.int64)
    assert choose_points(terms, grid, order, chosen) == pytest.approx(best)
    assert keeps_order(chosen)
    assert profit(chosen) == pytest.approx(best)
    above = np.zeros((size + 1, points + 1))
    above[:-1, -1] = -np.inf
    backward_pass(order, 0, size, above)
    assert above[0, 0] == pytest.approx(best)
