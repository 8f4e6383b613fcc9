"""A busy machine only lengthens times, so these hold the emulation to its lower bounds."""

import asyncio
import sys
from time import perf_counter

import pytest

from broker.local import LocalBroker
from experiments.bench.network import burst_kbps, echo_times_ms
from shared.errors import BrokerError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection
from shared.mqtt.emulation import Network, Route


def listener(address, inbox, name="listener", **options):
    return Connection(
        address,
        client_id=name,
        subscriptions=["t"],
        on_message=lambda topic, payload: inbox.put_nowait(payload),
        **options,
    )


async def test_an_echo_is_delayed_in_both_directions(mosquitto):
    assert min(await echo_times_ms(mosquitto.address, Network(delay_ms=30), 2, 3)) >= 60


async def test_a_burst_is_held_to_the_bandwidth(mosquitto):
    assert await burst_kbps(mosquitto.address, 800, 0.3) <= 801


async def test_acknowledgements_cross_the_link_too(mosquitto):
    route = Route(Network(delay_ms=30), "c")
    async with Connection(mosquitto.address, client_id="c", qos=2, route=route) as connection:
        await connection.wait_connected(30)
        started = perf_counter()
        connection.post("t", b"")
        assert await connection.confirmed(30)
        assert perf_counter() - started >= 0.12


async def test_a_large_burst_keeps_its_order_under_jitter_and_tls(needs_mosquitto):
    inbox, sent = asyncio.Queue(), [b"%d" % n * 9000 for n in range(300)]
    route = Route(Network(delay_ms=5, jitter_ms=5), "c")
    async with (
        LocalBroker(tls=True) as broker,
        listener(broker.address, inbox, route=route) as line,
    ):
        await line.wait_connected(30)
        for payload in sent:
            line.post("t", payload)
        async with asyncio.timeout(60):
            assert [await inbox.get() for _ in sent] == sent
        moved = line.wire_bytes()
    assert moved.tcp > moved.mqtt or sys.platform != "linux"


async def test_bytes_are_counted_as_the_specification_frames_them(mosquitto):
    inbox = asyncio.Queue()
    async with listener(mosquitto.address, inbox) as connection:
        await connection.wait_connected(30)
        before = connection.wire_bytes()
        connection.post("t", bytes(200))
        await asyncio.wait_for(inbox.get(), 30)
        assert await connection.confirmed(30)
        after = connection.wire_bytes()
    publish, acknowledgement = 3 + (2 + 1) + 2 + 200, 4
    assert after.mqtt - before.mqtt == 2 * (publish + acknowledgement)


async def test_a_cut_releases_the_will_and_the_connection_comes_back(mosquitto):
    inbox, connects = asyncio.Queue(), asyncio.Queue()
    route = Route(Network(disconnects_per_hour=18_000), "c")
    async with listener(mosquitto.address, inbox) as watcher:
        await watcher.wait_connected(30)
        options = {"will": ("t", b"gone"), "on_connect": lambda: connects.put_nowait(route.cuts)}
        async with Connection(mosquitto.address, client_id="c", route=route, **options):
            async with asyncio.timeout(120):
                assert await connects.get() < await connects.get()
                assert await inbox.get() == b"gone"


async def test_a_goodbye_on_a_slow_link_still_withdraws_the_will(mosquitto):
    inbox, route = asyncio.Queue(), Route(Network(delay_ms=40), "c")
    async with listener(mosquitto.address, inbox) as watcher:
        await watcher.wait_connected(30)
        async with Connection(
            mosquitto.address, client_id="c", route=route, will=("t", b"gone")
        ) as slow:
            await slow.wait_connected(30)
        await watcher.caught_up()
        watcher.post("t", b"last")
        assert await asyncio.wait_for(inbox.get(), 30) == b"last"


async def test_a_handler_that_fails_costs_no_other_message(mosquitto):
    inbox, failures = asyncio.Queue(), []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: failures.append(context))
    async with listener(mosquitto.address, inbox) as connection:
        connection.on_message = lambda topic, payload: inbox.put_nowait(int(payload))
        await connection.wait_connected(30)
        for payload in (b"x", b"2"):
            connection.post("t", payload)
        assert await asyncio.wait_for(inbox.get(), 30) == 2
    assert [type(context["exception"]) for context in failures] == [ValueError]


async def test_a_server_that_does_not_speak_mqtt_is_an_error_not_a_hang():
    def answer(reader, writer):
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 20)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1") as server:
        address = BrokerAddress((server.sockets[0].getsockname(),))
        async with Connection(address, client_id="c") as connection:
            with pytest.raises(BrokerError, match="no broker answered"):
                await connection.wait_connected(0.5)
