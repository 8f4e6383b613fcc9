"""What each device does at given prices, and what that costs and is worth to the home."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from meter_agent.model.appliances import KINDS, Elastic, Shiftable
from meter_agent.model.household import Household
from meter_agent.solver.fleet import Fleet, worth_compiling
from meter_agent.solver.interface import Dispatch, HomeSolver, Iterates
from meter_agent.solver.subgradient import PaperSolver, Steps
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.bills import home_bill
from shared.protocol.ties import Ties
from shared.schema import per_slot, quoted, suggestion

Solver = Literal["exact", "subgradient"]


@dataclass(frozen=True, eq=False)
class ApplianceSchedule:
    """A battery's `kwh` is negative when it discharges. Levels are those at each slot's end."""

    name: str
    kind: str
    kwh: FloatArray
    stored_kwh: FloatArray | None = None
    temperature_c: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Schedule:
    """One home's day. The load is net, and `payoff = utility − wear − bill` (eq. 9.1).

    `solar_kwh` is what the panels give, after any turning down. `shortfalls` says what a home that
    cannot be served goes without.
    """

    appliances: tuple[ApplianceSchedule, ...]
    background_kwh: FloatArray
    load_kwh: FloatArray
    bill: float
    utility: float
    payoff: float
    iterates: Iterates | None  # from Algorithm 1 only
    solar_kwh: FloatArray
    wear: float
    shortfalls: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Many homes' days. Loads are shaped (homes, slots), and money (homes,)."""

    background_kwh: FloatArray
    kind_kwh: dict[str, FloatArray]
    solar_kwh: FloatArray
    load_kwh: FloatArray
    bill: FloatArray
    utility: FloatArray
    wear: FloatArray
    payoff: FloatArray

    @property
    def elastic_kwh(self) -> FloatArray:
        return self.kind_kwh[Elastic.kind]

    @property
    def shiftable_kwh(self) -> FloatArray:
        return self.kind_kwh[Shiftable.kind]


def schedule(
    household: Household,
    prices: ArrayLike,
    ties: Ties,
    *,
    export_price: ArrayLike = 0.0,
    price_slope: float = 0.0,
    solver: Solver = "exact",
    steps: Steps | None = None,
) -> Schedule:
    """Solve P1 for one home. `steps` sets up Algorithm 1, which `subgradient` picks."""
    return schedules(
        [household],
        prices,
        ties,
        export_price=export_price,
        price_slope=price_slope,
        solver=solver,
        steps=steps,
    )[0]


def schedules(
    households: Sequence[Household],
    prices: ArrayLike,
    ties: Ties,
    *,
    export_price: ArrayLike = 0.0,
    price_slope: float = 0.0,
    solver: Solver = "exact",
    steps: Steps | None = None,
) -> list[Schedule]:
    """`schedule` for each of several homes on one horizon."""
    homes = list(households)
    tariff = _tariff(prices, ties, export_price, price_slope, homes[0].horizon.slots)
    chosen: HomeSolver
    if solver == "subgradient":
        chosen = PaperSolver(homes, steps or Steps())
    elif solver == "exact":
        chosen = Fleet(homes, compiled=worth_compiling(homes, 1, slope=tariff.has_slope))
    else:
        raise InputError(f"solver {quoted(solver)}; {suggestion(solver, ('exact', 'subgradient'))}")
    days = zip(homes, chosen.dispatches(tariff), strict=True)
    return [_describe(home, tariff, dispatch) for home, dispatch in days]


def outcomes(
    fleet: Fleet,
    prices: ArrayLike,
    ties: Ties,
    *,
    export_price: ArrayLike = 0.0,
    price_slope: float = 0.0,
) -> Outcomes:
    """What every home of a fleet does, by kind of device; fast for thousands."""
    slots = fleet.horizon.slots
    tariff = _tariff(prices, ties, export_price, price_slope, slots)
    background_kwh, solar_kwh = np.zeros((len(fleet), slots)), np.zeros((len(fleet), slots))
    kind_kwh = {kind.kind: np.zeros((len(fleet), slots)) for kind in KINDS}
    utility, wear = np.zeros((2, len(fleet)))
    for cohort in fleet.cohorts:
        seen, rows = cohort.likeness.seen(tariff), cohort.indices
        if cohort.exact is not None and not seen.has_slope:
            elastic, shiftable, utility[rows] = cohort.exact.by_kind(seen)
            kind_kwh[Elastic.kind][rows], kind_kwh[Shiftable.kind][rows] = elastic, shiftable
            background_kwh[rows] = cohort.exact.homes.background[:, :slots]
            continue
        for row, home, day in zip(rows, cohort.homes, cohort.dispatches(tariff), strict=True):
            timeline = home.timeline
            background_kwh[row] = timeline.to_come(home.background_kwh)[:slots]
            solar_kwh[row] = day.solar_kwh[:slots]
            for device, kwh in zip(home.devices, day.device_kwh, strict=True):
                account = device.account(kwh, timeline)
                kind_kwh[device.kind][row] += kwh[:slots]
                utility[row] += account.utility
                wear[row] += account.wear
    load_kwh = sum(kind_kwh.values(), background_kwh) - solar_kwh
    bill = _bill(load_kwh, tariff, fleet.horizon)
    payoff = utility - wear - bill
    return Outcomes(background_kwh, kind_kwh, solar_kwh, load_kwh, bill, utility, wear, payoff)


def _tariff(
    prices: ArrayLike, ties: Ties, export_price: ArrayLike, price_slope: float, slots: int
) -> Batch:
    if ties not in ("spread", "earliest"):
        raise InputError(f"ties is {quoted(ties)}; {suggestion(str(ties), ('spread', 'earliest'))}")
    return Batch(
        per_slot(prices, slots, "prices")[None],
        (ties,),
        per_slot(price_slope, 1, "price_slope", at_least=0),
        per_slot(export_price, slots, "export_price"),
    )


def _bill(load_kwh: FloatArray, tariff: Batch, horizon: Horizon) -> FloatArray:
    return home_bill(
        tariff.prices[0],
        load_kwh,
        export_price=tariff.export_price,
        price_slope=tariff.price_slope[0],
        slot_hours=horizon.slot_hours,
    )


def _describe(home: Household, tariff: Batch, dispatch: Dispatch) -> Schedule:
    timeline, today = home.timeline, slice(home.horizon.slots)
    appliances, utility, wear = [], 0.0, 0.0
    for device, kwh in zip(home.devices, dispatch.device_kwh, strict=True):
        account = device.account(kwh, timeline)
        levels = account.stored_kwh, account.temperature_c
        appliances.append(ApplianceSchedule(device.name, device.kind, kwh[today], *levels))
        utility, wear = utility + account.utility, wear + account.wear
    background_kwh = timeline.to_come(home.background_kwh)[today]
    solar_kwh = dispatch.solar_kwh[today]
    load_kwh = sum((each.kwh for each in appliances), background_kwh) - solar_kwh
    bill = float(_bill(load_kwh, tariff, home.horizon))
    return Schedule(
        tuple(appliances),
        background_kwh,
        load_kwh,
        bill,
        utility,
        utility - wear - bill,
        dispatch.iterates,
        solar_kwh,
        wear,
        home.shortfalls(dispatch.device_kwh, dispatch.solar_kwh),
    )
