"""The main commands, with every process held to what Windows offers. macOS offers more."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import peakshave as api
from tests.processes import PEAKSHAVE, peakshave

AS_WINDOWS = os.environ | {"PYTHONPATH": str(Path(__file__).with_name("as_windows"))}
SHORT = ("--search", "sapc", "--max-rounds", 3)


def python(code):
    command = [sys.executable, "-c", f"import asyncio, socket\n{code}"]
    return subprocess.run(command, env=AS_WINDOWS, capture_output=True, text=True, timeout=200)


@pytest.fixture(scope="module")
def prices():
    return api.run("paper-example-1", transport="direct", search="sapc", max_rounds=3).prices


@pytest.mark.parametrize(
    "code",
    [
        "asyncio.new_event_loop().add_reader(socket.socket(), print)",
        "asyncio.SelectorEventLoop().run_until_complete(asyncio.create_subprocess_exec('true'))",
    ],
)
def test_the_emulation_refuses_what_windows_does(code):
    assert "NotImplementedError" in python(code).stderr


@pytest.mark.parametrize("engine", ["", "none"], ids=["usual", "embedded"])
def test_a_run_over_mqtt(tmp_path, prices, engine):
    environment = AS_WINDOWS | {"PEAKSHAVE_MOSQUITTO": engine}
    peakshave("run", "paper-example-1", *SHORT, "--out", tmp_path, env=environment)
    assert api.load_result(tmp_path).prices == prices


def test_a_run_from_the_callers_own_loop(prices):
    call = "peakshave.run_async('paper-example-1', search='sapc', max_rounds=3)"
    done = python(f"import peakshave; print(asyncio.run({call}).prices)")
    assert json.loads(done.stdout or "null") == prices, done.stderr


async def test_a_meter_and_a_retailer(mosquitto, tmp_path, prices):
    at_broker = ["paper-example-1", "--broker", mosquitto.address.url]
    meter = [*PEAKSHAVE, "meter", *at_broker, "--state-dir", tmp_path / "state"]
    homes = len(api.load_scenario("paper-example-1").households)
    with subprocess.Popen(meter, env=AS_WINDOWS, stderr=subprocess.PIPE, text=True) as meters:
        try:
            rest = ("--meters", homes, *SHORT, "--out", tmp_path)
            peakshave("retailer", *at_broker, *rest, env=AS_WINDOWS)
        finally:
            meters.terminate()
        assert "Traceback" not in meters.communicate()[1]
    assert api.load_result(tmp_path).prices == prices
