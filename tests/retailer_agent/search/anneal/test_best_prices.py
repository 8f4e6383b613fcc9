import itertools

import numpy as np
import pytest

from retailer_agent.search.anneal.best_prices import JOINED, Ladder, Order, Terms, descend, price


@pytest.mark.parametrize("seed", range(10))
def test_an_order_gets_the_best_of_all_prices_that_keep_it(seed):
    rng, size, rungs = np.random.default_rng(seed), 4, 5
    terms = Terms(rng.random(size), 0.1, 0.01, 0.0, np.zeros(size), 0.0, neutral=False)
    ladder = Ladder(np.sort(rng.random(rungs)), 5 * rng.random((size, rungs)), np.zeros(3))
    climb = np.array([0, *rng.choice([JOINED, 0, 1], size - 1), 0])
    order = Order(rng.permutation(size), climb, rng.random(size), np.zeros((size, rungs)))

    def profit(by_slot):
        kwh = ladder.demand_kwh[np.arange(size), by_slot] + order.load_kwh
        return ((ladder.prices[by_slot] - terms.wholesale) * kwh - kwh**2 / 10 - kwh**3 / 100).sum()

    def keeps_order(by_slot):
        rises = np.diff(by_slot[order.slots])
        return np.where(climb[1:-1] == JOINED, rises == 0, rises >= climb[1:-1]).all()

    every = map(np.array, itertools.product(range(rungs), repeat=size))
    best = max(profit(by_slot) for by_slot in every if keeps_order(by_slot))

    below, above = np.zeros((2, size + 1, rungs + 1))
    below[1:, 0] = above[:-1, -1] = -np.inf
    chosen = np.zeros(size, dtype=np.int64)
    assert price(terms, ladder, order, below, chosen) == pytest.approx(best)
    assert keeps_order(chosen)
    assert profit(chosen) == pytest.approx(best)
    descend(order, 0, size, above)
    assert above[0, 0] == pytest.approx(best)
