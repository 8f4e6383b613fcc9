"""Simulated annealing over the order of slots, each order at its best prices.

Annealing prices directly is slow, because a slot cannot change its place without a ripple of
one-tick changes in the others. Here dynamic programming makes that ripple, and only the levels
that a move touches are valued again.
"""

from typing import NamedTuple

import numpy as np

from retailer_agent.search.anneal.best_prices import (
    JOINED,
    Ladder,
    Order,
    Terms,
    balance,
    descend,
    level_end,
    price,
    rise,
    value_level,
)
from retailer_agent.search.anneal.jit import compiled, inner
from retailer_agent.search.anneal.windows import (
    Counts,
    Windows,
    fill_level,
    sort_slots,
    working_space,
)
from shared.arrays import FloatArray, IntArray

DRAWS_PER_MOVE = 5


class Chain(NamedTuple):
    """The state of one annealing run, with a second of everything for the move on trial.

    `keys[slot]` is twice its level's number, so that an odd key makes a new level. With a `clock`
    (each slot's turn among equal prices) every slot is a level, and slots in turn may share a rung.
    """

    keys: IntArray
    order: Order
    filled: Counts
    below: FloatArray
    above: FloatArray
    trial_keys: IntArray
    trial: Order
    trial_filled: Counts
    trial_below: FloatArray
    share: FloatArray
    clock: IntArray


def new_chain(windows: Windows, rungs: int, ticks: IntArray, clock: IntArray | None) -> Chain:
    """A chain that starts at the order of `ticks`."""
    size = len(ticks)

    def order() -> Order:
        climb = np.zeros(size + 1, dtype=np.int64)
        return Order(np.arange(size), climb, np.zeros(size), np.zeros((size, rungs)))

    below, above = np.zeros((2, size + 1, rungs + 1))
    below[1:, 0] = above[:-1, -1] = -np.inf
    filled, share = working_space(windows)
    keys = 2 * np.unique(ticks if clock is None else ticks * size + clock, return_inverse=True)[1]
    turns = np.zeros(0, dtype=np.int64) if clock is None else clock
    return Chain(
        keys, order(), filled, below, above,
        keys.copy(), order(), filled.copy(), below.copy(), share, turns,
    )  # fmt: skip


@inner
def _move(keys: IntArray, slots: IntArray, draws: FloatArray, move: int) -> None:
    """Change some keys. `slots` is their order beforehand."""
    size, last = len(keys), keys[slots[-1]]
    kind, slot = draws[move, 0], int(draws[move, 1] * size)
    # Both distances are more often short than long, and of either sign.
    far, near = 2 * draws[move, 2] - 1, 2 * draws[move, 3] - 1
    sign = 1 if near > 0 else -1
    other = (slot + sign * (1 + int(near * near * near * sign * size / 2))) % size
    own = keys[slot]
    key = own + (1 if far > 0 else -1) * (1 + int(far * far * (last + 2)))
    key = (key + 1) % (last + 3) - 1
    beside = keys[other] + int(draws[move, 2] * 3) - 1
    if kind < 0.35:
        keys[slot] = key
    elif kind < 0.55:
        keys[slot] = beside
    elif kind < 0.7:
        keys[slot], keys[other] = keys[other], own
    elif kind < 0.9:
        # A run of the clock takes one key; or only those of its slots that share a level do.
        to = beside if kind < 0.77 else key
        while True:
            if kind < 0.82 or keys[other] == own:
                keys[other] = to
            if other == slot:
                break
            other = (other - sign) % size
    else:
        # One or more whole levels move together.
        span = 2 * int(near * near * last / 6)
        for each in range(size):
            if own <= keys[each] <= own + span:
                keys[each] = key


@inner
def _arrange(keys: IntArray, clock: IntArray, order: Order) -> None:
    """Sort the order by the keys, mark its levels, and number them afresh."""
    slots, climb = order.slots, order.climb
    if len(clock):
        for slot in range(len(keys)):
            keys[slot] = keys[slot] * len(keys) + clock[slot]
    sort_slots(keys, slots)
    level, before = 0, keys[slots[0]]
    for place in range(len(slots)):
        slot = slots[place]
        if place:
            in_turn = len(clock) > 0 and clock[slots[place - 1]] < clock[slot]
            climb[place] = JOINED if keys[slot] == before else 1 - in_turn
            level += 2 * (keys[slot] != before)
        before, keys[slot] = keys[slot], level


@inner
def _load(
    windows: Windows,
    terms: Terms,
    ladder: Ladder,
    order: Order,
    first: int,
    stop: int,
    filled: Counts,
    share: FloatArray,
) -> None:
    while first < stop:
        end = level_end(order.climb, first)
        fill_level(windows, order.slots, first, end, filled, share, order.load_kwh)
        value_level(terms, ladder, order, first, end)
        first = end


@compiled
def anneal_order(
    windows: Windows,
    terms: Terms,
    ladder: Ladder,
    chain: Chain,
    temperature: float,
    draws: FloatArray,
    rungs: IntArray,
) -> float:
    """Make a move for each row of `draws` (uniform numbers), and set the final order's `rungs`.

    Gives the mean logarithm of what the moves would lose, which is a scale for the temperature.
    """
    keys, order, filled, below, above, trial_keys, trial, trial_filled, trial_below = chain[:9]
    size = len(keys)
    _arrange(keys, chain.clock, order)
    _load(windows, terms, ladder, order, 0, size, filled, chain.share)
    balance(terms, ladder, order, below, rungs)
    earned = price(terms, ladder, order, below, rungs)
    risen, descended = size, size  # how far `below` and `above` hold for the present order
    log_losses, losses = 0.0, 0
    for move in range(len(draws)):
        for place in range(size):
            trial_keys[place], trial.slots[place] = keys[place], order.slots[place]
        _move(trial_keys, order.slots, draws, move)
        _arrange(trial_keys, chain.clock, trial)

        first, stop = size, 0
        for place in range(size):
            regrouped = (trial.climb[place] == JOINED) != (order.climb[place] == JOINED)
            if regrouped or trial.slots[place] != order.slots[place]:
                first, stop = min(first, place), place + 1
        if first == size:
            continue
        while trial.climb[first] == JOINED or order.climb[first] == JOINED:
            first -= 1
        stop = level_end(order.climb, stop - 1)

        rise(order, risen, first, below)
        descend(order, stop, descended, above)
        risen, descended = max(risen, first), min(descended, stop)
        for w in range(filled.shape[1]):
            trial_filled[first, w] = filled[first, w]
        for rung in range(below.shape[1]):
            trial_below[first, rung] = below[first, rung]
        _load(windows, terms, ladder, trial, first, stop, trial_filled, chain.share)
        rise(trial, first, stop, trial_below)
        offered = -np.inf
        for rung in range(len(ladder.prices)):
            both = trial_below[stop, rung + 1] + above[stop, rung + trial.climb[stop]]
            offered = both if both > offered else offered

        if 1e-12 * abs(earned) < earned - offered < np.inf:
            log_losses, losses = log_losses + np.log(earned - offered), losses + 1
        if offered - earned >= temperature * np.log(1 - draws[move, 4]):
            earned, risen, descended = offered, first, stop
            for place in range(size):
                keys[place], order.slots[place] = trial_keys[place], trial.slots[place]
                order.climb[place] = trial.climb[place]
            for place in range(first, stop):
                order.load_kwh[order.slots[place]] = trial.load_kwh[order.slots[place]]
                for w in range(filled.shape[1]):
                    filled[place + 1, w] = trial_filled[place + 1, w]
                for rung in range(len(ladder.prices)):
                    order.value[place, rung] = trial.value[place, rung]
    balance(terms, ladder, order, below, rungs)
    price(terms, ladder, order, below, rungs)
    return log_losses / losses if losses else -np.inf
