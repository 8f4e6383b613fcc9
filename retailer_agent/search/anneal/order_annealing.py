"""Simulated annealing over the order of slots, each order at its best prices.

Annealing prices directly is slow, because a slot cannot change its place without a ripple of
one-tick changes in the others. Here dynamic programming makes that ripple, and only the levels
that a move touches are valued again.
"""

from typing import NamedTuple

import numpy as np

from retailer_agent.search.anneal.best_prices import (
    SAME_LEVEL,
    Order,
    PriceGrid,
    backward_pass,
    choose_points,
    forward_pass,
    level_end,
    new_order,
    set_multipliers,
    value_level,
)
from retailer_agent.search.anneal.jit import compiled, inner
from retailer_agent.search.anneal.terms import Terms
from retailer_agent.search.anneal.windows import (
    Filling,
    Windows,
    fill_level,
    new_filling,
    sort_slots,
)
from shared.arrays import FloatArray, IntArray

# A move's uniform random numbers, by their column.
_KIND, _SLOT, _KEY_DISTANCE, _CLOCK_DISTANCE, _ACCEPTANCE = range(5)
DRAWS_PER_MOVE = 5

# The kinds of move, as cumulative chances. Most change one slot, since those are accepted most.
_SLOT_TO_NEW_KEY = 0.35
_SLOT_BESIDE_ANOTHER = 0.55
_SWAP = 0.7
_RUN_BESIDE_ANOTHER = 0.77  # a run is some slots that follow each other on the clock
_RUN_TO_NEW_KEY = 0.82
_RUNS_LEVEL_TO_NEW_KEY = 0.9  # the rest move whole levels
_ROUNDING = 1e-12  # of profit; a smaller loss is none


class State(NamedTuple):
    """An order and its load. `keys[slot]` is twice its level's number; odd keys make new levels."""

    keys: IntArray
    order: Order
    filling: Filling


class Chain(NamedTuple):
    """One annealing run: its problem, its present state, and the state of the move on trial.

    With a `clock` (each slot's turn among equal prices) every slot is a level, and slots in turn
    may share a point. `above` is the present order's backward pass. `points` are its best prices.
    """

    windows: Windows
    terms: Terms
    grid: PriceGrid
    clock: IntArray
    present: State
    trial: State
    above: FloatArray
    points: IntArray


def new_chain(
    windows: Windows, terms: Terms, grid: PriceGrid, ticks: IntArray, clock: IntArray | None
) -> Chain:
    """A chain that starts at the order of `ticks`."""
    slots, points = len(ticks), len(grid.prices)
    keys = 2 * np.unique(ticks if clock is None else ticks * slots + clock, return_inverse=True)[1]
    above = np.zeros((slots + 1, points + 1))
    above[:-1, -1] = -np.inf
    return Chain(
        windows=windows,
        terms=terms,
        grid=grid,
        clock=np.zeros(0, dtype=np.int64) if clock is None else clock,
        present=State(keys, new_order(slots, points), new_filling(windows)),
        trial=State(keys.copy(), new_order(slots, points), new_filling(windows)),
        above=above,
        points=np.zeros(slots, dtype=np.int64),
    )


@compiled
def anneal_order(chain: Chain, temperature: float, draws: FloatArray) -> float:
    """Try a move for each row of `draws` (uniform numbers), and set `chain.points`.

    Gives the mean logarithm of what the moves would lose, which is a scale for the temperature.
    """
    terms, grid, present, trial = chain.terms, chain.grid, chain.present, chain.trial
    order, size = present.order, len(present.keys)
    _arrange(present, chain.clock)
    _value_levels(chain, present, 0, size)
    set_multipliers(terms, grid, order, chain.points)
    earned = choose_points(terms, grid, order, chain.points)
    forward_to, backward_to = size, size  # how far the two passes hold for the present order
    log_losses, losses = 0.0, 0
    for move in range(len(draws)):
        for place in range(size):
            trial.keys[place], trial.order.slots[place] = present.keys[place], order.slots[place]
        _move(trial.keys, order.slots, draws, move)
        _arrange(trial, chain.clock)
        first, stop = _changed_levels(order, trial.order)
        if first == size:
            continue
        forward_pass(order, forward_to, first)
        backward_pass(order, stop, backward_to, chain.above)
        forward_to, backward_to = max(forward_to, first), min(backward_to, stop)
        offered = _trial_profit(chain, first, stop)

        if _ROUNDING * abs(earned) < earned - offered < np.inf:
            log_losses, losses = log_losses + np.log(earned - offered), losses + 1
        if offered - earned >= temperature * np.log(1 - draws[move, _ACCEPTANCE]):
            earned, forward_to, backward_to = offered, first, stop
            _accept(present, trial, first, stop)
    set_multipliers(terms, grid, order, chain.points)
    choose_points(terms, grid, order, chain.points)
    return log_losses / losses if losses else -np.inf


@inner
def _move(keys: IntArray, slots: IntArray, draws: FloatArray, move: int) -> None:
    """Change some keys. `slots` is their order beforehand."""
    size, last = len(keys), keys[slots[-1]]
    kind, slot = draws[move, _KIND], int(draws[move, _SLOT] * size)
    # Both distances are of either sign. Their powers make them more often short than long.
    far, near = 2 * draws[move, _KEY_DISTANCE] - 1, 2 * draws[move, _CLOCK_DISTANCE] - 1
    sign = 1 if near > 0 else -1
    other = (slot + sign * (1 + int(near * near * near * sign * size / 2))) % size
    own = keys[slot]
    key = own + (1 if far > 0 else -1) * (1 + int(far * far * (last + 2)))
    key = (key + 1) % (last + 3) - 1  # from just below the first level to just above the last
    beside = keys[other] + int(draws[move, _KEY_DISTANCE] * 3) - 1  # below, in or above its level
    if kind < _SLOT_TO_NEW_KEY:
        keys[slot] = key
    elif kind < _SLOT_BESIDE_ANOTHER:
        keys[slot] = beside
    elif kind < _SWAP:
        keys[slot], keys[other] = keys[other], own
    elif kind < _RUNS_LEVEL_TO_NEW_KEY:
        to = beside if kind < _RUN_BESIDE_ANOTHER else key
        while True:
            if kind < _RUN_TO_NEW_KEY or keys[other] == own:
                keys[other] = to
            if other == slot:
                break
            other = (other - sign) % size
    else:
        span = 2 * int(near * near * last / 6)  # up to a third of the levels
        for each in range(size):
            if own <= keys[each] <= own + span:
                keys[each] = key


@inner
def _arrange(state: State, clock: IntArray) -> None:
    """Sort the order by the keys, mark its levels, and number them afresh."""
    keys, slots, gap = state.keys, state.order.slots, state.order.gap
    if len(clock):
        for slot in range(len(keys)):
            keys[slot] = keys[slot] * len(keys) + clock[slot]
    sort_slots(keys, slots)
    level, before = 0, keys[slots[0]]
    for place in range(len(slots)):
        slot = slots[place]
        if place:
            in_turn = len(clock) > 0 and clock[slots[place - 1]] < clock[slot]
            gap[place] = SAME_LEVEL if keys[slot] == before else 1 - in_turn
            level += 2 * (keys[slot] != before)
        before, keys[slot] = keys[slot], level


@inner
def _changed_levels(order: Order, trial: Order) -> tuple[int, int]:
    """The places `first:stop`, in whole levels, outside which the two orders agree."""
    size = len(order.slots)
    first, stop = size, 0
    for place in range(size):
        regrouped = (trial.gap[place] == SAME_LEVEL) != (order.gap[place] == SAME_LEVEL)
        if regrouped or trial.slots[place] != order.slots[place]:
            first, stop = min(first, place), place + 1
    if first == size:
        return size, size
    while trial.gap[first] == SAME_LEVEL or order.gap[first] == SAME_LEVEL:
        first -= 1
    return first, level_end(order.gap, stop - 1)


@inner
def _value_levels(chain: Chain, state: State, first: int, stop: int) -> None:
    """Set the load and the value of each level in the places `first:stop`."""
    order = state.order
    while first < stop:
        end = level_end(order.gap, first)
        fill_level(chain.windows, state.filling, order.slots, first, end, order.load_kwh)
        value_level(chain.terms, chain.grid, order, first, end)
        first = end


@inner
def _trial_profit(chain: Chain, first: int, stop: int) -> float:
    """Value the trial's changed levels, and join them to the present order's two passes."""
    present, trial = chain.present, chain.trial
    for window in range(present.filling.counts.shape[1]):
        trial.filling.counts[first, window] = present.filling.counts[first, window]
    for point in range(present.order.below.shape[1]):
        trial.order.below[first, point] = present.order.below[first, point]
    _value_levels(chain, trial, first, stop)
    forward_pass(trial.order, first, stop)
    best = -np.inf
    for point in range(len(chain.grid.prices)):
        both = trial.order.below[stop, point + 1] + chain.above[stop, point + trial.order.gap[stop]]
        best = both if both > best else best
    return best


@inner
def _accept(present: State, trial: State, first: int, stop: int) -> None:
    order = present.order
    for place in range(len(present.keys)):
        present.keys[place], order.slots[place] = trial.keys[place], trial.order.slots[place]
        order.gap[place] = trial.order.gap[place]
    for place in range(first, stop):
        order.load_kwh[order.slots[place]] = trial.order.load_kwh[order.slots[place]]
        for window in range(present.filling.counts.shape[1]):
            present.filling.counts[place + 1, window] = trial.filling.counts[place + 1, window]
        for point in range(order.value.shape[1]):
            order.value[place, point] = trial.order.value[place, point]
