"""Cutting a scenario into the parts that separate machines may know."""

from collections.abc import Sequence

from experiments.scenarios.loading import FORMAT, load_scenario, scenario_path
from shared.errors import InputError
from shared.horizon import Horizon
from shared.schema import quoted
from shared.storage.documents import Document, read_document


def split_scenario(
    source: str, ids: Sequence[str] = ()
) -> tuple[Document | None, dict[str, Document]]:
    """A scenario for the retailer, if there is one, and one for each household or each of `ids`."""
    scenario = load_scenario(source, need_retailer=False)
    households = {household.id: household for household in scenario.households}
    for uid in ids:
        if uid not in households:
            raise InputError(f"{source}: has no household {quoted(uid)}; check --id")
    head = {"format": FORMAT, "horizon": _horizon_table(scenario.horizon)}
    homes = {uid: {**head, "households": [households[uid].table()]} for uid in ids or households}
    if "retailer" not in read_document(scenario_path(source)):
        return None, homes
    return {**head, "retailer": scenario.market.table()}, homes


def _horizon_table(horizon: Horizon) -> Document:
    if horizon.date is None:
        return {"slots": horizon.slots, "slot_minutes": horizon.slot_minutes}
    return {
        "date": horizon.date.isoformat(),
        "timezone": horizon.timezone,
        "slot_minutes": horizon.slot_minutes,
    }
