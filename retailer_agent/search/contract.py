"""What a negotiation asks of a search, and what the searches share."""

import functools
import sys
from contextlib import AbstractContextManager
from typing import Any, Protocol, cast

import numpy as np
from threadpoolctl import ThreadpoolController

from retailer_agent.accounts import Settlement
from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from shared.arrays import FloatArray, IntArray

# A search weighs a kW beyond `limit_kw` as this many kWh at the highest price: far more than
# moving load can earn, so that the limit comes first.
_OVERLOAD_HOURS = 100.0
_MISSING_SAVING_WEIGHT = 1.5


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


def score(
    market: Market,
    neutrality: Neutrality | None,
    prices: FloatArray,
    profit: FloatArray,
    overload_kw: FloatArray,
) -> FloatArray:
    """`merit` with a finite penalty, so that a near miss can guide a search.

    Lower prices would make up a missing saving at about its own cost, so the penalty is above that.
    """
    value = profit - overload_penalty_per_kw(market) * overload_kw
    if neutrality is not None:
        missing = np.maximum(neutrality.saving_owed(profit) - neutrality.saving(prices), 0)
        value -= _MISSING_SAVING_WEIGHT * (1 - market.household_share) * missing
    return np.asarray(value)


def one_blas_thread() -> AbstractContextManager[Any]:
    """The last digits of a product of matrices depend on how many threads share it."""
    limit = _thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
    return cast(AbstractContextManager[Any], limit)


@functools.cache
def _thread_pools(with_scipy: bool) -> ThreadpoolController:
    """A controller knows only the libraries loaded before it, and SciPy brings its own BLAS."""
    return ThreadpoolController()


def neutral_tick(market: Market) -> int:
    """The highest flat price on the grid that is revenue neutral."""
    if market.revenue_neutral_to is None:
        return market.top_tick
    tick = market.ticks_near(np.array(market.revenue_neutral_to))
    return int(tick) - int(market.prices_at(tick) > market.revenue_neutral_to)
