"""A scenario as the retailer's terms for one real day after another."""

import structlog

from experiments.scenarios.loading import Scenario, load_scenario, scenario_path
from retailer_agent.market import Market
from shared.errors import InputError
from shared.horizon import DAY_MINUTES, Horizon
from shared.storage.documents import read_document


def standing_terms(source: str) -> Scenario:
    """The scenario, checked as far as it can be before any day is known."""
    try:
        scenario = load_scenario(source, need_households=False)
    except InputError:
        # By now its price file may have moved on from the scenario's own date.
        scenario = load_scenario(source, overrides={"prices": None}, need_households=False)
    horizon = scenario.horizon
    if horizon.start is None and horizon.slots * horizon.slot_minutes != DAY_MINUTES:
        raise InputError(
            f"{source}: horizon: {horizon.slots} slots of {horizon.slot_minutes} minutes are not"
            " the whole day that --daily needs; describe 24 hours, or leave --daily out"
        )
    prices = read_document(scenario_path(source)).get("prices")
    if isinstance(prices, dict) and "date" in prices:
        structlog.get_logger().warning(
            f"{source}: prices: date is {prices['date']}, so every day gets that day's wholesale"
            " prices; remove it to use each day's own"
        )
    return scenario


def market_on(source: str, day: Horizon) -> Market:
    """Read the files afresh, so that edits and newly published wholesale prices take effect."""
    overrides = {"horizon.date": day.date, "horizon.timezone": day.timezone, "horizon.slots": None}
    market = load_scenario(source, overrides=overrides, need_households=False).market
    if market.horizon != day:
        raise InputError(f"{source}: horizon: slot_minutes has changed; restart the retailer")
    return market
