import asyncio
import itertools
import socket

import aiomqtt
import paho.mqtt.client as paho_mqtt
import pytest

from broker.local import LocalBroker, free_port
from shared.errors import BrokerError, InputError
from shared.mqtt import session
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection


def listener(address, inbox, **options):
    return Connection(
        address,
        client_id="listener",
        subscriptions=["t/#"],
        on_message=lambda topic, payload: inbox.put_nowait(payload),
        **options,
    )


async def test_a_burst_larger_than_the_socket_buffer_arrives_whole_and_in_order(mosquitto):
    inbox, sent = asyncio.Queue(), [b"%d" % n * 4000 for n in range(1500)]
    async with listener(mosquitto.address, inbox) as connection:
        await connection.wait_connected(30)
        for payload in sent:
            connection.post("t/burst", payload)
        assert await connection.confirmed(60)
        async with asyncio.timeout(60):
            assert [await inbox.get() for _ in sent] == sent


async def test_it_subscribes_again_after_the_broker_is_killed(mosquitto):
    inbox, down = asyncio.Queue(), asyncio.Event()
    async with listener(mosquitto.address, inbox, on_disconnect=down.set) as connection:
        await connection.wait_connected(30)
        await mosquitto.kill()
        await asyncio.wait_for(down.wait(), 30)
        assert not connection.post("t/x", b"into the void")
        await mosquitto.start()
        await connection.wait_connected(30)
        connection.post("t/x", b"again")
        assert await asyncio.wait_for(inbox.get(), 30) == b"again"


async def test_a_dead_node_of_a_cluster_is_passed_over(mosquitto):
    address = BrokerAddress.parse(f"mqtt://127.0.0.1:{free_port()},{mosquitto.address.url}")
    async with Connection(address, client_id="c") as connection:
        await connection.wait_connected(30)
        assert connection.connected


async def test_an_absent_broker_is_named():
    url = f"mqtt://127.0.0.1:{free_port()}"
    async with Connection(BrokerAddress.parse(url), client_id="c") as connection:
        with pytest.raises(BrokerError, match=f"no broker answered at {url} within 0.3 s"):
            await connection.wait_connected(0.3)


async def test_an_unknown_certificate_is_refused_without_waiting(needs_mosquitto):
    async with LocalBroker(tls=True) as broker:
        without_the_ca = BrokerAddress.parse(broker.address.url)
        async with Connection(without_the_ca, client_id="c") as connection:
            with pytest.raises(BrokerError, match="certificate verify failed"):
                await connection.wait_connected(200)


@pytest.mark.parametrize(
    "url", ["localhost:1883", "http://localhost", "mqtt://", "mqtt://localhost:port", "mqtt://a..b"]
)
def test_a_bad_url_gets_the_right_spelling(url):
    with pytest.raises(InputError, match="write mqtt://HOST:PORT"):
        BrokerAddress.parse(url)


def test_a_password_in_a_url_is_refused_and_not_repeated():
    with pytest.raises(InputError, match="--password-file") as error:
        BrokerAddress.parse("mqtt://me:hunter2@localhost")
    assert "hunter2" not in str(error.value)


async def test_the_two_private_names_that_we_lean_on_have_not_moved():
    paho = aiomqtt.Client("localhost")._client
    assert isinstance(paho, paho_mqtt.Client)
    with socket.socket() as stand_in:
        paho._sock = stand_in
        assert paho.socket() is stand_in
    assert session._ID_IN_USE == paho_mqtt.MQTT_ERR_QUEUE_SIZE


async def test_a_publish_that_paho_refuses_is_sent_when_an_id_is_free(mosquitto, monkeypatch):
    ids = itertools.cycle(range(1, 6))  # in place of 65,535
    monkeypatch.setattr(paho_mqtt.Client, "_mid_generate", lambda client: next(ids))
    inbox, sent = asyncio.Queue(), [b"%d" % n for n in range(50)]
    async with listener(mosquitto.address, inbox) as connection:
        await connection.wait_connected(30)
        assert all(connection.post("t/burst", payload) for payload in sent)
        assert await connection.confirmed(60)
        async with asyncio.timeout(60):
            assert [await inbox.get() for _ in sent] == sent
