"""A last round that evens out the prices to which nobody answers.

Where a slot's demand is *fixed*, its price only moves money, and any other such slot can move it
back. A search leaves those prices anywhere. Here they are set to one level, to within a tick, that
keeps the bills as they were. The other prices are also tried closer together, and at that level.
"""

import numpy as np

from retailer_agent.accounts import Accounts, Settlement
from retailer_agent.constraints import Neutrality, equal_profit_margin
from retailer_agent.market import Market
from retailer_agent.search.contract import TickSearch
from retailer_agent.search.finalists import Shortlist
from shared.arrays import BoolArray, FloatArray, IntArray

_FIXED_KWH = 1e-5  # a few units of a reply
_REACHES = (1.0, 0.5, 0.25, 0.125, 0.0625, 0.0)  # shares of the other prices' spread that are kept
_SHIFTS = 6  # whole ticks rarely add up to the same bills, so several are tried
_ROUNDINGS = 1024  # ways to round the level slot by slot, of which one should match the bills


class Flattening:
    """Runs a search, and then asks flatter forms of its best tariff that should earn as much.

    If the search would use all the rounds that it expects, they take the place of its last.
    """

    def __init__(self, market: Market, search: TickSearch, batch: int | None) -> None:
        self._market, self._search, self._batch = market, search, batch
        self._shortlist = Shortlist()
        self._neutrality: Neutrality | None = None
        self._least_kwh = np.full(market.horizon.slots, np.inf)
        self._most_kwh = -self._least_kwh
        self._rounds, self._has_ended = 0, False
        self.expected_rounds = search.expected_rounds
        self.temperature: float | None = None

    def propose(self, room: int) -> IntArray | None:
        if self._has_ended:
            return None
        self._rounds += 1
        flatter = self._flatter_tariffs() if self._rounds == self.expected_rounds else []
        if not flatter and (ticks := self._search.propose(room)) is not None:
            self.temperature = self._search.temperature
            return ticks
        self._has_ended, self.temperature = True, None
        flatter = flatter or self._flatter_tariffs()
        return np.array(flatter[: min(room, self._batch or room)]) if flatter else None

    def tell(self, ticks: IntArray, answers: Settlement, neutrality: Neutrality | None) -> None:
        if self._has_ended:
            return
        self._search.tell(ticks, answers, neutrality)
        self._neutrality = neutrality
        self._least_kwh = np.vstack((self._least_kwh, answers.demand_kwh)).min(axis=0)
        self._most_kwh = np.vstack((self._most_kwh, answers.demand_kwh)).max(axis=0)
        if neutrality is not None:
            answers = answers[neutrality.allows(answers.prices, answers.profit)]
        self._shortlist.add(answers)

    def _flatter_tariffs(self) -> list[IntArray]:
        fixed = self._most_kwh - self._least_kwh <= _FIXED_KWH
        if not (self._shortlist.tariffs and fixed.any()):
            return []
        return _flatter(self._market, self._neutrality, self._shortlist.tariffs[0], fixed)


def _flatter(
    market: Market, neutrality: Neutrality | None, best: Accounts, fixed: BoolArray
) -> list[IntArray]:
    """Flatter tariffs that earn practically as much if demand stays as it is, the safest first."""
    ticks, demand_kwh = market.ticks_near(np.array(best.prices)), np.array(best.demand_kwh)
    export_kwh = np.array(best.export_kwh or 0 * demand_kwh)
    drawn_kwh, enough = demand_kwh + export_kwh, best.profit - equal_profit_margin(best.revenue)
    # The first ways to round up take the earliest slots, so that the tariff has few steps.
    count, random = int(fixed.sum()), np.random.default_rng(0)
    at_random = random.random((_ROUNDINGS, count)) < random.random((_ROUNDINGS, 1))
    round_ups = np.vstack((np.tri(count + 1, count, -1), at_random))
    found = {}
    for shape in _shapes(ticks, fixed, drawn_kwh):
        left = ticks @ drawn_kwh - shape[~fixed] @ drawn_kwh[~fixed]
        fixed_kwh = drawn_kwh[fixed].sum()
        level = np.floor(left / fixed_kwh) if fixed_kwh > _FIXED_KWH else np.rint(shape.mean())
        tariffs = np.tile(shape, (len(round_ups), 1))
        tariffs[:, fixed] = level + round_ups
        tariffs = np.clip(tariffs, 0, market.top_tick)
        prices = market.prices_at(tariffs)
        profit = market.profit(prices, demand_kwh, export_kwh, best.squares_kwh2)
        good = (profit >= enough) & (tariffs.std(axis=1) < ticks.std())
        if neutrality is not None:
            good &= neutrality.allows(prices, profit)
        if good.any():
            tariff = tariffs[good.argmax()]
            found[tariff.tobytes()] = tariff
    return list(found.values())


def _shapes(ticks: IntArray, fixed: BoolArray, drawn_kwh: FloatArray) -> list[IntArray]:
    """The prices cut off ever closer to their middle: in place, and moved to the bills' level."""
    middle = int(np.median(ticks if fixed.all() else ticks[~fixed]))
    away, shapes = (ticks - middle) * ~fixed, []
    for reach in np.ceil(np.abs(away).max() * np.array(_REACHES)).astype(np.int64):
        kept = np.clip(away, -reach, reach)
        level = (ticks - kept) @ drawn_kwh / max(drawn_kwh.sum(), _FIXED_KWH)
        levels = np.rint([*np.linspace(middle, level, _SHIFTS), level - 1, level + 1])
        shapes += [kept + at for at in dict.fromkeys(levels.astype(np.int64))]
    return shapes
