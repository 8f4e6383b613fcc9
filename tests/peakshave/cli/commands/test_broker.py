import os
import signal
import socket
import subprocess

import pytest

from broker.local import free_port
from shared.mqtt.address import BrokerAddress
from tests.broker.clients import client_of, next_message
from tests.broker.grids import add, needs_mosquitto, running
from tests.processes import peakshave

NO_MOSQUITTO = {**os.environ, "PEAKSHAVE_MOSQUITTO": "none"}


@pytest.mark.parametrize(
    ("environment", "stop"),
    [pytest.param(None, signal.SIGTERM, marks=needs_mosquitto), (NO_MOSQUITTO, signal.SIGINT)],
)
async def test_it_serves_on_loopback_and_stops_cleanly(environment, stop):
    port = free_port()
    with running("broker", "--port", port, env=environment, stderr=subprocess.PIPE) as service:
        url = service.stdout.readline().strip()
        assert url == f"mqtt://127.0.0.1:{port}"
        async with client_of(BrokerAddress.parse(url)) as client:
            await client.subscribe("echo")
            await client.publish("echo", "hello")
            assert await next_message(client) == ("echo", "hello")
        with pytest.raises(OSError):
            socket.create_connection(("127.0.0.2", port), timeout=5)
        service.send_signal(stop)
        _, log = service.communicate()
    assert service.returncode == 0
    assert ("embedded" in log) == (environment is NO_MOSQUITTO)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


@needs_mosquitto
def test_it_fails_when_its_broker_dies():
    with running("broker", "--port", 0, stderr=subprocess.PIPE) as service:
        service.stdout.readline()
        child = subprocess.check_output(["pgrep", "-P", str(service.pid), "mosquitto"])
        os.kill(int(child), signal.SIGKILL)
        assert "the broker stopped with status -9" in service.communicate()[1]
    assert service.returncode == 1


def test_a_mosquitto_that_may_not_read_its_settings_gives_way_or_is_explained(tmp_path):
    program = tmp_path / "mosquitto"
    program.write_text('#!/bin/sh\necho "Error: Unable to open config file $2."\nexit 3\n')
    program.chmod(0o700)
    confined = {**os.environ, "PEAKSHAVE_MOSQUITTO": str(program)}
    with running("broker", "--port", 0, env=confined, stderr=subprocess.PIPE) as service:
        assert service.stdout.readline().startswith("mqtt://127.0.0.1:")
        assert "embedded broker, because" in service.stderr.readline()
    add(tmp_path / "grid", "a")
    done = peakshave("broker", "--provisioned", tmp_path / "grid", status=1, env=confined)
    assert "/etc/mosquitto/conf.d" in done.stderr


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as rival:
        port = rival.getsockname()[1]
        complaint = peakshave("broker", "--port", port, status=1).stderr
    assert f"port {port}: Address already in use; choose another port" in complaint


def test_leaving_loopback_without_logins_needs_the_flag():
    # Mosquitto is switched off, so that nothing can listen even if the check is broken.
    exposed = ("broker", "--host", "0.0.0.0", "--port", 0)
    assert "--allow-anonymous" in peakshave(*exposed, status=2, env=NO_MOSQUITTO).stderr
    allowed = peakshave(*exposed, "--allow-anonymous", status=1, env=NO_MOSQUITTO)
    assert "only Mosquitto may listen beyond loopback" in allowed.stderr


def test_a_provisioned_config_that_was_opened_up_needs_the_flag_too(tmp_path):
    add(tmp_path, "a", hosts=["broker.example"])
    command = ("broker", "--provisioned", tmp_path)
    assert "need Mosquitto" in peakshave(*command, status=1, env=NO_MOSQUITTO).stderr
    config = tmp_path / "broker/mosquitto.conf"
    config.write_text(config.read_text().replace("anonymous false", "anonymous true"))
    assert "--allow-anonymous" in peakshave(*command, status=2, env=NO_MOSQUITTO).stderr


@needs_mosquitto
def test_a_wrong_or_damaged_folder_is_explained(tmp_path):
    command = ("broker", "--provisioned", tmp_path)
    assert "holds no mosquitto.conf" in peakshave(*command, status=2).stderr
    add(tmp_path, "a")
    (tmp_path / "broker/broker.key").unlink()
    assert "broker.key" in peakshave(*command, status=1).stderr
