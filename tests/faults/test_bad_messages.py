"""The wire misbehaves between a real retailer and real meters."""

import asyncio
import json
import random
import re

from msgspec.structs import replace

from shared.mqtt.connection import Connection
from shared.protocol.messages import MAX_PAYLOAD_BYTES
from tests.faults.test_crashes import assert_totals_cover, result_of
from tests.services import undisturbed


def spoiled(payload):
    """Messages like this one, none of which may count."""
    message = json.loads(payload)
    yield from (b"", b"\xff\xfe", b"[" * 100_000, payload[: len(payload) // 2])
    yield json.dumps(message | {"version": 2}).encode()
    key = "demand_mwh" if "demand_mwh" in message else "prices"
    rows = message[key]
    yield json.dumps(message | {key: [row[:-1] for row in rows]}).encode()
    for number in (b"NaN", b"Infinity", b"1e999", b'"1"', b"9" * 30, b"-2000000000", b"2000000000"):
        yield re.sub(rb'("%b":\[\[)[^,]+' % key.encode(), rb"\g<1>" + number, payload)
    if key == "prices":
        wrong = {"horizon": {"slots": 24, "slot_minutes": 30}, "negotiation": "other"}
        yield json.dumps(message | wrong).encode()


class BadWire:
    """Carries the retailer's topics to and from meters under `far/`, badly."""

    def __init__(self, address):
        self._rng, self._earlier = random.Random(1), {}
        self._dropped = set()
        self.connection = Connection(
            address,
            client_id="wire",
            subscriptions=["prices/tentative", "far/demand/+", "far/status/+"],
            on_message=self._carry,
        )

    def _carry(self, topic, payload):
        onward = topic.removeprefix("far/") if topic.startswith("far/") else f"far/{topic}"
        post = self.connection.post
        if "status" in topic:
            post(onward, payload, retain=True)
            return
        message = json.loads(payload)
        place = (message["round"], topic)
        lost = [(2, "prices/tentative"), (4, "far/demand/home-3")]
        if place in lost and place not in self._dropped:
            self._dropped.add(place)
            return
        if message["round"] == 3 and "error" not in message and topic[-1] in "e0":
            for bad in (*spoiled(payload), payload + b" " * MAX_PAYLOAD_BYTES):
                post(onward, bad)
        # The original, a repeat and the topic's message before it, in a shuffled order.
        for copy in (payload, payload, self._earlier.get(topic, payload)):
            asyncio.get_running_loop().call_later(self._rng.uniform(0, 0.02), post, onward, copy)
        self._earlier[topic] = payload


async def test_lost_repeated_reordered_and_malformed_messages_change_nothing(grid):
    await grid.connect(BadWire(grid.broker.address).connection)
    fleets = [await grid.meters(ids, "--prefix", "far") for ids in (range(5), range(5, 10))]
    retailer = await grid.retailer(10, "--out", "out", "--reply-timeout", 6)
    await retailer.ends()
    result, expected = result_of(grid), undisturbed(grid.scenario)
    assert result["prices"] == expected.final.prices
    assert result["demand_kwh"] == expected.final.demand_kwh
    assert (result["missing_meters"], result["restarts"]) == ([], 0)
    assert result["ignored"].keys() >= {"malformed", "implausible", "late", "duplicate"}
    assert result["messages"]["tentative"] >= result["rounds"] + 2
    for fleet in fleets:
        await fleet.stop()


async def test_faulty_meters_are_set_aside_and_named(grid):
    def times(factor):
        return lambda reply: replace(
            reply,
            demand_milliwh=[[milliwh * factor for milliwh in row] for row in reply.demand_milliwh],
        )

    half_hourly = json.loads(grid.scenario.read_text()) | {
        "horizon": {"slots": 48, "slot_minutes": 30},
        "households": [{"id": "half-hourly"}],
    }
    (grid.folder / "other.json").write_text(json.dumps(half_hourly))
    await grid.start("meter", "other.json", "--broker", grid.broker.address.url)
    await grid.meters(range(4))
    await grid.puppet(4, alter=times(10_000))
    await grid.puppet(5, alter=times(float("nan")))
    retailer = await grid.retailer(7, "--out", "out", "--reply-timeout", 3, "--search", "sapc")
    await retailer.ends()
    result = result_of(grid)
    assert result["missing_meters"] == ["half-hourly", "home-4", "home-5"]
    reasons = result["missing_reasons"]
    assert "give both the same [horizon]" in reasons["half-hourly"]
    assert "beyond 1000 kW" in reasons["home-4"]
    assert "malformed" in reasons["home-5"]
    assert "Missing from the totals: half-hourly, home-4, home-5" in retailer.log
    assert_totals_cover(result, grid, grid.homes[:4])
