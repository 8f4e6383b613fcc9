"""Reading `[generate]`."""

from typing import Annotated, Literal

import msgspec

from experiments.scenarios.generators.neighbourhood import Neighbourhood
from experiments.scenarios.generators.paper import PaperHomes
from experiments.scenarios.generators.population import HomeModel, Population
from meter_agent.model.household import MAX_HOUSEHOLDS
from shared.errors import InputError
from shared.horizon import DAY_MINUTES, Horizon
from shared.schema import parse_table

MAX_METER_SLOTS = 100_000_000

_PAPER_APPLIANCES = {"paper-example-2": (4, 2), "paper-example-3": (6, 4)}

_Share = Annotated[float, msgspec.Meta(ge=0, le=1)]


class _Table(msgspec.Struct):
    model: Literal["neighbourhood", "paper-example-2", "paper-example-3"]
    meters: Annotated[int, msgspec.Meta(ge=1, le=MAX_HOUSEHOLDS)]
    seed: Annotated[int, msgspec.Meta(ge=0)] = 1


class _NeighbourhoodTable(_Table):
    car_share: _Share = 0.15
    heat_pump_share: _Share = 0.25
    dishwasher_share: _Share = 0.5
    flat_price: Annotated[float, msgspec.Meta(gt=0)] = 0.25


def parse_generate(raw: object, horizon: Horizon, source: str) -> Population:
    """Read a scenario's `[generate]`; `source` names its file. No home is made yet."""
    place = f"{source}: generate"
    is_neighbourhood = isinstance(raw, dict) and str(raw.get("model")) not in _PAPER_APPLIANCES
    table = parse_table(raw, _NeighbourhoodTable if is_neighbourhood else _Table, place)
    if table.meters * horizon.slots > MAX_METER_SLOTS:
        raise InputError(
            f"{place}: {table.meters:,} meters times {horizon.slots} slots is over the limit of"
            f" {MAX_METER_SLOTS:,}; use longer slots or fewer meters"
        )
    model: HomeModel
    if isinstance(table, _NeighbourhoodTable):
        if horizon.start is None and horizon.slots * horizon.slot_minutes != DAY_MINUTES:
            raise InputError(
                f'{place}: model "neighbourhood" needs a whole day; give the horizon a date and'
                " a timezone, or slots that add up to 24 hours"
            )
        shares = (table.car_share, table.heat_pump_share, table.dishwasher_share)
        model = Neighbourhood(horizon, table.seed, *shares, table.flat_price)
    else:
        model = PaperHomes(horizon, table.seed, *_PAPER_APPLIANCES[table.model])
    return Population(model, range(table.meters))
