"""The default search: batches of moves from the best tariff so far."""

import numpy as np

from retailer_agent.market import Market
from retailer_agent.search.contract import Neutrality, neutral_tick
from retailer_agent.search.moves import neighbour
from retailer_agent.search.options import SearchOptions
from shared.arrays import FloatArray, IntArray


class Anneal:
    def __init__(self, market: Market, options: SearchOptions) -> None:
        self._market = market
        self._batch = options.batch or 64
        self._rng = np.random.default_rng(options.seed)
        self._best = np.full(market.horizon.slots, neutral_tick(market))
        self._best_profit = -np.inf
        self._rounds = 0
        self.expected_rounds = 12
        self.temperature: float | None = None

    def propose(self, room: int) -> IntArray | None:
        if self._rounds == self.expected_rounds:
            return None
        top, count = self._market.top_tick, min(room, self._batch)
        return np.array([neighbour(self._best, top, self._rng) for _ in range(count)])

    def tell(self, ticks: IntArray, demand_kwh: FloatArray, neutrality: Neutrality | None) -> None:
        self._rounds += 1
        prices = self._market.prices_at(ticks)
        profits = self._market.profit(prices, demand_kwh)
        if neutrality is not None:
            profits[~neutrality.allows(prices)] = -np.inf
        if profits.max() > self._best_profit:
            self._best, self._best_profit = ticks[profits.argmax()], profits.max()
