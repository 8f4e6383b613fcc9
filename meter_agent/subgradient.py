"""The paper's own way to solve P1: Algorithm 1, and eq. 25 where no shiftable load can run."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from meter_agent.household import Household
from meter_agent.solver.layout import LEAST_APPETITE, LEAST_OFFSET, LEAST_WEIGHT
from meter_agent.solver.packing import appetite
from shared.arrays import FloatArray
from shared.ties import Ties

StepRule = Literal["diminishing", "constant"]


@dataclass(frozen=True)
class Steps:
    """Algorithm 1's settings.

    `size` is the first step ψ, in price per kWh for each kWh over the limit; None scales it to
    the prices and the home. `history` keeps every iterate.
    """

    rule: StepRule = "diminishing"
    size: float | None = None
    iterations: int = 4000
    history: bool = False

    def __post_init__(self) -> None:
        if self.iterations < 1 or not (self.size is None or 0 < self.size < math.inf):
            raise ValueError("Algorithm 1 needs one iteration or more, and a positive step")


@dataclass(frozen=True, eq=False)
class Iterates:
    """How Algorithm 1 went. The arrays are (iterations, slots), or empty without `history`."""

    count: int
    multipliers: FloatArray  # η
    load_kwh: FloatArray  # the home's load at each iterate, which may pass the limit
    mean_load_kwh: FloatArray  # the mean of the later half of the iterates so far


class _Lemma1:
    """A home's best schedule at given marginal prices, with no limit (eqs. 17 and 18)."""

    def __init__(self, home: Household, ties: Ties) -> None:
        horizon, slots = home.horizon, home.horizon.slots

        def rows(values: ArrayLike, width: int) -> FloatArray:
            return np.array(values, dtype=np.float64).reshape(-1, width)

        weight = np.maximum(rows([a.weight for a in home.elastic], slots), LEAST_WEIGHT)
        is_log = rows([a.utility == "log" for a in home.elastic], 1)
        self.square, self.linear = weight * is_log, np.sqrt(weight) * (1 - is_log)
        self.offset = np.maximum(rows([a.offset for a in home.elastic], slots), LEAST_OFFSET)
        self.elastic_most = rows([a.max_kw * horizon.slot_hours for a in home.elastic], 1)
        self.most = rows([a.most_kwh(horizon) for a in home.shiftable], slots)
        self.energy = rows([a.energy_kwh for a in home.shiftable], 1)
        opening = rows([a.window.opening_slot(horizon) for a in home.shiftable], 1)
        self.opens = ((np.arange(slots) - opening) % slots).argsort(axis=1)
        self.jobs = np.arange(len(home.shiftable))[:, None]
        self.spread = ties == "spread"

    def elastic(self, appetites: FloatArray) -> FloatArray:
        demand = (self.square * appetites + self.linear) * appetites - self.offset
        return np.minimum(np.maximum(demand, 0), self.elastic_most)

    def shiftable(self, prices: FloatArray) -> FloatArray:
        order = self.opens[self.jobs, prices[self.opens].argsort(axis=1, kind="stable")]
        most = self.most[self.jobs, order]
        kwh = np.empty_like(most)
        left = np.maximum(self.energy - most.cumsum(axis=1) + most, 0)
        kwh[self.jobs, order] = np.minimum(left, most)
        if self.spread:
            last_price = np.where(kwh > 0, prices, -np.inf).max(axis=1, keepdims=True)
            tied = self.most * (prices == last_price)
            energy = (kwh * (tied > 0)).sum(axis=1, keepdims=True)
            np.divide(tied * energy, tied.sum(axis=1, keepdims=True), out=kwh, where=tied > 0)
        return kwh

    def elastic_within(self, room_kwh: FloatArray, prices: FloatArray) -> FloatArray:
        """Lemma 2 in every slot, by bisection: the total is that of eq. 25."""
        high = appetite(prices)
        low = np.where(self.elastic(high).sum(axis=0) <= room_kwh, high, LEAST_APPETITE)
        for _ in range(64):
            middle = np.sqrt(low * high)
            fits = self.elastic(middle).sum(axis=0) <= room_kwh
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        return self.elastic(low)


def algorithm_1(
    home: Household, prices: FloatArray, ties: Ties, steps: Steps
) -> tuple[FloatArray, FloatArray, Iterates]:
    """Returns the elastic and the shiftable appliances' kWh, a row each, and the iterates.

    Under a binding limit the iterates never settle, since a shiftable appliance jumps between
    slots. So the shiftable load is the mean of their later half, and elastic appliances share
    the room that it leaves.
    """
    lemma_1, slots = _Lemma1(home, ties), home.horizon.slots
    limit_kwh = math.inf if home.limit_kw is None else home.limit_kw * home.horizon.slot_hours
    room_kwh = np.maximum(limit_kwh - home.background_kwh, 0)
    shared = lemma_1.most.sum(axis=0) > 0  # the paper's Ĥ
    closed_form = lemma_1.elastic_within(room_kwh, prices).sum(axis=0)
    size = steps.size or _first_step(lemma_1, prices, room_kwh)

    multipliers = np.zeros(slots)
    late_sum, late_count = np.zeros_like(lemma_1.most), 0
    history: list[tuple[FloatArray, FloatArray]] = []
    for k in range(1, steps.iterations + 1):
        marginal = prices + multipliers
        shiftable = lemma_1.shiftable(marginal)
        flexible = shiftable.sum(axis=0) + lemma_1.elastic(appetite(marginal)).sum(axis=0)
        flexible = np.where(shared, flexible, closed_form)
        if steps.history:
            history.append((multipliers, home.background_kwh + flexible))
        step = size if steps.rule == "constant" else size / math.sqrt(k)
        moved = np.maximum(multipliers + step * (flexible - room_kwh), 0) * shared  # eq. 26
        if np.abs(moved - multipliers).max() <= 1e-10 * step:
            late_sum, late_count = shiftable, 1
            break
        if 2 * k > steps.iterations:
            late_sum, late_count = late_sum + shiftable, late_count + 1
        multipliers = moved

    shiftable = late_sum / late_count
    elastic = lemma_1.elastic_within(room_kwh - shiftable.sum(axis=0), prices)
    recorded = np.array(history).reshape(-1, 2, slots)
    loads = recorded[:, 1]
    return elastic, shiftable, Iterates(k, recorded[:, 0], loads, _late_means(loads))


def _first_step(lemma_1: _Lemma1, prices: FloatArray, room_kwh: FloatArray) -> float:
    """A step that moves a multiplier by about a typical price for the worst overload."""
    most_kwh = float(lemma_1.most.sum(axis=0).max() + lemma_1.elastic_most.sum())
    # Where prices are near zero, the multipliers must still reach the appliances' marginal worth.
    drawn = lemma_1.offset + np.minimum(lemma_1.elastic_most, room_kwh) / 2
    worth = lemma_1.square / drawn + (lemma_1.linear / drawn) ** 2
    price = max(float(np.abs(prices).mean()), float(np.median(worth)) if worth.size else 0)
    return (price if price > 1e-12 else 1.0) / (most_kwh or 1.0)


def _late_means(rows: FloatArray) -> FloatArray:
    sums = np.vstack([np.zeros(rows.shape[1]), rows.cumsum(axis=0)])
    count = np.arange(1, len(rows) + 1)
    return np.asarray((sums[count] - sums[count // 2]) / (count - count // 2)[:, None])
