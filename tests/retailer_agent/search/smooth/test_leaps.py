from experiments.scenarios.loading import load_scenario
from retailer_agent.negotiation import Negotiation
from tests.retailer_agent.small_markets import meters


def negotiated(**terms):
    """One home feeds in 8 kW in a slot. The other has a battery that only a wide gap pays for."""
    battery = {"name": "b", "capacity_kwh": 6, "max_kw": 3, "efficiency": 0.9, "wear_per_kwh": 0.08}
    homes = [
        {"id": "sunny", "solar_kwh": [0, 0, 9, 0, 0, 0], "background_kwh": 1},
        {"id": "storing", "background_kwh": [2, 2, 0, 2, 2, 2], "battery": [battery]},
    ]
    usual = {"price_min": 0, "price_max": 0.4, "revenue_neutral_to": 0.2, "price_slope": 0.002}
    retailer = usual | {"export_price": 0.05, "wholesale": 0.08} | terms
    scenario = load_scenario({"horizon": {"slots": 6}, "retailer": retailer, "households": homes})
    return Negotiation(scenario.market).run(meters(list(scenario.households)))


def test_a_limit_on_feeding_in_is_kept_by_a_gap_that_wakes_a_battery():
    outcome = negotiated(limit_kw=6)
    assert (outcome.baseline.overload_kw, outcome.final.overload_kw) == (2, 0)
    assert outcome.rounds <= 10


def test_a_negative_wholesale_price_is_passed_on_below_the_export_price():
    final = negotiated(wholesale=[0.08, 0.08, -0.1, 0.08, 0.08, 0.08]).final
    assert final.prices[2] < 0.05
