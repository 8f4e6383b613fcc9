"""Concentrators between a real asker and real meters, at a real Mosquitto."""

import asyncio

import numpy as np
import pytest
from msgspec.structs import replace

from broker.local import LocalBroker
from experiments.scenarios.loading import load_scenario
from meter_agent.solver.fleet import Fleet
from retailer_agent.negotiation import Negotiation, SearchOptions
from retailer_agent.rounds import MOST_INTAKES, Retailer
from shared.mqtt.connection import Connection
from shared.protocol.batch import Batch
from shared.protocol.messages import Demand, Tentative, decode, encode
from shared.rounds.rules import RoundRules
from tests.shared.rounds.grid import Grid
from tests.waiting import until

SCENARIO = load_scenario("paper-example-2", meters=7)
HOMES = list(SCENARIO.households)
PRICES = np.random.default_rng(1).uniform(0.5, 1.5, (2, SCENARIO.horizon.slots))
BATCH = Batch(PRICES, ("earliest", "spread"))


def tentative(number=1, negotiation="n", **changes):
    return replace(Tentative.of(negotiation, number, SCENARIO.horizon, BATCH), **changes)


def total_milliwh(homes):
    fleet = Fleet(homes, compiled=False)
    return fleet.totals(BATCH).demand_milliwh.tolist()


@pytest.fixture
async def grid(mosquitto):
    async with Grid(mosquitto.address) as grid:
        yield grid


async def test_nested_concentrators_give_the_flat_prices_and_pass_them_down(grid):
    heard = []
    await grid.meters("", HOMES[:1])
    await grid.meters("town", HOMES[1:3])
    await grid.meters("town/street", HOMES[3:6])
    await grid.concentrator("town", 5)
    await grid.concentrator("town/street", 3)
    asker = await grid.asker(6)
    options = SearchOptions(search="sapc", seed=4, batch=4, max_rounds=5)
    deal = await Retailer(Negotiation(SCENARIO.market, options)).negotiate(asker)
    await asker.announce(deal.final)

    fleet = Fleet(HOMES[:6], compiled=False)
    flat = Negotiation(SCENARIO.market, options).run(fleet.totals)
    assert (deal.outcome.final, deal.homes, deal.lost) == (flat.final, 6, {})
    assert sorted(asker.meter_ids) == ["home-1", "town"]
    for late in range(2):  # the second meter can only have had it from the broker's store
        await grid.meters("town/street", HOMES[6 - late : 7 - late], on_final=heard.append)
        await until(lambda late=late: len(heard) > late)
    assert heard == [deal.final] * 2


async def test_a_silent_meter_two_levels_down_is_lost_alone_and_in_the_askers_time(grid):
    await grid.meters("town/street", HOMES[:2])
    await grid.mute_meter("town/street", "mute")
    await grid.concentrator("town", 3)
    await grid.concentrator("town/street", 3)
    asker = await grid.asker(3, RoundRules(reply_timeout_s=4))
    answer = await asker.ask(tentative())
    assert (answer.homes, list(answer.lost)) == (2, ["mute"])
    assert answer.lost["mute"].startswith("lost behind town: lost behind street: silent for")
    assert answer.totals.demand_milliwh.tolist() == total_milliwh(HOMES[:2])


async def test_a_lost_concentrator_is_named_with_its_homes(grid, monkeypatch):
    monkeypatch.setattr("shared.rounds.collector._OFFLINE_GRACE_S", 0)
    await grid.meters("a", HOMES[:2])
    await grid.meters("b", HOMES[2:5])
    await grid.concentrator("a", 2)
    _, stop = await grid.concentrator("b", 3)
    asker = await grid.asker(5)
    before = await asker.ask(tentative(1))
    await stop()
    after = await asker.ask(tentative(2))
    assert after.lost == {"b": "went offline; it stood for 3 homes"}
    assert (before.homes, after.homes, after.totals.demand_milliwh.tolist()) == (
        5,
        2,
        total_milliwh(HOMES[:2]),
    )
    assert before.coverage != after.coverage


async def test_a_lone_home_is_withheld_until_a_new_negotiation_finds_company(grid, monkeypatch):
    monkeypatch.setattr("shared.rounds.collector._OFFLINE_GRACE_S", 0)
    await grid.meters("a", HOMES[:1])
    stop = await grid.meters("a", HOMES[1:2])
    below, _ = await grid.concentrator("a", 2)
    asker = await grid.asker(2)
    await asker.ask(tentative(1))
    await stop()
    alone = await asker.ask(tentative(2))
    assert (alone.homes, alone.totals.demand_milliwh.any()) == (0, False)
    assert set(alone.lost) == {"a", "home-1", "home-2"}

    await grid.meters("a", HOMES[1:2])
    await until(lambda: below.roster.online_homes() == 2)
    assert (await asker.ask(tentative(3))).homes == 0
    fresh = await asker.ask(tentative(1, "next"))
    assert (fresh.lost, fresh.totals.demand_milliwh.tolist()) == ({}, total_milliwh(HOMES[:2]))


async def test_meters_that_keep_joining_restart_the_search_only_so_often(grid):
    homes = list(load_scenario("paper-example-2", meters=14).households)
    await grid.meters("a", homes[:2])
    below, _ = await grid.concentrator("a", 2)
    asker, joined = await grid.asker(2), 2
    ask = asker.ask

    async def ask_after_one_more_joins(tentative):
        nonlocal joined
        await grid.meters("a", homes[joined : joined + 1])
        joined += 1
        await until(lambda: below.roster.online_homes() == joined)
        return await ask(tentative)

    asker.ask = ask_after_one_more_joins
    options = SearchOptions(search="sapc", batch=1, max_rounds=6)
    deal = await Retailer(Negotiation(SCENARIO.market, options)).negotiate(asker)
    assert deal.restarts == MOST_INTAKES
    assert 2 + MOST_INTAKES < deal.homes < joined


async def test_a_repeat_is_answered_from_memory_and_noise_is_ignored(grid):
    await grid.meters("a", HOMES[:2])
    below, _ = await grid.concentrator("a", 2)
    await grid.asker(2)
    replies = []
    line = Connection(
        grid.address,
        client_id="asker",
        subscriptions=["demand/a"],
        on_message=lambda topic, payload: replies.append(decode(payload, Demand)),
    )
    await grid.enter_async_context(line)
    await line.wait_connected(60)
    line.post("prices/tentative", encode(tentative(2, only=frozenset("a"))))
    await until(lambda: replies)
    line.post("prices/final", b"[")
    line.post("prices/tentative", b"{")
    for message in (
        tentative(2),
        tentative(1, attempt=2),
        tentative(2, attempt=2, only=frozenset("b")),
        tentative(2, attempt=3, only=frozenset("a")),
        tentative(3),
    ):
        line.post("prices/tentative", encode(message))
    await until(lambda: replies[-1].round == 3)
    assert [reply.round for reply in replies] == [2, 2, 3]
    assert below.traffic.messages["tentative"] == 2


async def test_a_new_negotiation_does_not_wait_for_an_abandoned_round(grid):
    await grid.meters("a", HOMES[:2])
    await grid.mute_meter("a", "mute")
    below, _ = await grid.concentrator("a", 3)
    asker = await grid.asker(3)
    abandoned = asyncio.create_task(asker.ask(tentative(1, "old")))
    await until(lambda: below.traffic.messages["demand"] == 2)
    abandoned.cancel()
    await asyncio.wait([abandoned])
    await grid.meters("a", HOMES[2:3])
    below.connection.post("a/status/mute", b"", retain=True)
    await until(lambda: below.roster.online() == {"home-1", "home-2", "home-3"})
    answer = await asyncio.wait_for(asker.ask(tentative(1, "new")), 60)
    assert answer.totals.demand_milliwh.tolist() == total_milliwh(HOMES[:3])


@pytest.mark.parametrize("killed", ["the only broker", "the meters' broker"])
async def test_a_round_survives_a_brokers_crash(mosquitto, killed):
    async with LocalBroker() as other, Grid(mosquitto.address) as grid:
        victim = mosquitto if killed == "the only broker" else other
        await grid.meters("a", HOMES[:3], victim.address)
        await grid.concentrator("a", 3, victim.address)
        asker = await grid.asker(3)
        before = await asker.ask(tentative(1))
        await victim.kill()
        asking = asyncio.create_task(asker.ask(tentative(2)))
        await victim.start()
        after = await asking
    assert (after.coverage, after.totals.demand_milliwh.tolist()) == (
        before.coverage,
        total_milliwh(HOMES[:3]),
    )


@pytest.mark.parametrize(
    ("under_way", "reason"), [(False, "has no homes"), (True, "its meters' broker is out of reach")]
)
async def test_the_asker_learns_that_the_meters_broker_is_gone(mosquitto, under_way, reason):
    async with LocalBroker() as other, Grid(mosquitto.address) as grid:
        await grid.meters("a", HOMES[:2], other.address)
        below, _ = await grid.concentrator("a", 2, other.address)
        asker = await grid.asker(2, RoundRules(reply_timeout_s=2))
        if under_way:
            await asker.ask(tentative(1))
        await other.kill()
        await until(lambda: not below.connection.connected)
        answer = await asker.ask(tentative(2))
    assert reason in answer.lost["a"]
