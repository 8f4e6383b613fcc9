"""What a tariff means for each home. Only a local run can know: a retailer sees no appliances."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from experiments.report.crowd import Crowd, OwnHomes, connected, crowd_of_run
from experiments.report.sample_home import (
    Load,
    SampleHome,
    listed,
    sample_home,
    tariffs,
    telling_homes,
)
from experiments.simulation.responders import Responders
from meter_agent.model.household import Household
from meter_agent.solver.schedule import outcomes
from retailer_agent.accounts import Accounts
from retailer_agent.market import Market
from retailer_agent.result import Result
from shared.arrays import MILLIWH_PER_KWH, FloatArray
from shared.protocol.bills import home_bill

KIND_NAMES = {
    "background": "Background",
    "elastic": "Elastic",
    "shiftable": "Shiftable",
    "cycle": "Cycles",
    "thermal": "Heat and cooling",
    "battery": "Batteries",
    "responder": "Own responders",
    "solar": "Solar",
}
_ALWAYS_LISTED = ("background", "elastic", "shiftable")  # scripts rely on their columns
_VALUES_AT_ONCE = 100_000  # homes times slots, so that the solver's memory does not grow
_SOLVER_ERROR_KWH = 1e-3  # between its compiled and its plain form, in one home's slot
_TRAILING_NUMBER = re.compile(r"(?<=[^\d\s_-])[\s_-]*\d+$")


class Households(msgspec.Struct, frozen=True):
    """The homes in the totals, or a sample of them. `loads` always stands for all.

    A responder has no known payoff. `equipment` names each home's devices. `load_kwh` holds
    little-endian doubles, shaped (homes, 2, slots): the baseline and then the negotiated day.
    """

    loads: list[Load]
    example: SampleHome | None
    ids: list[str]
    baseline_bill: list[float]
    negotiated_bill: list[float]
    baseline_payoff: list[float | None]
    negotiated_payoff: list[float | None]
    more_examples: list[SampleHome] = []
    equipment: list[list[str]] = []
    load_kwh: bytes = b""
    is_sample: bool = False

    def __post_init__(self) -> None:
        money = (
            self.baseline_bill,
            self.negotiated_bill,
            self.baseline_payoff,
            self.negotiated_payoff,
        )
        homes = len(self.ids)
        if not homes or any(len(values) != homes for values in money):
            raise ValueError("each home needs its bills and payoffs")
        if len(self.equipment) not in (0, homes):
            raise ValueError("each home needs its equipment")

    @property
    def examples(self) -> list[SampleHome]:
        return [self.example, *self.more_examples] if self.example else []

    @property
    def days_kwh(self) -> FloatArray | None:
        """`load_kwh` as an array; None for a folder of version 0.1."""
        if not self.load_kwh:
            return None
        return np.frombuffer(self.load_kwh, "<f8").reshape(len(self.ids), 2, -1)

    @property
    def bill_changes(self) -> FloatArray:
        return _changes(self.baseline_bill, self.negotiated_bill)

    @property
    def payoff_changes(self) -> FloatArray:
        """NaN for a responder."""
        return _changes(self.baseline_payoff, self.negotiated_payoff)


class _Days(NamedTuple):
    """Some homes at the baseline and at the published tariff, which run along an axis of two."""

    load_kwh: FloatArray  # (homes, 2, slots)
    payoff: FloatArray  # (homes, 2)
    kinds_kwh: dict[str, FloatArray]  # (2, slots), for all the homes that these stand for


def study(
    households: Sequence[Household], result: Result, responders: Responders | None = None
) -> Households | None:
    """Solve every answering home at both tariffs; None if they are not the homes in the totals."""
    places, size = connected(households, result), _VALUES_AT_ONCE // result.horizon.slots

    def crowds() -> Iterator[Crowd]:
        for start in range(0, len(places), size):
            yield crowd_of_run(households, places[start : start + size], result)
        yield crowd_of_run(households, places[:0], result, responders)

    return describe(crowds(), result)


def describe(crowds: Iterable[Crowd], result: Result) -> Households | None:
    """`study` for crowds that together stand for the result's homes."""
    ids: list[str] = []
    equipment: list[list[str]] = []
    parts: list[_Days] = []
    telling: list[Household] = []
    moved_kwh: list[float] = []
    is_sample = False
    for crowd in crowds:
        ids += crowd.ids
        is_sample |= crowd.scale != 1
        if crowd.households:
            parts.append(_household_days(crowd, result))
            equipment += map(_equipment, crowd.households)
            moved = np.abs(np.diff(parts[-1].load_kwh, axis=1)).sum(axis=(1, 2)).tolist()
            for place in telling_homes(crowd.households, moved):
                telling.append(crowd.households[place])
                moved_kwh.append(moved[place])
        if crowd.responders:
            parts.append(_responder_days(crowd.responders, result))
            equipment += [["own responder"] for _ in crowd.responders.ids]
    if not parts:
        return None
    load_kwh = np.concatenate([part.load_kwh for part in parts])
    if not is_sample and not _adds_up(load_kwh, result):
        return None

    payoffs = np.concatenate([part.payoff for part in parts]).round(8)
    old_payoff, new_payoff = (
        [None if math.isnan(v) else v for v in day] for day in payoffs.T.tolist()
    )
    examples = [sample_home(telling[n], result) for n in telling_homes(telling, moved_kwh)]
    return Households(
        loads=_loads_by_kind(parts, result.horizon.slots),
        example=examples[0] if examples else None,
        more_examples=examples[1:],
        ids=ids,
        equipment=equipment,
        baseline_bill=_bills(load_kwh[:, 0], result.baseline, result.market),
        negotiated_bill=_bills(load_kwh[:, 1], result, result.market),
        baseline_payoff=old_payoff,
        negotiated_payoff=new_payoff,
        load_kwh=(load_kwh.round(9) + 0.0).astype("<f8").tobytes(),
        is_sample=is_sample,
    )


def slope_bills(result: Result, days_kwh: FloatArray) -> FloatArray:
    """The part of each home's negotiated bill that the slope adds."""
    return home_bill(
        np.zeros(result.horizon.slots),
        days_kwh[:, 1],
        export_price=0.0,
        price_slope=result.price_slope,
        slot_hours=result.horizon.slot_hours,
    )


def _household_days(crowd: Crowd, result: Result) -> _Days:
    assert crowd.fleet is not None
    days = [outcomes(crowd.fleet, **tariff) for tariff in tariffs(result)]
    by_kind = [
        {"background": day.background_kwh, "solar": -day.solar_kwh, **day.kind_kwh} for day in days
    ]
    return _Days(
        np.stack([day.load_kwh for day in days], axis=1),
        np.stack([day.payoff for day in days], axis=1),
        {
            kind: crowd.scale * np.array([day[kind].sum(axis=0) for day in by_kind])
            for kind in by_kind[0]
        },
    )


def _responder_days(responders: OwnHomes, result: Result) -> _Days:
    prices, slopes = [result.baseline.prices, result.prices], [0.0, result.price_slope]
    load_kwh = responders.loads(result.market.batch(prices, ["earliest", result.ties], slopes))
    unknown = np.full((len(load_kwh), 2), np.nan)
    return _Days(load_kwh, unknown, {"responder": load_kwh.sum(axis=0)})


def _adds_up(load_kwh: FloatArray, result: Result) -> bool:
    homes, answered_kwh = len(load_kwh), [result.baseline.demand_kwh, result.demand_kwh]
    error_kwh = 2 * homes / MILLIWH_PER_KWH + _SOLVER_ERROR_KWH * homes**0.5
    same_load = np.allclose(load_kwh.sum(axis=0), answered_kwh, rtol=1e-9, atol=error_kwh)
    return homes == result.meters and same_load


def _bills(load_kwh: FloatArray, tariff: Accounts, market: Market) -> list[float]:
    bills = home_bill(
        np.array(tariff.prices),
        load_kwh,
        export_price=market.export_price,
        price_slope=tariff.price_slope,
        slot_hours=market.horizon.slot_hours,
    )
    return list(bills.round(8).tolist())


def _loads_by_kind(parts: list[_Days], slots: int) -> list[Load]:
    total_kwh: dict[str, FloatArray] = defaultdict(lambda: np.zeros((2, slots)))
    for part in parts:
        for kind, kwh in part.kinds_kwh.items():
            total_kwh[kind] += kwh
    return [
        Load(KIND_NAMES.get(kind, kind), kind, *listed(total_kwh[kind]))
        for kind in dict.fromkeys([*KIND_NAMES, *total_kwh])
        if kind in _ALWAYS_LISTED or total_kwh[kind].any()
    ]


def _equipment(home: Household) -> list[str]:
    """The devices' names without their numbers, so that "car-2" is a car."""
    names = ["solar"] * (home.solar_kwh is not None)
    names += [_TRAILING_NUMBER.sub("", device.name) for device in home.devices]
    names += [f"{home.controller} controller"] * (home.controller != "meter")
    return list(dict.fromkeys(names))


def _changes(old: Sequence[float | None], new: Sequence[float | None]) -> FloatArray:
    """Rounded, so that the solver's last digits make no home a winner or a loser."""
    return np.asarray((np.array(new, dtype=float) - np.array(old, dtype=float)).round(6) + 0.0)
