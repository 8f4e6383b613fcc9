"""What a tariff means for each home. Only a local run can know: a retailer sees no appliances."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import msgspec
import numpy as np

from experiments.simulation.pool import shares
from meter_agent.model.household import Household
from meter_agent.solver.fleet import Fleet, can_compile
from meter_agent.solver.schedule import outcomes, schedule
from retailer_agent.result import Result
from shared.arrays import MILLIWH_PER_KWH, FloatArray
from shared.protocol.ties import Ties

_VALUES_AT_ONCE = 100_000  # homes times slots, so that memory does not grow with the fleet
_COMPILE_FROM_VALUES = 5_000  # below this, solving takes less time than loading the kernel


class Load(msgspec.Struct, frozen=True):
    """A kind of appliance in all homes, or one appliance in one home, by slot."""

    name: str
    kind: Literal["background", "elastic", "shiftable"]
    baseline_kwh: list[float]
    negotiated_kwh: list[float]


class SampleHome(msgspec.Struct, frozen=True):
    id: str
    limit_kw: float | None
    loads: list[Load]


class Households(msgspec.Struct, frozen=True):
    """The homes in the totals. Money is listed per home; `example` is the one that moved most."""

    loads: list[Load]
    example: SampleHome
    ids: list[str]
    baseline_bill: list[float]
    negotiated_bill: list[float]
    baseline_payoff: list[float]
    negotiated_payoff: list[float]

    def __post_init__(self) -> None:
        money = (
            self.baseline_bill,
            self.negotiated_bill,
            self.baseline_payoff,
            self.negotiated_payoff,
        )
        if not self.ids or any(len(values) != len(self.ids) for values in money):
            raise ValueError("each home needs its bills and payoffs")

    @property
    def bill_changes(self) -> FloatArray:
        return _changes(self.baseline_bill, self.negotiated_bill)

    @property
    def payoff_changes(self) -> FloatArray:
        return _changes(self.baseline_payoff, self.negotiated_payoff)


def study(households: Sequence[Household], result: Result) -> Households | None:
    """Solve every answering home at both tariffs; None if they are not the homes in the totals."""
    tariffs: list[tuple[list[float], Ties]] = [
        (result.baseline.prices, "earliest"),
        (result.prices, result.ties),
    ]
    slots = result.horizon.slots
    loaded = "meter_agent.solver.exact.compiled" in sys.modules
    compiled = loaded or (len(households) * slots >= _COMPILE_FROM_VALUES and can_compile())
    ids: list[str] = []
    money, kinds_kwh = [], np.zeros((2, 3, slots))
    example, most_moved_kwh = None, -1.0
    for homes in _answering(households, result, _VALUES_AT_ONCE // slots):
        fleet = Fleet(homes, compiled=compiled)
        old, new = (outcomes(fleet, *tariff) for tariff in tariffs)
        ids += fleet.ids
        money.append(np.array([old.bill, new.bill, old.payoff, new.payoff]))
        for total_kwh, day in zip(kinds_kwh, (old, new), strict=True):
            total_kwh += np.sum([day.background_kwh, day.elastic_kwh, day.shiftable_kwh], axis=1)
        moved_kwh = np.abs(new.load_kwh - old.load_kwh).sum(axis=1)
        if moved_kwh.max() > most_moved_kwh:
            example, most_moved_kwh = homes[int(moved_kwh.argmax())], float(moved_kwh.max())

    answered_kwh = [result.baseline.demand_kwh, result.demand_kwh]
    rounding_kwh = 2 * len(ids) / MILLIWH_PER_KWH
    same_load = np.allclose(kinds_kwh.sum(axis=1), answered_kwh, rtol=1e-9, atol=rounding_kwh)
    if example is None or len(ids) != result.meters or not same_load:
        return None
    (old_kwh, new_kwh), listed = _listed(kinds_kwh), np.hstack(money).round(8).tolist()
    loads = [
        Load("Background", "background", old_kwh[0], new_kwh[0]),
        Load("Elastic", "elastic", old_kwh[1], new_kwh[1]),
        Load("Shiftable", "shiftable", old_kwh[2], new_kwh[2]),
    ]
    return Households(loads, _home(example, tariffs), ids, *listed)


def _answering(
    households: Sequence[Household], result: Result, size: int
) -> Iterator[list[Household]]:
    """Groups of up to `size` homes, without the lost and those behind a lost concentrator."""
    missing = set(result.missing_meters)
    concentrators = result.settings.get("concentrators")
    for index, share in enumerate(shares(len(households), concentrators or 1), 1):
        if concentrators and f"concentrator-{index}" in missing:
            continue
        for start in range(share.start, share.stop, size):
            group = households[start : min(start + size, share.stop)]
            if homes := [home for home in group if home.id not in missing]:
                yield homes


def _home(home: Household, tariffs: list[tuple[list[float], Ties]]) -> SampleHome:
    old, new = (schedule(home, *tariff) for tariff in tariffs)
    background_kwh = _listed(home.background_kwh)
    loads = [Load("Background", "background", background_kwh, background_kwh)]
    for before, after in zip(old.appliances, new.appliances, strict=True):
        loads.append(Load(before.name, before.kind, _listed(before.kwh), _listed(after.kwh)))
    return SampleHome(home.id, home.limit_kw, loads)


def _listed(kwh: FloatArray) -> Any:
    return kwh.round(6).tolist()


def _changes(old: list[float], new: list[float]) -> FloatArray:
    """Rounded, so that the solver's last digits make no home a winner or a loser."""
    return np.asarray(np.subtract(new, old).round(6) + 0.0)
