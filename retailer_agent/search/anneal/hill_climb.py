"""Hill climbing on the model's true profit, tick by tick and within the neutrality budget.

It closes what annealing leaves open: the gaps in its grid, and the slack that multipliers leave.
"""

from typing import NamedTuple

import numpy as np

from retailer_agent.market import slot_profit
from retailer_agent.search.anneal.jit import compiled, inner
from retailer_agent.search.anneal.terms import Terms, baseline_bill, export_margin, overload_cost
from retailer_agent.search.anneal.windows import Filling, Windows, fill_tariff, new_filling
from shared.arrays import FloatArray, IntArray

# A step's uniform random numbers, by their column. Under neutrality a second group makes up for it.
_GROUP, _SLOT, _SIZE, _SECOND_GROUP, _SECOND_SLOT, _SLACK = range(6)
_DRAWS_PER_STEP = 6

# The groups that move, as cumulative chances. Whole levels come most, since they keep the order.
_ONE_SLOT = 0.25
_ITS_LEVEL = 0.7
_ITS_LEVEL_AND_ABOVE = 0.85  # the rest take its level and those below
_USE_SLACK = 0.8  # not always, since higher prices can lose profit
_LONGEST_STEP = 1 / 16  # of the range of prices
_ROUNDING_TICKS = 1e-9
_NO_DEMAND_KWH = 1e-30


class Landscape(NamedTuple):
    """The model. `demand_kwh` has each slot's own-price demand at every `stride` ticks."""

    windows: Windows
    terms: Terms
    price_min: float
    price_tick: float
    top_tick: int
    stride: float
    demand_kwh: FloatArray


class Position(NamedTuple):
    """A tariff, its slots from cheapest to dearest, and its shiftable load."""

    ticks: IntArray
    order: IntArray
    load_kwh: FloatArray


class Climber(NamedTuple):
    present: Position
    trial: Position
    moving: IntArray  # 1 for each slot of the group that moves
    filling: Filling


def hill_climb(
    landscape: Landscape, ticks: IntArray, steps: int, rng: np.random.Generator
) -> IntArray:
    """A neutral tariff near `ticks`, after `steps` tries at a better one."""
    present, trial = (
        Position(ticks.copy(), np.argsort(ticks, kind="stable"), np.zeros(len(ticks)))
        for _ in range(2)
    )
    climber = Climber(present, trial, np.zeros_like(ticks), new_filling(landscape.windows))
    _climb(landscape, climber, rng.random((steps, _DRAWS_PER_STEP)))
    return present.ticks


@compiled
def _climb(land: Landscape, climber: Climber, draws: FloatArray) -> None:
    """Make the tariff neutral, and then try a step for each row of `draws` (uniform numbers)."""
    present, trial, moving, filling = climber
    size = len(moving)
    for _ in range(size + 1):
        for slot in range(size):
            moving[slot] = present.ticks[slot] > 0
        room = _room(land, present.ticks, moving)
        if room < 0:
            _shift(present.ticks, moving, int(np.floor(room)), land.top_tick)
    fill_tariff(land.windows, filling, present.ticks, present.order, present.load_kwh)
    profit = _profit(land, present)
    for row in range(len(draws)):
        _copy(present, trial)
        _choose_group(trial.ticks, draws[row, _GROUP], draws[row, _SLOT], moving)
        reach = 2 * draws[row, _SIZE] - 1
        step = int((2 + land.top_tick * _LONGEST_STEP) ** (reach * reach))
        _shift(trial.ticks, moving, step if reach > 0 else -step, land.top_tick)
        if land.terms.neutral:
            # Other slots pay for the step, or take up the slack that it leaves.
            _choose_group(trial.ticks, draws[row, _SECOND_GROUP], draws[row, _SECOND_SLOT], moving)
            room = _room(land, trial.ticks, moving)
            if room < 0 or draws[row, _SLACK] < _USE_SLACK:
                _shift(trial.ticks, moving, int(np.floor(room)), land.top_tick)
                if _room(land, trial.ticks, moving) < 0:
                    continue
        if _reordered(present, trial.ticks):
            fill_tariff(land.windows, filling, trial.ticks, trial.order, trial.load_kwh)
        offered = _profit(land, trial)
        if offered > profit:
            profit = offered
            _copy(trial, present)


@inner
def _profit(land: Landscape, position: Position) -> float:
    terms, profit, peak_kwh = land.terms, 0.0, 0.0
    for slot in range(len(position.ticks)):
        place = position.ticks[slot] / land.stride
        node = min(int(place), land.demand_kwh.shape[1] - 2)
        low, high = land.demand_kwh[slot, node], land.demand_kwh[slot, node + 1]
        kwh = low + (high - low) * (place - node) + position.load_kwh[slot]
        price = land.price_min + position.ticks[slot] * land.price_tick
        profit += slot_profit(price, kwh, terms.wholesale[slot], terms.quadratic, terms.cubic)
        if terms.export_kwh[slot]:
            profit += terms.export_kwh[slot] * export_margin(terms, slot, price)
        if terms.overload_per_kwh:
            profit -= overload_cost(terms, slot, kwh)
        peak_kwh = max(peak_kwh, kwh)
    return profit - terms.peak_charge_per_kwh * peak_kwh


@inner
def _room(land: Landscape, ticks: IntArray, moving: IntArray) -> float:
    """How many ticks the moving slots may rise and stay neutral; negative if they must fall."""
    terms = land.terms
    slack, billed_kwh = terms.allowed_bill, 0.0
    for slot in range(len(ticks)):
        price = land.price_min + ticks[slot] * land.price_tick
        slack -= baseline_bill(terms, slot, price)
        exported_kwh = terms.baseline_export_kwh[slot] * (price > terms.export_price[slot])
        billed_kwh += moving[slot] * (terms.baseline_kwh[slot] + exported_kwh)
    room = slack / land.price_tick / max(billed_kwh, _NO_DEMAND_KWH) + _ROUNDING_TICKS
    return min(max(room, -land.top_tick), land.top_tick)


@inner
def _choose_group(ticks: IntArray, kind: float, where: float, moving: IntArray) -> None:
    slot = int(where * len(ticks))
    up, down = _ITS_LEVEL <= kind <= _ITS_LEVEL_AND_ABOVE, kind > _ITS_LEVEL_AND_ABOVE
    for each in range(len(ticks)):
        inside = (down or ticks[each] >= ticks[slot]) and (up or ticks[each] <= ticks[slot])
        moving[each] = each == slot if kind < _ONE_SLOT else inside


@inner
def _shift(ticks: IntArray, moving: IntArray, step: int, top_tick: int) -> None:
    for slot in range(len(ticks)):
        ticks[slot] = min(max(ticks[slot] + step * moving[slot], 0), top_tick)


@inner
def _reordered(present: Position, ticks: IntArray) -> bool:
    """Whether `ticks` has other levels, or another order of them, than the present tariff."""
    changed = False
    for place in range(1, len(ticks)):
        low, high = present.order[place - 1], present.order[place]
        was = min(present.ticks[high] - present.ticks[low], 1)
        changed |= min(ticks[high] - ticks[low], 1) != was
    return changed


@inner
def _copy(source: Position, target: Position) -> None:
    for slot in range(len(source.ticks)):
        target.ticks[slot], target.order[slot] = source.ticks[slot], source.order[slot]
        target.load_kwh[slot] = source.load_kwh[slot]
