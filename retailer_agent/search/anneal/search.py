"""The default search: learn a model from every reply, anneal on it, and let the meters judge.

The opening asks flat prices and random orders, to which the model is fitted. Each later *step*
asks the model's best tariffs, the flat prices that would sharpen it, and moves from the best
answers that owe nothing to it. A step is one round unless rounds are too small to hold it.
"""

import functools
import math

import numpy as np
from threadpoolctl import ThreadpoolController

from retailer_agent.accounts import Settlement
from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from retailer_agent.search.anneal.answers import Answers
from retailer_agent.search.anneal.curves import FlatCurves
from retailer_agent.search.anneal.fit import WindowFit
from retailer_agent.search.anneal.model import DemandModel
from retailer_agent.search.anneal.moves import neighbours
from retailer_agent.search.contract import neutral_tick
from retailer_agent.search.options import SearchOptions
from shared.arrays import IntArray
from shared.horizon import Horizon
from shared.protocol.batch import most_candidates

MOST_STEPS = 20
OPENING_SIZE = 128
STEP_SIZE = 48

_LEAST_OPENING = 24
_MOST_EQUATIONS = 6000
_SCREENED_VALUES = 24_000

# These are shares of the gain over the best flat price. A miss is the model's error in profit.
_IDLE_GAIN = 2e-3
_REFIT_MISS = 3e-3
_TRUSTED_MISS = 1e-2
_TRUSTED_ERROR = 0.02  # of the fit, as a share of the load that moves
# Idle steps in a row that end the search.
_PATIENCE_TRUSTED = 2
_PATIENCE_UNTRUSTED = 5


class Anneal:
    """`temperature` is where the latest step's first chain began, in units of profit."""

    def __init__(self, market: Market, options: SearchOptions) -> None:
        self._blas = _load_kernels()
        self._market, self._options = market, options
        self._slots = slots = market.horizon.slots
        self._rng = np.random.default_rng(options.seed)
        self._answers = Answers(market)
        self._curves = FlatCurves(slots, market.top_tick)
        self._fit = WindowFit(slots, market.ties == "spread")
        self._neutrality: Neutrality | None = None
        self._model: DemandModel | None = None
        self._start = np.zeros((0, slots), dtype=np.int64)
        if options.start_prices is not None:
            self._start = market.ticks_near(np.array([options.start_prices], dtype=float))
        size = min(options.batch or OPENING_SIZE, most_candidates(slots) - 1)
        # Small rounds must not all go on the opening; later steps ask the orders left over.
        rounds = max(3, math.ceil(_LEAST_OPENING / size))
        if options.max_rounds is not None:
            rounds = min(rounds, max(options.max_rounds // 3, 1))
        self._step_size = max(options.batch or 0, min(STEP_SIZE, rounds * size))
        self._waiting, self._orders = self._opening(min(OPENING_SIZE, rounds * size))
        self._steps = self._idle_steps = self._judged_rows = self._refits = 0
        self._miss, self._fits = math.inf, False
        self.expected_rounds = math.ceil(len(self._waiting) / size)
        self.expected_rounds += (MOST_STEPS - 1) * math.ceil(self._step_size / size)
        self.temperature: float | None = None

    def propose(self, room: int) -> IntArray | None:
        if not len(self._waiting):
            self._judge_step()
            trusted = self._miss < _TRUSTED_MISS and self._fits
            patience = _PATIENCE_TRUSTED if trusted else _PATIENCE_UNTRUSTED
            if self._steps >= MOST_STEPS or self._idle_steps >= patience:
                return None
            # The last digits of a product of matrices depend on how many threads share it.
            with self._blas.limit(limits=1, user_api="blas"):
                self._waiting = self._plan_step()
        size = min(room, self._options.batch or room)
        ticks, self._waiting = self._waiting[:size], self._waiting[size:]
        return ticks if len(ticks) else None

    def tell(self, ticks: IntArray, answers: Settlement, neutrality: Neutrality | None) -> None:
        self._neutrality = neutrality
        self._answers.add(ticks, answers, neutrality)
        flat = np.ptp(ticks, axis=1) == 0
        if flat.any():
            self._curves.learn(ticks[flat, 0], answers.demand_kwh[flat])

    def _opening(self, size: int) -> tuple[IntArray, IntArray]:
        """Flat prices, and random orders among a few close prices that are asked flat as well.

        Gives the first `size` of these, and all the orders.
        """
        top, centre = self._market.top_tick, neutral_tick(self._market)
        count = min(max(size // 6, 3), 12)
        highest = min(centre + count // 2, top)
        levels = np.arange(max(highest - count + 1, 0), highest + 1)
        sweep = np.linspace(0, top, 9 if size >= 48 else 3).round()
        orders = self._rng.choice(levels, (OPENING_SIZE, self._slots))[
            : 8 + min(4 * self._slots, 96)
        ]
        offers = [
            (self._flat([centre]), 1),
            (self._start, 1),
            (self._flat([*sweep, *levels]), size // 2),
            (orders, size),
        ]
        return self._answers.choose(offers, size), orders

    def _judge_step(self) -> None:
        """See whether the step just answered gained anything, and how well the model foresaw it."""
        answers, first = self._answers, self._judged_rows
        self._steps, self._judged_rows = self._steps + 1, len(answers.profit)
        if self._model is None:
            return
        best = answers.best
        bills = self._market.prices_at(answers.ticks[best]) * answers.demand_kwh[best]
        gain = answers.profit[best] - answers.profit[answers.flat].max()
        gain = max(gain, 1e-4 * np.abs(bills).sum(), 1e-12)
        improved = answers.profit[best] > answers.profit[:first].max() + _IDLE_GAIN * gain
        self._idle_steps = 0 if improved else self._idle_steps + 1
        rows = first + np.argsort(-answers.profit[first:], kind="stable")[: STEP_SIZE // 2]
        misses = np.abs(self._model.profit(answers.ticks[rows]) - answers.profit[rows])
        misses = misses[np.isfinite(misses)]
        self._miss = float(misses.sum() / max(len(misses), 1) / gain)

    def _plan_step(self) -> IntArray:
        answers, rng = self._answers, self._rng
        if self._miss > _REFIT_MISS:
            self._refit()
        anchor = answers.ticks[answers.best], answers.demand_kwh[answers.best]
        model = DemandModel(
            self._market, self._neutrality, self._curves, self._fit.windows(), *anchor
        )
        self._model = model
        ends, met, self.temperature = model.optimise(self._start, rng)
        size = self._step_size
        moves = self._moves(max(_SCREENED_VALUES // self._slots, 2 * size))
        screened = model.ranked(np.concatenate((moves, met)))
        share = max(size // 6, 1)
        flats = self._curves.least_known([ends, screened[: size // 2], answers.ticks], share)
        offers = [
            (ends, share),
            (self._flat(flats), share),
            (self._orders, 2 * share),
            (moves, share),
            (rng.permutation(met), share),
            (screened, size),
        ]
        return answers.choose(offers, size)

    def _moves(self, count: int) -> IntArray:
        """Tariffs one or two random moves from the best answers, mostly from the very best."""
        answers, rng, top = self._answers, self._rng, self._market.top_tick
        leaders = answers.ticks[np.argsort(-answers.profit, kind="stable")[:8]]
        centres = leaders[(rng.random(count) ** 3 * len(leaders)).astype(np.int64)]
        moves = neighbours(centres, top, rng)
        moves[1::2] = neighbours(moves[1::2], top, rng)
        return moves if self._neutrality is None else self._neutrality.lower(moves)

    def _refit(self) -> None:
        """Fit the windows, more closely each time, to the best answers and a sample of the rest."""
        answers = self._answers
        rows = np.flatnonzero(~answers.flat)
        most = min(max(_MOST_EQUATIONS // self._slots, 60), 4 * _MOST_EQUATIONS // self._slots)
        if len(rows) > most:
            leaders = rows[np.argsort(-answers.profit[rows], kind="stable")[: most // 2]]
            rest = np.setdiff1d(rows, leaders)
            evenly = np.linspace(0, len(rest) - 1, most - len(leaders)).astype(np.int64)
            rows = np.concatenate((leaders, rest[evenly]))
        rows = np.append(rows, answers.flat.argmax())
        ticks, demand_kwh = answers.ticks[rows], answers.demand_kwh[rows]
        load_kwh = demand_kwh - self._curves.at(ticks)
        moving_kwh = float(load_kwh.std(axis=0).mean())
        negligible_kwh = max(1e-5 * float(demand_kwh.mean()), 2e-6)
        enough_kwh = max(3e-3 / 4**self._refits * moving_kwh, negligible_kwh)
        error_kwh = self._fit.improve(ticks, load_kwh, enough_kwh, self._rng)
        self._fits = error_kwh <= max(_TRUSTED_ERROR * moving_kwh, negligible_kwh)
        self._refits += 1

    def _flat(self, ticks: list[int]) -> IntArray:
        return np.repeat(np.array(ticks, dtype=np.int64)[:, None], self._slots, axis=1)


@functools.cache
def _load_kernels() -> ThreadpoolController:
    """Compile or load every kernel on a toy problem, so that no round waits for it."""
    market = Market(horizon=Horizon(2, 60), price_min=0, price_max=1, price_tick=1)
    rng, ticks = np.random.default_rng(0), np.array([[0, 1], [1, 0]])
    fit = WindowFit(2, spread=True)
    fit.improve(ticks, 1.0 - ticks, 1e-3, rng)
    model = DemandModel(market, None, FlatCurves(2, 1), fit.windows(), ticks[0], np.ones(2))
    model.optimise(ticks, rng)
    return ThreadpoolController()
