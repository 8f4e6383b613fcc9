"""A building or a water tank, heated or cooled by electricity.

With `e` its kWh in a slot of `h` hours, the temperature steps from `T` to

    k·T + (1 − k)·(ambient + (cop·e − draw) / (loss·h)),    k = exp(−loss·h / capacity)
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import msgspec
import numpy as np

from meter_agent.model.devices.device import (
    Account,
    Device,
    Kilowatts,
    NotNegative,
    checked_name,
    profile_value,
)
from meter_agent.model.program import Flow, ProgramBuilder
from meter_agent.model.timeline import HomeTimeline
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.resampling import resample_energy, resample_mean
from shared.schema import parse_table, per_slot

_ROUNDING_K = 1e-9
_NOTICEABLE_K = 0.01
_LEVELS = ("cop", "ambient_c", "min_c", "max_c")  # the profiles that are not amounts per slot


class _ThermalTable(msgspec.Struct):
    name: str
    max_kw: Kilowatts
    loss_kw_per_k: NotNegative
    capacity_kwh_per_k: Annotated[float, msgspec.Meta(ge=1e-6)]
    ambient_c: Any
    min_c: Any
    max_c: Any
    start_c: float
    cop: Any = 1.0
    draw_kwh: Any = 0.0


class _Steps(NamedTuple):
    """In each slot, T becomes `kept·T + drift_k + k_per_kwh·e`."""

    kept: FloatArray
    drift_k: FloatArray
    k_per_kwh: FloatArray
    most_kwh: FloatArray


@dataclass(frozen=True, eq=False, slots=True)
class Thermal(Device):
    """`max_kw` is electric, and a negative `cop` cools. `min_c` and `max_c` hold at a slot's end.

    The day ends no colder than `end_c`, or no warmer if it cools; None stands for `start_c`.
    """

    kind: ClassVar[str] = "thermal"
    most_in_a_home: ClassVar[int] = 8
    profiles: ClassVar[int] = 5

    name: str
    max_kw: float
    cop: FloatArray
    loss_kw_per_k: float
    capacity_kwh_per_k: float
    ambient_c: FloatArray
    draw_kwh: FloatArray
    min_c: FloatArray
    max_c: FloatArray
    start_c: float
    end_c: float | None = None

    @classmethod
    def parse(cls, raw: object, horizon: Horizon, place: str) -> Self:
        values = msgspec.structs.asdict(parse_table(raw, _ThermalTable, place))
        checked_name(values["name"], place)
        for key in (*_LEVELS, "draw_kwh"):
            values[key] = per_slot(values[key], horizon.slots, f"{place}: {key}")
        thermal = cls(**values)
        if (crossed := thermal.min_c > thermal.max_c).any():
            slot = int(crossed.argmax())
            raise InputError(
                f"{place}: min_c of {thermal.min_c[slot]:g} is over max_c of"
                f" {thermal.max_c[slot]:g} at {horizon.labels()[slot]}; lower min_c or raise max_c"
            )
        return thermal

    def table(self) -> dict[str, Any]:
        values = {key: getattr(self, key) for key in _ThermalTable.__struct_fields__}
        return values | {key: profile_value(values[key]) for key in (*_LEVELS, "draw_kwh")}

    def carried(self, old: Horizon, new: Horizon) -> Self:
        levels: dict[str, Any] = {k: resample_mean(getattr(self, k), old, new) for k in _LEVELS}
        return replace(self, draw_kwh=resample_energy(self.draw_kwh, old, new), **levels)

    @property
    def cools(self) -> bool:
        return bool(self.cop.sum() < 0)

    def obstacle(self, timeline: HomeTimeline) -> str:
        end_c = self._end_c
        if end_c < self.min_c[-1] if self.cools else end_c > self.max_c[-1]:
            bound, word, cure = (
                ("min_c", "warmer", "raise") if self.cools else ("max_c", "colder", "lower")
            )
            return (
                f"the day must end no {word} than start_c of {end_c:g}, which {bound} forbids;"
                f" {cure} start_c"
            )
        wanted_low, wanted_high = self._bounds(timeline)
        low, high = self._reachable_bounds(timeline)
        too_cold, too_warm = low < wanted_low - _ROUNDING_K, high > wanted_high + _ROUNDING_K
        if not (too_cold | too_warm).any():
            return ""
        slot = int((too_cold | too_warm).argmax())
        if too_cold[slot]:
            trouble = f"falls to {low[slot]:.4g} °C, under the {wanted_low[slot]:g}"
            key = "min_c" if wanted_low[slot] == self.min_c[slot] else "start_c"
            cure = f"lower {key}"
        else:
            trouble = f"rises to {high[slot]:.4g} °C, over the {wanted_high[slot]:g}"
            key = "max_c" if wanted_high[slot] == self.max_c[slot] else "start_c"
            cure = f"raise {key}"
        if too_cold[slot] != self.cools:
            cure = f"raise max_kw or {cure}"
        else:
            cure = f"it can only {'cool' if self.cools else 'heat'}, so {cure}"
        return f"at best it {trouble} of {key}, by {timeline.label(slot + 1)}; {cure}"

    def needed_kwh(self, timeline: HomeTimeline) -> FloatArray:
        return self.max_kw * timeline.hours

    def usual_kwh(self, timeline: HomeTimeline) -> FloatArray:
        """What holds the temperature at its bound."""
        hours, held_c = timeline.horizon.slot_hours, self.max_c if self.cools else self.min_c
        heat_kwh = self.loss_kw_per_k * hours * (held_c - self.ambient_c) + self.draw_kwh
        kwh = heat_kwh / np.where(self.cop == 0, np.inf, self.cop)
        return timeline.repeated(np.clip(kwh, 0, self.max_kw * hours))

    def constrain(self, program: ProgramBuilder) -> list[Flow]:
        timeline = program.timeline
        steps, (low, high) = self._steps(timeline), self._reachable_bounds(timeline)
        # The level is the warmth above the start, in the kWh of electricity that would give it.
        kwh_per_k = 1 / (float(np.abs(steps.k_per_kwh).max()) or 1 / self.capacity_kwh_per_k)
        inflow_k = steps.drift_k + (steps.kept - 1) * self.start_c
        store = program.store(
            0.0,
            steps.kept,
            inflow_k * kwh_per_k,
            (low - self.start_c) * kwh_per_k,
            (high - self.start_c) * kwh_per_k,
        )
        today, gain = timeline.today, steps.k_per_kwh * kwh_per_k
        lateness = program.lateness(today)
        return [program.flow(today, 0.0, steps.most_kwh, into=store, gain=gain, lateness=lateness)]

    def account(self, kwh: FloatArray, timeline: HomeTimeline) -> Account:
        return Account(temperature_c=self._temperature_c(kwh, timeline))

    def shortfall(self, kwh: FloatArray, timeline: HomeTimeline) -> str:
        temperature_c, (low, high) = self._temperature_c(kwh, timeline), self._bounds(timeline)
        misses_k = np.maximum(low - temperature_c, temperature_c - high)
        if misses_k[slot := int(misses_k.argmax())] <= _NOTICEABLE_K:
            return ""
        side = "under" if temperature_c[slot] < low[slot] else "over"
        return (
            f"is at {temperature_c[slot]:.1f} °C by {timeline.label(slot + 1)},"
            f" {misses_k[slot]:.2g} K {side} what is asked"
        )

    def _temperature_c(self, kwh: FloatArray, timeline: HomeTimeline) -> FloatArray:
        steps, now_c = self._steps(timeline), self.start_c
        changes_k = steps.drift_k + steps.k_per_kwh * kwh[: len(steps.kept)]
        pairs = zip(steps.kept.tolist(), changes_k.tolist(), strict=True)
        return np.array([now_c := kept * now_c + change_k for kept, change_k in pairs])

    @property
    def _end_c(self) -> float:
        return self.start_c if self.end_c is None else self.end_c

    def _steps(self, timeline: HomeTimeline) -> _Steps:
        live = timeline.today.shares
        hours = live * timeline.horizon.slot_hours
        # Only the slot under way has a length of its own, so few exponentials are needed.
        lengths, of_slot = _distinct_hours(timeline)
        rates = [self.loss_kw_per_k * length / self.capacity_kwh_per_k for length in lengths]
        lost = np.array([-math.expm1(-rate) for rate in rates])[of_slot]
        reaching = np.array([-math.expm1(-rate) / rate if rate else 1.0 for rate in rates])[of_slot]
        k_per_heat = reaching / self.capacity_kwh_per_k
        drift_k = lost * self.ambient_c - k_per_heat * self.draw_kwh * live
        return _Steps(1 - lost, drift_k, k_per_heat * self.cop, self.max_kw * hours)

    def _bounds(self, timeline: HomeTimeline) -> tuple[FloatArray, FloatArray]:
        """The temperatures asked for at each slot's end."""
        low, high = self.min_c.copy(), self.max_c.copy()
        (high if self.cools else low)[-1] = min(max(self._end_c, low[-1]), high[-1])
        if timeline.from_minute:
            past = timeline.today.shares == 0
            low[past], high[past] = self.start_c - 1, self.start_c + 1
        return low, high

    def _reachable_bounds(self, timeline: HomeTimeline) -> tuple[FloatArray, FloatArray]:
        """The same, but moved to the nearest that it can reach where they are out of reach."""
        steps, bounds = self._steps(timeline), self._bounds(timeline)
        push_k = steps.k_per_kwh * steps.most_kwh
        changes_k = steps.drift_k + np.minimum(push_k, 0), steps.drift_k + np.maximum(push_k, 0)
        low, high = bounds
        coldest = warmest = self.start_c
        columns = (column.tolist() for column in (steps.kept, *changes_k, *bounds))
        for slot, (kept, down, up, least, most) in enumerate(zip(*columns, strict=True)):
            coldest, warmest = kept * coldest + down, kept * warmest + up
            if warmest < least:
                low[slot] = coldest = warmest
            elif coldest > most:
                high[slot] = warmest = coldest
            else:
                coldest = coldest if coldest > least else least
                warmest = warmest if warmest < most else most
        return low, high


@functools.lru_cache(maxsize=256)
def _distinct_hours(timeline: HomeTimeline) -> tuple[list[float], Any]:
    lengths, of_slot = np.unique(timeline.hours[: timeline.horizon.slots], return_inverse=True)
    return lengths.tolist(), of_slot
