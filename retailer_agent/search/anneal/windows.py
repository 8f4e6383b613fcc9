"""Shiftable load as a set of windows, each filling its cheapest slots first.

A tariff matters here only through its *order*: the slots from cheapest to dearest, in which
slots of one price form a *level*.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from retailer_agent.search.anneal.jit import compiled, inner
from shared.arrays import FloatArray, IntArray

Counts = NDArray[np.uint16]


class Windows(NamedTuple):
    """`taken_kwh[w, k]` is the energy that window `w` draws from its `k` cheapest slots."""

    start: IntArray
    taken_kwh: FloatArray
    holds: Counts  # (slots, windows): 1 where the window holds the slot
    holders: NDArray[np.uint32]  # the windows that hold each slot, slot after slot
    first_holder: NDArray[np.uint32]
    spread: bool


class Filling(NamedTuple):
    """Working space. `counts[i, w]` counts window `w`'s slots among the first `i` of an order."""

    counts: Counts
    per_window: FloatArray


def new_filling(windows: Windows) -> Filling:
    slots, count = windows.holds.shape
    return Filling(np.zeros((slots + 1, count), dtype=np.uint16), np.zeros(count))


def gather(units: IntArray, kwh: FloatArray, slots: int, spread: bool) -> Windows:
    """Sum unit appliances, rows of (start, length, k) that draw `kwh` in each of k slots."""
    spans, window = np.unique(units[:, 0] * (slots + 1) + units[:, 1], return_inverse=True)
    start, length = np.divmod(spans, slots + 1)
    taken_kwh = np.zeros((len(spans), slots + 1))
    np.add.at(taken_kwh, window, kwh[:, None] * np.minimum(np.arange(slots + 1), units[:, 2:]))
    holds = (np.arange(slots)[:, None] - start) % slots < length
    return Windows(
        start=start,
        taken_kwh=taken_kwh,
        holds=holds.astype(np.uint16),
        holders=np.nonzero(holds)[1].astype(np.uint32),
        first_holder=np.concatenate(([0], holds.sum(axis=1).cumsum())).astype(np.uint32),
        spread=spread,
    )


@inner
def fill_level(
    windows: Windows, filling: Filling, order: IntArray, first: int, stop: int, load_kwh: FloatArray
) -> None:
    """Set the load of the level `order[first:stop]`, whose slots are in clock order.

    Row `first` of `filling.counts` is read, and the rows up to `stop` are written.
    """
    start, taken_kwh, holds, holders, first_holder, spread = windows
    filled, per_window = filling
    for place in range(first, stop):
        slot = order[place]
        for w in range(len(start)):
            filled[place + 1, w] = filled[place, w] + holds[slot, w]
    if spread and stop - first > 1:
        for w in range(len(start)):
            before, after = filled[first, w], filled[stop, w]
            per_window[w] = (taken_kwh[w, after] - taken_kwh[w, before]) / max(after - before, 1)
        for place in range(first, stop):
            slot, total = order[place], 0.0
            for w in range(len(start)):
                total += per_window[w] * holds[slot, w]
            load_kwh[slot] = total
        return
    if stop - first > 1:
        # A window that wraps opens its late slots first, so count those that come before its start.
        opening = first
        for w in range(len(start)):
            while opening < stop and order[opening] < start[w]:
                opening += 1
            per_window[w] = filled[opening, w]
    for place in range(first, stop):
        slot, total = order[place], 0.0
        for index in range(first_holder[slot], first_holder[slot + 1]):
            w = holders[index]
            rank = np.uint64(filled[place, w])
            if stop - first > 1:
                rank += filled[stop if slot < start[w] else first, w]
                rank -= np.uint64(np.int64(per_window[w]))
            total += taken_kwh[w, rank + np.uint64(1)] - taken_kwh[w, rank]
        load_kwh[slot] = total


@inner
def fill_tariff(
    windows: Windows, filling: Filling, ticks: IntArray, order: IntArray, load_kwh: FloatArray
) -> None:
    """Sort `order` by `ticks`, which is quick if it is nearly sorted, and set every slot's load."""
    sort_slots(ticks, order)
    first = 0
    for stop in range(1, len(order) + 1):
        if stop == len(order) or ticks[order[stop]] != ticks[order[first]]:
            fill_level(windows, filling, order, first, stop, load_kwh)
            first = stop


@inner
def sort_slots(keys: IntArray, order: IntArray) -> None:
    """Sort slots by their keys, and those with equal keys by the clock."""
    for place in range(1, len(order)):
        slot = order[place]
        while place and (keys[order[place - 1]], order[place - 1]) > (keys[slot], slot):
            order[place] = order[place - 1]
            place -= 1
        order[place] = slot


def shiftable_kwh(windows: Windows, ticks: IntArray) -> FloatArray:
    """The windows' load under each tariff."""
    load_kwh = np.zeros(ticks.shape)
    orders = np.argsort(ticks, axis=1, kind="stable")
    _fill_tariffs(windows, new_filling(windows), np.ascontiguousarray(ticks), orders, load_kwh)
    return load_kwh


@compiled
def _fill_tariffs(
    windows: Windows, filling: Filling, ticks: IntArray, orders: IntArray, load_kwh: FloatArray
) -> None:
    for row in range(len(ticks)):
        fill_tariff(windows, filling, ticks[row], orders[row], load_kwh[row])
