"""The best tariffs answered so far, and the rounds that put a panel's best to every home."""

import numpy as np

from retailer_agent.accounts import Accounts, Settlement
from retailer_agent.constraints import Neutrality, best_tariff, equal_profit_margin
from retailer_agent.market import Market
from retailer_agent.search.contract import merit
from shared.arrays import IntArray

_SHORTLISTED = 16
_MOST_CORRECTIONS = 2  # rounds
_CORRECTED = 3  # tariffs in each


class Shortlist:
    """Different tariffs, the one to publish first and the rest by overload and then profit."""

    def __init__(self) -> None:
        self.tariffs: list[Accounts] = []

    def add(self, answers: Settlement) -> None:
        """Take tariffs that keep neutrality and the share."""
        profit, overload_kw = answers.profit, answers.overload_kw
        rows = np.lexsort((-profit, overload_kw))
        if len(rows) and len(self.tariffs) >= _SHORTLISTED:
            last = self.tariffs[-1]
            enough = last.profit - equal_profit_margin(last.revenue)
            rows = rows[(overload_kw[rows] < last.overload_kw) | (profit[rows] >= enough)]
        if not len(rows):
            return
        offered = self.tariffs + [answers.accounts(row) for row in rows.tolist()]
        offered.sort(key=lambda tariff: (tariff.overload_kw, -tariff.profit))
        different: dict[tuple[float, ...], Accounts] = {}
        for tariff in (best_tariff(offered), *offered):
            different.setdefault(tuple(tariff.prices), tariff)
        self.tariffs = list(different.values())[:_SHORTLISTED]


class Finalists:
    """Asks the given tariffs, and then lowers the best that miss neutrality or the share."""

    temperature: float | None = None
    expected_rounds = 1 + _MOST_CORRECTIONS

    def __init__(self, market: Market, ticks: IntArray) -> None:
        self._market, self._waiting = market, ticks
        self._rounds, self._best = 0, -np.inf

    def propose(self, room: int) -> IntArray | None:
        return self._waiting[:room] if len(self._waiting) else None

    def tell(self, ticks: IntArray, answers: Settlement, neutrality: Neutrality | None) -> None:
        self._rounds, self._waiting = self._rounds + 1, ticks[:0]
        if neutrality is None or self._rounds > _MOST_CORRECTIONS:
            return
        self._best = merit(self._market, answers, neutrality).max(initial=self._best)
        hoped = merit(self._market, answers, None)
        rows = [row for row in np.argsort(-hoped, kind="stable") if hoped[row] > self._best]
        savings = neutrality.fair_saving(answers.prices, answers.profit)
        lowered = [neutrality.lower_finely(ticks[row], savings[row]) for row in rows[:_CORRECTED]]
        self._waiting = np.array(lowered, dtype=np.int64)
