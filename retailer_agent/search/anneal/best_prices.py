"""The best prices for a given order of slots, by dynamic programming.

An order fixes shiftable load, so profit is a sum over levels, each a function of its own price.
Each level takes one *point* of a grid of prices, above that of the level before. Revenue neutrality
and the peak charge would couple the levels, so each is replaced by a Lagrange multiplier.
"""

from typing import NamedTuple

import numpy as np

from retailer_agent.market import slot_profit
from retailer_agent.search.anneal.jit import inner
from retailer_agent.search.anneal.terms import Terms, baseline_bill, export_margin, overload_cost
from shared.arrays import FloatArray, IntArray

# Places in the array of multipliers. Demand above CAP costs STIFFNESS/2 per kWh squared, and
# each unit of money that the baseline's demand would pay costs NEUTRALITY.
NEUTRALITY, CAP, STIFFNESS = 0, 1, 2
SAME_LEVEL = -1

# A multiplier changes little between stages, so its bracket starts small and grows fast. The hill
# climb mends what a loose bisection leaves.
_FIRST_STEP_SHARE, _LEAST_FIRST_STEP, _STEP_GROWTH = 0.01, 1e-3, 3
_MULTIPLIER_TOLERANCE = 3e-4
_MOST_BISECTIONS = 40


class PriceGrid(NamedTuple):
    """Rising prices, and each slot's demand at them apart from shiftable load."""

    prices: FloatArray
    demand_kwh: FloatArray  # (slots, points)
    multipliers: FloatArray


class Order(NamedTuple):
    """Slots from cheapest to dearest. Row i of each table is about place i of that order.

    `gap[i]` is SAME_LEVEL inside a level; otherwise, the fewest points that place i stands above
    the level before. `value[i]`, at a level's first place, is that level's profit at each point.
    `below[i, p + 1]` is the most that the places before i can earn at points up to p.
    """

    slots: IntArray
    gap: IntArray
    load_kwh: FloatArray  # by slot
    value: FloatArray
    below: FloatArray


def new_order(slots: int, points: int) -> Order:
    """Slots in the order of the clock, each a level of its own."""
    below = np.zeros((slots + 1, points + 1))
    below[1:, 0] = -np.inf
    return Order(
        slots=np.arange(slots),
        gap=np.zeros(slots + 1, dtype=np.int64),
        load_kwh=np.zeros(slots),
        value=np.zeros((slots, points)),
        below=below,
    )


@inner
def value_level(terms: Terms, grid: PriceGrid, order: Order, first: int, stop: int) -> None:
    """Set what the level of the places `first:stop` earns at each point, multipliers included."""
    prices, demand_kwh, multipliers = grid
    value = order.value
    cap, stiffness = multipliers[CAP], multipliers[STIFFNESS] / 2
    for point in range(len(prices)):
        value[first, point] = 0.0
    for place in range(first, stop):
        slot = order.slots[place]
        load, wholesale = order.load_kwh[slot], terms.wholesale[slot]
        charged = multipliers[NEUTRALITY] * terms.baseline_kwh[slot]
        for point in range(len(prices)):
            price, kwh = prices[point], demand_kwh[slot, point] + load
            over = kwh - cap if kwh > cap else 0.0
            profit = slot_profit(price, kwh, wholesale, terms.quadratic, terms.cubic)
            value[first, point] += profit - charged * price - stiffness * over * over
        # In loops of their own, so that a market without exports or a limit pays nothing for them.
        resold = terms.export_kwh[slot] - multipliers[NEUTRALITY] * terms.baseline_export_kwh[slot]
        if resold:
            for point in range(len(prices)):
                value[first, point] += resold * export_margin(terms, slot, prices[point])
        if terms.overload_per_kwh:
            for point in range(len(prices)):
                value[first, point] -= overload_cost(terms, slot, demand_kwh[slot, point] + load)


@inner
def level_end(gap: IntArray, first: int) -> int:
    stop = first + 1
    while gap[stop] == SAME_LEVEL:
        stop += 1
    return stop


@inner
def forward_pass(order: Order, first: int, stop: int) -> None:
    """From row `first` of `order.below`, fill the rows of later levels up to `stop`."""
    gap, value, below = order.gap, order.value, order.below
    while first < stop:
        end, best = level_end(gap, first), -np.inf
        shift = np.uint64(1 - gap[first])
        for point in range(np.uint64(value.shape[1])):
            earned = value[first, point] + below[first, point + shift]
            best = earned if earned > best else best
            below[end, point + np.uint64(1)] = best
        first = end


@inner
def backward_pass(order: Order, first: int, stop: int, above: FloatArray) -> None:
    """From row `stop` of `above`, fill the rows of earlier levels down to `first`.

    `above[i, p]` is the most that places from i on can earn at points from p up.
    """
    gap, value = order.gap, order.value
    points = np.uint64(value.shape[1])
    for place in range(stop - 1, first - 1, -1):
        if gap[place] != SAME_LEVEL:
            best, shift = -np.inf, np.uint64(gap[stop])
            for step in range(points):
                point = points - np.uint64(1) - step
                earned = value[place, point] + above[stop, point + shift]
                best = earned if earned > best else best
                above[place, point] = best
            stop = place


@inner
def choose_points(terms: Terms, grid: PriceGrid, order: Order, points: IntArray) -> float:
    """Value the whole order, set each slot's best point, and give what they earn."""
    size, first, below = len(order.slots), 0, order.below
    while first < size:
        stop = level_end(order.gap, first)
        value_level(terms, grid, order, first, stop)
        first = stop
    forward_pass(order, 0, size)
    point, stop = len(grid.prices) - 1, size
    for place in range(size - 1, -1, -1):
        while point > 0 and below[stop, point] == below[stop, point + 1]:
            point -= 1
        points[order.slots[place]] = point
        if order.gap[place] != SAME_LEVEL:
            point, stop = max(point - order.gap[place], 0), place
    return float(below[size, -1])


@inner
def set_multipliers(terms: Terms, grid: PriceGrid, order: Order, points: IntArray) -> None:
    """Set the multipliers for this order, each by bracketing and bisection.

    The cap is where the penalty's slope equals the peak charge. The price of neutrality is the
    least that achieves it.
    """
    multipliers = grid.multipliers
    for which in (CAP, NEUTRALITY):
        if not (terms.peak_charge_per_kwh > 0 if which == CAP else terms.neutral):
            continue
        was = multipliers[which]
        low, high, step = -np.inf, np.inf, _FIRST_STEP_SHARE * abs(was) + _LEAST_FIRST_STEP
        for _ in range(_MOST_BISECTIONS):
            choose_points(terms, grid, order, points)
            excess = -terms.peak_charge_per_kwh if which == CAP else -terms.allowed_bill
            for slot in range(len(points)):
                if which == CAP:
                    kwh = grid.demand_kwh[slot, points[slot]] + order.load_kwh[slot]
                    excess += multipliers[STIFFNESS] * max(kwh - multipliers[CAP], 0.0)
                else:
                    excess += baseline_bill(terms, slot, grid.prices[points[slot]])
            if excess > 0:
                low = multipliers[which]
            else:
                high = multipliers[which]
            close = high - low <= _MULTIPLIER_TOLERANCE * abs(high) < np.inf
            if close or (which == NEUTRALITY and high == 0):
                break
            if high - low < np.inf:
                multipliers[which] = (low + high) / 2
            else:
                multipliers[which] = low + step if excess > 0 else high - step
                multipliers[NEUTRALITY] = max(multipliers[NEUTRALITY], 0.0)
                step *= _STEP_GROWTH
        multipliers[which] = high if high < np.inf else was
