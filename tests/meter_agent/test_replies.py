import datetime as dt

import numpy as np
import pytest

from meter_agent.connection import MOST_CONNECTIONS, connection_count
from meter_agent.model.household import parse_households
from meter_agent.replies import Meters
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.messages import Tentative

CAR = {"name": "car", "energy_kwh": 2, "max_kw": 2, "window": ["18:00", "19:00"]}
HOMES = parse_households([{"id": "a", "shiftable": [CAR]}], Horizon(24, 60), "test")


def reply_on(horizon):
    batch = Batch(np.ones((1, horizon.slots)), ("earliest",))
    return Meters(HOMES).reply(0, Tentative.of("n", 1, horizon, batch))


@pytest.mark.parametrize(("day", "slot"), [("2026-03-29", 17), ("2026-10-25", 19)])
def test_a_home_follows_the_retailer_over_a_change_of_clocks(day, slot):
    (load,) = reply_on(
        Horizon.of_day(dt.date.fromisoformat(day), "Europe/London", 60)
    ).demand_milliwh
    assert {index: milliwh for index, milliwh in enumerate(load) if milliwh} == {slot: 2_000_000}


@pytest.mark.parametrize(
    ("horizon", "reason"),
    [
        (Horizon(48, 30), "48 slots of 30 minutes, but the household has 24 of 60"),
        (Horizon(24, 60, dt.datetime(2026, 1, 1, 5, tzinfo=dt.UTC), "UTC"), "not one whole local"),
        (Horizon(24, 60, dt.datetime(2026, 1, 1, tzinfo=dt.UTC), "Nowhere"), "unknown timezone"),
    ],
)
def test_a_horizon_that_does_not_fit_gets_the_reason_for_an_answer(horizon, reason):
    reply = reply_on(horizon)
    assert reason in reply.error
    assert reply.demand_milliwh == []


def test_connections_are_shared_only_when_descriptors_or_size_forbid():
    assert connection_count(1000, descriptor_limit=20_000) == 1000
    assert 100 < connection_count(1000, descriptor_limit=256) < 256
    assert connection_count(10**6, descriptor_limit=10**7) == MOST_CONNECTIONS
