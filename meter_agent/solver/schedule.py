"""What each appliance does at given prices, and what that costs and is worth to the home."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from meter_agent.model.household import Household
from meter_agent.solver.exact.layout import LEAST_OFFSET
from meter_agent.solver.fleet import Fleet
from meter_agent.solver.subgradient import Iterates, Steps, algorithm_1
from shared.arrays import FloatArray, IntArray
from shared.errors import InputError
from shared.protocol.ties import Ties
from shared.schema import per_slot, quoted, suggestion

Solver = Literal["exact", "subgradient"]

# One price vector is so little work that only this many homes repay loading numba.
_COMPILE_FROM_HOMES = 500


@dataclass(frozen=True, eq=False)
class ApplianceSchedule:
    name: str
    kind: Literal["elastic", "shiftable"]
    kwh: FloatArray


@dataclass(frozen=True, eq=False)
class Schedule:
    """One home's day. The bill covers the background too; `payoff = utility − bill` (eq. 9.1)."""

    appliances: tuple[ApplianceSchedule, ...]
    background_kwh: FloatArray
    load_kwh: FloatArray
    bill: float
    utility: float
    payoff: float
    iterates: Iterates | None = None  # from Algorithm 1 only


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Many homes' days. Loads are shaped (homes, slots), and money (homes,)."""

    background_kwh: FloatArray
    elastic_kwh: FloatArray
    shiftable_kwh: FloatArray
    load_kwh: FloatArray
    bill: FloatArray
    utility: FloatArray
    payoff: FloatArray


def schedule(
    household: Household,
    prices: ArrayLike,
    ties: Ties,
    *,
    solver: Solver = "exact",
    steps: Steps | None = None,
) -> Schedule:
    """Solve P1 for one home. `steps` sets up Algorithm 1, which `subgradient` picks."""
    return schedules([household], prices, ties, solver=solver, steps=steps)[0]


def schedules(
    households: Sequence[Household],
    prices: ArrayLike,
    ties: Ties,
    *,
    solver: Solver = "exact",
    steps: Steps | None = None,
) -> list[Schedule]:
    """`schedule` for each of several homes on one horizon."""
    homes = list(households)
    tariff = _checked(prices, ties, homes[0].horizon.slots)
    if solver == "subgradient":
        runs = algorithm_1(homes, tariff, ties, steps or Steps())
        return [_describe(home, tariff, *run) for home, run in zip(homes, runs, strict=True)]
    if solver != "exact":
        raise InputError(f"solver {quoted(solver)}; {suggestion(solver, ('exact', 'subgradient'))}")
    fleet = Fleet(homes, compiled=None if len(homes) >= _COMPILE_FROM_HOMES else False)
    elastic, shiftable = (
        np.split(kwh, fleet.homes.first[1:-1, kind])
        for kind, kwh in enumerate(fleet.appliance_kwh(tariff, ties))
    )
    return [
        _describe(home, tariff, elastic[index], shiftable[index])
        for index, home in enumerate(homes)
    ]


def outcomes(fleet: Fleet, prices: ArrayLike, ties: Ties) -> Outcomes:
    """The exact optimum of every home in a fleet, by kind of appliance; fast for thousands."""
    homes, tariff = fleet.homes, _checked(prices, ties, fleet.horizon.slots)
    elastic, shiftable = fleet.appliance_kwh(tariff, ties)
    worth = _utility(elastic, homes.curves[:, 0], homes.curves[:, 1], homes.elastic[:, 1:] > 0)
    elastic_kwh = _by_home(elastic, homes.first[:, 0])
    shiftable_kwh = _by_home(shiftable, homes.first[:, 1])
    load_kwh = homes.background + elastic_kwh + shiftable_kwh
    bill, utility = load_kwh @ tariff, _by_home(worth, homes.first[:, 0]).sum(axis=1)
    return Outcomes(
        homes.background.copy(), elastic_kwh, shiftable_kwh, load_kwh, bill, utility, utility - bill
    )


def _checked(prices: ArrayLike, ties: Ties, slots: int) -> FloatArray:
    if ties not in ("spread", "earliest"):
        raise InputError(f"ties is {quoted(ties)}; {suggestion(str(ties), ('spread', 'earliest'))}")
    return per_slot(np.asarray(prices, dtype=object).tolist(), slots, "prices")


def _by_home(rows: FloatArray, first: IntArray) -> FloatArray:
    counts = np.diff(first)
    totals = np.zeros((len(counts), rows.shape[1]))
    np.add.at(totals, np.repeat(np.arange(len(counts)), counts), rows)
    return totals


def _utility(
    kwh: FloatArray, weight: FloatArray, offset: FloatArray, is_log: ArrayLike
) -> FloatArray:
    amount = np.maximum(offset, LEAST_OFFSET) + kwh
    return np.where(is_log, weight * np.log(amount), -weight / amount)


def _describe(
    home: Household,
    prices: FloatArray,
    elastic_kwh: FloatArray,
    shiftable_kwh: FloatArray,
    iterates: Iterates | None = None,
) -> Schedule:
    appliances, utility = [], 0.0
    for elastic, kwh in zip(home.elastic, elastic_kwh, strict=True):
        appliances.append(ApplianceSchedule(elastic.name, "elastic", kwh))
        utility += _utility(kwh, elastic.weight, elastic.offset, elastic.utility == "log").sum()
    for shiftable, kwh in zip(home.shiftable, shiftable_kwh, strict=True):
        appliances.append(ApplianceSchedule(shiftable.name, "shiftable", kwh))
    load_kwh = home.background_kwh + elastic_kwh.sum(axis=0) + shiftable_kwh.sum(axis=0)
    bill, utility = float(load_kwh @ prices), float(utility)
    return Schedule(
        tuple(appliances), home.background_kwh, load_kwh, bill, utility, utility - bill, iterates
    )
