import pytest
from msgspec.structs import replace

import peakshave
from retailer_agent.summary import summary


@pytest.mark.parametrize(
    ("home", "line"),
    [
        ({"background_kwh": 1}, "The total stays within limit_kw"),
        ({"background_kwh": 3}, "This is the closest: homes draw up to 1.00 kW too much."),
        ({"solar_kwh": 5}, "This is the closest: homes feed in up to 3.00 kW too much."),
        ({"solar_kwh": 5}, "The peak is what is drawn. More is fed in: up to 5.00 kW"),
    ],
)
def test_it_says_whether_the_limit_is_met(home, line):
    terms = {"price_min": 0.1, "price_max": 0.3, "export_price": 0.05, "limit_kw": 2}
    scenario = {"horizon": {"slots": 2}, "retailer": terms, "households": [{"id": "a"} | home]}
    result = peakshave.run(scenario, transport="direct", search="sapc", max_rounds=2)
    assert line in summary(result)


def test_it_says_when_the_baseline_stands_and_shows_no_negative_zero():
    terms = {"price_min": 0.1, "price_max": 0.3, "revenue_neutral_to": 0.2, "price_slope": 0.003}
    homes = [{"id": "a", "background_kwh": 1}]
    scenario = {"horizon": {"slots": 2}, "retailer": terms, "households": homes}
    result = peakshave.run(scenario, transport="direct")
    assert "The baseline stands: no tariff that was tried did better. No slope" in summary(result)
    assert "-0.0%" not in summary(replace(result, revenue=result.revenue - 1e-9))
