"""The best prices for a given order of slots, by dynamic programming.

An order fixes shiftable load, so profit is a sum over levels, each a function of its own price.
Prices climb a *ladder* of ticks from level to level. Revenue neutrality and the peak charge would
couple the levels, so each is replaced by a multiplier.
"""

from typing import NamedTuple

import numpy as np

from retailer_agent.search.anneal.jit import inner
from shared.arrays import FloatArray, IntArray

# Places in the array of multipliers. Demand above CAP costs STIFFNESS/2 per kWh squared, and
# each unit of money that the baseline's demand would pay costs NEUTRALITY.
NEUTRALITY, CAP, STIFFNESS = 0, 1, 2


class Terms(NamedTuple):
    """The market in the form that compiled code takes. Without neutrality, `baseline_kwh` is 0."""

    wholesale: FloatArray
    quadratic: float
    cubic: float
    peak_charge_per_kwh: float
    baseline_kwh: FloatArray
    flat_price: float
    neutral: bool


class Ladder(NamedTuple):
    """Rising prices, and each slot's demand at them apart from shiftable load."""

    prices: FloatArray
    demand_kwh: FloatArray  # (slots, rungs)
    multipliers: FloatArray


class Order(NamedTuple):
    """Slots from cheapest to dearest. Row i of each table is about place i of that order.

    `climb[i]` is JOINED inside a level; otherwise, the fewest rungs that place i stands above the
    level before. `value[i]`, at a level's first place, is that level's profit on each rung.
    """

    slots: IntArray
    climb: IntArray
    load_kwh: FloatArray  # by slot
    value: FloatArray


JOINED = -1


@inner
def value_level(terms: Terms, ladder: Ladder, order: Order, first: int, stop: int) -> None:
    prices, demand_kwh, multipliers = ladder
    slots, _, load_kwh, value = order
    cap, stiffness = multipliers[CAP], multipliers[STIFFNESS] / 2
    for rung in range(len(prices)):
        value[first, rung] = 0.0
    for place in range(first, stop):
        slot = slots[place]
        load, wholesale = load_kwh[slot], terms.wholesale[slot]
        charged = multipliers[NEUTRALITY] * terms.baseline_kwh[slot]
        for rung in range(len(prices)):
            price, kwh = prices[rung], demand_kwh[slot, rung] + load
            over = kwh - cap if kwh > cap else 0.0
            margin = price - wholesale - (terms.quadratic + terms.cubic * kwh) * kwh
            value[first, rung] += margin * kwh - charged * price - stiffness * over * over


@inner
def level_end(climb: IntArray, first: int) -> int:
    stop = first + 1
    while climb[stop] == JOINED:
        stop += 1
    return stop


@inner
def rise(order: Order, first: int, stop: int, below: FloatArray) -> None:
    """From row `first` of `below`, fill the rows of later levels up to `stop`.

    `below[i, r + 1]` is the most that places before i can earn on rungs up to r.
    """
    climb, value = order.climb, order.value
    while first < stop:
        end, best = level_end(climb, first), -np.inf
        shift = np.uint64(1 - climb[first])
        for rung in range(np.uint64(value.shape[1])):
            earned = value[first, rung] + below[first, rung + shift]
            best = earned if earned > best else best
            below[end, rung + np.uint64(1)] = best
        first = end


@inner
def descend(order: Order, first: int, stop: int, above: FloatArray) -> None:
    """From row `stop` of `above`, fill the rows of earlier levels down to `first`.

    `above[i, r]` is the most that places from i on can earn on rungs from r up.
    """
    climb, value = order.climb, order.value
    rungs = np.uint64(value.shape[1])
    for place in range(stop - 1, first - 1, -1):
        if climb[place] != JOINED:
            best, shift = -np.inf, np.uint64(climb[stop])
            for step in range(rungs):
                rung = rungs - np.uint64(1) - step
                earned = value[place, rung] + above[stop, rung + shift]
                best = earned if earned > best else best
                above[place, rung] = best
            stop = place


@inner
def price(terms: Terms, ladder: Ladder, order: Order, below: FloatArray, rungs: IntArray) -> float:
    """Value the whole order, set each slot's best rung, and give what they earn."""
    size, first = len(order.slots), 0
    while first < size:
        stop = level_end(order.climb, first)
        value_level(terms, ladder, order, first, stop)
        first = stop
    rise(order, 0, size, below)
    rung, stop = len(ladder.prices) - 1, size
    for place in range(size - 1, -1, -1):
        while rung > 0 and below[stop, rung] == below[stop, rung + 1]:
            rung -= 1
        rungs[order.slots[place]] = rung
        if order.climb[place] != JOINED:
            rung, stop = max(rung - order.climb[place], 0), place
    return float(below[size, -1])


@inner
def balance(terms: Terms, ladder: Ladder, order: Order, below: FloatArray, rungs: IntArray) -> None:
    """Set the multipliers for this order, each by bracketing and bisection.

    The cap is where the penalty's slope equals the peak charge. The price of neutrality is the
    least that achieves it.
    """
    multipliers = ladder.multipliers
    for which in (CAP, NEUTRALITY):
        if not (terms.peak_charge_per_kwh > 0 if which == CAP else terms.neutral):
            continue
        was = multipliers[which]
        low, high, step = -np.inf, np.inf, 0.01 * abs(was) + 1e-3
        for _ in range(40):
            price(terms, ladder, order, below, rungs)
            excess = -terms.peak_charge_per_kwh if which == CAP else 0.0
            for slot in range(len(rungs)):
                if which == CAP:
                    kwh = ladder.demand_kwh[slot, rungs[slot]] + order.load_kwh[slot]
                    excess += multipliers[STIFFNESS] * max(kwh - multipliers[CAP], 0.0)
                else:
                    dearer = ladder.prices[rungs[slot]] - terms.flat_price
                    excess += dearer * terms.baseline_kwh[slot]
            if excess > 0:
                low = multipliers[which]
            else:
                high = multipliers[which]
            if high - low <= 3e-4 * abs(high) < np.inf or (which == NEUTRALITY and high == 0):
                break
            if high - low < np.inf:
                multipliers[which] = (low + high) / 2
            else:
                multipliers[which] = low + step if excess > 0 else high - step
                multipliers[NEUTRALITY] = max(multipliers[NEUTRALITY], 0.0)
                step *= 3
        multipliers[which] = high if high < np.inf else was
