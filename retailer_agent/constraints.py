"""Which tariffs may be published, and which of them is the best."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from retailer_agent.accounts import Accounts
from retailer_agent.market import Market
from shared.arrays import BoolArray, FloatArray, IntArray

# Profits that differ by this share of the bills count as equal, up to half a cent.
# So do overloads within a watt, and spreads of prices within a tenth.
_EQUAL_SHARE_OF_BILLS = 1e-4
_MOST_EQUAL_PROFIT = 5e-3
_EQUAL_OVERLOAD_KW = 1e-3
_EQUAL_UNEVENNESS = 1.1


def equal_profit_margin(revenue: float) -> float:
    """Profits closer together than this are practically equal."""
    return min(_EQUAL_SHARE_OF_BILLS * abs(revenue), _MOST_EQUAL_PROFIT)


def best_tariff(tariffs: Sequence[Accounts]) -> Accounts:
    """The most profitable tariff within the limit or, if none is, among the closest to it.

    Among practically equal profits the flattest prices win. A full tie goes to the first given.
    """
    least_kw = min(tariff.overload_kw for tariff in tariffs)
    allowed_kw = least_kw + _EQUAL_OVERLOAD_KW if least_kw else 0.0
    closest = [tariff for tariff in tariffs if tariff.overload_kw <= allowed_kw]
    top = max(closest, key=lambda tariff: tariff.profit)
    enough = top.profit - equal_profit_margin(top.revenue)
    equals = [tariff for tariff in closest if tariff.profit >= enough]
    flat_enough = _EQUAL_UNEVENNESS * min(_unevenness(tariff.prices) for tariff in equals)
    flattest = [tariff for tariff in equals if _unevenness(tariff.prices) <= flat_enough]
    return max(flattest, key=lambda tariff: tariff.profit)


def _unevenness(prices: list[float]) -> float:
    return float(np.std(np.subtract(prices, prices[0])))


@dataclass(frozen=True, eq=False)
class Neutrality:
    """The baseline's loads, billed under a new tariff, must cost no more than at the baseline.

    With a `household_share` s they must cost less, by s / (1 − s) times the retailer's gain. New
    tariffs have the market's slope, so `baseline` must come from a batch that counted squared
    loads, as `Market.baseline_batch` does. Slots run along the last axis of `prices`.
    """

    market: Market
    baseline: Accounts

    @cached_property
    def demand_kwh(self) -> FloatArray:
        return np.array(self.baseline.demand_kwh)

    @cached_property
    def export_kwh(self) -> FloatArray:
        return np.array(self.baseline.export_kwh or np.zeros_like(self.demand_kwh))

    @cached_property
    def allowed_bill(self) -> float:
        """The most that the baseline's loads may cost, apart from what the slope adds."""
        nothing = np.zeros_like(self.demand_kwh)
        slope_bill = self.market.revenue(nothing, nothing, squares_kwh2=self.baseline.squares_kwh2)
        # Plus a few units in the last place, so that an exact balance is not lost to rounding.
        turnover = abs(self.baseline.prices[0]) * (np.abs(self.demand_kwh) + self.export_kwh).sum()
        return float(self.baseline.revenue - slope_bill + 1e-14 * turnover)

    def saving(self, prices: FloatArray) -> FloatArray:
        """How much less the baseline's loads would cost under each tariff; negative if more."""
        bill = self.market.revenue(prices, self.demand_kwh, self.export_kwh)
        return np.asarray(self.allowed_bill - bill)

    def saving_owed(self, profit: ArrayLike) -> FloatArray:
        """The least saving that a tariff with this profit must give."""
        share = self.market.household_share
        gain = np.maximum(np.subtract(profit, self.baseline.profit), 0)
        return np.asarray(share / (1 - share) * gain)

    def allows(self, prices: FloatArray, profit: ArrayLike | None = None) -> BoolArray:
        """Whether each tariff is neutral and, if its profit is given, gives the share too."""
        return np.asarray(
            self.saving(prices) >= (0 if profit is None else self.saving_owed(profit))
        )

    def fair_saving(self, prices: FloatArray, profit: ArrayLike) -> FloatArray:
        """The saving at which each tariff would just give the share, once raised or lowered.

        Moving all prices alike mostly passes money between retailer and homes, so the sum of gain
        and saving is taken to stay as it is.
        """
        surplus = np.subtract(profit, self.baseline.profit) + self.saving(prices)
        return np.asarray(self.market.household_share * np.maximum(surplus, 0))

    def billed_kwh(self, prices: FloatArray) -> FloatArray:
        """How fast the bill falls with each slot's price. Below the export price it is net."""
        return self.demand_kwh + self.export_kwh * (prices > np.array(self.market.export_price))

    def lower(self, ticks: IntArray, saving: ArrayLike = 0.0) -> IntArray:
        """Lower each tariff's prices alike, by the least that gives `saving`.

        A slot stays if a lower price would only cut what homes earn for exports. A tariff that
        cannot be lowered enough comes back as low as it goes, and `allows` refuses it.
        """
        market = self.market
        while True:
            prices = market.prices_at(ticks)
            billed_kwh = self.billed_kwh(prices)
            movable = (ticks > 0) & (billed_kwh >= 0)
            per_tick = (movable * billed_kwh).sum(axis=-1) * market.price_tick
            short = np.maximum(np.subtract(saving, self.saving(prices)), 0) * (per_tick > 0)
            if not short.any():
                return ticks
            fall = np.minimum(np.ceil(short / np.where(short, per_tick, 1)), market.top_tick)
            ticks = np.maximum(ticks - movable * fall.astype(np.int64)[..., None], 0)

    def level(self, ticks: IntArray, profit: float) -> IntArray:
        """Raise or lower one tariff with this profit as a whole, until it is just allowed."""
        market, prices = self.market, self.market.prices_at(ticks)
        saving, rise = float(self.fair_saving(prices, profit)), market.top_tick - ticks.max()
        # No further than needed, since `lower` would not take a price back below the export price.
        if (per_tick := self.billed_kwh(prices).sum() * market.price_tick) > 0:
            rise = int(np.clip((self.saving(prices) - saving) / per_tick + 2, 0, rise))
        return self.lower_finely(ticks + rise, saving)

    def lower_finely(self, ticks: IntArray, saving: float = 0.0) -> IntArray:
        """`lower` for one tariff, sparing its dearest prices the last tick where that is enough.

        Equal prices stay equal and their order holds, so loads that follow the order stay put.
        """
        lowered = self.lower(ticks, saving)
        levels = np.unique(lowered)[:, None]
        spared = np.minimum(lowered + (lowered >= levels), ticks)
        enough = self.saving(self.market.prices_at(spared)) >= saving
        return np.asarray(spared[enough.argmax()]) if enough.any() else lowered
