"""How totals and bills change near an answered tariff.

Net demand and exports are taken to be linear in the prices. The bills follow from them: homes that
already run at least cost pay, for a small rise in a price, that rise times what they draw. What is
left over is the *worth* of the energy that they give up, less wear, which is close to linear too.
"""

from typing import NamedTuple

import numpy as np

from retailer_agent.accounts import Settlement
from retailer_agent.market import Market
from shared.arrays import FloatArray

# What was learnt before counts for this much, where a new answer counts for up to 1. Some memory
# averages rises with falls, whose effects differ wherever a device reaches a bound.
_MEMORY = 0.3
_NO_MEMORY = 1e-6


class Forecast(NamedTuple):
    demand_kwh: FloatArray
    profit: FloatArray


class Jacobian:
    """Row s of each table is the change for a unit rise in slot s's price."""

    def __init__(self, market: Market) -> None:
        self._market, self._slots = market, market.horizon.slots
        self._table = np.zeros((self._slots, 2 * self._slots + 1))
        self.is_known = False

    @property
    def demand(self) -> FloatArray:
        return self._table[:, : self._slots]

    @property
    def exports(self) -> FloatArray:
        return self._table[:, self._slots : -1]

    @property
    def worth(self) -> FloatArray:
        return self._table[:, -1]

    def learn(self, centre: Settlement, answers: Settlement, weights: FloatArray | float) -> None:
        """Fit the differences from `centre` by weighted least squares, changing the rest least."""
        moves = answers.prices - centre.prices
        billed = (_billed_kwh(self._market, answers) + _billed_kwh(self._market, centre)) / 2
        worth = answers.revenue - centre.revenue - (moves * billed).sum(axis=1)
        changes = np.column_stack(
            (answers.demand_kwh - centre.demand_kwh, answers.export_kwh - centre.export_kwh, worth)
        )
        lengths = (moves**2).sum(axis=1)
        weighted = moves.T * np.divide(weights, lengths, out=0 * lengths, where=lengths > 0)
        memory = (_MEMORY if self.is_known else _NO_MEMORY) * np.eye(self._slots)
        errors = changes - moves @ self._table
        self._table += np.linalg.solve(weighted @ moves + memory, weighted @ errors)
        self.is_known = True


class LocalModel:
    """The Jacobian, applied at one answered tariff: the `centre`, a settlement of one row.

    For a change δ in the prices, demand changes by δ·`demand_change`, and revenue by
    δ·`revenue_gradient` − δ·`revenue_curvature`·δ / 2.
    """

    def __init__(self, market: Market, centre: Settlement, jacobian: Jacobian) -> None:
        self.market = market
        self.prices: FloatArray = centre.prices[0]
        self.demand_kwh: FloatArray = centre.demand_kwh[0]
        self._revenue = float(centre.revenue[0])
        self.revenue_gradient: FloatArray = _billed_kwh(market, centre)[0] + jacobian.worth
        # Homes that optimise have a symmetric Jacobian, so each pair of slots was measured twice.
        # The diagonal keeps each price's effect on the day's energy as it was measured.
        change = (jacobian.demand + jacobian.demand.T) / 2
        self.demand_change: FloatArray = change + np.diag((jacobian.demand - change).sum(axis=1))
        # They also make revenue concave, which jumps and noise can hide.
        billed = jacobian.demand + jacobian.exports * (self.prices > np.array(market.export_price))
        values, vectors = np.linalg.eigh(-(billed + billed.T) / 2)
        self.revenue_curvature: FloatArray = (vectors * np.maximum(values, 0)) @ vectors.T

    def forecast(self, prices: FloatArray) -> Forecast:
        moves = prices - self.prices
        demand_kwh = self.demand_kwh + moves @ self.demand_change
        rise = (moves * (self.revenue_gradient - moves @ self.revenue_curvature / 2)).sum(axis=-1)
        return Forecast(demand_kwh, self._revenue + rise - self.market.cost(demand_kwh))


def _billed_kwh(market: Market, answers: Settlement) -> FloatArray:
    """The energy that each slot's price applies to: what homes draw, or else their net demand."""
    above_export_price = answers.prices > np.array(market.export_price)
    return np.asarray(answers.demand_kwh + answers.export_kwh * above_export_price)
