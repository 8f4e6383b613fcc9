"""The baseline: no slope, `earliest` ties, and today's flat price or else the most profitable."""

import itertools
from collections.abc import Sequence

import numpy as np

from retailer_agent.accounts import Accounts, Settlement
from retailer_agent.market import Market
from shared.protocol.ties import Ties

FIRST_SWEEP = 9
MOST_PER_ROUND = 16
# Prices are ruled out by a bound down to this share of their range, and then by looking nearby.
_RESOLUTION = 128


class Baseline:
    """Asks for flat prices until it knows the baseline and that price under `spread` ties.

    A `price` that is already settled, as by a panel of homes, is not searched for again.
    """

    def __init__(self, market: Market, price: float | None = None) -> None:
        self._market = market
        self._price = market.revenue_neutral_to if price is None else price
        self._answers: dict[Ties, dict[float, Accounts]] = {"earliest": {}, "spread": {}}

    def propose(self) -> list[tuple[float, Ties]]:
        """The flat prices still wanted; none once the baseline is certain."""
        market, earliest = self._market, self._answers["earliest"]
        if self._price is not None:
            prices = both = [self._price]
        elif not earliest:
            sweep = np.unique(np.linspace(0, market.top_tick, FIRST_SWEEP).round().astype(np.int64))
            prices = both = market.prices_at(sweep).tolist()
        else:
            prices = market.prices_at(np.array(self._open_ticks(), dtype=np.int64)).tolist()
            both = [max(earliest, key=lambda price: earliest[price].profit), *prices[:1]]
        wanted: list[tuple[float, Ties]] = [(price, "earliest") for price in prices]
        wanted += [(price, "spread") for price in both]
        return [(price, ties) for price, ties in wanted if price not in self._answers[ties]]

    def tell(self, answers: Settlement, ties: Sequence[Ties]) -> None:
        """Learn from the flat candidates of a round, whoever asked for them."""
        flat = (np.ptp(answers.prices, axis=1) == 0) & (answers.price_slope == 0)
        for row in np.flatnonzero(flat).tolist():
            accounts = answers.accounts(row)
            self._answers[ties[row]][accounts.prices[0]] = accounts

    def best(self) -> tuple[Accounts, Accounts]:
        """The baseline so far, and the same price under `spread` ties."""
        earliest, spread = self._answers["earliest"], self._answers["spread"]
        price = self._price
        if price is None:
            price = max((p for p in earliest if p in spread), key=lambda p: earliest[p].profit)
        return earliest[price], spread[price]

    def _open_ticks(self) -> list[int]:
        """Ticks that may yet beat the best flat price, the likeliest first."""
        prices, answers = zip(*sorted(self._answers["earliest"].items()), strict=True)
        ticks = self._market.ticks_near(np.array(prices)).tolist()
        profits = [answer.profit for answer in answers]
        best = int(np.argmax(profits))
        wanted = _around_peak(ticks, profits, best)
        gaps = [
            (_profit_bound(low, high), ticks[index], ticks[index + 1])
            for index, (low, high) in enumerate(itertools.pairwise(answers))
        ]
        finest = max(1, self._market.top_tick // _RESOLUTION)
        for bound, low, high in sorted(gaps, reverse=True):
            if bound > profits[best] and high - low > finest:
                wanted += [low + (high - low) * third // 3 for third in (1, 2)]
        known = set(ticks)
        return [tick for tick in dict.fromkeys(wanted) if tick not in known][:MOST_PER_ROUND]


def _profit_bound(low: Accounts, high: Accounts) -> float:
    """The most that a flat price between two others can earn, if demand lies between theirs."""
    rise = high.prices[0] - low.prices[0]
    drawn_kwh = sum(low.demand_kwh) + sum(low.export_kwh)
    revenue = max(low.revenue + rise * drawn_kwh, high.revenue)
    return revenue - min(low.cost, high.cost)


def _around_peak(ticks: list[int], profits: list[float], best: int) -> list[int]:
    """Close in on the best answer: at a parabola's vertex, and by thirds in case that is wrong."""
    left, right = ticks[max(best - 1, 0)], ticks[min(best + 1, len(ticks) - 1)]
    vertex = ticks[best]
    if left < vertex < right:
        rise = (profits[best] - profits[best - 1]) / (vertex - left)
        fall = (profits[best] - profits[best + 1]) / (right - vertex)
        if rise + fall > 0:
            vertex = round((left + vertex + (right - left) * rise / (rise + fall)) / 2)
    steps = [0, 1, (right - left) // 256, (right - left) // 16]
    wanted = [vertex + sign * step for step in steps for sign in (-1, 1)]
    wanted += [(end * n + ticks[best] * (3 - n)) // 3 for end in (left, right) for n in (1, 2)]
    return [tick for tick in wanted if left < tick < right]
