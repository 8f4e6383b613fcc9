import asyncio
import csv
import json

import pytest

from broker.local import LocalBroker
from experiments.bench.latency.record import load_report
from experiments.bench.latency.sweep import interleaved
from experiments.scenarios.loading import load_scenario
from experiments.simulation.pool import MeterJob
from shared.mqtt.address import BrokerAddress, Credentials
from shared.mqtt.connection import Connection
from shared.protocol.topics import Topics
from shared.rounds.collector import Collector
from shared.storage.documents import read_document
from tests.broker.grids import add, serving, write_scenario
from tests.processes import peakshave
from tests.services import final_for

BRIEF = ["--warmup", 1, "--rounds", 2, "--repeats", 2, "--qos", 1]


def test_settings_take_turns_so_that_none_is_measured_later_on_average():
    assert "".join(setting for _, setting in interleaved("abc", 4)) == "abccbaabccba"


async def bench(out, *arguments, status=0):
    words = ["bench", "latency", "--out", out, *BRIEF, *arguments]
    return await asyncio.to_thread(peakshave, *words, status=status)


async def test_a_sweep_over_tls_and_a_slow_link_adds_up(needs_mosquitto, tmp_path):
    flags = [
        "--meters",
        4,
        "--batch",
        "8,1",
        "--tls",
        "on",
        "--delay-ms",
        15,
        "--reply-timeout",
        100,
    ]
    done = await bench(tmp_path, *flags, "--json")
    assert json.loads(done.stdout) == json.loads((tmp_path / "latency.json").read_text())
    report = load_report(tmp_path)
    assert (report.failure, report.network.delay_ms) == (None, 15)
    one, eight = report.points
    for point in (one, eight):
        times, split, load = point.round_trip.all, point.split, point.per_round
        assert (times.replies, point.floor.all.replies, len(point.floor.repeats)) == (16, 16, 2)
        assert 30 <= times.p50_ms <= times.p95_ms <= times.p99_ms <= times.worst_ms
        assert point.floor.all.p50_ms >= 30
        assert min(split.solving_ms, split.transport_ms, split.retailer_ms) > 0
        assert load.messages == 5
        assert 2 * load.payload_bytes < load.mqtt_bytes < 5 * load.payload_bytes + 1000
    assert eight.per_round.payload_bytes > 4 * one.per_round.payload_bytes
    rounds = 2 * 2 * 2 * (1 + 2)  # two repeats and batch sizes, real and bare
    assert (one.check.status, one.check.broker) == ("matched", one.check.ours)
    assert (one.check.broker.published, one.check.broker.delivered) == (5 * rounds, 8 * rounds)
    # The floor moved as many payload bytes as the real rounds did.
    real_bytes = 6 * (one.per_round.payload_bytes + eight.per_round.payload_bytes)
    assert one.check.broker.payload_bytes == pytest.approx(2 * real_bytes, rel=0.02)
    rows = list(csv.DictReader((tmp_path / "latency.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["p99_ms"]) for row in rows] == [p.round_trip.all.p99_ms for p in (one, eight)]
    assert "<svg" in (tmp_path / "latency.html").read_text()


async def test_a_broker_that_discards_replies_fails_the_run_and_is_left_clean(
    needs_mosquitto, tmp_path
):
    async with LocalBroker(extra_config="message_size_limit 10000\nsys_interval 0") as broker:
        flags = ["--meters", 2, "--batch", 64, "--reply-timeout", 1]
        done = await bench(tmp_path, "--broker", broker.address.url, *flags, status=1)
        retained = []
        async with Connection(
            broker.address,
            client_id="c",
            subscriptions=["#"],
            on_message=lambda topic, payload: retained.append(topic),
        ) as connection:
            await connection.wait_connected(30)
            await connection.caught_up()
    assert "the benchmark failed" in done.stderr
    assert "no usable reply came" in load_report(tmp_path).failure
    assert retained == []


async def test_probing_deployed_meters_leaves_their_retailer_and_prices_alone(mosquitto, tmp_path):
    homes = load_scenario(write_scenario(tmp_path / "homes.json", "abc")).households
    final = final_for(None, [0.1] * 4, horizon=homes[0].horizon)
    address, topics = mosquitto.address, Topics("north")
    async with (
        Collector(address, topics) as retailer,
        MeterJob(homes, address, topics, 3).host() as host,
    ):
        await retailer.wait_for_meters(3, 60)
        await retailer.announce(final)
        flags = ["--broker", address.url, "--prefix", "north", "--meters", 2, "--batch", 3]
        await bench(tmp_path, "--deployed", *flags, "--reply-timeout", 100)
        # A retailer that had been displaced would have published its final prices again.
        assert (retailer.traffic.messages["final"], host.traffic.messages["final"]) == (1, 3)
        assert (host.traffic.messages["demand"], host.traffic.ignored) == (2 * 6, {})
        assert set(retailer.roster.statuses) == {"a", "b", "c"}
    report = load_report(tmp_path)
    (point,) = report.points
    assert (report.slots, point.check.status, point.floor.all.replies) == (4, "matched", 8)


def login(config):
    values, folder = read_document(config), config.parent
    files = [folder / values[key] for key in ("ca_file", "cert_file", "key_file")]
    password = (folder / values["password_file"]).read_text().strip()
    return BrokerAddress.parse(values["broker"], Credentials(values["username"], password, *files))


async def test_on_a_provisioned_grid_only_the_probes_login_will_do(needs_mosquitto, tmp_path):
    homes = load_scenario(path := write_scenario(tmp_path / "homes.json", "a")).households
    add(grid := tmp_path / "grid", "a")
    config = {name: next(grid.rglob(f"{name}.toml")) for name in ("retailer", "meter", "probe")}
    with serving(grid):
        async with (
            Collector(login(config["retailer"]), Topics()) as retailer,
            MeterJob(homes, login(config["meter"]), Topics(), 1).host(),
        ):
            await retailer.wait_for_meters(1, 60)
            retailer.retain(final_for(None))
            flags = ["--deployed", "--batch", 1, "--scenario", path, "--reply-timeout", 100]
            done = await bench(tmp_path, *flags, "--config", config["probe"])
            assert retailer.traffic.messages["final"] == 1
    (point,) = load_report(tmp_path).points
    assert (point.round_trip.all.replies, point.floor, point.check.status) == (4, None, "matched")
    assert "There is no floor" in done.stdout
