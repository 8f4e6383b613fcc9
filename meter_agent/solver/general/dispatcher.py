"""Finding one home's schedule for each candidate, whatever it takes.

1. Solve roughly, make every choice at once, and solve again. This nearly always succeeds.
2. Where a limit leaves no solution, use the soft program and make one choice at a time.
3. Where that still breaks a bound, take the choices from a schedule that is known to break the
   least. These are searched for once, at made-up prices. The home was accepted on their evidence.
"""

import functools
import random
from typing import NamedTuple

import numpy as np

from meter_agent.model.household import Household
from meter_agent.model.program import MISSED_PENALTY, OneRun, OneWay
from meter_agent.solver.general.layout import Solution
from meter_agent.solver.general.problem import Problem, problem_of
from meter_agent.solver.general.relaxation import Relaxation, Tariffs, is_solved
from meter_agent.solver.general.rounding import Placing, choose_ways, goes_both_ways
from shared.arrays import FloatArray, IntArray
from shared.protocol.batch import Batch
from shared.protocol.ties import Ties

_EARLIEST: tuple[Ties, ...] = ("earliest",)
_FEW_PROBES, _MANY_PROBES = 16, 128
_PROBE_PRICE = 1e9  # so high that no elastic appliance competes
_SAME_BREACH = 1e-3  # in penalties
_BEARABLE = 1.01  # times the least breach: choices that suit the real prices are worth so much
_PASSES_FOR_WAYS = 3  # the last closes one way in every slot


class Proven(NamedTuple):
    """Schedules that break the least, a column each, and the bounds that hold their choices."""

    kwh: FloatArray
    lower: FloatArray
    upper: FloatArray
    breach: float


class Dispatcher:
    """Keeps one home's programs from round to round."""

    def __init__(self, home: Household, *, compiled: bool) -> None:
        self.home, self.problem, self._compiled = home, problem_of(home), compiled

    def kwh(self, tariffs: Tariffs) -> FloatArray:
        """The program's variables, with a column for each candidate."""
        solution = self._settled(self._placed(self.problem, tariffs), by_turns=True)
        kwh, solved = solution.kwh[:, : tariffs.count], is_solved(solution)[: tariffs.count]
        if not solved.all():
            failed = np.flatnonzero(~solved)
            kwh[:, failed] = self._rescued(tariffs.among(failed))[:, : len(failed)]
        return kwh

    @functools.cached_property
    def proven(self) -> Proven:
        relaxation = self._placed(self.problem, self._probes(_FEW_PROBES))
        solution = self._settled(relaxation)
        breach = np.where(is_solved(solution), 0, np.inf)
        if breach.min() > 0:
            probes = self._probes(_MANY_PROBES if self._has_places else 1)
            relaxation = self._placed(self._soft, probes, one_at_a_time=True)
            solution = self._settled(relaxation)
            breach = self._breach(solution)
        relaxation.open_bounds()
        best, size = breach <= breach.min() + _SAME_BREACH, self.problem.size
        tables = self._without_breaches(solution.kwh), relaxation.lower, relaxation.upper
        kwh, lower, upper = (table[:size, best] for table in tables)
        return Proven(kwh, lower, upper, float(breach.min()))

    @functools.cached_property
    def _soft(self) -> Problem:
        return problem_of(self.home, soft=True)

    @property
    def _has_places(self) -> bool:
        return not all(isinstance(choice, OneWay) for choice in self.problem.choices)

    def _placed(
        self, problem: Problem, tariffs: Tariffs, *, one_at_a_time: bool = False
    ) -> Relaxation:
        relaxation = Relaxation(problem, tariffs, compiled=self._compiled)
        if choices := [choice for choice in problem.choices if not isinstance(choice, OneWay)]:
            choices.sort(key=lambda choice: not isinstance(choice, OneRun))
            placing = Placing(relaxation)
            for some in [[choice] for choice in choices] if one_at_a_time else [choices]:
                relaxed = _finite(relaxation.solve(rough=True))
                placing.place(some, relaxed)
            if not one_at_a_time:
                relaxation.start_near(relaxed)
        return relaxation

    def _settled(self, relaxation: Relaxation, *, by_turns: bool = False) -> Solution:
        """Solve, until no store goes both ways in one slot."""
        solution = relaxation.solve()
        choices = [choice for choice in relaxation.problem.choices if isinstance(choice, OneWay)]
        for left in reversed(range(_PASSES_FOR_WAYS if choices else 0)):
            both = [goes_both_ways(choice, solution.kwh) for choice in choices]
            wrong = np.any(both, axis=(0, 1)) & is_solved(solution)
            if not wrong.any():
                break
            for choice, slots in zip(choices, both, strict=True):
                paid = solution.multipliers[: len(slots)] > 0
                slots = (slots | paid | (left == 0)) & wrong
                choose_ways(choice, relaxation, solution, slots, by_turns=by_turns)
            lanes = np.flatnonzero(wrong)
            for whole, part in zip(solution, relaxation.solve(only=lanes), strict=True):
                whole[:, lanes] = part
        return solution

    def _rescued(self, tariffs: Tariffs) -> FloatArray:
        size = self.problem.size
        soft = self._placed(self._soft, tariffs, one_at_a_time=True)
        solution = self._settled(soft)
        breach = self._breach(solution)
        if (breach > _SAME_BREACH).any() and self._has_places:
            worse = np.flatnonzero(breach > self.proven.breach * _BEARABLE + _SAME_BREACH)
            if len(worse):
                cheapest = self._cheapest_proven(soft)[worse]
                soft.lower[:size, worse] = self.proven.lower[:, cheapest]
                soft.upper[:size, worse] = self.proven.upper[:, cheapest]
                solution = self._settled(soft)
        kwh, solved = self._without_breaches(solution.kwh), is_solved(solution)

        # A penalty can be outbid, so the same choices are tried with no way out.
        hard = Relaxation(self.problem, tariffs, compiled=self._compiled, patient=True)
        if len(soft.lower):
            hard.lower, hard.upper = soft.lower[:size], soft.upper[:size]
        solution = self._settled(hard)
        kwh, solved = np.where(is_solved(solution), solution.kwh, kwh), solved | is_solved(solution)
        if not solved.all():  # the arithmetic itself failed
            kwh = np.where(solved, kwh, self.proven.kwh[:, self._cheapest_proven(soft)])
        return kwh

    def _cheapest_proven(self, relaxation: Relaxation) -> IntArray:
        slots = self.problem.timeline.slots
        loads = self.problem.load_kwh(self.proven.kwh)[:, :, None]
        return np.asarray((loads * relaxation.grid_costs[:slots, None]).sum(axis=0).argmax(axis=0))

    def _breach(self, solution: Solution) -> FloatArray:
        """The penalties that each lane of the soft program pays."""
        blocks, size = self._soft.program.blocks, self.problem.size
        penalties = blocks["penalty"].repeat(blocks["count"])[size:, None]
        paid = (penalties * solution.kwh[size:]).sum(axis=0)
        for choice in self._soft.choices:
            if isinstance(choice, OneRun):
                missed = ~solution.kwh[choice.flow.variables].any(axis=0)
                paid += MISSED_PENALTY * choice.kwh.sum() * missed
        return np.where(is_solved(solution), paid, np.inf)

    def _without_breaches(self, kwh: FloatArray) -> FloatArray:
        """The hard program's variables, with any overload counted as import."""
        size, slots = self.problem.size, self.problem.timeline.slots
        hard = kwh[:size].copy()
        if len(kwh) > size:
            hard[:slots] += kwh[size : size + slots]
        return hard

    def _probes(self, count: int) -> Tariffs:
        """Two flat tariffs and then random ones. Every second has a slope."""
        draw = random.Random(0).random  # NumPy's generators would cost a meter megabytes
        prices = np.array([[1 + draw() for _ in self.home.background_kwh] for _ in range(count)])
        prices[:2] = 1
        slopes = np.arange(count) % 2 / self.problem.scale_kw
        return Tariffs.of(Batch(_PROBE_PRICE * prices, _EARLIEST * count, _PROBE_PRICE * slopes))


def _finite(solution: Solution) -> Solution:
    """A lane with no solution still gets choices, of no use but harmless."""
    if not (solved := is_solved(solution)).all():
        solution.kwh[:, ~solved] = solution.multipliers[:, ~solved] = 0.0
    return solution
