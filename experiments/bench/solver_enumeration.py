"""How far the general solver's choices are from the best ones, found by trying them all."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from experiments.bench.measurement import Measurement
from experiments.scenarios.loading import load_scenario
from meter_agent.model.devices.elastic import utility_of
from meter_agent.model.household import Household
from meter_agent.model.program import Choice, Flow, OffOrAtLeast, OneRun, Program
from meter_agent.solver.general.dispatcher import Dispatcher
from meter_agent.solver.general.lanes import padded
from meter_agent.solver.general.problem import Problem, problem_of
from meter_agent.solver.general.relaxation import Relaxation, Tariffs, is_solved
from shared.arrays import FloatArray
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.bills import home_bill

_MAX_WAYS = 20_000
_SAME_PAYOFF = 1e-5

_Way = list[tuple[Flow, FloatArray, FloatArray]]  # flows with their narrowed bounds


def measure_choices(samples: int) -> list[Measurement]:
    """On up to `samples` homes of `suburb` for each sort of choice, summer and winter in turn."""
    seasons = [
        load_scenario(
            "suburb", overrides={"generate.season": season}, meters=5 * samples
        ).households
        for season in ("summer", "winter")
    ]
    homes = [seasons[index % 2][index] for index in range(5 * samples)]
    cycles = [replace(without_choices(home), cycle=home.cycle) for home in homes if home.cycle]
    cars = [replace(home, cycle=()) for home in homes if home.shiftable]
    batteries = [
        replace(without_choices(home), battery=(replace(home.battery[0], wear_per_kwh=0.0),))
        for home in homes
        if home.battery
    ]
    cases = [
        ("cycles", cycles, lost_payoff, "against every start, at 48 slots"),
        (
            "a minimum power",
            [home.on(Horizon(12, 120)) for home in cars[:samples]],
            lost_payoff,
            "against every set of slots, at 12 slots",
        ),
        ("a minimum power, at most", cars, _cost_of_choices, "against having none, at 48 slots"),
        (
            "a battery at negative prices",
            [home.on(Horizon(24, 60)) for home in batteries[:samples]],
            _lost_at_negative_noon,
            "with no wear, against every direction in six negative hours",
        ),
    ]
    found = []
    for name, case, loss, note in cases:
        if losses := [loss(home, _tariff(home, n)) for n, home in enumerate(case[:samples])]:
            best = np.mean(np.array(losses) < _SAME_PAYOFF)
            found.append(
                Measurement(
                    f"Payoff lost a day, {name}",
                    *(100 * float(np.mean(losses)), "cents", "worst", 100 * max(losses), "cents"),
                    note=f"{note}; none lost in {best:.0%} of {len(losses)} homes",
                )
            )
    return found


def without_choices(home: Household) -> Household:
    return replace(home, cycle=(), shiftable=tuple(replace(a, min_kw=0.0) for a in home.shiftable))


def _tariff(home: Household, number: int) -> Batch:
    """A noisy wave around 0.25. Every second tariff has a slope."""
    random, slots = np.random.default_rng(number), home.horizon.slots
    wave = np.sin(2 * np.pi * (np.arange(slots) / slots + random.random()))
    prices = (0.25 + 0.04 * wave + random.normal(0, 0.005, slots)).round(3)
    return Batch(
        prices[None], ("spread",), np.array([0.002 * (number // 2 % 2)]), np.full(slots, 0.08)
    )


def _lost_at_negative_noon(home: Household, tariff: Batch) -> float:
    prices = tariff.prices.copy()
    prices[0, 9:15] -= 0.35
    return lost_payoff(home, replace(tariff, prices=prices))


def _cost_of_choices(home: Household, tariff: Batch) -> float:
    """A bound on `lost_payoff`, where there are too many ways to try."""
    return _found_payoff(without_choices(home), tariff) - _found_payoff(home, tariff)


def _found_payoff(home: Household, tariff: Batch) -> float:
    dispatcher = Dispatcher(home, compiled=True)
    return float(_payoffs(home, dispatcher.problem, tariff, dispatcher.kwh(Tariffs.of(tariff)))[0])


def lost_payoff(home: Household, tariff: Batch) -> float:
    """The best payoff of any way to make the home's choices, less the solver's.

    Each way is a convex problem. A battery's directions are tried only where a price is negative.
    """
    problem = problem_of(home)
    paid = np.minimum(tariff.prices[0], tariff.export_price if home.can_export else 0) < 0
    each = [list(_ways(choice, problem.program, paid.tolist())) for choice in problem.choices]
    if (count := math.prod(map(len, each))) > _MAX_WAYS:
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
    best = _payoffs(home, problem, tariff, solution.kwh[:, is_solved(solution)]).max()
    return float(best) - _found_payoff(home, tariff)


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
