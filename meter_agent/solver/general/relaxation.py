"""Solving a home's program, without its choices, for many candidates at once.

Ties are settled by costs too small to outweigh a real one. `spread` is a tiny slope, since of all
best schedules the flattest has the least sum of squares. `earliest` makes each slot a little dearer
than the one before.
"""

import math
import threading
from dataclasses import dataclass
from typing import Self

import numpy as np

from meter_agent.model.program import Program
from meter_agent.solver.general import wide
from meter_agent.solver.general.lanes import WIDTH, aligned, padded
from meter_agent.solver.general.layout import (
    FIRST_PRODUCT,
    LATENESS,
    NO_ROWS,
    PER_MONEY,
    SLOPE,
    TOLERANCE,
    Question,
    Solution,
    table_rows,
)
from meter_agent.solver.general.problem import Problem
from shared.arrays import BoolArray, FloatArray, IntArray
from shared.protocol.batch import Batch

# In multiples of the highest price: a kWh's extra cost at the home's usual power, and a day late.
_TIE_SLOPE, _TIE_LATENESS = 5e-6, 5e-5

# A load's error is at most about √(tolerance / slope), so a gentler slope takes a finer tolerance.
# Each of these is the finest, the coarsest, and the tolerance per unit of slope between them.
_FINE = 1e-13, 1e-11, 1e-8
_ROUGH = 1e-10, 1e-3, 0.1  # enough to make choices by
_ACCEPTED_ERROR = 1e3  # in multiples of the tolerance, for a lane that stopped short of it

# Where the method starts. The first two took the fewest iterations in trials. The last is slower,
# but reaches the high marginal prices of a penalty or a squeezed appliance.
_FIRST_PRODUCT, _PRODUCT_NEAR_GUESS, _PATIENT_PRODUCT = 0.2, 6e-4, 1e6

_local = threading.local()


@dataclass(frozen=True, eq=False)
class Tariffs:
    """Candidates as columns, the last repeated to fill a group of lanes."""

    count: int
    prices: FloatArray  # (2, slots, lanes): of drawing, and of feeding in
    slope: FloatArray
    by_lateness: BoolArray
    highest_price: FloatArray

    @classmethod
    def of(cls, batch: Batch) -> Self:
        drawing = np.asarray(batch.prices, dtype=np.float64).T
        prices = np.array([drawing, np.minimum(batch.export_price[:, None], drawing)])
        slope = np.asarray(batch.price_slope, dtype=np.float64)
        by_lateness = (np.array(batch.ties) == "earliest") & (slope == 0)
        whole = cls(len(batch), prices, slope, by_lateness, np.abs(prices).max(axis=(0, 1)))
        return whole.among(np.arange(len(batch)))

    def among(self, candidates: IntArray) -> Self:
        lanes = padded(candidates)
        return type(self)(
            len(candidates),
            self.prices.take(lanes, axis=2),
            self.slope[lanes],
            self.by_lateness[lanes],
            self.highest_price[lanes],
        )


class Relaxation:
    """One home facing some tariffs. Choices are made by narrowing `lower` and `upper`."""

    def __init__(
        self, problem: Problem, tariffs: Tariffs, *, compiled: bool, patient: bool = False
    ) -> None:
        self.problem, self.tariffs, self.compiled = problem, tariffs, compiled
        scale = np.maximum(tariffs.highest_price, tariffs.slope * problem.scale_kw)
        scale = np.maximum(scale, problem.price_floor)
        self.settings = settings = np.empty((5, len(scale)))
        settings[PER_MONEY] = 1 / np.where(scale > 1e-30, scale, 1)
        slope = np.maximum(tariffs.slope * settings[PER_MONEY], _TIE_SLOPE / problem.scale_kw)
        settings[SLOPE] = slope * ~tariffs.by_lateness
        settings[FIRST_PRODUCT] = _PATIENT_PRODUCT if patient or problem.soft else _FIRST_PRODUCT
        settings[LATENESS] = _TIE_LATENESS * tariffs.by_lateness

        prices = tariffs.prices[: 1 + problem.exports]
        if extra := problem.timeline.slots - prices.shape[1]:
            prices = np.concatenate((prices, prices[:, :extra]), axis=1)
        self.grid_costs = prices.reshape(-1, len(scale)) * -settings[PER_MONEY]
        self.lower = self.upper = NO_ROWS
        self._guess = NO_ROWS, NO_ROWS

    def open_bounds(self) -> None:
        """Give each candidate bounds of its own."""
        if self.lower is NO_ROWS:
            program, lanes = self.problem.program, self.settings.shape[1]
            self.lower = program.lower[:, None].repeat(lanes, axis=1)
            self.upper = program.upper[:, None].repeat(lanes, axis=1)

    def start_near(self, guess: Solution) -> None:
        self._guess = guess.kwh, guess.multipliers
        self.settings[FIRST_PRODUCT] = _PRODUCT_NEAR_GUESS

    def solve(self, *, rough: bool = False, only: IntArray | None = None) -> Solution:
        """The answer has a column for each lane, or for each of `only`."""
        slope = self.settings[SLOPE] * self.problem.scale_kw
        finest, coarsest, per_slope = _ROUGH if rough else _FINE
        self.settings[TOLERANCE] = np.minimum(np.maximum(slope * per_slope, finest), coarsest)
        question = Question(self.grid_costs, self.settings, self.lower, self.upper, *self._guess)
        if only is None:
            return self._answer(question)
        answer = self._answer(question.among(padded(only)))
        return Solution(*(array[:, : len(only)] for array in answer))

    def _answer(self, question: Question) -> Solution:
        program, lanes = self.problem.program, question.settings.shape[1]
        scale_kwh = self.problem.scale_kw * self.problem.timeline.horizon.slot_hours
        if len(question.guess_kwh):  # which has then served its purpose
            answer = Solution(question.guess_kwh, question.guess_multipliers, np.empty((1, lanes)))
        else:
            sizes = len(program.lower), len(program.targets), 1
            answer = Solution(*(np.empty((rows, lanes)) for rows in sizes))
        solve = _solve_compiled if self.compiled else wide.solve
        solve(program, scale_kwh, question, answer)
        return answer


def is_solved(solution: Solution) -> BoolArray:
    return np.asarray(solution.error[0] < _ACCEPTED_ERROR)


def _solve_compiled(
    program: Program, scale_kwh: float, question: Question, answer: Solution
) -> None:
    from meter_agent.solver.general.compiled import solve

    lengths = table_rows(program)
    # Tables of an odd length compete less for the processor's cache.
    solve(program, scale_kwh, question, _room((len(lengths), max(lengths) | 1, WIDTH)), answer)


def _room(shape: tuple[int, ...]) -> FloatArray:
    """This thread's scratch for compiled code."""
    size = math.prod(shape)
    if len(getattr(_local, "room", ())) < size:
        _local.room = aligned(size)
    scratch: FloatArray = _local.room[:size].reshape(shape)
    return scratch
