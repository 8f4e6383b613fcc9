"""Hill climbing on the model's true profit, tick by tick and within the neutrality budget.

It closes what annealing leaves open: the gaps between rungs, and the slack that multipliers leave.
"""

from typing import NamedTuple

import numpy as np

from retailer_agent.search.anneal.best_prices import Terms
from retailer_agent.search.anneal.jit import compiled, inner
from retailer_agent.search.anneal.windows import Counts, Windows, fill_tariff, working_space
from shared.arrays import FloatArray, IntArray


class TickGrid(NamedTuple):
    """The market's prices, and each slot's demand at every `stride` ticks of them."""

    price_min: float
    price_tick: float
    top_tick: int
    stride: float
    demand_kwh: FloatArray


@inner
def _profit(terms: Terms, grid: TickGrid, ticks: IntArray, load_kwh: FloatArray) -> float:
    profit, peak = 0.0, 0.0
    for slot in range(len(ticks)):
        place = ticks[slot] / grid.stride
        node = min(int(place), grid.demand_kwh.shape[1] - 2)
        low, high = grid.demand_kwh[slot, node], grid.demand_kwh[slot, node + 1]
        kwh = low + (high - low) * (place - node) + load_kwh[slot]
        margin = grid.price_min + ticks[slot] * grid.price_tick - terms.wholesale[slot]
        profit += (margin - (terms.quadratic + terms.cubic * kwh) * kwh) * kwh
        peak = max(peak, kwh)
    return profit - terms.peak_charge_per_kwh * peak


@inner
def _shift(ticks: IntArray, chosen: IntArray, step: int, top_tick: int) -> None:
    for slot in range(len(ticks)):
        ticks[slot] = min(max(ticks[slot] + step * chosen[slot], 0), top_tick)


@inner
def _choose(ticks: IntArray, kind: float, where: float, chosen: IntArray) -> None:
    """Mark one slot, its level, or all the levels from it up or from it down."""
    slot = int(where * len(ticks))
    low = 0 if kind > 0.85 else ticks[slot]
    high = ticks[slot] if kind < 0.7 or kind > 0.85 else 1 << 62
    for each in range(len(ticks)):
        chosen[each] = each == slot if kind < 0.25 else low <= ticks[each] <= high


@inner
def _room(terms: Terms, grid: TickGrid, ticks: IntArray, chosen: IntArray) -> float:
    """How many ticks the chosen slots may rise and stay neutral; negative if they must fall."""
    flat, slack, weight = (terms.flat_price - grid.price_min) / grid.price_tick, 0.0, 0.0
    for slot in range(len(ticks)):
        slack += (flat - ticks[slot]) * terms.baseline_kwh[slot]
        weight += chosen[slot] * terms.baseline_kwh[slot]
    return min(max(slack / max(weight, 1e-30) + 1e-9, -grid.top_tick), grid.top_tick)


def polish(
    windows: Windows,
    terms: Terms,
    grid: TickGrid,
    ticks: IntArray,
    steps: int,
    rng: np.random.Generator,
) -> IntArray:
    """A neutral tariff near `ticks`, after `steps` tries at a better one."""
    polished = ticks.copy()
    spare = np.tile(np.argsort(ticks, kind="stable"), (4, 1)), np.zeros((2, len(ticks)))
    _climb(windows, terms, grid, polished, rng.random((steps, 6)), *working_space(windows), *spare)
    return polished


@compiled
def _climb(
    windows: Windows,
    terms: Terms,
    grid: TickGrid,
    ticks: IntArray,
    draws: FloatArray,
    filled: Counts,
    share: FloatArray,
    spare_slots: IntArray,
    spare_kwh: FloatArray,
) -> None:
    """Make `ticks` neutral, and then try a step for each row of `draws` (uniform numbers)."""
    size = len(ticks)
    order, trial_order = spare_slots[0], spare_slots[1]
    trial, chosen = spare_slots[2], spare_slots[3]
    load_kwh, trial_kwh = spare_kwh[0], spare_kwh[1]
    for _ in range(size + 1):
        for slot in range(size):
            chosen[slot] = ticks[slot] > 0
        room = _room(terms, grid, ticks, chosen)
        if room < 0:
            _shift(ticks, chosen, int(np.floor(room)), grid.top_tick)
    fill_tariff(windows, ticks, order, filled, share, load_kwh)
    profit = _profit(terms, grid, ticks, load_kwh)
    for row in range(len(draws)):
        for slot in range(size):
            trial[slot], trial_order[slot] = ticks[slot], order[slot]
            trial_kwh[slot] = load_kwh[slot]
        _choose(ticks, draws[row, 0], draws[row, 1], chosen)
        reach = 2 * draws[row, 2] - 1
        step = int((2 + grid.top_tick / 16) ** (reach * reach))
        _shift(trial, chosen, step if reach > 0 else -step, grid.top_tick)
        if terms.neutral:
            # Other slots pay for the step, or take up the slack that it leaves.
            _choose(trial, draws[row, 3], draws[row, 4], chosen)
            room = _room(terms, grid, trial, chosen)
            if room < 0 or draws[row, 5] < 0.8:
                _shift(trial, chosen, int(np.floor(room)), grid.top_tick)
                if _room(terms, grid, trial, chosen) < 0:
                    continue
        reordered = False
        for place in range(1, size):
            low, high = order[place - 1], order[place]
            reordered |= min(trial[high] - trial[low], 1) != min(ticks[high] - ticks[low], 1)
        if reordered:
            fill_tariff(windows, trial, trial_order, filled, share, trial_kwh)
        offered = _profit(terms, grid, trial, trial_kwh)
        if offered > profit:
            profit = offered
            for slot in range(size):
                ticks[slot], order[slot] = trial[slot], trial_order[slot]
                load_kwh[slot] = trial_kwh[slot]
