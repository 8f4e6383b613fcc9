"""How far the general solver's choices are from the best ones, found by trying them all."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from meter_agent.model.devices.elastic import utility_of
from meter_agent.model.household import Household
from meter_agent.model.program import Choice, Flow, OffOrAtLeast, OneRun, Program
from meter_agent.solver.general.planner import Planner
from meter_agent.solver.general.problem import Problem, problem_of
from meter_agent.solver.general.relaxation import Relaxation, Tariffs, is_solved, padded
from shared.arrays import FloatArray
from shared.protocol.batch import Batch
from shared.protocol.bills import home_bill

MAX_WAYS = 20_000

_Way = list[tuple[Flow, FloatArray, FloatArray]]  # flows with their narrowed bounds


def lost_payoff(home: Household, tariff: Batch) -> float:
    """The best payoff of any way to make the home's choices, less the solver's.

    Each way is a convex problem. A battery's directions are tried only where a price is negative.
    """
    problem = problem_of(home)
    paid = np.minimum(tariff.prices[0], tariff.export_price if home.can_export else 0) < 0
    each = [list(_ways(choice, problem.program, paid.tolist())) for choice in problem.choices]
    if (count := math.prod(map(len, each))) > MAX_WAYS:
        raise ValueError(f"{count:,} ways are too many to try")
    tariffs = Tariffs.of(tariff).among(np.zeros(count, dtype=np.int64))
    relaxation = Relaxation(problem, tariffs, compiled=True)
    relaxation.open_bounds()
    ways = list(itertools.product(*each))
    for lane, number in enumerate(padded(np.arange(count)).tolist()):
        for flow, lower, upper in itertools.chain(*ways[number]):
            relaxation.lower[flow.variables, lane] = lower
            relaxation.upper[flow.variables, lane] = upper
    solution = relaxation.solve()
    found = Planner(home, compiled=True).kwh(Tariffs.of(tariff))
    best = _payoffs(home, problem, tariff, solution.kwh[:, is_solved(solution)]).max()
    return float(best - _payoffs(home, problem, tariff, found)[0])


def _payoffs(home: Household, problem: Problem, tariff: Batch, kwh: FloatArray) -> FloatArray:
    bills = home_bill(
        tariff.prices[0],
        problem.load_kwh(kwh).T,
        export_price=tariff.export_price,
        price_slope=tariff.price_slope[0],
        slot_hours=home.horizon.slot_hours,
    )
    payoffs = -bills - problem.wear(kwh)
    for each, (flow,) in zip(home.elastic, problem.flows, strict=False):
        is_log = each.utility == "log"
        payoffs += utility_of(kwh[flow.variables].T, each.weight, each.offset, is_log=is_log).sum(1)
    return payoffs


def _ways(choice: Choice, program: Program, paid: list[bool]) -> Iterator[_Way]:
    if isinstance(choice, OneRun):
        for places in choice.places:
            run = np.zeros(len(choice.flow.span.slots))
            run[places] = choice.kwh
            yield [(choice.flow, run, run)]
    elif isinstance(choice, OffOrAtLeast):
        most = program.upper[choice.flow.variables]
        for on in map(np.array, itertools.product((0, 1), repeat=len(most))):
            for remainder in np.eye(len(most))[on == 0] if not on.all() else [0]:
                lower, upper = choice.least_kwh * on, most * (on + remainder)
                if lower.sum() - 1e-9 <= choice.energy_kwh <= upper.sum() + 1e-9:
                    yield [(choice.flow, lower, upper)]
    else:
        most, least = (
            program.upper[choice.inward.variables],
            program.lower[choice.outward.variables],
        )
        for way in map(np.array, itertools.product(*((1, -1) if p else (0,) for p in paid))):
            yield [
                (choice.inward, 0 * most, most * (way >= 0)),
                (choice.outward, least * (way <= 0), 0 * least),
            ]
