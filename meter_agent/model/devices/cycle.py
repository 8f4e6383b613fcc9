"""An appliance that runs once, unbroken and at one power, such as a dishwasher."""

import functools
import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import msgspec
import numpy as np

from meter_agent.model.devices.device import (
    MAX_KW,
    NOTICEABLE_KWH,
    ROUNDING,
    NotNegative,
    WindowedDevice,
    checked_name,
)
from meter_agent.model.program import Flow, ProgramBuilder
from meter_agent.model.timeline import HomeTimeline, Span
from meter_agent.model.windows import Stay, Window, parse_window
from shared.arrays import FloatArray, IntArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.schema import parse_table


class _CycleTable(msgspec.Struct):
    name: str
    energy_kwh: NotNegative
    minutes: Annotated[float, msgspec.Meta(gt=0)]
    window: Any


class _Runs(NamedTuple):
    """The ways to run once, earliest first: each row of `places` picks slots of `span`."""

    span: Span
    places: IntArray
    shares: FloatArray  # the part of each of a run's slots that it fills
    late: bool = False  # no run fits, so this one starts as soon as it can


@dataclass(frozen=True, slots=True)
class Cycle(WindowedDevice):
    """Starts with a slot. `stays`, if given, take the place of `window`.

    A stay that needs less than `energy_kwh` is a run under way, and goes on at once.
    """

    kind: ClassVar[str] = "cycle"
    most_in_a_home: ClassVar[int] = 20

    name: str
    energy_kwh: float
    minutes: float
    window: Window
    stays: tuple[Stay, ...] | None = None

    @classmethod
    def parse(cls, raw: object, horizon: Horizon, place: str) -> Self:
        table = parse_table(raw, _CycleTable, place)
        window = parse_window(table.window, horizon, place)
        cycle = cls(checked_name(table.name, place), table.energy_kwh, table.minutes, window)
        if cycle.max_kw > MAX_KW:
            raise InputError(
                f"{place}: that energy in so few minutes is over the limit of {MAX_KW:,.0f} kW;"
                " lower energy_kwh or raise minutes"
            )
        return cycle

    def table(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "energy_kwh": self.energy_kwh,
            "minutes": self.minutes,
            "window": self.window.labels(),
        }

    @property
    def max_kw(self) -> float:
        """The one power at which it runs."""
        return 60 * self.energy_kwh / self.minutes

    def obstacle(self, timeline: HomeTimeline) -> str:
        if not any(runs.late for runs in self._runs(timeline)):
            return ""
        horizon = timeline.horizon
        needed = math.ceil(self.minutes) + -self.window.start_minute % horizon.slot_minutes
        if self.minutes > horizon.slots * horizon.slot_minutes:
            cure = "even the whole day is too short, so lower minutes"
        elif horizon.start is None and not self.window.shares(horizon).any():
            cure = "no slot of the horizon is in that window, so move it"
        else:
            cure = f"{self.window.widening(needed, horizon)} or lower minutes"
        return (
            f"a run of {self.minutes:g} minutes from the start of a slot does not fit in"
            f" {self.window}; {cure}"
        )

    def needed_kwh(self, timeline: HomeTimeline) -> FloatArray:
        needed = np.zeros(timeline.slots)
        for runs in self._runs(timeline):
            needed[runs.span.slots] += self._slot_kwh(timeline) * runs.span.shares
        return needed

    def constrain(self, program: ProgramBuilder) -> list[Flow]:
        slot_kwh = self._slot_kwh(program.timeline)
        return [
            program.one_run(runs.span, runs.places, slot_kwh * runs.shares)
            for runs in self._runs(program.timeline)
            if len(runs.shares)
        ]

    def shortfall(self, kwh: FloatArray, timeline: HomeTimeline) -> str:
        every = self._runs(timeline)
        wanted_kwh = self._slot_kwh(timeline) * sum(runs.shares.sum() for runs in every)
        if kwh.sum() < wanted_kwh - NOTICEABLE_KWH:
            return "finds no room under the limit, and does not run"
        if any(runs.late for runs in every):
            return "starts as soon as it can, but ends late"
        return ""

    def _slot_kwh(self, timeline: HomeTimeline) -> float:
        return self.max_kw * timeline.horizon.slot_hours

    def _runs(self, timeline: HomeTimeline) -> list[_Runs]:
        if self.energy_kwh == 0:
            return []
        if self.stays is None:
            return [_runs_in_window(self.window, self.minutes, timeline)]
        return [self._runs_in(stay, timeline) for stay in self.stays if stay.energy_kwh > 0]

    def _runs_in(self, stay: Stay, timeline: HomeTimeline) -> _Runs:
        start = max(stay.start_minute, timeline.from_minute)
        under_way = stay.energy_kwh < self.energy_kwh  # by however little: it has been switched on
        if not under_way:
            edges = np.arange(timeline.slots) * timeline.horizon.slot_minutes
            open_from_start = timeline.shares(start, stay.end_minute) * (edges >= start)
            runs = _fitting(open_from_start, self.minutes / timeline.horizon.slot_minutes, 0, False)
            if len(runs.places):
                return runs
        minutes = self.minutes * min(stay.energy_kwh / self.energy_kwh, 1)
        span = Stay(start, start + minutes, 0.0).span(timeline)
        return _Runs(span, np.arange(len(span.slots))[None], span.shares, late=not under_way)


@functools.lru_cache(maxsize=4096)
def _runs_in_window(window: Window, minutes: float, timeline: HomeTimeline) -> _Runs:
    horizon = timeline.horizon
    clock, length = horizon.clock_minutes(), minutes / horizon.slot_minutes
    before_end = np.clip((window.end_minute - clock) / horizon.slot_minutes, 0, 1)
    opened = clock >= window.start_minute
    open_from_start = np.maximum(opened, before_end) if window.wraps else opened * before_end
    to_come, opening = timeline.today.shares == 1, window.opening_slot(horizon)
    runs = _fitting(open_from_start * to_come, length, opening, window.wraps)
    if len(runs.places):
        return runs
    first = int(np.argmax(opened & to_come))
    slots = np.roll(timeline.today.slots, -first)[: math.ceil(length / ROUNDING)]
    shares = np.minimum(length - np.arange(len(slots)), timeline.live[slots])
    return _Runs(Span(slots, shares), np.arange(len(slots))[None], shares, late=True)


def _fitting(open_from_start: FloatArray, length: float, opening: int, wraps: bool) -> _Runs:
    """The runs, `length` slots long, that stay within the open part of each slot."""
    count = len(open_from_start)
    steps = np.arange(min(math.ceil(length / ROUNDING), count + 1))
    shares = np.minimum(length - steps, 1.0)
    ranks = np.arange(max(count - len(steps) + 1, 0))[:, None] + steps
    order = np.roll(np.arange(count), -opening if wraps else 0)
    ranks = ranks[(open_from_start[order[ranks]] * ROUNDING >= shares).all(axis=1)]
    used, places = np.unique(ranks, return_inverse=True)
    span = Span(order[used], np.full(len(used), shares[0]))
    return _Runs(span, places.reshape(ranks.shape), shares)
