"""The best tariff on a local model, within a radius of its centre and on the tick grid.

The radius is kept as Levenberg and Marquardt do: a move pays for its squared length, and that
*damping* is adjusted until the best move is about as long as wanted. Each try is a convex quadratic
program. Its answer is rounded to ticks and then improved a tick at a time.
"""

import numpy as np

from retailer_agent.constraints import Neutrality
from retailer_agent.search.contract import overload_penalty_per_kw
from retailer_agent.search.smooth.local_model import LocalModel
from retailer_agent.search.smooth.quadratic_program import minimise
from shared.arrays import FloatArray, IntArray

# A move's length. A slot weighs more the more load it shifts, since the model errs most there.
# Differences between neighbouring slots weigh too: they herd cycles, and nobody wants a zigzag.
_WEIGHT_POWER = 0.5
_LEAST_WEIGHT = 0.05  # of the mean
_ROUGHNESS = 5.0
_LEVEL_WEIGHT = 0.01  # moving all prices alike shifts no load, so it is almost free

# The first damping makes a move of the whole radius cost this share of what it adds to the bills.
_FIRST_DAMPING = 0.003
_RADIUS_TOLERANCE = 1.25
_MOST_TRIES = 5
_DAMPING_POWER = 1.7  # a move shortens more slowly than its damping grows
_MOST_DAMPING_CHANGE = 30.0

# What a unit of missing saving costs. The lower weight lets a climb pass through tariffs that are
# not quite neutral; the higher one then brings it back.
_SOFT_SAVING_WEIGHT, _HARD_SAVING_WEIGHT = 1.5, 100.0
_MOST_TICK_MOVES = 16
_PAIRED = 6  # the most promising rises and falls of a tick, which are also tried in pairs
_TINY = 1e-6
_DIFFERENCE = 1e-3  # of mean demand, for the derivatives of cost


class TrustRegion:
    """`radius` is a typical slot's change in price. `margin` is spared of the limit and share."""

    def __init__(
        self, model: LocalModel, neutrality: Neutrality | None, radius: float, margin: float
    ) -> None:
        self._model, self._market, self._neutrality = model, model.market, neutrality
        self._radius, self._margin = radius, margin
        self._kwh = max(float(np.abs(model.demand_kwh).mean()), _TINY)
        hours = self._market.horizon.slot_hours
        self._limit_kwh = np.array(self._market.limit_kw) * hours * (1 - margin)
        self._metric = _metric(np.diag(model.revenue_curvature))
        self._damping = _FIRST_DAMPING * self._kwh / radius

    def best_ticks(self) -> IntArray:
        market, neutrality = self._market, self._neutrality
        ticks = self._climb(market.ticks_near(self._best_prices()))
        if neutrality is None:
            return ticks
        profit = self._model.forecast(market.prices_at(ticks)).profit
        return neutrality.lower_finely(ticks, float(neutrality.saving_owed(profit)))

    def _best_prices(self) -> FloatArray:
        prices, change = self._model.prices, 1.0
        for tries in range(_MOST_TRIES):
            self._damping *= change
            prices = self._solve(self._saving_aimed_at(prices))
            move = prices - self._model.prices
            ratio = float(np.sqrt(move @ self._metric @ move / len(move))) / self._radius
            # The saving that the share asks for is known only from a first answer.
            settled = tries > 0 or not self._market.household_share
            if settled and 1 / _RADIUS_TOLERANCE < ratio < _RADIUS_TOLERANCE:
                break
            change = min(max(ratio**_DAMPING_POWER, 1 / _MOST_DAMPING_CHANGE), _MOST_DAMPING_CHANGE)
        return prices

    def _saving_aimed_at(self, prices: FloatArray) -> float:
        if self._neutrality is None:
            return 0.0
        profit = self._model.forecast(prices).profit
        return float(self._neutrality.fair_saving(prices, profit)) * (1 + self._margin)

    def _solve(self, saving: float) -> FloatArray:
        """The best prices at the present damping, off the grid.

        The variables are each price's move, then the peak, the overload and the missing saving.
        Prices are counted in radii and energy in mean slots, so that all are near 1.
        """
        model, market, radius, kwh = self._model, self._market, self._radius, self._kwh
        slots, hours = len(model.prices), market.horizon.slot_hours
        moves, (peak, overload, missing) = np.split(np.eye(slots + 3), [slots])

        width = _DIFFERENCE * kwh
        less, same, more = (market.slot_cost(model.demand_kwh + by) for by in (-width, 0, width))
        marginal, bend = (more - less) / (2 * width), np.maximum(more - 2 * same + less, 0)
        curvature = (model.demand_change * bend / width**2) @ model.demand_change.T
        curvature += model.revenue_curvature + self._damping * self._metric
        gradient = (model.demand_change @ marginal - model.revenue_gradient) / kwh @ moves
        gradient += peak * (market.peak_charge_per_kw / hours / radius + _TINY)
        gradient += overload * overload_penalty_per_kw(market) / hours / radius
        gradient += missing * _HARD_SAVING_WEIGHT

        demand, change = model.demand_kwh / kwh, model.demand_change.T * radius / kwh @ moves
        limits = [
            (moves, (market.price_max - model.prices) / radius),
            (-moves, (model.prices - market.price_min) / radius),
            (-np.array([peak, overload, missing]), np.zeros(3)),
        ]
        if market.peak_charge_per_kw:
            limits.append((change - peak, -demand))
        if market.limit_kw:
            limit = self._limit_kwh / kwh
            limits += [(change - overload, limit - demand), (-change - overload, limit + demand)]
        if (neutrality := self._neutrality) is not None:
            bill = neutrality.billed_kwh(model.prices)[None] / kwh @ moves
            spare = (neutrality.saving(model.prices[None]) - saving) / (kwh * radius)
            limits.append((bill - missing, spare))
        rows, bounds = (np.concatenate(part) for part in zip(*limits, strict=True))
        best = minimise(np.pad(curvature * radius / kwh, (0, 3)), gradient, rows, bounds)
        return np.asarray(model.prices + radius * best[:slots])

    def _climb(self, ticks: IntArray) -> IntArray:
        """Move one price by a tick, or one up and one down, while the damped model gains."""
        top, slots = self._market.top_tick, len(ticks)
        unit = np.eye(slots, dtype=np.int64)
        for weight in (_SOFT_SAVING_WEIGHT, _HARD_SAVING_WEIGHT):
            for _ in range(_MOST_TICK_MOVES):
                singles = np.clip(ticks + np.concatenate((unit, -unit)), 0, top)
                value, spare = self._judge(singles)
                promise = np.where((singles == ticks).all(axis=1), -np.inf, value + spare)
                ups, downs = np.argsort(-promise.reshape(2, slots), kind="stable")[:, :_PAIRED]
                pairs = ticks + (unit[ups][:, None] - unit[downs]).reshape(-1, slots)
                others = np.clip(np.vstack((ticks, pairs)), 0, top)
                value, spare = np.hstack((self._judge(others), (value, spare)))
                best = int((value + weight * np.minimum(spare, 0)).argmax())
                if not best:
                    break
                ticks = np.vstack((others, singles))[best]
        return ticks

    def _judge(self, ticks: IntArray) -> tuple[FloatArray, FloatArray]:
        """Each tariff's damped profit, and the profit that its unused saving could still bring."""
        market, model, neutrality = self._market, self._model, self._neutrality
        prices = market.prices_at(ticks)
        demand_kwh, profit = model.forecast(prices)
        moves = prices - model.prices
        value = profit - self._damping * (moves @ self._metric * moves).sum(axis=-1) / 2
        if market.limit_kw:
            over_kwh = (np.abs(demand_kwh) - self._limit_kwh).max(axis=-1, initial=0)
            value -= overload_penalty_per_kw(market) * over_kwh / market.horizon.slot_hours
        if neutrality is None:
            return value, np.zeros_like(value)
        owed = neutrality.saving_owed(profit) * (1 + self._margin)
        return value, (neutrality.saving(prices) - owed) * (1 - market.household_share)


def _metric(shifted_kwh: FloatArray) -> FloatArray:
    """The matrix of a move's squared length, given the load that each slot's price shifts."""
    weights = (shifted_kwh / max(shifted_kwh.mean(), _TINY) + _LEAST_WEIGHT) ** _WEIGHT_POWER
    weights /= weights.mean()
    level = np.outer(weights, weights) / weights.sum()
    differences = np.diff(np.eye(len(weights)), axis=0)
    roughness = _ROUGHNESS * differences.T @ differences
    return np.asarray(np.diag(weights) - (1 - _LEVEL_WEIGHT) * level + roughness)
