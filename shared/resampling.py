"""Carrying a profile to other slots, or to a day of another length.

Each minute of the target takes the source's value at the same time on the local clock, and a slot
is the mean of its minutes. So 17:00 stays at 17:00, and a longer slot skips no value. An hour that
the source has twice gives the mean of both; one that it lacks borrows from the nearest minutes.
Slots run along the last axis.
"""

import functools

import numpy as np
from numpy.typing import ArrayLike

from shared.arrays import FloatArray, IntArray
from shared.horizon import Horizon


def resample_mean(values: ArrayLike, source: Horizon, target: Horizon) -> FloatArray:
    """A price, a power or a temperature: each new slot has the mean over its time."""
    given = np.asarray(values, dtype=np.float64)
    if source == target:
        return given
    means = given @ _weights(source, target)
    # Rounding must not carry a mean outside its values, or ripple a constant.
    lowest, highest = given.min(axis=-1, keepdims=True), given.max(axis=-1, keepdims=True)
    return np.asarray(np.clip(means, lowest, highest))


def resample_energy(kwh: ArrayLike, source: Horizon, target: Horizon) -> FloatArray:
    """An amount per slot. The power at each time stays, so the same day keeps its total."""
    return resample_mean(kwh, source, target) * (target.slot_minutes / source.slot_minutes)


@functools.lru_cache(maxsize=8)
def _weights(source: Horizon, target: Horizon) -> FloatArray:
    """The share of each target slot (a column) that each source slot (a row) gives."""
    old, new = _clock_of_minutes(source), _clock_of_minutes(target)
    if np.array_equal(old, new):  # even a repeated hour is then matched in turn
        old = new = np.arange(len(old))
    order = np.argsort(old, kind="stable")
    old = old[order]
    nearest = old[np.searchsorted((old[:-1] + old[1:]) / 2, new)]
    columns = np.arange(len(new)) // target.slot_minutes
    halves = np.zeros((source.slots, target.slots))
    # A minute of the clock comes once or twice: take half from its first time, half from its last.
    for time in (np.searchsorted(old, nearest), np.searchsorted(old, nearest, side="right") - 1):
        np.add.at(halves, (order[time] // source.slot_minutes, columns), 1)
    return halves / (2 * target.slot_minutes)


def _clock_of_minutes(horizon: Horizon) -> IntArray:
    minutes = horizon.slots * horizon.slot_minutes
    return Horizon(minutes, 1, horizon.start, horizon.timezone).clock_minutes()
