"""Changes to a tariff that need no model of demand."""

import numpy as np

from shared.arrays import IntArray


def neighbour(ticks: IntArray, top_tick: int, rng: np.random.Generator) -> IntArray:
    """One random move: reprice, level or swap slots, runs of slots or whole price levels."""
    slots = len(ticks)
    moved = ticks.copy()
    slot, other = rng.integers(slots, size=2)
    run = (slot + np.arange(1 + int(slots ** rng.random() / 2))) % slots
    step = int(rng.choice((-1, 1))) * int((1 + top_tick / 2) ** rng.random() ** 2)
    match rng.integers(7):
        case 0:
            moved[slot] += step
        case 1:
            moved[slot] = ticks[other] + rng.integers(-1, 2)
        case 2:
            moved[[slot, other]] = ticks[[other, slot]]
        case 3:
            moved[run] = ticks[slot]
        case 4:
            moved[run] += step
        case 5:
            moved[ticks == ticks[slot]] += step
        case _:
            moved[ticks <= ticks[slot] if rng.random() < 0.5 else ticks >= ticks[slot]] += step
    return np.clip(moved, 0, top_tick)
