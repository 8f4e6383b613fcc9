"""Algorithm 2 of the paper: simulated annealing, one slot's price at a time.

Most proposals are rejected, so a round carries the next several, each made as if all before it
had been. Answers after the first acceptance are dropped. Every iteration has its own random
numbers, so the chain does not depend on the size of a round.
"""

import math

import numpy as np

from retailer_agent.accounts import Settlement
from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from retailer_agent.search.contract import merit, neutral_tick
from retailer_agent.search.options import SearchOptions
from shared.arrays import FloatArray, IntArray

DEFAULT_LOOK_AHEAD = 64
DEFAULT_SWEEPS = 1000
TEMPERATURE_PER_SLOT_REVENUE = 3e-4
_DRAWS_AT_ONCE = 4096


def iteration_count(market: Market, options: SearchOptions) -> int:
    """Lemma 3's exp(T0/ε)·H, capped by `max_iterations`. The flat variant has H = 1."""
    sweeps = DEFAULT_SWEEPS
    if options.temperature is not None and options.epsilon is not None:
        sweeps = math.floor(math.exp(min(options.temperature / options.epsilon, 100)))
    per_sweep = 1 if options.search == "sapc-flat" else market.horizon.slots
    return min(sweeps * per_sweep, options.max_iterations)


def default_temperature(market: Market, demand_kwh: FloatArray) -> float:
    """T0 in scale with the market: a share of what a mean slot pays at the highest price."""
    revenue = float(np.abs(demand_kwh).mean()) * max(abs(market.price_min), abs(market.price_max))
    return TEMPERATURE_PER_SLOT_REVENUE * revenue or 1.0


class Sapc:
    """The chain. `profits` holds its `merit` at the start and after each iteration."""

    def __init__(self, market: Market, options: SearchOptions) -> None:
        self._market = market
        self._flat = options.search == "sapc-flat"
        self._look_ahead = options.batch or DEFAULT_LOOK_AHEAD
        self._iterations = iteration_count(market, options)
        self._rng = np.random.default_rng(options.seed)
        self._draws: list[tuple[int, float]] = []
        self._asked: list[int] = []
        self._neutrality: Neutrality | None = None
        self._first_temperature = options.temperature or (
            (options.epsilon or 0.0) * math.log(DEFAULT_SWEEPS)
        )
        self.ticks = self._start(options)
        self.profits: list[float] = []
        self.temperature: float | None = None
        self.expected_rounds = 2 + math.ceil(self._iterations / min(self._look_ahead, 8))

    def propose(self, room: int) -> IntArray | None:
        self._asked = []
        if not self.profits:
            return self.ticks[None].copy()
        tariffs = []
        for iteration in range(len(self.profits) - 1, self._iterations):
            ticks = self._proposal(iteration)
            # A tariff that breaks neutrality is rejected without asking anyone.
            if self._allows(ticks):
                self._asked.append(iteration)
                tariffs.append(ticks)
                if len(tariffs) == min(room, self._look_ahead):
                    break
        if not tariffs:
            self._reject_until(self._iterations)
            return None
        return np.array(tariffs)

    def tell(self, ticks: IntArray, answers: Settlement, neutrality: Neutrality | None) -> None:
        self._neutrality = neutrality
        profits = merit(self._market, answers, neutrality).tolist()
        if not self.profits:
            self._begin(profits[0], answers)
            return
        for iteration, tariff, profit in zip(self._asked, ticks, profits, strict=False):
            self._reject_until(iteration)
            self.temperature = self._temperature_at(iteration)
            change = profit - self.profits[-1]
            accepted = change >= 0 or self._draw(iteration)[1] < math.exp(change / self.temperature)
            self.profits.append(profit if accepted else self.profits[-1])
            if accepted and not np.array_equal(tariff, self.ticks):
                self.ticks = tariff.copy()
                return

    def _start(self, options: SearchOptions) -> IntArray:
        market, slots = self._market, self._market.horizon.slots
        if options.start_prices is not None:
            prices = np.array(options.start_prices, dtype=float)
            return market.ticks_near(np.full(slots, prices.mean()) if self._flat else prices)
        if market.revenue_neutral_to is not None:
            return np.full(slots, neutral_tick(market))
        ticks = self._rng.integers(0, market.top_tick + 1, slots)
        return np.full(slots, ticks[0]) if self._flat else ticks

    def _begin(self, profit: float, answers: Settlement) -> None:
        market, neutrality = self._market, self._neutrality
        if neutrality is not None and profit == -math.inf:
            # Yesterday's prices need not be neutral today, and nor is today's price with a slope.
            saving = neutrality.fair_saving(answers.prices[0], answers.profit[0])
            lowered = neutrality.lower(self.ticks, saving)
            if not np.array_equal(lowered, self.ticks):
                self.ticks = lowered
                return
        if not self._first_temperature:
            self._first_temperature = default_temperature(market, answers.demand_kwh[0])
        self.temperature = self._first_temperature
        self.profits.append(profit)

    def _allows(self, ticks: IntArray) -> bool:
        neutrality = self._neutrality
        return neutrality is None or bool(neutrality.allows(self._market.prices_at(ticks)))

    def _reject_until(self, iteration: int) -> None:
        self.profits += self.profits[-1:] * (iteration + 1 - len(self.profits))

    def _proposal(self, iteration: int) -> IntArray:
        ticks = self.ticks.copy()
        ticks[slice(None) if self._flat else iteration % len(ticks)] = self._draw(iteration)[0]
        return ticks

    def _draw(self, iteration: int) -> tuple[int, float]:
        """An iteration's proposed tick, and the chance that decides a step downhill."""
        while len(self._draws) <= iteration:
            ticks = self._rng.integers(0, self._market.top_tick + 1, _DRAWS_AT_ONCE)
            chances = self._rng.random(_DRAWS_AT_ONCE)
            self._draws += zip(ticks.tolist(), chances.tolist(), strict=True)
        return self._draws[iteration]

    def _temperature_at(self, iteration: int) -> float:
        sweep = 1 + (iteration if self._flat else iteration // len(self.ticks))
        return self._first_temperature / (math.log(sweep) if sweep > 1 else 1.0)
