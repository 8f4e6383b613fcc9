"""`peakshave run`, as a user runs it."""

import asyncio
import json
import os
import pty
import resource
import signal
import subprocess
import termios
from collections import Counter

import numpy as np
import psutil
import pytest

import peakshave as api
from broker.local import free_port
from shared.runtime.children import child_process
from tests.processes import PEAKSHAVE, peakshave

METERS = 24
SMALL = ("run", "paper-example-2", "--meters", METERS, "--seed", 3)
ENDLESS = (*SMALL, "--search", "sapc", "--batch", 1, "--log-format", "json")


def result_in(folder):
    return json.loads((folder / "result.json").read_text())


@pytest.fixture(scope="module")
def direct():
    return api.run("paper-example-2", meters=METERS, seed=3, transport="direct")


async def test_a_run_is_true_and_counts_what_mosquitto_sub_sees(mosquitto, tmp_path, direct):
    where = ["-h", "127.0.0.1", "-p", str(mosquitto.port), "-q", "1"]
    subprocess.run(["mosquitto_pub", *where, "-t", "hello", "-m", "1", "-r"], check=True)
    watch = ["mosquitto_sub", *where, "-t", "#", "-F", "%t %l"]
    async with child_process(watch, stdout=subprocess.PIPE) as watcher:
        assert await watcher.stdout.readline() == b"hello 1\n"
        arguments = (*SMALL, "--broker", mosquitto.address.url, "--out", tmp_path)
        done = await asyncio.to_thread(peakshave, *arguments)
        subprocess.run(["mosquitto_pub", *where, "-t", "bye", "-m", "1"], check=True)
        seen = (await watcher.stdout.readuntil(b"bye 1\n")).decode().splitlines()
    messages, sizes, repliers = Counter(), Counter(), set()
    for topic, size in map(str.split, seen[:-1]):
        first, last = topic.split("/")
        if first != "status" and topic != "prices/progress":  # those are for the operator
            kind = last if first == "prices" else first
            messages[kind] += 1
            sizes[kind] += int(size)
        if first == "demand":
            repliers.add(last)

    result = result_in(tmp_path)
    assert (result["messages"], result["bytes"]) == (messages, sizes)
    assert (result["meters"], len(repliers), result["missing_meters"]) == (METERS, METERS, [])
    assert result["settings"]["connections"] == METERS
    assert result["prices"] == direct.prices
    assert 0 < result["latency_ms"]["p50"] <= result["latency_ms"]["p99"] < 1000 * result["seconds"]
    assert f"{result['profit']:,.2f}" in done.stdout

    scenario = api.load_scenario("paper-example-2", meters=METERS)
    plans = api.schedule(scenario, result["prices"], ties=result["ties"]).values()
    demand, market = sum(plan.load_kwh for plan in plans), scenario.market
    cost = (market.cost_quadratic * demand**2 + market.cost_cubic * demand**3).sum()
    np.testing.assert_allclose(result["demand_kwh"], demand, atol=1e-4)
    assert result["profit"] == pytest.approx(demand @ result["prices"] - cost, abs=1e-3)
    assert result["profit"] > result["baseline"]["profit"]

    retained = ["mosquitto_sub", *where, "-t", "prices/final", "-C", "1", "-W", "30"]
    assert json.loads(subprocess.check_output(retained))["prices"] == result["prices"]


def test_without_mosquitto_the_embedded_broker_is_used_and_said(tmp_path, direct):
    environment = os.environ | {"PEAKSHAVE_MOSQUITTO": "none"}
    done = peakshave(*SMALL, "--out", tmp_path, env=environment)
    assert "embedded broker" in done.stderr
    assert result_in(tmp_path)["prices"] == direct.prices


def test_short_of_descriptors_meters_share_connections(needs_mosquitto, tmp_path, direct):
    def few_descriptors():
        resource.setrlimit(resource.RLIMIT_NOFILE, (110, 110))

    peakshave(*SMALL, "--out", tmp_path, "--prefix", "grids/north", preexec_fn=few_descriptors)
    result = result_in(tmp_path)
    assert result["settings"]["connections"] < METERS == result["meters"]
    assert result["prices"] == direct.prices


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_leaves_no_process_behind(needs_mosquitto, tmp_path, number):
    command = [*PEAKSHAVE, *map(str, ENDLESS), "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        try:
            assert any(json.loads(line).get("round") == 3 for line in process.stderr)
            children = psutil.Process(process.pid).children(recursive=True)
            assert "mosquitto" in [child.name() for child in children]
        finally:
            os.killpg(process.pid, number)
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    _, left = psutil.wait_procs(children, timeout=0 if number == signal.SIGINT else 10)
    assert [child for child in left if child.status() != psutil.STATUS_ZOMBIE] == []
    if number == signal.SIGINT:
        result = result_in(tmp_path)
        assert (process.returncode, result["stopped"]) == (0, "interrupted")
        assert result["profit"] >= result["baseline"]["profit"]


def test_a_terminal_gets_a_progress_bar(tmp_path):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [*PEAKSHAVE, *map(str, SMALL), "--transport", "direct", "--out", tmp_path]
    try:
        subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, check=True)
        os.set_blocking(screen, False)
        assert b"best profit" in os.read(screen, 2**16)
    finally:
        os.close(screen)
        os.close(terminal)


def test_an_absent_broker_fails_with_status_1(tmp_path):
    url = f"mqtt://127.0.0.1:{free_port()}"
    assert url in peakshave(*SMALL, "--broker", url, "--out", tmp_path, status=1).stderr


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["paper-exampel-2"], 'did you mean "paper-example-2"?'),
        (["--prefix", "a/#"], "not safe in an MQTT topic"),
        (["--transport", "direct", "--broker", "mqtt://localhost"], "uses no broker"),
        (["--max-seconds", "nan"], "not a number above 0"),
        (["--out", "taken/results"], "change --out"),
        (["--config", "run.toml"], 'run.toml: unknown key "sead"; did you mean "seed"?'),
    ],
)
def test_bad_options_get_status_2_and_the_cure(tmp_path, arguments, cure):
    (tmp_path / "taken").touch()
    (tmp_path / "run.toml").write_text("sead = 1")
    assert cure in peakshave("run", *arguments, status=2, cwd=tmp_path).stderr
    assert not (tmp_path / "results").exists()
