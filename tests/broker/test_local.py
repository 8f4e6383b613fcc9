import os
import socket
import subprocess

import aiomqtt
import pytest
import structlog

from broker import local
from broker.local import LocalBroker, free_port
from broker.mosquitto import find_mosquitto
from shared.errors import BrokerError, InputError
from shared.runtime.children import python_child
from tests.broker.clients import client_of, delivered, next_message
from tests.broker.grids import needs_mosquitto

ENGINES = [pytest.param("mosquitto", marks=needs_mosquitto), "embedded"]


async def echoes(address):
    async with client_of(address) as client:
        await client.subscribe("echo", qos=1)
        await client.publish("echo", "hello", qos=1)
        return await next_message(client) == ("echo", "hello")


@pytest.mark.parametrize("tls", [False, True])
@pytest.mark.parametrize("engine", ENGINES)
async def test_a_broker_serves_until_the_block_ends(engine, tls):
    async with LocalBroker(engine=engine, tls=tls) as broker:
        assert broker.address.url == f"mqtt{'s' * tls}://127.0.0.1:{broker.port}"
        assert broker.engine == engine
        assert broker.version[0].isdigit()
        assert await echoes(broker.address)
    with pytest.raises(ProcessLookupError):
        os.kill(broker.pid, 0)


@needs_mosquitto
async def test_a_killed_broker_comes_back_on_its_port_without_retained_messages():
    async with LocalBroker(engine="mosquitto") as broker:
        address = broker.address
        async with client_of(address) as client:
            await client.publish("kept", "x", qos=1, retain=True)
        await broker.kill()
        with pytest.raises(aiomqtt.MqttError):
            await echoes(address)
        await broker.start()
        async with client_of(address) as client:
            await client.subscribe("kept")
            assert await delivered(client) == set()


@needs_mosquitto
async def test_a_burst_beyond_mosquittos_default_queue_is_not_dropped():
    count = 3000
    async with LocalBroker(engine="mosquitto") as broker:
        away = {"identifier": "away", "clean_session": False}
        async with client_of(broker.address, **away) as client:
            await client.subscribe("burst", qos=1)
        async with client_of(broker.address) as client:
            for number in range(count):
                await client.publish("burst", str(number), qos=1)
        async with client_of(broker.address, **away) as client:
            assert [int((await next_message(client))[1]) for _ in range(count)] == [*range(count)]


async def test_without_mosquitto_the_embedded_broker_runs_and_says_so(monkeypatch):
    monkeypatch.setenv("PEAKSHAVE_MOSQUITTO", "none")
    with structlog.testing.capture_logs() as logs:
        async with LocalBroker() as broker:
            assert broker.engine == "embedded"
    assert "embedded broker" in logs[0]["event"]
    with pytest.raises(BrokerError, match="needs Mosquitto"):
        LocalBroker(engine="mosquitto")


def test_the_embedded_broker_refuses_to_leave_loopback():
    argv = [*python_child("broker.embedded"), "0.0.0.0", "no port"]
    assert "loopback only" in subprocess.run(argv, capture_output=True, text=True).stderr


@needs_mosquitto
def test_mosquitto_is_found_off_the_path_or_where_it_is_named(monkeypatch):
    monkeypatch.setenv("PATH", "")
    program = find_mosquitto()
    assert program.endswith("mosquitto")
    monkeypatch.setenv("PEAKSHAVE_MOSQUITTO", program)
    assert find_mosquitto() == program
    monkeypatch.setenv("PEAKSHAVE_MOSQUITTO", "mosquito")
    with pytest.raises(InputError, match="not a program"):
        find_mosquitto()


@needs_mosquitto
async def test_a_failed_start_repeats_the_brokers_complaint():
    with pytest.raises(BrokerError, match=r"Unknown configuration variable .colour"):
        async with LocalBroker(extra_config="colour blue"):
            pass


@pytest.mark.parametrize("engine", ENGINES)
async def test_a_port_lost_in_a_race_is_given_up_for_another(monkeypatch, engine):
    with socket.create_server(("127.0.0.1", 0)) as rival:
        taken = rival.getsockname()[1]
        offers = iter([taken, free_port()])
        monkeypatch.setattr(local, "free_port", lambda host, port=0: port or next(offers))
        async with LocalBroker(engine=engine) as broker:
            assert broker.port != taken
            assert await echoes(broker.address)


@needs_mosquitto
async def test_extra_config_can_bridge_two_brokers():
    async with LocalBroker() as hub, client_of(hub.address) as listener:
        await listener.subscribe("up")
        bridge = f"connection hub\naddress 127.0.0.1:{hub.port}\ntopic up out 1"
        async with LocalBroker(extra_config=bridge) as edge, client_of(edge.address) as speaker:
            await speaker.publish("up", "across", qos=1, retain=True)
            assert await next_message(listener) == ("up", "across")


async def test_a_mosquitto_that_may_not_read_its_settings_gives_way_with_the_reason(
    monkeypatch, tmp_path
):
    confined = tmp_path / "mosquitto"
    confined.write_text('#!/bin/sh\necho "Error: Unable to open config file $2." >&2\nexit 3\n')
    confined.chmod(0o755)
    monkeypatch.setenv("PEAKSHAVE_MOSQUITTO", str(confined))
    with structlog.testing.capture_logs() as logs:
        async with LocalBroker() as broker:
            assert broker.engine == "embedded"
            assert await echoes(broker.address)
    assert "Unable to open config file mosquitto.conf. On Ubuntu, AppArmor" in logs[0]["event"]
    with pytest.raises(BrokerError, match="Unable to open"):
        async with LocalBroker(engine="mosquitto"):
            pass
