import pytest

import peakshave
from experiments.simulation.settings import RunSettings

SMALL = {"meters": 7, "search": "sapc", "seed": 3, "max_rounds": 3, "batch": 4}


@pytest.mark.parametrize(
    ("downstream", "connections", "words"),
    [(None, 7 + 2 * 3, "every home is an MQTT meter"), ("direct", 3, "no MQTT hop per home")],
)
def test_prices_are_the_flat_ones_and_the_result_says_how(downstream, connections, words):
    flat = peakshave.run("paper-example-2", transport="direct", **SMALL)
    result = peakshave.run("paper-example-2", concentrators=3, downstream=downstream, **SMALL)
    assert (result.prices, result.demand_kwh) == (flat.prices, flat.demand_kwh)
    assert (result.meters, result.missing_meters) == (7, [])
    assert [timing.replies for timing in result.timing] == [3] * result.rounds
    assert result.settings["connections"] == connections
    assert words in result.settings["arrangement"]


def test_only_a_run_too_large_for_mqtt_meters_goes_without():
    assert [RunSettings().downstream_for(homes) for homes in (10_000, 10_001)] == ["mqtt", "direct"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"concentrators": 4}, "each needs 2 homes"),
        ({"concentrators": 0}, ">= 1"),
        ({"concentrators": "2"}, "whole number"),
        ({"concentrators": 2, "transport": "direct"}, "has no concentrators"),
        ({"concentrators": 2, "downstream": "radio"}, "use one of: mqtt, direct"),
        ({"downstream": "direct"}, "give their number"),
    ],
)
def test_an_impossible_arrangement_is_explained(options, message):
    with pytest.raises(peakshave.InputError, match=message):
        peakshave.run("paper-example-2", **SMALL, **options)
