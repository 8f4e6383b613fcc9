"""A model of total demand, and the tariffs that it takes to be best."""

import itertools
import math

import numpy as np

from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from retailer_agent.search.anneal.best_prices import CAP, STIFFNESS, Ladder, Terms
from retailer_agent.search.anneal.curves import FlatCurves
from retailer_agent.search.anneal.hill_climb import TickGrid, polish
from retailer_agent.search.anneal.order_annealing import DRAWS_PER_MOVE, anneal_order, new_chain
from retailer_agent.search.anneal.windows import Windows, shiftable_kwh
from shared.arrays import FloatArray, IntArray

_MOST_CHAINS = 6
_STAGES = 12
_MOVES_PER_SLOT = 25  # in one stage
_MOST_STAGE_WORK = 1.2e7  # moves × slots × windows, roughly
_RUNGS = 64
# Temperatures, as shares of what a typical move loses. Chains take the first ones in turn.
_HEATS = (0.3, 1.0, 0.1, 2.0)
_KICKS, _KICK_HEAT = 8, 0.02
_COLD = 0.003


class DemandModel:
    """Flat curves plus windows, shifted slot by slot to agree with one answered tariff."""

    def __init__(
        self,
        market: Market,
        neutrality: Neutrality | None,
        curves: FlatCurves,
        windows: Windows,
        anchor: IntArray,
        anchor_kwh: FloatArray,
    ) -> None:
        self._market, self._neutrality = market, neutrality
        self._curves, self._windows = curves, windows
        self._anchor, self._peak_kwh = anchor, max(float(anchor_kwh.max()), 1e-6)
        self._anchor_load_kwh = shiftable_kwh(windows, anchor[None])[0]
        self._offset_kwh = anchor_kwh - curves.at(anchor) - self._anchor_load_kwh
        self._terms = Terms(
            np.array(market.wholesale),
            float(market.cost_weight * market.cost_quadratic),
            float(market.cost_weight * market.cost_cubic),
            market.peak_charge_per_kw / market.horizon.slot_hours,
            np.zeros(len(anchor)) if neutrality is None else neutrality.demand_kwh,
            0.0 if neutrality is None else float(neutrality.baseline.prices[0]),
            neutrality is not None,
        )
        self._grid = TickGrid(
            float(market.price_min),
            float(market.price_tick),
            market.top_tick,
            curves.stride,
            curves.table_kwh + self._offset_kwh[:, None],
        )
        self._unordered = self._unordered_optimum()

    def demand_kwh(self, ticks: IntArray) -> FloatArray:
        own_price_kwh = self._curves.at(ticks) + self._offset_kwh
        return np.asarray(own_price_kwh + shiftable_kwh(self._windows, ticks))

    def profit(self, ticks: IntArray) -> FloatArray:
        return self._market.profit(self._market.prices_at(ticks), self.demand_kwh(ticks))

    def ranked(self, ticks: IntArray) -> IntArray:
        """The tariffs, the most profitable first."""
        return np.asarray(ticks[np.argsort(-self.profit(ticks), kind="stable")])

    def optimise(
        self, starts: IntArray, rng: np.random.Generator
    ) -> tuple[IntArray, IntArray, float]:
        """Give the ends of several chains, best first; tariffs met on the way; and a temperature.

        The first chain starts from the best of `starts` and two guesses. Each reheats the best
        tariff so far, until chains of every heat have only come back to it. Short, cool chains
        then start from it with half the slots a tick lower.
        """
        slots, windows = self._windows.holds.shape
        affordable = _MOST_STAGE_WORK / (slots * (windows + 200))
        moves = max(int(min(_MOVES_PER_SLOT * slots, affordable)), 20)
        coupled = self._terms.neutral or self._terms.peak_charge_per_kwh > 0
        steps = moves if coupled or self._market.top_tick >= 2 * _RUNGS else moves // 8

        def polished(ticks: IntArray, steps: int) -> IntArray:
            return polish(self._windows, self._terms, self._grid, ticks, steps, rng)

        ends = [polished(ticks, steps) for ticks in (self._anchor, self._unordered, *starts)]
        met, temperatures, returns = [], [], 0
        for heat in itertools.islice(itertools.cycle(_HEATS), _MOST_CHAINS):
            lead = self.ranked(np.array(ends))[0]
            tariffs, temperature = self._anneal(lead, heat, moves, rng)
            met.append(np.array([polished(ticks, steps // 16) for ticks in tariffs]))
            ends.append(polished(self.ranked(met[-1])[0], steps))
            temperatures.append(temperature)
            reached, led = self.profit(np.array([ends[-1], lead]))
            # Coupled prices have so many near-equal optima that chains seldom meet exactly.
            returned = np.array_equal(ends[-1], lead) or (coupled and reached <= led)
            returns = returns + 1 if returned else 0
            if returns == len(_HEATS):
                break
        for _ in range(0 if coupled else _KICKS):
            # Heat seldom adds a price level that only pays once several slots have joined it.
            kicked = np.maximum(self.ranked(np.array(ends))[0] - rng.integers(2, size=slots), 0)
            tariffs, _ = self._anneal(kicked, _KICK_HEAT, moves // 4, rng)
            ends.append(self.ranked(np.array(tariffs))[0])
        ends.append(polished(self.ranked(np.array(ends))[0], 4 * steps))
        return self.ranked(np.array(ends)), np.concatenate(met), temperatures[0]

    def _anneal(
        self, start: IntArray, heat: float, moves: int, rng: np.random.Generator
    ) -> tuple[list[IntArray], float]:
        """Cool from `start`; give the tariff after each stage, and the first temperature."""
        rungs = self._rungs(start, rng)
        every = np.repeat(rungs[:, None], len(start), axis=1)
        demand_kwh = np.ascontiguousarray((self._curves.at(every) + self._offset_kwh).T)
        ladder = Ladder(self._market.prices_at(rungs), demand_kwh, np.zeros(3))
        ladder.multipliers[CAP] = self._peak_kwh
        chain = new_chain(self._windows, len(rungs), start, self._clock(rng))
        chosen = np.zeros(len(start), dtype=np.int64)

        def stage(temperature: float, moves: int, progress: float) -> float:
            # The peak charge starts spread over the highest slots, and sharpens as the chain cools.
            softness_kwh = self._peak_kwh * 0.1 * 0.03**progress
            ladder.multipliers[STIFFNESS] = self._terms.peak_charge_per_kwh / softness_kwh
            draws = rng.random((moves, DRAWS_PER_MOVE))
            arguments = self._windows, self._terms, ladder, chain, temperature, draws, chosen
            return anneal_order(*arguments)

        loss = math.exp(stage(0.0, moves // 2, 0.0))
        tariffs = []
        for progress in np.linspace(0, 1, _STAGES).tolist():
            stage(loss * heat * (_COLD / heat) ** progress * (progress < 1), moves, progress)
            tariffs.append(rungs[chosen])
        return tariffs, loss * heat

    def _unordered_optimum(self) -> IntArray:
        """The best prices if shiftable load stayed where it is, with no peak charge."""
        terms, table = self._terms, self._grid.demand_kwh + self._anchor_load_kwh[:, None]
        ticks = np.rint(np.arange(table.shape[1]) * self._grid.stride).astype(np.int64)
        ticks = np.minimum(ticks, self._market.top_tick)
        prices = self._market.prices_at(ticks)
        margin = prices - terms.wholesale[:, None] - (terms.quadratic + terms.cubic * table) * table
        profit, bill = margin * table, terms.baseline_kwh[:, None] * prices
        best = profit.argmax(axis=1)
        if self._neutrality is not None and not self._neutrality.allows(prices[best]):
            low, high = 0.0, 1.0
            for _ in range(24):
                middle = (low + high) / 2
                trial = ((1 - middle) * profit - middle * bill).argmax(axis=1)
                if self._neutrality.allows(prices[trial]):
                    best, high = trial, middle
                else:
                    low = middle
        return np.asarray(ticks[best])

    def _rungs(self, start: IntArray, rng: np.random.Generator) -> IntArray:
        """Every likely tick or, if they are many, a spread of them and those around `start`."""
        top = self._market.top_tick
        likely = np.concatenate((start, self._anchor, self._unordered))
        margin = int(np.ptp(likely)) // 4 + max(min(len(start) // 2, 12), top // 32)
        low, high = max(likely.min() - margin, 0), min(likely.max() + margin, top)
        if high - low < 2 * _RUNGS:
            return np.arange(low, high + 1)
        even = low + (np.arange(-1, _RUNGS + 1) + rng.random()) * (high - low) / _RUNGS
        near = np.unique(start)[:, None] + np.array([-1, 0, 1])
        ticks = np.concatenate((even.astype(np.int64), near.ravel(), high - np.arange(8)))
        return np.unique(np.clip(ticks, low, high))

    def _clock(self, rng: np.random.Generator) -> IntArray | None:
        """Each slot's turn among equal prices, if nearly all windows agree on one.

        Under `earliest` they do when few run across some moment of the day, usually midnight.
        """
        windows, slots = self._windows, len(self._anchor)
        energy_kwh = windows.taken_kwh[:, -1]
        if windows.spread and energy_kwh.any():
            return None
        crossing = (windows.holds * (windows.start != np.arange(slots)[:, None])) @ energy_kwh
        if crossing.min() > rng.uniform(0.02, 0.2) * energy_kwh.sum():
            return None
        return np.asarray((np.arange(slots) - crossing.argmin()) % slots)
