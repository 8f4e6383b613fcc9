"""Each slot's demand under a flat price: all of elastic demand, plus a constant."""

import numpy as np

from shared.arrays import FloatArray, IntArray

_MOST_STEPS = 1024  # between the table's nodes; demand is close to straight within one
_STEEPEST = 3  # times the secant: Fritsch and Carlson's bound for a monotone cubic


class FlatCurves:
    """Answers to flat prices, interpolated between them.

    `table_kwh[slot, node]` has a node for each tick or, if the tick is fine, for each `stride`.
    """

    def __init__(self, slots: int, top_tick: int) -> None:
        steps = min(max(top_tick, 1), _MOST_STEPS)
        self.stride = max(top_tick, 1) / steps
        self._nodes = np.linspace(0, max(top_tick, 1), steps + 1, dtype=np.float64)
        self._answers: dict[int, FloatArray] = {}
        self.table_kwh = np.zeros((slots, steps + 1))

    @property
    def known(self) -> IntArray:
        return np.array(sorted(self._answers), dtype=np.int64)

    def learn(self, ticks: IntArray, demand_kwh: FloatArray) -> None:
        """Take answers to the flat prices `ticks`."""
        for tick, demand in zip(ticks.tolist(), demand_kwh, strict=True):
            # Between closer prices, the rounding of replies would swamp the slope.
            if all(abs(tick - other) >= self.stride / 2 for other in self._answers):
                self._answers[tick] = demand
        known = self.known
        answers = np.array([self._answers[tick] for tick in known.tolist()])
        self.table_kwh = np.ascontiguousarray(_monotone_cubic(known, answers, self._nodes).T)

    def at(self, ticks: IntArray) -> FloatArray:
        """Demand at each slot's own price; slots run along the last axis."""
        slots, nodes = self.table_kwh.shape
        place = ticks / self.stride
        node = np.minimum(place.astype(np.int64), nodes - 2)
        low, high = (self.table_kwh[np.arange(slots), node + step] for step in (0, 1))
        return np.asarray(low + (high - low) * (place - node))

    def least_known(self, tariffs: list[IntArray], count: int) -> list[int]:
        """Up to `count` flat prices to ask next, from those that the tariffs use.

        Earlier groups of tariffs go first, and within one the price furthest from any known.
        """
        chosen: list[int] = []
        for group in tariffs:
            ticks = np.unique(group)
            distance = np.abs(ticks[:, None] - np.append(self.known, chosen)).min(axis=1)
            while len(chosen) < count and distance.max(initial=0) >= self.stride:
                chosen.append(int(ticks[distance.argmax()]))
                distance = np.minimum(distance, np.abs(ticks - chosen[-1]))
        return chosen


def _monotone_cubic(x: IntArray, y: FloatArray, at: FloatArray) -> FloatArray:
    """Hermite interpolation of each column of `y`, with slopes limited so as not to overshoot.

    scipy.interpolate would take longer to import than a small negotiation takes to run.
    """
    if len(x) == 1:
        return np.repeat(y, len(at), axis=0)
    width = np.diff(x)[:, None]
    secant = np.diff(y, axis=0) / width
    before, after = np.vstack((secant[:1], secant)), np.vstack((secant, secant[-1:]))
    slope = np.gradient(y, x.astype(float), axis=0, edge_order=2 if len(x) > 2 else 1)
    steepest = _STEEPEST * np.minimum(np.abs(before), np.abs(after))
    slope = np.where((before * after > 0) & (slope * after > 0), slope, 0).clip(-steepest, steepest)
    piece = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    t = np.clip((at - x[piece])[:, None] / width[piece], 0, 1)
    chord, left, right = secant[piece], slope[piece], slope[piece + 1]
    bend = (1 - t) * ((left - chord) * (1 - t) - (right - chord) * t)
    return np.asarray(y[piece] + t * width[piece] * (chord + bend))
