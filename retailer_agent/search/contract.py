"""What a negotiation asks of a search."""

from typing import Protocol

import numpy as np

from retailer_agent.accounts import Settlement
from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from shared.arrays import FloatArray, IntArray

# A search weighs a kW beyond `limit_kw` as this many kWh at the highest price: far more than
# moving load can earn, so that the limit comes first.
_OVERLOAD_HOURS = 100.0


class TickSearch(Protocol):
    """Tariffs are rows of ticks, answered under the market's ties, slope and export price."""

    expected_rounds: int
    temperature: float | None

    def propose(self, room: int) -> IntArray | None:
        """At most `room` tariffs, or None once the search has finished."""

    def tell(self, ticks: IntArray, answers: Settlement, neutrality: Neutrality | None) -> None:
        """Take the answers: first to the tariffs proposed, then to others of the same round."""


def overload_penalty_per_kw(market: Market) -> float:
    """What a search takes off the profit for each kW beyond `limit_kw`."""
    return _OVERLOAD_HOURS * max(abs(market.price_min), abs(market.price_max), market.price_tick)


def merit(market: Market, answers: Settlement, neutrality: Neutrality | None) -> FloatArray:
    """Profit less the overload's penalty; minus infinity where neutrality or the share fails."""
    value = answers.profit - overload_penalty_per_kw(market) * answers.overload_kw
    if neutrality is not None:
        value[~neutrality.allows(answers.prices, answers.profit)] = -np.inf
    return value


def neutral_tick(market: Market) -> int:
    """The highest flat price on the grid that is revenue neutral."""
    if market.revenue_neutral_to is None:
        return market.top_tick
    tick = market.ticks_near(np.array(market.revenue_neutral_to))
    return int(tick) - int(market.prices_at(tick) > market.revenue_neutral_to)
