"""Packed rounds beside JSON, net load through concentrators, and bursts at a stock broker."""

import contextlib
import socket
import subprocess

import numpy as np
import pytest
from msgspec.structs import replace

from broker.local import LocalBroker, free_port
from broker.mosquitto import find_mosquitto, keep_user
from experiments.bench.liars import Liar
from experiments.bench.wire_grid import negotiate_at
from experiments.scenarios.loading import load_scenario
from meter_agent.connection import MeterHost
from meter_agent.replies import Meters
from shared.mqtt.address import BrokerAddress
from shared.mqtt.connection import Connection
from shared.protocol.batch import Batch
from shared.protocol.messages import Tentative
from shared.protocol.packing import is_packed
from shared.protocol.topics import Topics
from shared.protocol.totals import Totals
from shared.rounds.collector import Collector
from tests.shared.rounds.grid import PATIENT, Grid
from tests.waiting import until

SCENARIO = load_scenario("paper-example-2", meters=8)
HOMES, SLOTS = list(SCENARIO.households), SCENARIO.horizon.slots
PRICES = np.random.default_rng(1).uniform(0.5, 1.5, (3, SLOTS))
BATCH = Batch(PRICES, ("spread",) * 3, np.array([0, 0.002, 0.002]), np.full(SLOTS, 0.05))


def tentative(number=1, negotiation="n"):
    return Tentative.of(negotiation, number, SCENARIO.horizon, BATCH)


def assert_sum_of(answer, homes=(), others=()):
    meters, expected = Meters(homes, others=others), Totals.zero(*PRICES.shape)
    for index in range(len(meters.ids)):
        rows = np.array(meters.reply(index, tentative()).demand_milliwh)
        expected += Totals.of_home(rows, has_slope=True)
    assert answer.lost == {}
    for part in ("demand_milliwh", "export_milliwh", "squares_wh2"):
        assert getattr(answer.totals, part).tolist() == getattr(expected, part).tolist()


@pytest.fixture
async def grid(mosquitto):
    async with Grid(mosquitto.address) as grid:
        yield grid


@contextlib.asynccontextmanager
async def stock_mosquitto(folder, acl=None):
    """With none of our tuning."""
    port, settings = free_port(), folder / "mosquitto.conf"
    lines = [f"listener {port} 127.0.0.1", "allow_anonymous true", keep_user()]
    if acl is not None:
        (folder / "acl").write_text(acl)
        lines.append(f"acl_file {folder / 'acl'}")
    settings.write_text("\n".join(lines) + "\n")

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([find_mosquitto(), "-c", settings], stderr=subprocess.DEVNULL) as broker:
        try:
            await until(listens)
            yield BrokerAddress.parse(f"mqtt://127.0.0.1:{port}")
        finally:
            broker.terminate()


@pytest.mark.parametrize("compact", [False, True])
async def test_exports_and_squares_add_up_exactly_through_two_concentrators(grid, compact):
    solar = [Liar(home, lambda horizon, batch, truth: truth - 4_000_000) for home in HOMES[5:]]
    await grid.meters("", HOMES[:1], others=solar[:1])
    await grid.meters("town", HOMES[1:3], others=solar[1:2])
    await grid.meters("town/street", HOMES[3:5], others=solar[2:])
    await grid.concentrator("town", 6, compact=compact)
    await grid.concentrator("town/street", 3, compact=compact)
    answer = await (await grid.asker(8, compact=compact)).ask(tentative())
    assert_sum_of(answer, HOMES[:5], solar)
    assert (answer.totals.export_milliwh > (-answer.totals.demand_milliwh).clip(0)).any()


@pytest.mark.parametrize("engine", ["mosquitto", "embedded"])
async def test_packing_gives_the_same_prices_for_a_quarter_of_the_bytes(needs_mosquitto, engine):
    meters = Meters(HOMES)
    async with LocalBroker(engine=engine) as broker:
        packed, plain = [
            await negotiate_at(broker.address, SCENARIO.market, meters, rules=PATIENT, compact=on)
            for on in (True, False)
        ]
    assert packed.deal.outcome == plain.deal.outcome
    for topic in ("tentative", "demand"):
        assert 0 < packed.traffic.bytes[topic] < plain.traffic.bytes[topic] / 4


async def test_a_json_meter_sees_only_json_and_costs_the_others_nothing(grid):
    on_json_topic = await grid.witness(Topics().tentative)
    asker = await grid.collector(compact=True)
    host = MeterHost(Meters(HOMES[:2]), grid.address, Topics(), connections=1)
    await grid.start(host)
    await grid.puppet(HOMES[2], lambda reply: reply)
    await until(lambda: len(asker.roster.compact()) == 2 and asker.roster.online_homes() == 3)
    asker.begin()
    for number in (1, 2):
        assert_sum_of(await asker.ask(tentative(number)), HOMES[:3])
    await until(lambda: len(on_json_topic) >= 2)
    assert not any(map(is_packed, on_json_topic))
    assert (
        host.traffic.bytes["tentative"] + sum(map(len, on_json_topic))
        == (asker.traffic.bytes["tentative"])
    )


@pytest.mark.parametrize("end", ["stops", "is displaced"])
async def test_meters_go_back_to_json_when_the_packing_retailer_ends(grid, end):
    await grid.meters("", HOMES[:2])
    first = Collector(grid.address, Topics(), compact=True)
    stop = await grid.start(first)
    await until(lambda: len(first.roster.compact()) == 2)
    if end == "is displaced":  # so that the broker sends its will
        first.connection.post = lambda *message, **options: False
        await grid.start(Connection(grid.address, client_id="peakshave:retailer"))
        await until(lambda: not first.connection.connected)
    await stop()
    second = await grid.collector(role="another")
    await until(lambda: second.roster.online_homes() == 2 and not second.roster.compact())
    second.begin()
    assert_sum_of(await second.ask(tentative()), HOMES[:2])


async def test_an_acl_without_the_compact_topic_costs_one_round_of_json(needs_mosquitto, tmp_path):
    acl = "".join(f"topic readwrite {t}\n" for t in ("prices/tentative", "demand/+", "status/+"))
    async with stock_mosquitto(tmp_path, acl) as address, Grid(address) as grid:
        heard = await grid.witness(Topics().tentative)
        await grid.meters("", HOMES[:2])
        asker = await grid.asker(2, compact=True)
        for number in (1, 2, 3):
            assert_sum_of(await asker.ask(tentative(number)), HOMES[:2])
        await until(lambda: len(heard) == 3)
    assert list(map(is_packed, heard)) == [False, True, True]


async def test_a_stock_mosquitto_drops_no_reply_at_qos_2(needs_mosquitto, tmp_path):
    homes = list(load_scenario("paper-example-2").households)
    async with stock_mosquitto(tmp_path) as address, Grid(address) as grid:
        await grid.meters("", homes, qos=2)
        asker = await grid.asker(100, qos=2)
        answer = await asker.ask(replace(tentative(), price_slope=[]))
    assert (answer.homes, asker.traffic.messages["tentative"]) == (100, 1)


async def test_a_meter_hears_what_its_home_tells_it_now_and_nothing_stale(grid):
    heard, topic = [], Topics().meter(HOMES[0].id, "tell/car")
    home = await grid.enter_async_context(Connection(grid.address, client_id="home"))
    await home.wait_connected(60)
    home.post(topic, b"stale", retain=True)
    assert await home.confirmed(60)
    await grid.meters("", HOMES[:1], on_tell=lambda *message: heard.append(message))
    await grid.asker(1)
    home.post(topic, b"fresh")
    await until(lambda: heard)
    assert heard == [(topic, b"fresh")]
