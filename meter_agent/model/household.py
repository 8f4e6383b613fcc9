"""A household, and the `[[households]]` part of a scenario."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, TypeVar

import msgspec

from meter_agent.model.appliances import (
    MAX_KW,
    Elastic,
    Shiftable,
    parse_elastic,
    parse_shiftable,
    profile_value,
)
from meter_agent.model.feasibility import check_feasible
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.topics import check_id
from shared.schema import parse_table, per_slot, quoted

MAX_HOUSEHOLDS = 1_000_000
MAX_APPLIANCES = 100  # of each kind, in one household
MAX_PROFILE_VALUES = 200_000_000  # in one file, once single numbers are expanded to slots

_Appliance = TypeVar("_Appliance", Elastic, Shiftable)


@dataclass(frozen=True, eq=False, slots=True)
class Household:
    """One home on one day. `limit_kw` is None where the connection sets no limit."""

    id: str
    horizon: Horizon
    limit_kw: float | None
    background_kwh: FloatArray
    elastic: tuple[Elastic, ...] = ()
    shiftable: tuple[Shiftable, ...] = ()

    def on(self, horizon: Horizon) -> "Household":
        """The same home on another day, its profiles and windows following the local clock."""
        if horizon == self.horizon:
            return self
        stretch = horizon.slot_minutes / self.horizon.slot_minutes
        moved = replace(
            self,
            horizon=horizon,
            background_kwh=self.background_kwh[self.horizon.slots_matching(horizon)] * stretch,
            elastic=tuple(appliance.carried(self.horizon, horizon) for appliance in self.elastic),
        )
        day = f"{horizon.date}: " if horizon.date else ""
        return moved.checked(f"{day}household {quoted(self.id)}")

    def checked(self, place: str) -> "Household":
        """This home, or an InputError that starts with `place` if no schedule can serve it."""
        check_feasible(self.horizon, self.limit_kw, self.background_kwh, self.shiftable, place)
        return self

    def table(self) -> dict[str, Any]:
        """The home as an entry of a scenario's `households`."""
        table: dict[str, Any] = {"id": self.id}
        if self.limit_kw is not None:
            table["limit_kw"] = self.limit_kw
        table["background_kwh"] = profile_value(self.background_kwh)
        if self.elastic:
            table["elastic"] = [appliance.table() for appliance in self.elastic]
        if self.shiftable:
            table["shiftable"] = [appliance.table() for appliance in self.shiftable]
        return table


class _HouseholdTable(msgspec.Struct):
    id: str
    limit_kw: Annotated[float, msgspec.Meta(gt=0)] | None = None
    background_kwh: Any = 0.0
    elastic: Any = None
    shiftable: Any = None


def parse_households(raw: object, horizon: Horizon, source: str) -> list[Household]:
    """Read a scenario's `households`, all of them feasible; `source` names its file."""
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
        home = _parse_household(entry, horizon, place)
        if numbers.setdefault(home.id, number) != number:
            raise InputError(
                f"{place}: households {numbers[home.id]} and {number} have the same id;"
                " give each its own"
            )
        values += horizon.slots * (1 + 2 * len(home.elastic))
        if values > MAX_PROFILE_VALUES:
            raise InputError(
                f"{place}: the profiles so far pass the limit of {MAX_PROFILE_VALUES:,} values;"
                " use longer slots or fewer households"
            )
        households.append(home)
    return households


def _label(entry: object, key: str, number: int) -> str:
    name = entry.get(key) if isinstance(entry, dict) else None
    return quoted(name) if isinstance(name, str) and name else f"number {number}"


def _parse_household(raw: object, horizon: Horizon, place: str) -> Household:
    table = parse_table(raw, _HouseholdTable, place)
    check_id(table.id, place)
    background = per_slot(
        table.background_kwh, horizon.slots, f"{place}: background_kwh", at_least=0
    )
    if background.max() > MAX_KW * horizon.slot_hours:
        raise InputError(
            f"{place}: background_kwh reaches {background.max():g}, which is over the limit of"
            f" {MAX_KW:,.0f} kW; give it in kWh per slot"
        )
    elastic = _parse_appliances(table.elastic, "elastic", parse_elastic, horizon, place)
    shiftable = _parse_appliances(table.shiftable, "shiftable", parse_shiftable, horizon, place)
    names = [appliance.name for appliance in elastic] + [appliance.name for appliance in shiftable]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{place}: two appliances are named {quoted(name)}; rename one")
    home = Household(table.id, horizon, table.limit_kw, background, elastic, shiftable)
    return home.checked(place)


def _parse_appliances(
    raw: object,
    kind: str,
    parse: Callable[[object, Horizon, str], _Appliance],
    horizon: Horizon,
    place: str,
) -> tuple[_Appliance, ...]:
    if raw is None:
        return ()
    if not isinstance(raw, list):
        raise InputError(
            f"{place}: {kind} must be a list of tables;"
            f" in TOML, head each with [[households.{kind}]]"
        )
    if len(raw) > MAX_APPLIANCES:
        raise InputError(
            f"{place}: has {len(raw):,} {kind} appliances, and the limit is {MAX_APPLIANCES};"
            " merge some or split the household"
        )
    return tuple(
        parse(entry, horizon, f"{place}, appliance {_label(entry, 'name', number)}")
        for number, entry in enumerate(raw, 1)
    )
