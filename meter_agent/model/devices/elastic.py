"""An appliance that uses less when its slot is dear, and does not catch up later."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from meter_agent.model.devices.device import (
    RELUCTANCE,
    Account,
    Device,
    Kilowatts,
    checked_name,
    profile_value,
)
from meter_agent.model.program import LOG, RECIPROCAL, Flow, ProgramBuilder
from meter_agent.model.timeline import HomeTimeline
from shared.arrays import FloatArray
from shared.horizon import Horizon
from shared.resampling import resample_energy, resample_mean
from shared.schema import parse_table, per_slot

Utility = Literal["log", "reciprocal"]

LEAST_OFFSET = 1e-12  # kWh; keeps the utility finite


class _ElasticTable(msgspec.Struct):
    name: str
    max_kw: Kilowatts
    utility: Utility
    weight: Any
    offset: Any


@dataclass(frozen=True, eq=False, slots=True)
class Elastic(Device):
    """Draws `e` kWh in a slot for `weight·ln(offset + e)`, or `−weight / (offset + e)`."""

    kind: ClassVar[str] = "elastic"
    profiles: ClassVar[int] = 2

    name: str
    max_kw: float
    utility: Utility
    weight: FloatArray
    offset: FloatArray

    @classmethod
    def parse(cls, raw: object, horizon: Horizon, place: str) -> Self:
        table = parse_table(raw, _ElasticTable, place)
        weight = per_slot(table.weight, horizon.slots, f"{place}: weight", at_least=0)
        offset = per_slot(table.offset, horizon.slots, f"{place}: offset", at_least=0)
        return cls(checked_name(table.name, place), table.max_kw, table.utility, weight, offset)

    def table(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "max_kw": self.max_kw,
            "utility": self.utility,
            "weight": profile_value(self.weight),
            "offset": profile_value(self.offset),
        }

    def carried(self, old: Horizon, new: Horizon) -> Self:
        """The appliance that draws the same power at the same price and time of day."""
        stretch = new.slot_minutes / old.slot_minutes
        weight = resample_mean(self.weight, old, new) * stretch**self._power
        return replace(self, weight=weight, offset=resample_energy(self.offset, old, new))

    def needed_kwh(self, timeline: HomeTimeline) -> FloatArray:
        return np.zeros(timeline.slots)

    def constrain(self, program: ProgramBuilder) -> list[Flow]:
        weight, offset = self._curve(program.timeline)
        flow = program.valued_flow(
            self.max_kw * program.timeline.hours,
            LOG if self.utility == "log" else RECIPROCAL,
            weight,
            np.maximum(offset, LEAST_OFFSET),
            penalty=0.0 if self.weight.all() else RELUCTANCE,
        )
        return [flow]

    def account(self, kwh: FloatArray, timeline: HomeTimeline) -> Account:
        worth = utility_of(kwh, *self._curve(timeline), is_log=self.utility == "log")
        return Account(utility=float(worth[: timeline.horizon.slots].sum()))

    @property
    def _power(self) -> int:
        """How the weight goes with a slot's length."""
        return 1 if self.utility == "log" else 2

    def _curve(self, timeline: HomeTimeline) -> tuple[FloatArray, FloatArray]:
        weight = timeline.repeated(self.weight)
        if timeline.from_minute:
            weight = weight * timeline.live**self._power
        return weight, timeline.to_come(self.offset)


def utility_of(
    kwh: FloatArray, weight: FloatArray, offset: FloatArray, *, is_log: ArrayLike
) -> FloatArray:
    amount = np.maximum(offset, LEAST_OFFSET) + kwh
    return np.where(is_log, weight * np.log(amount), -weight / amount)
