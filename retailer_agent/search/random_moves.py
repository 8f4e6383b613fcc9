"""Changes to a tariff that need no model of demand."""

import numpy as np

from shared.arrays import IntArray

# The kinds of move, as cumulative chances; the rest swap two slots.
_SHIFT = 0.55
_TAKE_ANOTHERS_PRICE = 0.85
_SHORT_SHIFT_BIAS = 3  # the power that makes about half of all shifts one tick long


def neighbours(ticks: IntArray, top_tick: int, rng: np.random.Generator) -> IntArray:
    """One random move from each row: some slots shift together, take another's price, or swap."""
    count, slots = ticks.shape
    rows, clock = np.arange(count)[:, None], np.arange(slots)
    slot, other = rng.integers(slots, size=(2, count, 1))
    own, others = ticks[rows, slot], ticks[rows, other]
    run = (clock - slot) % slots <= slots ** rng.random((count, 1)) / 2
    # A slot, a run of the clock, a level, or all levels to one side; the smaller, the more often.
    groups = [clock == slot] * 3 + [run, run, run & (ticks == own), ticks == own]
    groups += [ticks <= own, ticks >= own]
    chosen = np.choose(rng.integers(len(groups), size=(count, 1)), groups)

    size = ((2 + top_tick / 2) ** rng.random((count, 1)) ** _SHORT_SHIFT_BIAS).astype(np.int64)
    shifted = ticks + size * rng.choice((-1, 1), size=(count, 1))
    beside = others + rng.integers(-1, 2, size=(count, 1))
    kind = rng.random((count, 1))
    moved = np.where(chosen, np.where(kind < _SHIFT, shifted, beside), ticks)
    swapped = np.where(clock == slot, others, np.where(clock == other, own, ticks))
    return np.asarray(np.clip(np.where(kind < _TAKE_ANOTHERS_PRICE, moved, swapped), 0, top_tick))
