"""The search for a market with no slope: fit a model, anneal on it, and let the meters judge.

The opening asks flat prices and random orders, to which the model is fitted. Each later *step*
asks the model's best tariffs, the flat prices that would sharpen it, and moves from the best
answers that owe nothing to it. A step is one round unless rounds are too small to hold it.
"""

import functools
import math

import numpy as np

from retailer_agent.accounts import Settlement
from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from retailer_agent.search.anneal.answers import Answers
from retailer_agent.search.anneal.demand_model import DemandModel
from retailer_agent.search.anneal.flat_curves import FlatCurves
from retailer_agent.search.anneal.optimiser import Optimiser
from retailer_agent.search.anneal.window_fit import WindowFit
from retailer_agent.search.contract import neutral_tick, one_blas_thread
from retailer_agent.search.options import SearchOptions
from retailer_agent.search.random_moves import neighbours
from shared.arrays import IntArray
from shared.horizon import Horizon
from shared.protocol.batch import most_candidates
from shared.protocol.totals import Totals

MOST_STEPS = 20
OPENING_SIZE = 128
STEP_SIZE = 48

# The opening. With small rounds it takes a few of them, and at most this share of the budget.
_LEAST_OPENING, _LEAST_OPENING_ROUNDS, _OPENING_SHARE = 24, 3, 1 / 3
# Random orders use few prices, so that flat answers can tell elastic from shiftable load.
_FEWEST_LEVELS, _MOST_LEVELS = 3, 12
_SWEEP, _SMALL_SWEEP = 9, 3  # flat prices across the whole range
# The fit needs a few orders for each slot, and gains little from more than about a hundred.
_LEAST_ORDERS, _ORDERS_PER_SLOT, _MOST_ORDERS = 8, 4, 104

# A step is filled from this many sources in equal parts; moves ranked by the model take the rest.
_SOURCES = 6
_SCREENED_VALUES = 24_000  # moves × slots that the model ranks in a step
_FLATTER = 2  # forms of the best tariff, where such earn as much
_LEADERS = 8  # the best answers, from which random moves start
_LEADER_BIAS = 3  # the power that makes half of them start from the very best

# The fit takes about this many equations (tariffs × slots), and up to four times as many to have
# enough tariffs on a long day.
_EQUATIONS, _MOST_EQUATIONS, _ENOUGH_TARIFFS = 6000, 24_000, 60
# Errors of the fit, as shares of the load that moves. Each refit aims closer than the last.
_FIRST_FIT_ERROR, _REFIT_TIGHTENING, _TRUSTED_FIT_ERROR = 3e-3, 4, 0.02
_NEGLIGIBLE_SHARE, _NEGLIGIBLE_KWH = 1e-5, 2e-6  # of mean demand; twice a reply's unit

# These are shares of the gain over the best flat price. A miss is the model's error in profit.
_IDLE_GAIN = 2e-3
_REFIT_MISS = 3e-3
_TRUSTED_MISS = 1e-2
_LEAST_GAIN_SHARE, _LEAST_GAIN = 1e-4, 1e-12  # of the bills; stands in where nothing is gained
# Idle steps in a row that end the search.
_PATIENCE_TRUSTED = 2
_PATIENCE_UNTRUSTED = 5


class Anneal:
    """`temperature` is where the latest step's first chain began, in units of profit."""

    def __init__(self, market: Market, options: SearchOptions) -> None:
        _load_kernels()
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
        rounds = max(_LEAST_OPENING_ROUNDS, math.ceil(_LEAST_OPENING / size))
        if options.max_rounds is not None:
            rounds = min(rounds, max(int(options.max_rounds * _OPENING_SHARE), 1))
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
            with one_blas_thread():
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
        count = min(max(size // _SOURCES, _FEWEST_LEVELS), _MOST_LEVELS)
        highest = min(centre + count // 2, top)
        levels = np.arange(max(highest - count + 1, 0), highest + 1)
        sweep = np.linspace(0, top, _SWEEP if size >= STEP_SIZE else _SMALL_SWEEP).round()
        wanted = min(_LEAST_ORDERS + _ORDERS_PER_SLOT * self._slots, _MOST_ORDERS)
        orders = self._rng.choice(levels, (OPENING_SIZE, self._slots))[:wanted]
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
        self._steps, self._judged_rows = self._steps + 1, len(answers.score)
        if self._model is None:
            return
        best = answers.best
        bills = self._market.prices_at(answers.ticks[best]) * answers.demand_kwh[best]
        gain = abs(answers.profit[best] - answers.profit[answers.best_flat])
        gain = max(gain, _LEAST_GAIN_SHARE * np.abs(bills).sum(), _LEAST_GAIN)
        improved = answers.score[best] > answers.score[:first].max() + _IDLE_GAIN * gain
        self._idle_steps = 0 if improved else self._idle_steps + 1
        rows = first + np.argsort(-answers.score[first:], kind="stable")[: STEP_SIZE // 2]
        rows = rows[np.isfinite(answers.score[rows])]
        misses = np.abs(self._model.profit(answers.ticks[rows]) - answers.profit[rows])
        self._miss = float(misses.sum() / max(len(misses), 1) / gain)

    def _plan_step(self) -> IntArray:
        answers, size = self._answers, self._step_size
        if self._miss > _REFIT_MISS:
            self._refit()
        windows = self._fit.windows()
        model = DemandModel(self._market, self._neutrality, self._curves, windows, answers)
        self._model = model
        ends, visited, self.temperature = Optimiser(model, self._rng).optimise(self._start)
        moves = self._moves(max(_SCREENED_VALUES // self._slots, 2 * size))
        screened = model.ranked(np.concatenate((moves, visited)))
        part = max(size // _SOURCES, 1)
        flats = self._curves.least_known([ends, screened[: size // 2], answers.ticks], part)
        offers = [
            (ends, part),
            (model.flatter(ends[0]), _FLATTER),
            (self._flat(flats), part),
            (self._orders, 2 * part),
            (moves, part),
            (self._rng.permutation(visited), part),
            (screened, size),
        ]
        return answers.choose(offers, size)

    def _moves(self, count: int) -> IntArray:
        """Tariffs one or two random moves from the best answers, mostly from the very best."""
        answers, rng, top = self._answers, self._rng, self._market.top_tick
        leaders = answers.ticks[np.argsort(-answers.score, kind="stable")[:_LEADERS]]
        centres = leaders[(rng.random(count) ** _LEADER_BIAS * len(leaders)).astype(np.int64)]
        moves = neighbours(centres, top, rng)
        moves[1::2] = neighbours(moves[1::2], top, rng)
        if (neutrality := self._neutrality) is None:
            return moves
        prices = self._market.prices_at(answers.ticks[answers.best])
        return neutrality.lower(moves, neutrality.fair_saving(prices, answers.profit[answers.best]))

    def _refit(self) -> None:
        """Fit the windows, more closely each time, to the best answers and a sample of the rest."""
        answers, slots = self._answers, self._slots
        rows = np.flatnonzero(~answers.flat)
        most = min(max(_EQUATIONS // slots, _ENOUGH_TARIFFS), _MOST_EQUATIONS // slots)
        if len(rows) > most:
            leaders = rows[np.argsort(-answers.score[rows], kind="stable")[: most // 2]]
            rest = np.setdiff1d(rows, leaders)
            evenly = np.linspace(0, len(rest) - 1, most - len(leaders)).astype(np.int64)
            rows = np.concatenate((leaders, rest[evenly]))
        rows = np.append(rows, answers.flat.argmax())
        ticks, demand_kwh = answers.ticks[rows], answers.demand_kwh[rows]
        load_kwh = demand_kwh - self._curves.at(ticks)
        moving_kwh = float(load_kwh.std(axis=0).mean())
        negligible_kwh = max(_NEGLIGIBLE_SHARE * float(np.abs(demand_kwh).mean()), _NEGLIGIBLE_KWH)
        aim_kwh = _FIRST_FIT_ERROR / _REFIT_TIGHTENING**self._refits * moving_kwh
        error_kwh = self._fit.improve(ticks, load_kwh, max(aim_kwh, negligible_kwh), self._rng)
        self._fits = error_kwh <= max(_TRUSTED_FIT_ERROR * moving_kwh, negligible_kwh)
        self._refits += 1

    def _flat(self, ticks: list[int]) -> IntArray:
        return np.repeat(np.array(ticks, dtype=np.int64)[:, None], self._slots, axis=1)


@functools.cache
def _load_kernels() -> None:
    """Compile or load every kernel on a toy problem, so that no round waits for it."""
    market = Market(horizon=Horizon(2, 60), price_min=0, price_max=1, price_tick=1)
    rng, ticks = np.random.default_rng(0), np.array([[0, 1], [1, 0]])
    fit, answers = WindowFit(2, spread=True), Answers(market)
    with one_blas_thread():
        fit.improve(ticks, 1.0 - ticks, _NEGLIGIBLE_KWH, rng)
    answers.add(ticks, market.settle(market.batch(ticks), Totals.of_home(1 - ticks)), None)
    model = DemandModel(market, None, FlatCurves(2, 1), fit.windows(), answers)
    Optimiser(model, rng).optimise(ticks)
