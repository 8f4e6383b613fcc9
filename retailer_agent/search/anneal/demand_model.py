"""A model of total demand under any tariff."""

import numpy as np

from retailer_agent.constraints import Neutrality, equal_profit_margin
from retailer_agent.market import Market
from retailer_agent.search.anneal.answers import Answers
from retailer_agent.search.anneal.flat_curves import FlatCurves
from retailer_agent.search.anneal.windows import Windows, shiftable_kwh
from retailer_agent.search.contract import score
from shared.arrays import FloatArray, IntArray

# Shares of the spread of prices. They are many, since each leaves other slack in neutrality.
_FLATTENINGS = np.geomspace(0.01, 0.5, 24)


class DemandModel:
    """Flat curves plus windows, shifted slot by slot to agree with the best answer, its *anchor*.

    Exports, and what a slope adds to the bills, are taken to stay as they are at the anchor.
    """

    def __init__(
        self,
        market: Market,
        neutrality: Neutrality | None,
        curves: FlatCurves,
        windows: Windows,
        answers: Answers,
    ) -> None:
        self.market, self.neutrality = market, neutrality
        self.curves, self.windows = curves, windows
        self.anchor: IntArray = answers.ticks[answers.best]
        self.anchor_kwh: FloatArray = answers.demand_kwh[answers.best]
        self.export_kwh: FloatArray = answers.export_kwh[answers.best]
        self._squares_kwh2 = answers.squares_kwh2[answers.best]
        self.anchor_shiftable_kwh: FloatArray = shiftable_kwh(windows, self.anchor[None])[0]
        self.offset_kwh = self.anchor_kwh - curves.at(self.anchor) - self.anchor_shiftable_kwh

    def own_price_kwh(self, ticks: IntArray) -> FloatArray:
        """The demand that depends only on each slot's own price."""
        return np.asarray(self.curves.at(ticks) + self.offset_kwh)

    def demand_kwh(self, ticks: IntArray) -> FloatArray:
        return np.asarray(self.own_price_kwh(ticks) + shiftable_kwh(self.windows, ticks))

    def profit(self, ticks: IntArray) -> FloatArray:
        prices = self.market.prices_at(ticks)
        return self.market.profit(
            prices, self.demand_kwh(ticks), self.export_kwh, self._squares_kwh2
        )

    def score(self, ticks: IntArray) -> FloatArray:
        """Profit, less the penalties for what each tariff misses."""
        market, demand_kwh = self.market, self.demand_kwh(ticks)
        prices = market.prices_at(ticks)
        profit = market.profit(prices, demand_kwh, self.export_kwh, self._squares_kwh2)
        return score(market, self.neutrality, prices, profit, market.overload_kw(demand_kwh))

    def ranked(self, ticks: IntArray | list[IntArray]) -> IntArray:
        """The tariffs, the best first."""
        ticks = np.asarray(ticks)
        return np.asarray(ticks[np.argsort(-self.score(ticks), kind="stable")])

    def flatter(self, ticks: IntArray) -> IntArray:
        """Much flatter forms of a tariff that should earn practically as much, the flattest first.

        Where use does not answer to a price, the optimiser sets it anywhere for a trifling gain.
        """
        prices, middle = self.market.prices_at(ticks), int(np.median(ticks))
        # Scaled towards the middle price, or only cut off. Neither takes a price across it.
        away, shares = ticks - middle, _FLATTENINGS[:, None]
        scaled = np.sign(away) * np.ceil(np.abs(away) * shares)
        reach = np.ceil(np.abs(away).max() * shares)
        shapes = np.unique(np.concatenate((scaled, np.clip(away, -reach, reach))), axis=0)
        tariffs = middle + shapes[np.argsort(shapes.std(axis=1), kind="stable")].astype(np.int64)
        if self.neutrality is not None:
            profit = self.profit(ticks[None])[0]
            tariffs = np.array([self.neutrality.level(each, profit) for each in tariffs])
        margin = equal_profit_margin(float(prices @ self.anchor_kwh))
        return np.asarray(tariffs[self.score(tariffs) >= self.score(ticks[None])[0] - margin])
