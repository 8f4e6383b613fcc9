"""Sums of answered moves, for demand that jumps.

A cycle, a minimum power or a controller that ignores the slope answers a price all at once, so
half a move does not give half its effect. Two moves in different slots still tend to give the sum
of theirs, and that is all that is assumed here.
"""

import numpy as np

from retailer_agent.accounts import Settlement
from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from retailer_agent.search.contract import overload_penalty_per_kw
from shared.arrays import IntArray

_SIZES = (1, 2, 3, 5, 8, 13)  # how many moves are summed; the more, the likelier that they clash


def combinations(
    market: Market, neutrality: Neutrality | None, answers: Settlement
) -> list[IntArray]:
    """The best sums of the moves from the first answer to the others, chosen greedily.

    Each is then raised or lowered as a whole until it just keeps neutrality and the share.
    """
    parts = answers.prices, answers.demand_kwh, answers.export_kwh, answers.squares_kwh2
    total, moves = [part[:1] for part in parts], [part - part[0] for part in parts]
    ticks = market.ticks_near(answers.prices)
    # A move's own slots are those that it changes apart from a shift of all prices.
    shifts = ticks - ticks[0]
    own = shifts != np.median(shifts, axis=1, keepdims=True).round()
    free, tariffs = own.any(axis=1), []
    free[0] = True  # the move that changes nothing, and ends the sum
    for size in range(1, max(_SIZES) + 1):
        sums = [now + move for now, move in zip(total, moves, strict=True)]
        profit = market.profit(*sums)
        value = profit - overload_penalty_per_kw(market) * market.overload_kw(sums[1])
        if neutrality is not None:
            value += neutrality.saving(sums[0])  # which levelling turns into profit
        best = int(np.where(free, value, -np.inf).argmax())
        if size in _SIZES or not best:
            summed = market.ticks_near(sums[0][best])
            tariffs.append(summed if neutrality is None else neutrality.level(summed, profit[best]))
        if not best:
            break
        total = [part[best : best + 1] for part in sums]
        free &= ~(own & own[best]).any(axis=1)
    return tariffs
