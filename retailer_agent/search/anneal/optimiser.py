"""Finding the model's best tariffs: annealing chains over orders, each ended by a hill climb."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from retailer_agent.market import slot_profit
from retailer_agent.search.anneal.best_prices import CAP, STIFFNESS, PriceGrid
from retailer_agent.search.anneal.demand_model import DemandModel
from retailer_agent.search.anneal.hill_climb import Landscape, hill_climb
from retailer_agent.search.anneal.order_annealing import DRAWS_PER_MOVE, anneal_order, new_chain
from retailer_agent.search.anneal.terms import market_terms
from shared.arrays import IntArray

# The cooling schedule is geometric, and its last stage is greedy. Temperatures are shares of what
# a typical move loses. Chains take the first ones in turn, since no one suits every market.
_FIRST_TEMPERATURES = (0.3, 1.0, 0.1, 2.0)
_LAST_TEMPERATURE = 0.003
_MOST_CHAINS = 6
_STAGES = 12
_RESTARTS, _RESTART_TEMPERATURE = 8, 0.02

# Moves in one stage. A move costs about slots × (windows + _MOVE_OVERHEAD), and the cap on a
# stage's work keeps a long day with many windows to some milliseconds.
_MOVES_PER_SLOT = 25
_LEAST_MOVES = 20
_MOVE_OVERHEAD = 200
_MOST_STAGE_WORK = 1.2e7

# A hill climb takes as many steps as a stage has moves, times these.
_CLIMB_IF_EXACT = 1 / 8  # a full grid and no multipliers leave it little to do
_CLIMB_AFTER_STAGE = 1 / 16
_LAST_CLIMB = 4

# The peak charge is spread over the slots within this share of the peak, from the first stage to
# the last. A soft peak lets a hot chain move load between slots that are not yet the highest.
_FIRST_PEAK_SOFTNESS, _PEAK_SHARPENING = 0.1, 0.03
_LEAST_PEAK_KWH = 1e-6

# Dynamic programming takes every tick of a range up to twice this, and else a spread of this many.
_GRID_POINTS = 64
_TOP_POINTS = 8  # kept side by side, since levels often crowd under the price ceiling
_MOST_LEVEL_MARGIN = 12  # ticks beyond the likely range, for levels that must differ by one
_BISECTIONS = 24

# Ties follow one clock if at most this share of the load crosses its start; drawn for each chain.
_CROSSING_SHARES = (0.02, 0.2)

# The model errs, so a limit or a share is also aimed at with these shares to spare.
_SAFETY_MARGINS = (0.0, 0.002, 0.01, 0.03)
_SHARE_ITERATIONS = 2


class Optimum(NamedTuple):
    """The chains' ends, best first; the tariffs that they visited; and a first temperature."""

    ends: IntArray
    visited: IntArray
    temperature: float


class Optimiser:
    def __init__(self, model: DemandModel, rng: np.random.Generator) -> None:
        self._model, self._market, self._rng = model, model.market, rng
        market, curves = model.market, model.curves
        self._plain_terms = terms = market_terms(market, model.neutrality, model.export_kwh)
        self._landscape = Landscape(
            windows=model.windows,
            terms=terms,
            price_min=float(market.price_min),
            price_tick=float(market.price_tick),
            top_tick=market.top_tick,
            stride=curves.stride,
            demand_kwh=curves.table_kwh + model.offset_kwh[:, None],
        )
        self._aim(model.anchor)
        self._guess = self._best_if_load_stays()
        slots, windows = model.windows.holds.shape
        affordable = _MOST_STAGE_WORK / (slots * (windows + _MOVE_OVERHEAD))
        self._moves = max(int(min(_MOVES_PER_SLOT * slots, affordable)), _LEAST_MOVES)
        self._coupled = terms.neutral or terms.peak_charge_per_kwh > 0
        exact = not self._coupled and market.top_tick < 2 * _GRID_POINTS
        self._steps = int(self._moves * (_CLIMB_IF_EXACT if exact else 1))

    def optimise(self, starts: IntArray) -> Optimum:
        """Anneal from the best of `starts`, the anchor and a guess.

        Each chain reheats the best tariff so far, until chains from every first temperature have
        only come back to it.
        """
        model = self._model
        ends = [self._climb(ticks) for ticks in (model.anchor, self._guess, *starts)]
        visited, temperatures, returns = [], [], 0
        for share in itertools.islice(itertools.cycle(_FIRST_TEMPERATURES), _MOST_CHAINS):
            lead = model.ranked(ends)[0]
            tariffs, temperature = self._anneal(lead, share, self._moves)
            visited.append(np.array([self._climb(each, _CLIMB_AFTER_STAGE) for each in tariffs]))
            ends.append(self._climb(model.ranked(visited[-1])[0]))
            temperatures.append(temperature)
            reached, led = model.score(np.array([ends[-1], lead]))
            # Coupled prices have so many near-equal optima that chains seldom meet exactly.
            returned = np.array_equal(ends[-1], lead) or (self._coupled and reached <= led)
            returns = returns + 1 if returned else 0
            if returns == len(_FIRST_TEMPERATURES):
                break
        for _ in range(0 if self._coupled else _RESTARTS):
            lowered = model.ranked(ends)[0] - self._rng.integers(2, size=len(model.anchor))
            tariffs, _ = self._anneal(
                np.maximum(lowered, 0), _RESTART_TEMPERATURE, self._moves // 4
            )
            ends.append(model.ranked(tariffs)[0])
        ends.append(self._climb(model.ranked(ends)[0], _LAST_CLIMB))
        ranked = model.ranked(ends)
        if self._market.limit_kw or self._market.household_share:
            ranked = np.concatenate((self._with_margins(ranked[0]), ranked))
        return Optimum(ranked, np.concatenate(visited), temperatures[0])

    def _aim(self, ticks: IntArray, margin: float = 0.0) -> None:
        """Aim at the saving that the share asks of tariffs like `ticks`, and at the limit."""
        terms, neutrality, saving = self._plain_terms, self._model.neutrality, 0.0
        if neutrality is not None:
            profit = self._model.profit(ticks[None])[0]
            saving = float(neutrality.fair_saving(self._market.prices_at(ticks), profit))
        terms = terms._replace(
            allowed_bill=terms.allowed_bill - saving * (1 + margin),
            limit_kwh=terms.limit_kwh * (1 - margin),
        )
        self._landscape = self._landscape._replace(terms=terms)

    def _with_margins(self, ticks: IntArray) -> IntArray:
        """Tariffs near `ticks` that keep the limit and the share with more and more to spare."""
        tariffs = []
        for margin in _SAFETY_MARGINS:
            for _ in range(_SHARE_ITERATIONS):
                self._aim(ticks, margin)
                ticks = self._climb(ticks)
            tariffs.append(ticks)
        return np.array(tariffs)

    def _climb(self, ticks: IntArray, effort: float = 1) -> IntArray:
        return hill_climb(self._landscape, ticks, int(self._steps * effort), self._rng)

    def _anneal(self, start: IntArray, share: float, moves: int) -> tuple[list[IntArray], float]:
        """Cool from `start`; give the tariff after each stage, and the first temperature."""
        model, terms = self._model, self._landscape.terms
        ticks = self._grid_ticks(start)
        demand_kwh = model.own_price_kwh(np.repeat(ticks[:, None], len(start), axis=1))
        grid = PriceGrid(
            prices=self._market.prices_at(ticks),
            demand_kwh=np.ascontiguousarray(demand_kwh.T),
            multipliers=np.zeros(3),
        )
        grid.multipliers[CAP] = peak_kwh = max(float(model.anchor_kwh.max()), _LEAST_PEAK_KWH)
        chain = new_chain(model.windows, terms, grid, start, self._clock())

        def stage(temperature: float, moves: int, progress: float) -> float:
            softness_kwh = peak_kwh * _FIRST_PEAK_SOFTNESS * _PEAK_SHARPENING**progress
            grid.multipliers[STIFFNESS] = terms.peak_charge_per_kwh / softness_kwh
            return anneal_order(chain, temperature, self._rng.random((moves, DRAWS_PER_MOVE)))

        first = math.exp(stage(0.0, moves // 2, 0.0)) * share  # a greedy stage measures the losses
        tariffs = []
        for progress in np.linspace(0, 1, _STAGES).tolist():
            stage(first * (_LAST_TEMPERATURE / share) ** progress * (progress < 1), moves, progress)
            tariffs.append(ticks[chain.points])
        return tariffs, first

    def _best_if_load_stays(self) -> IntArray:
        """The best prices if shiftable load stayed where it is, with no peak charge or limit."""
        landscape, neutrality = self._landscape, self._model.neutrality
        terms = landscape.terms
        table_kwh = landscape.demand_kwh + self._model.anchor_shiftable_kwh[:, None]
        ticks = np.rint(np.arange(table_kwh.shape[1]) * landscape.stride).astype(np.int64)
        ticks = np.minimum(ticks, self._market.top_tick)
        prices = self._market.prices_at(ticks)
        wholesale = terms.wholesale[:, None]
        profit = slot_profit(prices, table_kwh, wholesale, terms.quadratic, terms.cubic)
        best = profit.argmax(axis=1)
        if neutrality is not None and not neutrality.allows(prices[best]):
            # Bisect on how much the baseline's bill weighs against profit.
            bill, low, high = terms.baseline_kwh[:, None] * prices, 0.0, 1.0
            for _ in range(_BISECTIONS):
                weight = (low + high) / 2
                trial = ((1 - weight) * profit - weight * bill).argmax(axis=1)
                if neutrality.allows(prices[trial]):
                    best, high = trial, weight
                else:
                    low = weight
        return np.asarray(ticks[best])

    def _grid_ticks(self, start: IntArray) -> IntArray:
        """Every likely tick or, if they are many, a spread of them and those around `start`."""
        top = self._market.top_tick
        likely = np.concatenate((start, self._model.anchor, self._guess))
        # A quarter of the likely range, and room for new levels or a 32nd of all prices.
        margin = int(np.ptp(likely)) // 4 + max(min(len(start) // 2, _MOST_LEVEL_MARGIN), top // 32)
        low, high = max(likely.min() - margin, 0), min(likely.max() + margin, top)
        if high - low < 2 * _GRID_POINTS:
            return np.arange(low, high + 1)
        places = np.arange(-1, _GRID_POINTS + 1) + self._rng.random()
        even = (low + places * (high - low) / _GRID_POINTS).astype(np.int64)
        near = np.unique(start)[:, None] + np.array([-1, 0, 1])
        ticks = np.concatenate((even, near.ravel(), high - np.arange(_TOP_POINTS)))
        return np.unique(np.clip(ticks, low, high))

    def _clock(self) -> IntArray | None:
        """Each slot's turn among equal prices, if nearly all windows agree on one.

        Under `earliest` they do when few run across some moment of the day, usually midnight.
        """
        windows, slots = self._model.windows, len(self._model.anchor)
        energy_kwh = windows.taken_kwh[:, -1]
        if windows.spread and energy_kwh.any():
            return None
        crossing = (windows.holds * (windows.start != np.arange(slots)[:, None])) @ energy_kwh
        if crossing.min() > self._rng.uniform(*_CROSSING_SHARES) * energy_kwh.sum():
            return None
        return np.asarray((np.arange(slots) - crossing.argmin()) % slots)
