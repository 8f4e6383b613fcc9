"""What the generators draw from: numbers that depend on the seed and a home's index alone."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from experiments.scenarios.generators.seeding import generators
from shared.arrays import FloatArray, IntArray
from shared.horizon import DAY_MINUTES, Horizon

# Multiples of these fall evenly over [0, 1), and independently of each other.
_STRIDES = np.array([(math.sqrt(5) - 1) / 2, *(math.sqrt(n) % 1 for n in (2, 3, 7, 11, 13))])


def uniform_draws(seed: int, indices: Sequence[int], count: int) -> FloatArray:
    """`count` random numbers from 0 to 1 for each home, as a row."""
    draws = np.empty((len(indices), count))
    for generator, row in zip(generators(seed, indices), draws, strict=True):
        generator.random(out=row)
    return draws


def even_draws(seed: int, indices: Sequence[int]) -> FloatArray:
    """Six rows of a number for each home, so even that a small street gets the shares asked for.

    The last row decides the controller, in every model.
    """
    starts = np.random.default_rng((seed, 0, 1)).random(len(_STRIDES))
    return np.asarray((starts[:, None] + np.array(indices) * _STRIDES[:, None]) % 1)


def quarter_hours(from_hour: float, to_hour: float, fraction: ArrayLike) -> IntArray:
    """The minute of the quarter-hour nearest to that fraction of the way."""
    hour = from_hour + np.multiply(fraction, to_hour - from_hour)
    return np.asarray(15 * np.rint(4 * hour), dtype=np.int64)


def middle_hours(horizon: Horizon) -> FloatArray:
    """The hour of the clock in the middle of each slot."""
    return (horizon.clock_minutes() + horizon.slot_minutes / 2) % DAY_MINUTES / 60


def daily_curve(points: Mapping[float, float], hours: FloatArray) -> FloatArray:
    """Values at hours of the clock, joined by straight lines."""
    return np.asarray(np.interp(hours, list(points), list(points.values()), period=24))
