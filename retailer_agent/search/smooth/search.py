"""The search for a market with a slope: Newton's method with a trust region, on replies alone.

Each *step* asks the best tariff so far, its *centre*, once more, so that answers are only compared
with others of their time. Beside it go *trials*: the best tariffs of a local model at several
radii, sums of the last step's best moves, and now and then a few long leaps. Every other step also
asks a *probe* for each slot, the centre with that one price moved, and these give the model its
Jacobian. Where demand jumps, the steps between ask random moves. A step is one round unless rounds
are too small to hold it.
"""

import math
from typing import NamedTuple

import numpy as np

from retailer_agent.accounts import Settlement
from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from retailer_agent.search.contract import neutral_tick, one_blas_thread, score
from retailer_agent.search.options import SearchOptions
from retailer_agent.search.random_moves import neighbours
from retailer_agent.search.smooth.combination import combinations
from retailer_agent.search.smooth.leaps import leaps_for_cost, leaps_for_limit
from retailer_agent.search.smooth.local_model import Jacobian, LocalModel
from retailer_agent.search.smooth.trust_region import TrustRegion
from shared.arrays import FloatArray, IntArray
from shared.protocol.batch import most_candidates

MOST_STEPS = 10
# These are shares of the gain so far. So many idle steps in a row end the search. Demand is taken
# to jump if the model's best trial falls behind another candidate by more than a little.
_IDLE_GAIN, _PATIENCE = 3e-3, 3
_JUMPY_MISS = 5e-3

# Radii and probes are counted in *units*: the change in price that moves a free home by this power.
_UNIT_KW = 1.0
_UNIT_BOUNDS = (1e-3, 0.05)  # as shares of the range of prices
_FIRST_RADIUS, _LEAST_RADIUS = 2.0, 0.5
_RADII = (0.25, 0.5, 1.0, 2.0, 4.0)  # of the radius that last won
_PROBE_SIZE = 0.7  # of that radius, and at least a unit
# A bold trial often fails only by a side effect, so a few get a short second step of their own.
_SECOND_CHANCES, _SECOND_STEP = 2, 0.4
# The model errs, so a limit or a share is aimed at with these shares to spare.
_SAFETY_MARGINS = (0.002, 0.015)

_TRIAL_WEIGHT = 0.5  # in the Jacobian, beside a probe's 1, for a trial close to the new centre
_SWEEP = 9  # flat prices that find the level, where neutrality does not set it
_FIRST_CUTS = (0.02, 0.05, 0.1)  # of today's price; one of them should pay for the slope
_LEAP_STEPS = (1, 4)  # before the search has climbed a hill, and once it has
_RANDOM_MOVES = 32
_MOST_TRIALS = 27  # for the estimate of rounds


class TrialTariff(NamedTuple):
    """A tariff that may become the centre. Only the local model's trials have a radius."""

    ticks: IntArray
    radius: float = 0.0


class Smooth:
    temperature: float | None = None

    def __init__(self, market: Market, options: SearchOptions) -> None:
        self._market, self._options = market, options
        self._slots = slots = market.horizon.slots
        self._rng = np.random.default_rng(options.seed)
        least, most = (share * market.top_tick for share in _UNIT_BOUNDS)
        unit = _UNIT_KW * market.price_slope / market.price_tick
        self._unit_ticks = max(min(max(unit, least), most), 1.0)
        self._jacobian = Jacobian(market)
        self._neutrality: Neutrality | None = None
        self._radius = _FIRST_RADIUS
        self._probe_signs = self._rng.choice((-1, 1), slots)
        self._steps = self._idle_steps = self._rounds = self._asked = 0
        self._gain = 0.0
        self._answers: Settlement | None = None  # to the part of the step that has been asked
        self._round_size = min(options.batch or most_candidates(slots), most_candidates(slots) - 1)
        largest_step = _MOST_TRIALS + max(slots, _RANDOM_MOVES)
        self.expected_rounds = MOST_STEPS * math.ceil(largest_step / self._round_size)
        self._plan_opening()

    def propose(self, room: int) -> IntArray | None:
        answers = self._answers
        if answers is not None and len(answers) == len(self._step):
            with one_blas_thread():
                if not self._plan_next(answers):
                    return None
            self._answers = None
        done = 0 if self._answers is None else len(self._answers)
        ticks = self._step[done : done + min(room, self._round_size)]
        self._asked, self._rounds = len(ticks), self._rounds + 1
        return ticks

    def tell(self, ticks: IntArray, answers: Settlement, neutrality: Neutrality | None) -> None:
        self._neutrality, answers = neutrality, answers[: self._asked]
        self._answers = answers if self._answers is None else self._answers.joined(answers)

    def _plan_opening(self) -> None:
        """Flat prices, and probes around yesterday's prices or today's flat one."""
        market, start = self._market, self._options.start_prices
        if (flat_price := market.revenue_neutral_to) is None:
            levels = np.linspace(0, market.top_tick, _SWEEP).round().astype(np.int64)
        else:
            levels = market.ticks_near(flat_price * (1 - np.array(_FIRST_CUTS)))
        centre = np.full(self._slots, neutral_tick(market))
        if start is not None:
            centre = market.ticks_near(np.array(start))
        trials = [TrialTariff(np.full(self._slots, level)) for level in levels]
        self._plan(centre, trials, probing=start is not None or flat_price is not None)

    def _plan_next(self, answers: Settlement) -> bool:
        """Learn from a step's answers and plan the next, unless the search is over."""
        market, neutrality, count = self._market, self._neutrality, len(self._trials)
        trials = answers[:count]
        scores = score(market, neutrality, trials.prices, trials.profit, trials.overload_kw)
        best = int(scores.argmax())
        if self._steps:
            self._gain += abs(trials.profit[best] - trials.profit[0])
            idle = scores[best] - scores[0] <= _IDLE_GAIN * self._gain
            self._idle_steps = self._idle_steps + 1 if idle else 0
        self._steps += 1
        if self._steps == MOST_STEPS or self._idle_steps == _PATIENCE or not market.top_tick:
            return False

        if self._probing:
            self._jacobian.learn(answers[:1], answers[count:], 1.0)
        # The rows of the model's trials, the best first.
        modelled = [row for row in np.argsort(-scores, kind="stable") if self._trials[row].radius]
        jumps = False
        if modelled:
            self._jacobian.learn(trials[best : best + 1], trials, _closeness(trials.prices, best))
            top = modelled[0]
            won = self._trials[top].radius if scores[top] > scores[0] else self._radius * _RADII[0]
            self._radius = max(won, _LEAST_RADIUS)
            jumps = scores[best] - scores[top] > _JUMPY_MISS * self._gain

        planned = self._model_trials(trials, best, modelled) if self._jacobian.is_known else []
        planned += map(TrialTariff, combinations(market, neutrality, answers))
        centre = trials[best : best + 1]
        if centre.overload_kw[0]:
            planned += map(TrialTariff, leaps_for_limit(market, neutrality, centre))
        elif self._steps in _LEAP_STEPS:
            planned += map(TrialTariff, leaps_for_cost(market, neutrality, centre))
        last = self._steps + 1 == MOST_STEPS or self._rounds + 1 == self._options.max_rounds
        probing = not (self._probing or last)
        self._plan(self._step[best], planned, probing=probing, at_random=jumps and not last)
        return True

    def _model_trials(
        self, answered: Settlement, best: int, modelled: list[int]
    ) -> list[TrialTariff]:
        """Steps of each radius from the best answer, and short ones from bolder trials."""
        market = self._market
        steps = [(best, self._radius * factor, 1.0) for factor in _RADII]
        bolder = [
            row for row in modelled if row != best and self._trials[row].radius > self._radius
        ]
        steps += [(row, self._trials[row].radius, _SECOND_STEP) for row in bolder[:_SECOND_CHANCES]]
        margins = _SAFETY_MARGINS if market.limit_kw or market.household_share else (0.0,)
        trials = []
        for row, radius, share in steps:
            model = LocalModel(market, answered[row : row + 1], self._jacobian)
            length = share * radius * self._unit_ticks * market.price_tick
            regions = [TrustRegion(model, self._neutrality, length, margin) for margin in margins]
            trials += [TrialTariff(region.best_ticks(), radius) for region in regions]
        return trials

    def _plan(
        self, centre: IntArray, trials: list[TrialTariff], *, probing: bool, at_random: bool = False
    ) -> None:
        """Set the step: the centre, the trials that differ, and probes or random moves."""
        different: dict[bytes, TrialTariff] = {}
        for trial in (TrialTariff(centre), *trials):
            different.setdefault(trial.ticks.tobytes(), trial)
        self._trials, self._probing = list(different.values()), probing
        rows = [trial.ticks for trial in self._trials]
        if probing:
            rows.append(self._probes(centre))
        elif at_random:
            centres = np.tile(centre, (_RANDOM_MOVES, 1))
            rows.append(neighbours(centres, self._market.top_tick, self._rng))
        self._step: IntArray = np.vstack(rows)

    def _probes(self, centre: IntArray) -> IntArray:
        """Each price moved the other way than last time, and then all lowered together."""
        top = self._market.top_tick
        size = round(self._unit_ticks * max(_PROBE_SIZE * self._radius, 1))
        self._probe_signs = -self._probe_signs
        moves = self._probe_signs * size
        moves = np.where((centre + moves < 0) | (centre + moves > top), -moves, moves)
        return np.clip(np.vstack((centre + np.diag(moves), centre - size)), 0, top)


def _closeness(prices: FloatArray, best: int) -> FloatArray:
    """Weights that fall with the distance from the best row, on the scale of its two nearest."""
    distance = np.linalg.norm(prices - prices[best], axis=1)
    return np.asarray(_TRIAL_WEIGHT / (1 + (distance / np.sort(distance)[1:3].mean()) ** 2))
