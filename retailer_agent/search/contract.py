"""What a negotiation asks of a search, and the one constraint that it hands over."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from retailer_agent.market import Market
from shared.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Neutrality:
    """Revenue neutrality: `demand_kwh`, the baseline's, must cost no more than at `flat_price`."""

    flat_price: float
    demand_kwh: FloatArray

    def excess(self, prices: FloatArray) -> FloatArray:
        """How much more the baseline's demand would cost under each tariff."""
        # Less a few units in the last place, so that an exact balance is not lost to rounding.
        rounding = 1e-14 * abs(self.flat_price)
        return np.asarray(((prices - self.flat_price - rounding) * self.demand_kwh).sum(axis=-1))

    def allows(self, prices: FloatArray) -> BoolArray:
        return np.asarray(self.excess(prices) <= 0)

    def lower(self, ticks: IntArray, market: Market) -> IntArray:
        """Lower all of each tariff's prices alike, by the least that makes it neutral."""
        while (excess := np.maximum(self.excess(market.prices_at(ticks)), 0)).any():
            per_tick = ((ticks > 0) * self.demand_kwh).sum(axis=-1) * market.price_tick
            fall = np.ceil(excess / np.maximum(per_tick, 1e-300)).astype(np.int64)
            ticks = np.maximum(ticks - fall[..., None], 0)
        return ticks


class Search(Protocol):
    """Tariffs are rows of ticks, answered under the market's tie rule."""

    expected_rounds: int
    temperature: float | None

    def propose(self, room: int) -> IntArray | None:
        """At most `room` tariffs, or None once the search has finished."""

    def tell(self, ticks: IntArray, demand_kwh: FloatArray, neutrality: Neutrality | None) -> None:
        """Take the answers: first to the tariffs proposed, then to others of the same round."""


def neutral_tick(market: Market) -> int:
    """The highest flat price on the grid that is revenue neutral."""
    if market.revenue_neutral_to is None:
        return market.top_tick
    tick = market.ticks_near(np.array(market.revenue_neutral_to))
    return int(tick) - int(market.prices_at(tick) > market.revenue_neutral_to)
