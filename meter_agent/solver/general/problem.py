"""One home as a program, and the way back from the program's variables to its devices."""

import math
from dataclasses import dataclass

import numpy as np

from meter_agent.model.household import Household
from meter_agent.model.program import Choice, Flow, Program, ProgramBuilder
from meter_agent.model.timeline import HomeTimeline, Span
from meter_agent.solver.interface import Dispatch
from shared.arrays import FloatArray

_SPARE = 1.25  # keeps the grid's bounds from binding where the connection does not


@dataclass(frozen=True, eq=False, slots=True)
class Problem:
    """Arrays have a value for each slot of the timeline."""

    program: Program
    timeline: HomeTimeline
    choices: list[Choice]
    flows: list[list[Flow]]  # by device
    solar: Flow | None
    soft: bool
    size: int  # the variables from here on are a soft program's breaches
    exports: bool  # whether the export's variables follow the import's
    headroom_kwh: FloatArray | None  # the most that devices can draw, if the limit may bind
    has_battery: bool
    scale_kw: float  # the home's usual power, and at least 1
    price_floor: float

    def load_kwh(self, kwh: FloatArray) -> FloatArray:
        """The net load, from the variables. Both have a column for each candidate."""
        slots = self.timeline.slots
        return -(kwh[:slots] + kwh[slots : 2 * slots]) if self.exports else -kwh[:slots]

    def dispatch(self, kwh: FloatArray) -> Dispatch:
        """What one candidate's variables mean."""

        def by_slot(flows: list[Flow]) -> FloatArray:
            total = np.zeros(self.timeline.slots)
            for flow in flows:
                total[flow.span.slots] += kwh[flow.variables]
            return total

        solar_kwh = 0.0 - by_slot([] if self.solar is None else [self.solar])
        return Dispatch([by_slot(flows) for flows in self.flows], solar_kwh)

    def wear(self, kwh: FloatArray) -> FloatArray:
        """For each candidate."""
        total = np.zeros(kwh.shape[1])
        for block in self.program.blocks[self.program.blocks["wear"] != 0]:
            total += block["wear"] * kwh[block["start"] : block["start"] + block["count"]].sum(0)
        return total


def problem_of(home: Household, *, soft: bool = False) -> Problem:
    timeline, devices = home.timeline, home.devices
    hours, fixed_kwh = timeline.hours, home.fixed_kwh(timeline)
    solar_kwh = np.zeros(1) if home.solar_kwh is None else timeline.to_come(home.solar_kwh)
    feeds_kw = sum(device.feeds_kw for device in devices)
    feeds_kwh = feeds_kw * hours
    feeds_kwh[home.horizon.slots :] = 0  # stores end with the day
    builder = ProgramBuilder(timeline, soft=soft)

    limit_kw = home.limit_kw or math.inf
    drawn_kwh = fixed_kwh + sum(device.most_kw for device in devices) * hours
    limit_kwh = _SPARE * drawn_kwh if math.isinf(limit_kw) else limit_kw * hours
    export_kwh = None
    if home.can_export:
        export_kwh = _SPARE * np.maximum(solar_kwh + feeds_kwh - fixed_kwh, 0)
        export_limit_kw = limit_kw if home.export_limit_kw is None else home.export_limit_kw
        if export_limit_kw < math.inf:
            export_kwh = np.minimum(export_kwh, export_limit_kw * hours)
    headroom_kwh = None
    if (drawn_kwh > limit_kwh).any():
        headroom_kwh = limit_kwh - fixed_kwh + solar_kwh + feeds_kwh
    binds = headroom_kwh is not None or feeds_kw > 0 or home.solar_kwh is not None
    builder.grid(np.minimum(limit_kwh, _SPARE * drawn_kwh), export_kwh, binds=binds)
    if soft:
        builder.overload(_SPARE * fixed_kwh * (fixed_kwh > limit_kwh))

    flows = [device.constrain(builder) for device in devices]
    solar = None
    if solar_kwh.any():
        first, last = np.flatnonzero(solar_kwh)[[0, -1]]
        daylight = Span(np.arange(first, last + 1), timeline.live[first : last + 1])
        # Where feeding in earns nothing, `earliest` still prefers it to turning the panels down.
        lateness = 0.5 / home.horizon.slots
        solar = builder.flow(daylight, -solar_kwh[daylight.slots], 0.0, lateness=lateness)
    program = builder.finish(fixed_kwh)

    day_hours = timeline.slots * home.horizon.slot_hours
    usual_kwh = float(np.abs(program.targets).sum())
    return Problem(
        program,
        timeline,
        builder.choices,
        flows,
        solar,
        soft,
        builder.size,
        export_kwh is not None,
        headroom_kwh,
        feeds_kw > 0,
        max(1.0, usual_kwh / day_hours, feeds_kw / 10),
        builder.price_floor,
    )
