import numpy as np
import pytest

from experiments.scenarios.loading import load_scenario
from retailer_agent.constraints import Neutrality, equal_profit_margin
from retailer_agent.negotiation import Negotiation, SearchOptions
from tests.retailer_agent.small_markets import meters

DAYTIME = slice(7, 18)
EVENING_PEAK = [0.07] * 6 + [0.1] * 10 + [0.17] * 3 + [0.09] * 5


def negotiated(seed, **terms):
    """Ten homes, of which three charge a car at night. Nothing answers to a daytime price."""
    car = {"name": "car", "energy_kwh": 10, "max_kw": 7.2, "window": ["18:00", "07:00"]}
    homes = [
        {"id": f"h{n}", "background_kwh": 0.3 + 0.02 * n, "shiftable": [car] * (n < 3)}
        for n in range(10)
    ]
    usual = {"price_min": 0.1, "price_max": 0.4, "revenue_neutral_to": 0.25, "wholesale": 0.1}
    retailer = usual | {"cost_quadratic": 0.002} | terms
    scenario = load_scenario({"horizon": {"slots": 24}, "retailer": retailer, "households": homes})
    negotiation = Negotiation(scenario.market, SearchOptions(seed=seed))
    return scenario.market, negotiation.run(meters(list(scenario.households)))


@pytest.mark.parametrize("seed", [0, 1])
def test_where_no_price_matters_the_tariff_is_flat(seed):
    assert negotiated(seed)[1].final.prices == [0.25] * 24


@pytest.mark.parametrize(
    "terms",
    [
        {"household_share": 0.5},
        {"price_tick": 0.004},
        {"wholesale": EVENING_PEAK, "household_share": 0.5},
        {"wholesale": EVENING_PEAK, "price_slope": 0.002},
    ],
)
def test_prices_that_nobody_answers_are_level_to_within_a_tick(terms):
    market, outcome = negotiated(0, **terms)
    final = outcome.final
    assert np.ptp(market.ticks_near(np.array(final.prices))[DAYTIME]) <= 1
    assert Neutrality(market, outcome.baseline).allows(np.array(final.prices), final.profit)
    most = max(record.profit for record in outcome.history)
    assert final.profit >= most - equal_profit_margin(final.revenue) > outcome.baseline.profit
