"""Negotiating through the MQTT ports of a real three-node NATS cluster."""

import contextlib
import os
import shutil

import pytest

from broker.local import free_port
from experiments.scenarios.loading import load_scenario
from meter_agent.concentrator import Concentrator, WiredHomes
from meter_agent.connection import MeterHost
from meter_agent.replies import Meters
from meter_agent.solver.fleet import Fleet
from retailer_agent.negotiation import Negotiation, SearchOptions
from retailer_agent.rounds import Retailer
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection
from shared.protocol.topics import Topics
from shared.rounds.collector import Collector
from shared.rounds.rules import RoundRules
from shared.runtime.children import child_process
from tests.scale.documented import configuration
from tests.waiting import until

NATS = shutil.which("nats-server", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
PATIENT = RoundRules(reply_timeout_s=40)

pytestmark = pytest.mark.skipif(NATS is None, reason="nats-server is not installed")


@pytest.fixture
async def cluster(tmp_path):
    """Three processes, and for each an address that tries it first."""
    ports = set()
    while len(ports) < 6:
        ports.add(free_port())
    routes, nodes = ([("127.0.0.1", ports.pop()) for _ in range(3)] for _ in range(2))
    logs = [tmp_path / f"{number}.log" for number in range(3)]
    async with contextlib.AsyncExitStack() as stack:
        processes = []
        for number, log in enumerate(logs):
            own = {f"node-{n + 1}:6222": f"127.0.0.1:{routes[n][1]}" for n in range(3)} | {
                "node-1": f"node-{number}",
                ":4222": ":-1",
                "/var/lib/nats": str(tmp_path / str(number)),
                "0.0.0.0:6222": f"127.0.0.1:{routes[number][1]}",
                "0.0.0.0:1883": f"127.0.0.1:{nodes[number][1]}",
            }
            path = log.with_suffix(".conf")
            path.write_text(configuration("A NATS cluster", own))
            log.touch()
            node = child_process([NATS, "-c", path, "-l", log], grace_s=0)
            processes.append(await stack.enter_async_context(node))
        await until(lambda: any("metadata leader" in log.read_text() for log in logs))
        yield processes, [BrokerAddress(tuple(nodes[n:] + nodes[:n])) for n in range(3)]


async def test_a_negotiation_loses_nothing_when_the_retailers_node_is_killed(cluster):
    processes, addresses = cluster
    scenario = load_scenario("paper-example-2", meters=6)
    homes, heard = scenario.households, []
    options = SearchOptions(search="sapc", seed=2, batch=4, max_rounds=5)
    async with contextlib.AsyncExitStack() as stack:
        start = stack.enter_async_context
        asker = await start(Collector(addresses[0], Topics(), rules=PATIENT, qos=0))
        await asker.connection.wait_connected(90)
        below = await start(Collector(addresses[1], Topics("east"), rules=PATIENT, qos=0))
        east = Concentrator("east", WiredHomes(below, 2), addresses[2], Topics(), qos=0)
        await start(east.running())
        for n, topics in enumerate([Topics(), Topics(), Topics("east")]):
            meters = Meters(homes[2 * n : 2 * n + 2])
            await start(
                MeterHost(meters, addresses[n], topics, connections=2, qos=0, on_final=heard.append)
            )
        assert await asker.wait_for_meters(6, 90) == 6
        asker.begin()
        for topic, qos, problem in [("a.b", 0, "refused the subscription"), ("a", 2, "QoS 2")]:
            line = Connection(addresses[0], client_id=f"q{qos}", subscriptions=[topic], qos=qos)
            async with line:
                await until(lambda line=line, problem=problem: problem in line.problem)

        def kill_after_two_rounds(progress):
            if progress.rounds == 2:
                processes[0].kill()

        retailer = Retailer(Negotiation(scenario.market, options), on_round=kill_after_two_rounds)
        deal = await retailer.negotiate(asker)
        await asker.announce(deal.final)
        await until(lambda: len(heard) == 3)

    fleet = Fleet(homes, compiled=False)
    flat = Negotiation(scenario.market, options).run(fleet.totals)
    assert processes[0].returncode == -9
    assert (deal.outcome.final, deal.homes, deal.lost, deal.restarts) == (flat.final, 6, {}, 0)
    assert heard == [deal.final] * 3


async def test_a_client_of_several_nodes_asks_again_for_what_is_retained(mosquitto, monkeypatch):
    monkeypatch.setattr("shared.mqtt.connection._SECOND_LOOKS_S", (0.01, 0.02))
    heard, twice = [], BrokerAddress(mosquitto.address.nodes * 2)
    async with Connection(mosquitto.address, client_id="writer") as writer:
        await writer.wait_connected(60)
        writer.post("t", b"kept", retain=True)
    async with Connection(
        twice, client_id="reader", subscriptions=["t"], on_message=lambda _, p: heard.append(p)
    ):
        await until(lambda: len(heard) == 3)
    assert heard == [b"kept"] * 3
