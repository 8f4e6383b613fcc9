"""Reading `[generate]`."""

from typing import Annotated, Literal

import msgspec

from experiments.scenarios.generators.neighbourhood import Neighbourhood
from experiments.scenarios.generators.paper import PaperHomes
from experiments.scenarios.generators.population import Controlled, HomeModel, Population
from experiments.scenarios.generators.suburb import Season, Suburb
from meter_agent.model.household import MAX_HOUSEHOLDS
from shared.errors import InputError
from shared.horizon import DAY_MINUTES, Horizon
from shared.schema import parse_table

MAX_METER_SLOTS = 100_000_000

_PAPER_APPLIANCES = {"paper-example-2": (4, 2), "paper-example-3": (6, 4)}
_LONGEST_SUBURB_SLOT_MINUTES = 120  # a longer slot may not start within a cycle's window

_Share = Annotated[float, msgspec.Meta(ge=0, le=1)]


class _GenerateTable(msgspec.Struct):
    model: Literal["neighbourhood", "suburb", "paper-example-2", "paper-example-3"]
    meters: Annotated[int, msgspec.Meta(ge=1, le=MAX_HOUSEHOLDS)]
    seed: Annotated[int, msgspec.Meta(ge=0)] = 1
    cheapest_share: _Share = 0.0
    habit_share: _Share = 0.0


class _NeighbourhoodTable(_GenerateTable):
    car_share: _Share = 0.15
    heat_pump_share: _Share = 0.25
    dishwasher_share: _Share = 0.5
    flat_price: Annotated[float, msgspec.Meta(gt=0)] = 0.25


class _SuburbTable(_NeighbourhoodTable):
    car_share: _Share = 0.2
    heat_pump_share: _Share = 0.2
    dishwasher_share: _Share = 0.35
    washing_machine_share: _Share = 0.25
    solar_share: _Share = 0.3
    battery_share: _Share = 0.12
    season: Season | None = None


def parse_generate(
    raw: object, horizon: Horizon, source: str, *, habit_price: float | None = None
) -> Population:
    """Read a scenario's `[generate]`; `source` names its file. No home is made yet."""
    place = f"{source}: generate"
    name = str(raw.get("model")) if isinstance(raw, dict) else ""
    schemas = {"neighbourhood": _NeighbourhoodTable} | dict.fromkeys(
        _PAPER_APPLIANCES, _GenerateTable
    )
    table = parse_table(raw, schemas.get(name, _SuburbTable), place)
    if table.meters * horizon.slots > MAX_METER_SLOTS:
        raise InputError(
            f"{place}: {table.meters:,} meters times {horizon.slots} slots is over the limit of"
            f" {MAX_METER_SLOTS:,}; use longer slots or fewer meters"
        )
    model, controllers = _model(table, horizon, place), (table.cheapest_share, table.habit_share)
    if sum(controllers) > 1 + 1e-9:
        raise InputError(f"{place}: cheapest_share and habit_share add up to over 1; lower one")
    if any(controllers):
        model = Controlled(model, table.seed, *controllers, habit_price)
    return Population(model, range(table.meters))


def _model(table: _GenerateTable, horizon: Horizon, place: str) -> HomeModel:
    if not isinstance(table, _NeighbourhoodTable):
        return PaperHomes(horizon, table.seed, *_PAPER_APPLIANCES[table.model])
    if horizon.start is None and horizon.slots * horizon.slot_minutes != DAY_MINUTES:
        raise InputError(
            f'{place}: model "{table.model}" needs a whole day; give the horizon a date and'
            " a timezone, or slots that add up to 24 hours"
        )
    keys = set(table.__struct_fields__) - set(_GenerateTable.__struct_fields__)
    own = {key: getattr(table, key) for key in keys}
    if not isinstance(table, _SuburbTable):
        return Neighbourhood(horizon, table.seed, **own)
    if horizon.slot_minutes > _LONGEST_SUBURB_SLOT_MINUTES:
        raise InputError(
            f'{place}: model "suburb" cannot run its dishwashers in slots of'
            f" {horizon.slot_minutes} minutes; use {_LONGEST_SUBURB_SLOT_MINUTES} or fewer"
        )
    return Suburb(horizon, table.seed, **own)
