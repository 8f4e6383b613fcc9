"""Changes to a tariff that need no model of demand."""

import numpy as np

from shared.arrays import IntArray


def neighbours(ticks: IntArray, top_tick: int, rng: np.random.Generator) -> IntArray:
    """One random move from each row: some slots shift together, take another's price, or swap."""
    count, slots = ticks.shape
    rows, clock = np.arange(count)[:, None], np.arange(slots)
    slot, other = rng.integers(slots, size=(2, count, 1))
    own, others = ticks[rows, slot], ticks[rows, other]
    run = (clock - slot) % slots <= slots ** rng.random((count, 1)) / 2
    groups = [clock == slot] * 3 + [run, run, run & (ticks == own), ticks == own]
    groups += [ticks <= own, ticks >= own]
    chosen = np.choose(rng.integers(len(groups), size=(count, 1)), groups)

    size = ((2 + top_tick / 2) ** rng.random((count, 1)) ** 3).astype(np.int64)
    shifted = ticks + size * rng.choice((-1, 1), size=(count, 1))
    beside = others + rng.integers(-1, 2, size=(count, 1))
    kind = rng.random((count, 1))
    moved = np.where(chosen, np.where(kind < 0.55, shifted, beside), ticks)
    swapped = np.where(clock == slot, others, np.where(clock == other, own, ticks))
    return np.asarray(np.clip(np.where(kind < 0.85, moved, swapped), 0, top_tick))
