"""A denied publish looks like any other to its sender, so these tests watch what arrives."""

import asyncio
import contextlib
import tomllib

import aiomqtt
import pytest

from broker.provision import ProvisionRequest, provision
from tests.broker.clients import DEADLINE_S, client_from, delivered, next_message
from tests.broker.grids import add, needs_mosquitto, serving

pytestmark = needs_mosquitto

# One meter is named after a role, and one id has every sign that an id may have.
ANN, BOB, FAR = "retailer", "Bø_b.@=-1", "far"
CONFIGS = {
    "retailer": "retailer/retailer.toml",
    "operator": "operator/operator.toml",
    "probe": "probe/probe.toml",
    "ann": f"meters/{ANN}/meter.toml",
    "ann's home": f"meters/{ANN}/home/home.toml",
    "bob": f"meters/{BOB}/meter.toml",
    "far": f"meters/{FAR}/meter.toml",
    "broker": "operator/operator.toml",
    "hub up": "concentrators/hub/concentrator.toml",
    "hub down": "concentrators/hub/concentrator.toml",
}
HEAR_PRICES = {"retailer", "operator", "ann", "bob", "hub up"}
ASKERS = {"retailer", "probe"}
# Topic: all who may write it, and all who may read it.
RULES = {
    "g/prices/tentative": (ASKERS, HEAR_PRICES),
    "g/prices/compact": (ASKERS, HEAR_PRICES),
    "g/prices/progress": ({"retailer"}, {"retailer", "operator"}),
    "g/prices/retailer": ({"retailer"}, {"retailer", "operator"}),
    f"g/meters/{ANN}/tell/car": ({"ann", "ann's home"}, {"ann", "ann's home"}),
    "g/hub/prices/compact": ({"hub down"}, {"hub down", "operator", "far"}),
    "g/prices/final": ({"retailer"}, {*HEAR_PRICES, "ann's home", "probe"}),
    f"g/demand/{ANN}": ({"ann"}, ASKERS),
    f"g/demand/{BOB}": ({"bob"}, ASKERS),
    f"g/status/{ANN}": ({"ann", "broker"}, {*ASKERS, "operator"}),
    f"g/meters/{ANN}/setpoints/car": ({"ann"}, {"ann", "ann's home"}),
    f"g/meters/{BOB}/setpoints/car": ({"bob"}, {"bob"}),
    "g/demand/hub": ({"hub up"}, ASKERS),
    "g/status/hub": ({"hub up", "broker"}, {*ASKERS, "operator"}),
    "g/hub/prices/tentative": ({"hub down"}, {"hub down", "operator", "far"}),
    "g/hub/prices/final": ({"hub down"}, {"hub down", "operator", "far"}),
    f"g/hub/demand/{FAR}": ({"far"}, {"hub down"}),
    f"g/hub/status/{FAR}": ({"far", "broker"}, {"hub down", "operator"}),
    f"g/hub/meters/{FAR}/setpoints/car": ({"far"}, {"far"}),
    f"g/demand/{FAR}": (set(), set()),
    "prices/final": (set(), set()),
}


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("access") / "grid"
    add(folder, ANN, BOB, prefix="g")
    add(folder, FAR, concentrator="hub")
    with serving(folder):
        yield folder


def client(grid, who, **changes):
    config = grid / CONFIGS[who]
    if who == "hub down":
        settings = tomllib.loads(config.read_text())
        changes |= {key: settings[f"downstream_{key}"] for key in ("username", "password_file")}
    if who == "broker":
        files = {"password_file": "password", "cert_file": "client.crt", "key_file": "client.key"}
        changes |= {"username": who} | {key: grid / who / name for key, name in files.items()}
    return client_from(config, **changes)


async def gets_in(candidate):
    """Whether a client is given a session. A refusal in the TLS handshake is a closed socket."""
    attempt = asyncio.ensure_future(candidate.__aenter__())
    while not attempt.done():
        await asyncio.sleep(0.01)
        if candidate._client._state.name == "MQTT_CS_CONNECTION_LOST":
            attempt.cancel()
            return False
    if attempt.exception():
        assert isinstance(attempt.exception(), aiomqtt.MqttError)
        return False
    await candidate.__aexit__(None, None, None)
    return True


async def test_each_topic_has_only_its_proper_writers_and_readers(grid):
    async with contextlib.AsyncExitStack() as stack:
        clients = {who: await stack.enter_async_context(client(grid, who)) for who in CONFIGS}
        for each in clients.values():
            await each.subscribe("#")
        for who, each in clients.items():
            await asyncio.gather(*(each.publish(topic, who, qos=1) for topic in RULES))
        for who, each in clients.items():
            allowed = {
                (topic, by)
                for topic, (writers, readers) in RULES.items()
                for by in writers
                if who in readers
            }
            assert await delivered(each) == allowed, who


async def test_a_meter_cannot_displace_another_by_taking_its_client_id(grid):
    async with client(grid, "ann", client_id="ann") as ann:
        await ann.subscribe(f"g/meters/{ANN}/#")
        for stolen in ("ann", f"meter.{ANN}"):
            assert await gets_in(client(grid, "bob", client_id=stolen))
        await ann.publish(f"g/meters/{ANN}/x", "still here")
        assert (await next_message(ann))[1] == "still here"


async def test_a_will_cannot_speak_for_another_meter(grid):
    async with client(grid, "retailer") as retailer:
        await retailer.subscribe("g/status/+")
        for victim in (ANN, BOB):
            will = aiomqtt.Will(f"g/status/{victim}", "gone")
            with contextlib.suppress(aiomqtt.MqttError):
                async with client(grid, "bob", will=will) as bob:
                    bob._client.socket().shutdown(2)
                    await next_message(bob)
        assert await next_message(retailer) == (f"g/status/{BOB}", "gone")


async def test_strangers_and_wrong_certificates_cannot_connect(grid, tmp_path):
    add(tmp_path / "other", ANN)
    other = tmp_path / "other" / "meters" / ANN
    assert await gets_in(client(grid, "ann"))
    for case, changes in {
        "no certificate": {"certificate": False},
        "foreign certificate": {
            "cert_file": other / "client.crt",
            "key_file": other / "client.key",
        },
        "no login": {"username": None},
        "wrong password": {"password_file": other / "password"},
        "another's name": {"username": "retailer"},
        "a broker that our CA did not sign": {"ca_file": other / "ca.crt"},
        "a name that is not on the broker's certificate": {"host": "127.0.0.1"},
    }.items():
        assert not await gets_in(client(grid, "ann", **changes)), case


async def test_adding_and_revoking_reach_a_running_broker_and_disturb_nobody_else(tmp_path):
    grid, kept = tmp_path / "grid", tmp_path / "kept"
    add(grid, "old", "steady")
    (grid / "meters/old").rename(kept)
    with serving(grid):
        async with (
            client_from(grid / "retailer/retailer.toml") as retailer,
            client_from(grid / "meters/steady/meter.toml") as steady,
            asyncio.timeout(DEADLINE_S),
        ):
            await retailer.subscribe("demand/+")
            add(grid, "new")
            while not await gets_in(client_from(grid / "meters/new/meter.toml")):
                await asyncio.sleep(0.05)

            async with client_from(kept / "meter.toml") as old:
                await old.publish("status/old", "online", qos=1, retain=True)
                provision(grid, ProvisionRequest(revoke=["old"]))
                with pytest.raises(aiomqtt.MqttError, match="Disconnected"):
                    await next_message(old)
            assert not await gets_in(client_from(kept / "meter.toml"))

            await retailer.subscribe("status/+")
            await steady.publish("demand/steady", "unbroken")
            assert await next_message(retailer) == ("demand/steady", "unbroken")
