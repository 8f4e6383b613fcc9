import math
import random
import statistics

import pytest

from shared.errors import InputError
from shared.mqtt.emulation import PRESETS, Network, Route, choose_network


def delays_ms(direction, count=20_000):
    return [1000 * (direction.arrival_s(10.0 * n, 0) - 10.0 * n) for n in range(count)]


@pytest.mark.parametrize("network", [*PRESETS.values(), Network(delay_ms=5, jitter_ms=5)], ids=str)
def test_delays_have_the_set_mean_and_deviation(network):
    drawn = delays_ms(Route(network, "a").up)
    assert statistics.fmean(drawn) == pytest.approx(network.delay_ms, rel=0.02)
    assert statistics.stdev(drawn) == pytest.approx(network.jitter_ms, rel=0.04)
    assert min(drawn) >= 0


def test_draws_follow_from_the_seed_the_meter_and_the_direction():
    def drawn(seed, uid, way):
        network = Network(delay_ms=20, jitter_ms=5, seed=seed)
        return tuple(delays_ms(getattr(Route(network, uid), way), 5))

    assert drawn(1, "a", "up") == drawn(1, "a", "up")
    others = [(1, "a", "up"), (2, "a", "up"), (1, "b", "up"), (1, "a", "down")]
    assert len({drawn(*case) for case in others}) == 4


@pytest.mark.parametrize("meters", [1, 4])
def test_bytes_queue_for_the_bandwidth_and_an_idle_link_saves_none_up(meters):
    link = Route(Network(delay_ms=100, bandwidth_kbps=8), "a", meters).down
    assert link.arrival_s(0, 1000 * meters) == pytest.approx(1.1)
    assert link.arrival_s(0.5, 2000 * meters) == pytest.approx(3.1)
    assert link.arrival_s(60, 1000 * meters) == pytest.approx(61.1)


def test_jitter_never_reorders_bytes():
    link, chance = Route(Network(delay_ms=30, jitter_ms=30), "a").up, random.Random(0)
    departures = sorted(chance.uniform(0, 60) for _ in range(3000))
    arrivals = [link.arrival_s(now, 100) for now in departures]
    assert arrivals == sorted(arrivals)


def test_cuts_come_at_the_set_rate_or_never():
    route = Route(Network(disconnects_per_hour=6), "a")
    assert statistics.fmean(route.connect() for _ in range(20_000)) == pytest.approx(600, rel=0.03)
    assert Route(Network(), "a").connect() == math.inf


def test_single_settings_adjust_a_preset():
    network = choose_network("cellular", {"delay_ms": 80})
    assert (network.delay_ms, network.jitter_ms) == (80, PRESETS["cellular"].jitter_ms)


@pytest.mark.parametrize(
    ("preset", "changes", "message"),
    [
        ("celular", {}, 'did you mean "cellular"'),
        (None, {"delay": 5}, 'did you mean "delay_ms"'),
        (None, {"delay_ms": math.nan}, "delay_ms is nan; give 0 to 5,000"),
        (None, {"delay_ms": "5"}, "delay_ms"),
        (None, {"bandwidth_kbps": 0}, "bandwidth_kbps is 0; give 1 to"),
        ("cellular", {"delay_ms": 1}, "lower --jitter-ms or raise --delay-ms"),
    ],
)
def test_a_bad_setting_is_named(preset, changes, message):
    with pytest.raises(InputError, match=message):
        choose_network(preset, changes)
