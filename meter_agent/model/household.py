"""A household, and the `[[households]]` part of a scenario."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from meter_agent.model.appliances import (
    KINDS,
    MAX_KW,
    Battery,
    Cycle,
    Device,
    Elastic,
    Shiftable,
    Thermal,
)
from meter_agent.model.devices.device import NOTICEABLE_KWH, NotNegative, profile_value
from meter_agent.model.feasibility import check_feasible
from meter_agent.model.timeline import HomeTimeline, timeline_of
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.topics import check_id
from shared.resampling import resample_energy
from shared.schema import check_keys, parse_table, per_slot, quoted

MAX_HOUSEHOLDS = 1_000_000
MAX_PROFILE_VALUES = 200_000_000  # in one file, once single numbers are expanded to slots
_MANY_HOUSEHOLDS = 100  # from here, checking them repays loading the compiled solver

Controller = Literal["meter", "cheapest", "habit"]


@dataclass(frozen=True, eq=False, slots=True)
class Household:
    """One home on one day. `limit_kw` is None where the connection sets no limit.

    `export_limit_kw` of None stands for `limit_kw`. A `habit` home keeps to its schedule at the
    flat `habit_price`. The last three fields belong to one real day, and are in no scenario:
    `from_minute` plans only what is left of the horizon, and with `best_effort` a home that cannot
    be served is planned as well as it can be, not refused. A home that carries something over from
    yesterday has `usual`, which is the same home with no history.
    """

    id: str
    horizon: Horizon
    limit_kw: float | None
    background_kwh: FloatArray
    elastic: tuple[Elastic, ...] = ()
    shiftable: tuple[Shiftable, ...] = ()
    cycle: tuple[Cycle, ...] = ()
    battery: tuple[Battery, ...] = ()
    thermal: tuple[Thermal, ...] = ()
    solar_kwh: FloatArray | None = None
    export_limit_kw: float | None = None
    controller: Controller = "meter"
    habit_price: float | None = None
    from_minute: float = 0.0
    best_effort: bool = False
    usual: "Household | None" = None

    @property
    def devices(self) -> tuple[Device, ...]:
        return self.elastic + self.shiftable + self.cycle + self.battery + self.thermal

    @property
    def has_paper_appliances(self) -> bool:
        """Whether it plans a whole day of elastic and freely shiftable appliances, and no more."""
        for appliance in self.shiftable:
            if appliance.min_kw:
                return False
        is_paper_day = self.solar_kwh is None and not self.from_minute
        return is_paper_day and len(self.devices) == len(self.elastic) + len(self.shiftable)

    @property
    def can_export(self) -> bool:
        has_source = self.solar_kwh is not None or any(d.feeds_kw for d in self.devices)
        return has_source and self.export_limit_kw != 0

    @property
    def timeline(self) -> HomeTimeline:
        """The slots that it plans, which go past the horizon if a stay does."""
        horizon = self.horizon
        last_minute = max([device.last_minute for device in self.devices], default=0.0)
        slots = min(math.ceil(last_minute / horizon.slot_minutes), 2 * horizon.slots)
        return timeline_of(horizon, self.from_minute, max(slots, horizon.slots))

    def fixed_kwh(self, timeline: HomeTimeline) -> FloatArray:
        """The load that no plan changes. In a guessed morning it includes devices' usual use."""
        kwh, today = timeline.to_come(self.background_kwh), self.horizon.slots
        if timeline.slots > today:
            guess_kwh = kwh + sum(device.usual_kwh(timeline) for device in self.devices)
            limit_kwh = (self.limit_kw or math.inf) * self.horizon.slot_hours
            kwh = np.concatenate((kwh[:today], np.minimum(guess_kwh[today:], limit_kwh)))
        return kwh

    def shortfalls(
        self, device_kwh: Sequence[FloatArray], solar_kwh: FloatArray
    ) -> tuple[str, ...]:
        """What a schedule, with a value for each slot of the timeline, fails to give."""
        timeline, found = self.timeline, []
        for device, kwh in zip(self.devices, device_kwh, strict=True):
            if shortfall := device.shortfall(kwh, timeline):
                found.append(f"appliance {quoted(device.name)} {shortfall}")
        if self.limit_kw is not None:
            load_kwh = self.fixed_kwh(timeline) + sum(device_kwh) - solar_kwh
            over_kwh = (load_kwh - self.limit_kw * timeline.hours)[: self.horizon.slots]
            if over_kwh[slot := int(over_kwh.argmax())] > NOTICEABLE_KWH:
                over_kw = over_kwh[slot] / timeline.hours[slot]
                found.append(f"the load is {over_kw:.3g} kW over at {timeline.label(slot)}")
        return tuple(found)

    def on(self, horizon: Horizon) -> "Household":
        """The same home on another day, its profiles and windows following the local clock."""
        if horizon == self.horizon:
            return self
        days = self.horizon, horizon
        devices: dict[str, Any] = {
            kind.kind: tuple(device.carried(*days) for device in getattr(self, kind.kind))
            for kind in KINDS
        }
        moved = replace(
            self,
            horizon=horizon,
            background_kwh=resample_energy(self.background_kwh, *days),
            solar_kwh=None if self.solar_kwh is None else resample_energy(self.solar_kwh, *days),
            **devices,
        )
        day = f"{horizon.date}: " if horizon.date else ""
        return moved.checked(f"{day}household {quoted(self.id)}")

    def checked(self, place: str, *, one_of_many: bool = False) -> "Household":
        """This home, or an InputError that starts with `place` if no schedule can serve it."""
        if not self.best_effort:
            check_feasible(self, place, one_of_many=one_of_many)
        return self

    def table(self) -> dict[str, Any]:
        """The home as an entry of a scenario's `households`."""
        table: dict[str, Any] = {
            "id": self.id,
            "limit_kw": self.limit_kw,
            "background_kwh": profile_value(self.background_kwh),
            "solar_kwh": None if self.solar_kwh is None else profile_value(self.solar_kwh),
            "export_limit_kw": self.export_limit_kw,
            "controller": None if self.controller == "meter" else self.controller,
            "habit_price": self.habit_price if self.controller == "habit" else None,
        }
        for device in self.devices:
            table.setdefault(device.kind, []).append(device.table())
        return {key: value for key, value in table.items() if value is not None}


class _HouseholdTable(msgspec.Struct):
    """A household's own keys. Each kind of device adds one."""

    id: str
    limit_kw: Annotated[float, msgspec.Meta(gt=0)] | None = None
    background_kwh: Any = 0.0
    solar_kwh: Any = 0.0
    export_limit_kw: NotNegative | None = None
    controller: Controller = "meter"
    habit_price: float | None = None


_KIND_KEYS = tuple(kind.kind for kind in KINDS)


def parse_households(
    raw: object,
    horizon: Horizon,
    source: str,
    *,
    habit_price: float | None = None,
    best_effort: bool = False,
) -> list[Household]:
    """Read a scenario's `households`, all feasible unless `best_effort`; `source` names its file.

    `habit_price` is the baseline's flat price, for the `habit` homes that give none.
    """
    if not isinstance(raw, list) or not raw:
        raise InputError(
            f"{source}: households must be a list of one or more tables;"
            " in TOML, head each with [[households]]"
        )
    if len(raw) > MAX_HOUSEHOLDS:
        raise InputError(
            f"{source}: has {len(raw):,} households, and the limit is {MAX_HOUSEHOLDS:,};"
            " split the scenario"
        )
    households: list[Household] = []
    numbers: dict[str, int] = {}
    values = 0
    for number, entry in enumerate(raw, 1):
        place = f"{source}: household {_label(entry, 'id', number)}"
        home = _parse_household(entry, horizon, place, habit_price, best_effort)
        home.checked(place, one_of_many=len(raw) >= _MANY_HOUSEHOLDS)
        if numbers.setdefault(home.id, number) != number:
            raise InputError(
                f"{place}: households {numbers[home.id]} and {number} have the same id;"
                " give each its own"
            )
        values += horizon.slots * (1 + sum(device.profiles for device in home.devices))
        if values > MAX_PROFILE_VALUES:
            raise InputError(
                f"{place}: the profiles so far pass the limit of {MAX_PROFILE_VALUES:,} values;"
                " use longer slots or fewer households"
            )
        households.append(home)
    return households


def household_warnings(households: Iterable[Household]) -> list[str]:
    """The first doubt about any device, and how many more there are."""
    doubts = [
        f"household {quoted(home.id)}, appliance {quoted(device.name)}: {doubt}"
        for home in households
        for device in home.devices
        if (doubt := device.doubt(home.horizon))
    ]
    return [f"{doubts[0]} (and {len(doubts) - 1:,} more like it)"] if len(doubts) > 1 else doubts


def _label(entry: object, key: str, number: int) -> str:
    name = entry.get(key) if isinstance(entry, dict) else None
    return quoted(name) if isinstance(name, str) and name else f"number {number}"


def _parse_household(
    raw: object, horizon: Horizon, place: str, habit_price: float | None, best_effort: bool
) -> Household:
    lists: dict[str, object] = {}
    if isinstance(raw, dict):
        check_keys(raw, _HouseholdTable.__struct_fields__ + _KIND_KEYS, place)
        lists, raw = raw, {key: value for key, value in raw.items() if key not in _KIND_KEYS}
    table = parse_table(raw, _HouseholdTable, place)
    check_id(table.id, place)
    background_kwh = _parse_energy(table.background_kwh, "background_kwh", horizon, place)
    solar_kwh = _parse_energy(table.solar_kwh, "solar_kwh", horizon, place)
    devices: dict[str, Any] = {
        kind.kind: _parse_devices(lists.get(kind.kind), kind, horizon, place) for kind in KINDS
    }
    home = Household(
        table.id,
        horizon,
        table.limit_kw,
        background_kwh,
        solar_kwh=solar_kwh if solar_kwh.any() else None,
        export_limit_kw=table.export_limit_kw,
        controller=table.controller,
        habit_price=habit_price if table.habit_price is None else table.habit_price,
        best_effort=best_effort,
        **devices,
    )
    names = [device.name for device in home.devices]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{place}: two appliances are named {quoted(name)}; rename one")
    return home


def _parse_energy(raw: object, key: str, horizon: Horizon, place: str) -> FloatArray:
    kwh = per_slot(raw, horizon.slots, f"{place}: {key}", at_least=0)
    if kwh.max() > MAX_KW * horizon.slot_hours:
        raise InputError(
            f"{place}: {key} reaches {kwh.max():g}, which is over the limit of"
            f" {MAX_KW:,.0f} kW; give it in kWh per slot"
        )
    return kwh


def _parse_devices(
    raw: object, kind: type[Device], horizon: Horizon, place: str
) -> tuple[Device, ...]:
    if raw is None:
        return ()
    if not isinstance(raw, list):
        raise InputError(
            f"{place}: {kind.kind} must be a list of tables;"
            f" in TOML, head each with [[households.{kind.kind}]]"
        )
    if len(raw) > kind.most_in_a_home:
        raise InputError(
            f"{place}: has {len(raw):,} {kind.kind} appliances, and the limit is"
            f" {kind.most_in_a_home}; merge some or split the household"
        )
    return tuple(
        kind.parse(entry, horizon, f"{place}, appliance {_label(entry, 'name', number)}")
        for number, entry in enumerate(raw, 1)
    )
