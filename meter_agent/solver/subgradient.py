"""The paper's own way to solve P1: Algorithm 1, and eq. 25 where no shiftable load can run."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from meter_agent.model.devices.elastic import LEAST_OFFSET
from meter_agent.model.household import Household
from meter_agent.solver.exact.layout import LEAST_APPETITE, LEAST_WEIGHT
from meter_agent.solver.exact.packing import appetite
from meter_agent.solver.interface import Dispatch, HomeSolver, Iterates
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.protocol.batch import Batch
from shared.protocol.ties import Ties
from shared.schema import quoted

StepRule = Literal["diminishing", "constant"]

_HOMES_AT_ONCE = 64  # iterating homes together shares numpy's cost per call
_STEP_SCALE = {"diminishing": 8.0, "constant": 0.02}  # of the natural step; found by trial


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


class _Lemma1:
    """Homes' best schedules at given marginal prices, with no limit (eqs. 17 and 18).

    Arrays are (homes, appliances, slots), padded with appliances that draw nothing.
    """

    def __init__(self, homes: Sequence[Household], ties: Ties) -> None:
        horizon = homes[0].horizon
        elastic = (len(homes), max(len(home.elastic) for home in homes), horizon.slots)
        shiftable = (len(homes), max(len(home.shiftable) for home in homes), horizon.slots)
        self.square, self.linear, self.offset, self.elastic_most = np.zeros((4, *elastic))
        self.most, self.energy = np.zeros((2, *shiftable))
        self.opens = np.zeros(shiftable, dtype=np.int64) + np.arange(horizon.slots)
        for i, home in enumerate(homes):
            for e, appliance in enumerate(home.elastic):
                weight = np.maximum(appliance.weight, LEAST_WEIGHT)
                if appliance.utility == "log":
                    self.square[i, e] = weight
                else:
                    self.linear[i, e] = np.sqrt(weight)
                self.offset[i, e] = np.maximum(appliance.offset, LEAST_OFFSET)
                self.elastic_most[i, e] = appliance.max_kw * horizon.slot_hours
            for a, job in enumerate(home.shiftable):
                self.most[i, a], self.energy[i, a] = job.most_kwh(horizon), job.energy_kwh
                self.opens[i, a] = np.roll(self.opens[i, a], -job.window.opening_slot(horizon))
        self.homes, self.jobs, _ = np.indices(shiftable, sparse=True)
        self.spread = ties == "spread"

    def elastic(self, appetites: FloatArray) -> FloatArray:
        demand = (self.square * appetites[:, None] + self.linear) * appetites[:, None] - self.offset
        return np.minimum(np.maximum(demand, 0), self.elastic_most)

    def shiftable(self, prices: FloatArray) -> FloatArray:
        ranks = prices[self.homes, self.opens].argsort(axis=2, kind="stable")
        cheapest = self.homes, self.jobs, self.opens[self.homes, self.jobs, ranks]
        most = self.most[cheapest]
        kwh = np.empty_like(most)
        kwh[cheapest] = np.minimum(np.maximum(self.energy - most.cumsum(axis=2) + most, 0), most)
        if self.spread:
            last_price = np.where(kwh > 0, prices[:, None], -np.inf).max(axis=2, keepdims=True)
            tied = self.most * (prices[:, None] == last_price)
            energy = (kwh * (tied > 0)).sum(axis=2, keepdims=True)
            np.divide(tied * energy, tied.sum(axis=2, keepdims=True), out=kwh, where=tied > 0)
        return np.asarray(kwh)

    def elastic_within(self, room_kwh: FloatArray, prices: FloatArray) -> FloatArray:
        """Lemma 2 in every slot, by bisection: the total is that of eq. 25."""
        high = np.broadcast_to(appetite(prices), room_kwh.shape)
        low = np.where(self.elastic(high).sum(axis=1) <= room_kwh, high, LEAST_APPETITE)
        for _ in range(64):
            middle = np.sqrt(low * high)
            fits = self.elastic(middle).sum(axis=1) <= room_kwh
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        return self.elastic(low)

    def natural_step(self, room_kwh: FloatArray, prices: FloatArray) -> FloatArray:
        """For each home, the step that turns the worst overload into a typical price."""
        most_kwh = (self.most.sum(axis=1) + self.elastic_most.sum(axis=1)).max(axis=1)
        # Where prices are near zero, multipliers must still reach the appliances' marginal worth.
        drawn = self.offset + np.minimum(self.elastic_most, room_kwh[:, None]) / 2 + LEAST_OFFSET
        worth = (self.square / drawn + (self.linear / drawn) ** 2).max(axis=1, initial=0)
        price = np.maximum(np.median(worth, axis=1), np.abs(prices).mean())
        return np.asarray(np.where(price > 1e-12, price, 1) / np.maximum(most_kwh, 1e-6))


class PaperSolver(HomeSolver):
    """Algorithm 1, for homes with the paper's appliances at prices with no slope.

    Under a binding limit the iterates never settle, since a shiftable appliance jumps between
    slots. So the shiftable load is the mean of their later half, and elastic appliances share
    the room that it leaves.
    """

    def __init__(self, homes: Sequence[Household], steps: Steps) -> None:
        for home in homes:
            of_one_day = any(job.stays is not None for job in home.shiftable)
            if not home.has_paper_appliances or of_one_day or home.controller != "meter":
                raise InputError(
                    f"household {quoted(home.id)} has more than the paper's appliances or another"
                    " controller, which Algorithm 1 cannot plan; use the exact solver"
                )
        self._homes, self._steps = homes, steps

    def dispatches(self, tariff: Batch) -> Iterator[Dispatch]:
        if tariff.has_slope:
            raise InputError("Algorithm 1 cannot take a price_slope; use the exact solver")
        for start in range(0, len(self._homes), _HOMES_AT_ONCE):
            some = self._homes[start : start + _HOMES_AT_ONCE]
            yield from _iterate(some, tariff.prices[0], tariff.ties[0], self._steps)


def _iterate(
    homes: Sequence[Household], prices: FloatArray, ties: Ties, steps: Steps
) -> Iterator[Dispatch]:
    lemma_1, horizon = _Lemma1(homes, ties), homes[0].horizon
    limit_kwh = np.array([[home.limit_kw or math.inf] for home in homes]) * horizon.slot_hours
    background_kwh = np.array([home.background_kwh for home in homes])
    room_kwh = np.maximum(limit_kwh - background_kwh, 0)
    shared = lemma_1.most.sum(axis=1) > 0  # the paper's Ĥ
    closed_form = lemma_1.elastic_within(room_kwh, prices).sum(axis=1)
    size = steps.size or _STEP_SCALE[steps.rule] * lemma_1.natural_step(room_kwh, prices)[:, None]

    multipliers = np.zeros_like(room_kwh)
    moving, counts = np.ones(len(homes), dtype=bool), np.zeros(len(homes), dtype=np.int64)
    late_sum = np.zeros_like(lemma_1.most)
    history: list[tuple[FloatArray, FloatArray]] = []
    for k in range(1, steps.iterations + 1):
        marginal = prices + multipliers
        shiftable = lemma_1.shiftable(marginal)
        flexible = shiftable.sum(axis=1) + lemma_1.elastic(appetite(marginal)).sum(axis=1)
        flexible = np.where(shared, flexible, closed_form)
        if steps.history:
            history.append((multipliers, background_kwh + flexible))
        if 2 * k > steps.iterations:
            late_sum += shiftable
        step = size if steps.rule == "constant" else size / k
        moved = np.maximum(multipliers + step * (flexible - room_kwh), 0) * shared  # eq. 26
        counts += moving
        moving &= (np.abs(moved - multipliers) > 1e-10 * step).any(axis=1)
        if not moving.any():
            break
        multipliers = np.where(moving[:, None], moved, multipliers)

    shiftable[moving] = late_sum[moving] / (steps.iterations - steps.iterations // 2)
    elastic = lemma_1.elastic_within(room_kwh - shiftable.sum(axis=1), prices)
    recorded = np.array(history).reshape(-1, 2, len(homes), horizon.slots)
    for i, (home, count) in enumerate(zip(homes, counts.tolist(), strict=True)):
        loads = recorded[:count, 1, i]
        iterates = Iterates(count, recorded[:count, 0, i], loads, _late_means(loads))
        kwh = [*elastic[i, : len(home.elastic)], *shiftable[i, : len(home.shiftable)]]
        yield Dispatch(kwh, np.zeros(horizon.slots), iterates)


def _late_means(rows: FloatArray) -> FloatArray:
    sums = np.vstack([np.zeros(rows.shape[1]), rows.cumsum(axis=0)])
    count = np.arange(1, len(rows) + 1)
    return np.asarray((sums[count] - sums[count // 2]) / (count - count // 2)[:, None])
