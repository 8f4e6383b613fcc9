"""A home battery."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import msgspec
import numpy as np

from meter_agent.model.devices.device import (
    NOTICEABLE_KWH,
    RELUCTANCE,
    ROUNDING,
    Account,
    Device,
    Kilowatts,
    NotNegative,
    checked_name,
)
from meter_agent.model.program import Flow, OneWay, ProgramBuilder
from meter_agent.model.timeline import HomeTimeline
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.schema import parse_table


class _BatteryTable(msgspec.Struct):
    name: str
    capacity_kwh: NotNegative
    max_kw: Kilowatts
    efficiency: Annotated[float, msgspec.Meta(ge=0.01, le=1)] = 0.9
    reserve_kwh: NotNegative = 0.0
    start_kwh: NotNegative | None = None
    wear_per_kwh: NotNegative = 0.0


@dataclass(frozen=True, slots=True)
class Battery(Device):
    """`max_kw` holds each way, on the home's side. `efficiency` is that of a round trip.

    The day ends with at least `end_kwh`, or with `start_kwh` if that is None.
    """

    kind: ClassVar[str] = "battery"
    most_in_a_home: ClassVar[int] = 8

    name: str
    capacity_kwh: float
    max_kw: float
    efficiency: float
    reserve_kwh: float
    start_kwh: float
    wear_per_kwh: float = 0.0
    end_kwh: float | None = None

    @classmethod
    def parse(cls, raw: object, horizon: Horizon, place: str) -> Self:
        table = parse_table(raw, _BatteryTable, place)
        checked_name(table.name, place)
        if table.start_kwh is None:
            table.start_kwh = table.reserve_kwh
        for key, kwh in (("reserve_kwh", table.reserve_kwh), ("start_kwh", table.start_kwh)):
            if kwh > table.capacity_kwh:
                raise InputError(
                    f"{place}: {key} of {kwh:g} is over capacity_kwh of {table.capacity_kwh:g};"
                    f" lower {key}"
                )
        return cls(*msgspec.structs.astuple(table))

    def table(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _BatteryTable.__struct_fields__}

    @property
    def feeds_kw(self) -> float:
        return self.max_kw

    def obstacle(self, timeline: HomeTimeline) -> str:
        if self.start_kwh * ROUNDING < self.reserve_kwh:
            return (
                f"start_kwh of {self.start_kwh:g} is under reserve_kwh of {self.reserve_kwh:g};"
                " raise start_kwh or lower reserve_kwh"
            )
        return ""

    def needed_kwh(self, timeline: HomeTimeline) -> FloatArray:
        must_charge = bool(self._start < self._floor(timeline)[-1])
        return self.max_kw * must_charge * timeline.hours

    def constrain(self, program: ProgramBuilder) -> list[Flow]:
        timeline, each_way = program.timeline, math.sqrt(self.efficiency)
        today, floor = timeline.today, self._floor(timeline)
        most_kwh = self.max_kw * timeline.horizon.slot_hours * today.shares
        store = program.store(self._start, 1.0, 0.0, floor, np.full(len(floor), self.capacity_kwh))
        lateness = program.lateness(today)
        inward = program.flow(today, 0.0, most_kwh, into=store, gain=each_way, lateness=lateness)
        outward = program.flow(
            today,
            -most_kwh,
            0.0,
            into=store,
            gain=1 / each_way,
            wear=-self.wear_per_kwh,
            penalty=-RELUCTANCE * (self.efficiency < 1),
            lateness=-lateness,
        )
        # Without losses, charging and discharging in one slot just cancel.
        if self.efficiency < 1:
            program.choices.append(OneWay(inward, outward))
        return [inward, outward]

    def account(self, kwh: FloatArray, timeline: HomeTimeline) -> Account:
        wear = self.wear_per_kwh * float(np.maximum(-kwh, 0).sum())
        return Account(wear=wear, stored_kwh=self._stored_kwh(kwh[: timeline.horizon.slots]))

    def shortfall(self, kwh: FloatArray, timeline: HomeTimeline) -> str:
        stored_kwh = self._stored_kwh(kwh[: timeline.horizon.slots])
        if stored_kwh[-1] < self._end - NOTICEABLE_KWH:
            return f"ends the day with {stored_kwh[-1]:.4g} kWh, not {self._end:.4g}"
        if stored_kwh.min() < min(self.reserve_kwh, self._start) - NOTICEABLE_KWH:
            return f"falls to {stored_kwh.min():.4g} kWh, under its reserve"
        return ""

    def _stored_kwh(self, kwh: FloatArray) -> FloatArray:
        each_way = math.sqrt(self.efficiency)
        stored_kwh = self._start + np.where(kwh > 0, kwh * each_way, kwh / each_way).cumsum()
        return np.asarray(np.clip(stored_kwh, 0, self.capacity_kwh))

    @property
    def _start(self) -> float:
        return min(self.start_kwh, self.capacity_kwh)

    @property
    def _end(self) -> float:
        wanted_kwh = self.start_kwh if self.end_kwh is None else self.end_kwh
        return min(max(wanted_kwh, self.reserve_kwh), self.capacity_kwh)

    def _floor(self, timeline: HomeTimeline) -> FloatArray:
        """The least level at each slot's end. One that starts too low need only not fall."""
        hours = timeline.hours[: timeline.horizon.slots]
        floor = np.full(len(hours), min(self.reserve_kwh, self._start))
        fullest = self._start + self.max_kw * math.sqrt(self.efficiency) * float(hours.sum())
        floor[-1] = min(self._end, fullest)
        return floor
