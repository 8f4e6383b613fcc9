"""Cutting a scenario into the parts that separate machines may know."""

import math
from collections.abc import Sequence
from pathlib import Path

from broker.bundle import is_reserved
from broker.provision import PriceFile, ProvisionRequest
from experiments.scenarios.loading import FORMAT, load_scenario, scenario_path
from meter_agent.model.household import Household
from meter_agent.model.household_file import chosen
from meter_agent.solver.fleet import Fleet
from shared.horizon import Horizon
from shared.storage.documents import Document, read_document

# 100 A at 230 V, the largest usual house connection. It also leaves room for a new appliance.
USUAL_CONNECTION_KW = 23.0


def deployment_of(source: str, ids: Sequence[str] = ()) -> ProvisionRequest:
    """A scenario for the retailer, if there is one, and one for each household or each of `ids`."""
    path = scenario_path(source)
    document = read_document(path)
    scenario = load_scenario(source, need_retailer="retailer" in document)
    head: Document = {"format": FORMAT, "horizon": _horizon_table(scenario.horizon)}
    households, limits_kw = {}, {}
    for home in chosen(scenario.households, ids, source):
        households[home.id] = head | {"households": [home.table()]}
        limits_kw[home.id] = _contracted_kw(home)

    retailer = price_file = None
    if "retailer" in document:
        retailer = head | {"retailer": scenario.market.table()}
        if "prices" in document:
            del retailer["retailer"]["wholesale"]
            retailer["prices"], price_file = _shipped_prices(document, path, source)
    return ProvisionRequest(
        retailer=retailer,
        price_file=price_file,
        households=households,
        limits_kw=limits_kw,
        named=bool(ids),
    )


def _contracted_kw(home: Household) -> float:
    if home.limit_kw is not None:
        return max(home.limit_kw, home.export_limit_kw or 0.0)
    # In whole connections, so that the figure tells the retailer little about the appliances.
    connections = math.ceil(Fleet([home], compiled=False).most_kw / USUAL_CONNECTION_KW)
    return USUAL_CONNECTION_KW * max(connections, 1)


def _shipped_prices(document: Document, path: Path, source: str) -> tuple[Document, PriceFile]:
    """The `[prices]` table, naming a copy of its file beside the retailer's scenario."""
    from experiments.scenarios.from_data.sources import paths_of

    (table,) = document["prices"] if isinstance(document["prices"], list) else [document["prices"]]
    (file,) = paths_of(table["file"], path.parent, f"{source}: prices")
    name = f"prices{file.suffix}" if is_reserved(file.name) else file.name
    return table | {"file": name}, PriceFile(file, name)


def _horizon_table(horizon: Horizon) -> Document:
    if horizon.date is None:
        return {"slots": horizon.slots, "slot_minutes": horizon.slot_minutes}
    return {
        "date": horizon.date.isoformat(),
        "timezone": horizon.timezone,
        "slot_minutes": horizon.slot_minutes,
    }
