"""An appliance that needs a fixed energy at any time in its window, such as a car."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import msgspec
import numpy as np

from meter_agent.model.devices.device import (
    NOTICEABLE_KWH,
    ROUNDING,
    Kilowatts,
    NotNegative,
    WindowedDevice,
    checked_name,
)
from meter_agent.model.program import Flow, OffOrAtLeast, ProgramBuilder
from meter_agent.model.timeline import HomeTimeline, Span
from meter_agent.model.windows import Stay, Window, parse_window
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.schema import parse_table


class _ShiftableTable(msgspec.Struct):
    name: str
    energy_kwh: NotNegative
    max_kw: Kilowatts
    window: Any
    min_kw: Kilowatts = 0.0


@dataclass(frozen=True, slots=True)
class Shiftable(WindowedDevice):
    """The paper's semi-elastic appliance.

    With `min_kw`, each slot but one has nothing or at least that power. `stays`, if given, take
    the place of `window` and `energy_kwh`.
    """

    kind: ClassVar[str] = "shiftable"

    name: str
    energy_kwh: float
    max_kw: float
    window: Window
    min_kw: float = 0.0
    stays: tuple[Stay, ...] | None = None

    @classmethod
    def parse(cls, raw: object, horizon: Horizon, place: str) -> Self:
        table = parse_table(raw, _ShiftableTable, place)
        window = parse_window(table.window, horizon, place)
        if table.min_kw > table.max_kw:
            raise InputError(
                f"{place}: min_kw of {table.min_kw:g} is over max_kw of {table.max_kw:g};"
                " lower min_kw"
            )
        name = checked_name(table.name, place)
        return cls(name, table.energy_kwh, table.max_kw, window, table.min_kw)

    def table(self) -> dict[str, Any]:
        table = {
            "name": self.name,
            "energy_kwh": self.energy_kwh,
            "max_kw": self.max_kw,
            "window": self.window.labels(),
        }
        return table | {"min_kw": self.min_kw} if self.min_kw else table

    def most_kwh(self, horizon: Horizon) -> FloatArray:
        """The most that it can draw in each slot of its window."""
        return self.max_kw * horizon.slot_hours * self.window.shares(horizon)

    def needs(self, timeline: HomeTimeline) -> list[tuple[Span, float]]:
        """Each energy that it needs, after the slots that may deliver it."""
        if self.stays is None:
            return [(self.window.span(timeline), self.energy_kwh)]
        return [(stay.span(timeline), stay.energy_kwh) for stay in self.stays]

    def obstacle(self, timeline: HomeTimeline) -> str:
        horizon = timeline.horizon
        for span, energy_kwh in self.needs(timeline):
            open_hours = float(span.shares.sum()) * horizon.slot_hours
            if energy_kwh <= self.max_kw * open_hours * ROUNDING:
                continue
            minutes = 60 * energy_kwh / self.max_kw if self.max_kw else math.inf
            if minutes > horizon.slots * horizon.slot_minutes * ROUNDING:
                cure = "even the whole day is too short, so raise max_kw"
            elif open_hours == 0 and horizon.start is None:
                cure = "no slot of the horizon is in that window, so move it"
            else:
                cure = self.window.widening(math.ceil(minutes / ROUNDING), horizon)
            return (
                f"{energy_kwh:g} kWh does not fit in {self.window} at {self.max_kw:g} kW;"
                f" {cure} or lower energy_kwh"
            )
        return ""

    def needed_kwh(self, timeline: HomeTimeline) -> FloatArray:
        needed = np.zeros(timeline.slots)
        for span, _ in self.needs(timeline):
            needed[span.slots] += self.max_kw * timeline.horizon.slot_hours * span.shares
        return needed

    def usual_kwh(self, timeline: HomeTimeline) -> FloatArray | float:
        horizon = timeline.horizon
        if self.window.wraps or self.last_minute > horizon.slots * horizon.slot_minutes:
            return 0.0
        shares = self.window.shares(horizon)
        return timeline.repeated(self.energy_kwh * shares / max(shares.sum(), 1))

    def constrain(self, program: ProgramBuilder) -> list[Flow]:
        timeline, flows = program.timeline, []
        for span, wanted_kwh in self.needs(timeline):
            most_kwh = self.max_kw * timeline.horizon.slot_hours * span.shares
            if wanted_kwh <= 0 or not len(most_kwh):
                continue
            energy_kwh = min(wanted_kwh, float(most_kwh.sum()))
            total = program.total(energy_kwh)
            flows.append(
                program.flow(span, 0.0, most_kwh, into=total, lateness=program.lateness(span))
            )
            if self.min_kw:
                least_kwh = np.minimum(self.min_kw * timeline.hours[span.slots], most_kwh)
                program.choices.append(OffOrAtLeast(flows[-1], least_kwh, energy_kwh))
        return flows

    def shortfall(self, kwh: FloatArray, timeline: HomeTimeline) -> str:
        wanted_kwh = sum(energy_kwh for _, energy_kwh in self.needs(timeline))
        if kwh.sum() >= wanted_kwh - NOTICEABLE_KWH:
            return ""
        return f"gets {kwh.sum():.4g} of its {wanted_kwh:.4g} kWh"
