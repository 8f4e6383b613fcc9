"""Long moves, for what a local model cannot see.

A battery lies idle until a gap in the prices pays for its losses and wear, and a home that exports
feels no price until it falls below the export price. Short of that the Jacobian shows nothing, so a
limit can look out of reach when it is not, and a better tariff can lie beyond a worse one.
"""

import numpy as np

from retailer_agent.accounts import Settlement
from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from shared.arrays import FloatArray, IntArray

_LENGTHS = (0.04, 0.08, 0.16, 0.32, 0.64)  # shares of the range of prices
_EXTREME = 0.5  # of the furthest that any slot's marginal cost lies from the median


def leaps_for_limit(
    market: Market, neutrality: Neutrality | None, centre: Settlement
) -> list[IntArray]:
    """The centre with the slots beyond the limit made dearer, or cheaper where homes feed in."""
    demand_kwh = centre.demand_kwh[0]
    over = np.abs(demand_kwh) / market.horizon.slot_hours > np.array(market.limit_kw)
    return _leaps(market, neutrality, centre, np.sign(demand_kwh) * over)


def leaps_for_cost(
    market: Market, neutrality: Neutrality | None, centre: Settlement
) -> list[IntArray]:
    """The centre with the slots whose supply is by far the dearest or cheapest priced to match."""
    costs = market.marginal_cost(centre.demand_kwh[0])
    away = costs - np.median(costs)
    extreme = np.abs(away) > _EXTREME * np.abs(away).max()
    return _leaps(market, neutrality, centre, np.sign(away) * extreme)


def _leaps(
    market: Market, neutrality: Neutrality | None, centre: Settlement, signs: FloatArray
) -> list[IntArray]:
    moves = np.outer(_LENGTHS, market.top_tick * signs).round().astype(np.int64)
    tariffs = np.clip(market.ticks_near(centre.prices) + moves, 0, market.top_tick)
    if neutrality is None:
        return list(tariffs)
    return [neutrality.level(each, centre.profit[0]) for each in tariffs]
