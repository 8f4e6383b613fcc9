"""The two kinds of appliance that answer to prices, and their tables in a scenario."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from meter_agent.model.windows import Window, parse_window
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.schema import parse_table, per_slot, quoted

Utility = Literal["log", "reciprocal"]

MAX_KW = 1e6  # keeps a whole fleet's milliwatt-hours inside 64 bits
MAX_NAME_LENGTH = 64

Kilowatts = Annotated[float, msgspec.Meta(ge=0, le=MAX_KW)]


@dataclass(frozen=True, eq=False, slots=True)
class Elastic:
    """Draws `e` kWh in a slot for `weight·ln(offset + e)`, or `−weight / (offset + e)`."""

    name: str
    max_kw: float
    utility: Utility
    weight: FloatArray
    offset: FloatArray

    def carried(self, old: Horizon, new: Horizon) -> "Elastic":
        """The appliance that draws the same power at the same price and time of day."""
        slots, stretch = old.slots_matching(new), new.slot_minutes / old.slot_minutes
        weight = self.weight[slots] * stretch ** (1 if self.utility == "log" else 2)
        return replace(self, weight=weight, offset=self.offset[slots] * stretch)

    def table(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "max_kw": self.max_kw,
            "utility": self.utility,
            "weight": profile_value(self.weight),
            "offset": profile_value(self.offset),
        }


@dataclass(frozen=True, slots=True)
class Shiftable:
    """Needs a fixed energy at any time inside a window: the paper's semi-elastic appliance."""

    name: str
    energy_kwh: float
    max_kw: float
    window: Window

    def most_kwh(self, horizon: Horizon) -> FloatArray:
        """The most that it can draw in each slot."""
        return self.max_kw * horizon.slot_hours * self.window.shares(horizon)

    def table(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "energy_kwh": self.energy_kwh,
            "max_kw": self.max_kw,
            "window": self.window.labels(),
        }


def profile_value(profile: FloatArray) -> float | list[float]:
    """A profile as a scenario gives it: one number if it is constant."""
    values: list[float] = profile.tolist()
    return values[0] if np.all(profile == profile[0]) else values


class _ElasticTable(msgspec.Struct):
    name: str
    max_kw: Kilowatts
    utility: Utility
    weight: Any
    offset: Any


class _ShiftableTable(msgspec.Struct):
    name: str
    energy_kwh: Annotated[float, msgspec.Meta(ge=0)]
    max_kw: Kilowatts
    window: Any


def parse_elastic(raw: object, horizon: Horizon, place: str) -> Elastic:
    table = parse_table(raw, _ElasticTable, place)
    weight = per_slot(table.weight, horizon.slots, f"{place}: weight", at_least=0)
    offset = per_slot(table.offset, horizon.slots, f"{place}: offset", at_least=0)
    return Elastic(_checked_name(table.name, place), table.max_kw, table.utility, weight, offset)


def parse_shiftable(raw: object, horizon: Horizon, place: str) -> Shiftable:
    table = parse_table(raw, _ShiftableTable, place)
    window = parse_window(table.window, horizon, place)
    return Shiftable(_checked_name(table.name, place), table.energy_kwh, table.max_kw, window)


def _checked_name(name: str, place: str) -> str:
    if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
        raise InputError(
            f"{place}: name is {quoted(name)}; use 1 to {MAX_NAME_LENGTH} printable characters"
        )
    return name
