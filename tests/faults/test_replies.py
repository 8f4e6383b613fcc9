"""Members that lie, between a real retailer and real meters."""

import dataclasses
import itertools

import pytest
import structlog
from msgspec.structs import replace

from experiments.bench.liars import Liar, at_random, inflated_baseline, phantom_load
from experiments.bench.wire_grid import negotiate_at
from experiments.scenarios.loading import load_scenario
from meter_agent.replies import Meters
from meter_agent.solver.fleet import Fleet
from retailer_agent.negotiation import Negotiation, SearchOptions
from retailer_agent.rounds import Limits, Retailer, assemble
from shared.errors import NegotiationError
from shared.protocol.messages import Bulletin, Tentative, decode
from shared.protocol.topics import Topics
from shared.rounds.consistency import MOST_CHANGES_OF_MIND
from shared.rounds.contracts import Contract
from shared.rounds.rules import RoundRules
from tests.shared.rounds.grid import PATIENT, Grid
from tests.waiting import until

SCENARIO = load_scenario("neighbourhood", meters=21)
*HONEST, LAST = SCENARIO.households
FLAT = SCENARIO.market
SLOPED = dataclasses.replace(FLAT, price_slope=0.002)
QUICK = SearchOptions(search="sapc", batch=48, max_rounds=4)
LONGER = replace(QUICK, max_rounds=20)


@pytest.fixture
async def grid(mosquitto):
    async with Grid(mosquitto.address) as grid:
        yield grid


def undisturbed(market, homes, search):
    return Negotiation(market, search).run(Fleet(homes).totals)


async def with_liar(mosquitto, market, lie, search, rules=PATIENT):
    meters = Meters(HONEST, others=[Liar(LAST, lie)])
    done = await negotiate_at(mosquitto.address, market, meters, search=search, rules=rules)
    return done.deal


@pytest.mark.parametrize("market", [FLAT, SLOPED], ids=["no slope", "slope"])
@pytest.mark.parametrize("lie", [inflated_baseline(2), at_random(2)], ids=["baseline", "random"])
async def test_one_liar_among_21_is_named_and_changes_no_price(mosquitto, market, lie):
    search = SearchOptions(max_rounds=2) if market.price_slope else QUICK
    with structlog.testing.capture_logs() as logs:
        deal = await with_liar(mosquitto, market, lie, search)
    expected = undisturbed(market, HONEST, search)
    assert (list(deal.lost), deal.homes) == ([LAST.id], 20)
    assert (deal.outcome.final, deal.outcome.baseline) == (expected.final, expected.baseline)
    assert [line["meters"] for line in logs if line["event"] == "meters set aside"] == [LAST.id]


def in_rounds(lie, when):
    rounds = itertools.count(1)
    return lambda horizon, batch, truth: (
        lie(horizon, batch, truth) if when(next(rounds), batch) else truth
    )


async def test_a_liar_caught_late_leaves_nothing_in_the_baseline(mosquitto):
    lie = in_rounds(at_random(5), lambda number, batch: number >= 3)
    deal = await with_liar(mosquitto, FLAT, lie, QUICK)
    assert (list(deal.lost), deal.restarts) == ([LAST.id], 1)
    assert deal.outcome.baseline == undisturbed(FLAT, HONEST, QUICK).baseline


async def test_a_home_that_changes_its_mind_stays_and_its_old_baseline_goes(mosquitto):
    lie = in_rounds(phantom_load(14), lambda number, batch: number == 1)
    deal = await with_liar(mosquitto, FLAT, lie, LONGER)
    assert (deal.lost, deal.restarts) == ({}, 1)
    assert deal.outcome.baseline == undisturbed(FLAT, SCENARIO.households, QUICK).baseline


async def test_lying_in_every_round_that_holds_the_baseline_ends_too(mosquitto):
    lie = in_rounds(phantom_load(14), lambda number, batch: "earliest" in batch.ties)
    deal = await with_liar(mosquitto, SLOPED, lie, SearchOptions())
    assert deal.lost == {LAST.id: "keeps contradicting its earlier answers"}
    assert deal.outcome.baseline == undisturbed(SLOPED, HONEST, QUICK).baseline


async def test_a_steady_lie_is_held_to_the_contract(mosquitto):
    rules = RoundRules(reply_timeout_s=3, contracts={LAST.id: Contract(limit_kw=14)})
    deal = await with_liar(mosquitto, FLAT, phantom_load(15), QUICK, rules)
    assert "beyond 14.7 kW (its contracted limit" in deal.lost[LAST.id]


async def test_a_concentrator_sets_its_liar_aside_and_the_operator_hears_why(grid):
    await grid.meters("town/street", HONEST[:3], others=[Liar(LAST, inflated_baseline(7))])
    await grid.concentrator("town", 4)
    await grid.concentrator("town/street", 4)
    asker = await grid.asker(4)
    deal = await Retailer(Negotiation(FLAT, QUICK)).negotiate(asker)
    reason = "lost behind town: lost behind street: gave far different demand for the same prices"
    assert (deal.lost, deal.homes) == ({LAST.id: reason}, 3)
    assert deal.outcome.final == undisturbed(FLAT, HONEST[:3], QUICK).final

    heard = await grid.witness(Topics().progress)
    await until(lambda: heard and decode(heard[-1], Bulletin).finished)
    bulletin = decode(heard[-1], Bulletin)
    assert (bulletin.missing, bulletin.prices) == (deal.lost, deal.final.prices)


async def test_a_member_whose_coverage_keeps_changing_is_set_aside(grid):
    await grid.meters("", HONEST[:3])
    await grid.puppet(LAST, lambda reply: replace(reply, coverage=str(reply.round)))
    deal = await Retailer(Negotiation(FLAT, LONGER)).negotiate(await grid.asker(4))
    assert deal.lost == {LAST.id: "keeps changing the homes that it answers for"}
    assert deal.restarts <= MOST_CHANGES_OF_MIND


@pytest.mark.parametrize("claim", [1, 3])
async def test_a_changing_coverage_does_not_take_its_concentrator_with_it(grid, claim):
    await grid.meters("street", HONEST[:3])
    await grid.puppet(
        LAST,
        lambda reply: replace(reply, coverage=str(reply.round), homes=claim),
        homes=claim,
        prefix="street",
    )
    await grid.concentrator("street", 3 + claim)
    deal = await Retailer(Negotiation(FLAT, LONGER)).negotiate(await grid.asker(3 + claim))
    assert (list(deal.lost), deal.homes) == ([LAST.id], 3)


async def test_a_trusted_member_is_held_to_nothing(grid):
    await grid.meters("", HONEST[:1], others=[Liar(LAST, at_random(5000))])
    asker = await grid.asker(2)
    asker.roster.trusted = frozenset([LAST.id])
    deal = await Retailer(Negotiation(FLAT, QUICK)).negotiate(asker)
    assert (deal.lost, deal.homes, deal.restarts) == ({}, 2, 0)


CONTRACTS = {home.id: Contract() for home in SCENARIO.households}


@pytest.mark.parametrize("contracts", [{}, CONTRACTS], ids=["unprovisioned", "provisioned"])
@pytest.mark.parametrize(("in_status", "in_reply"), [(1, 10**6), (10**6, 10**6), (16, 16)])
async def test_a_claim_of_too_many_homes_is_no_quorum(grid, contracts, in_status, in_reply):
    await grid.puppet(LAST, lambda reply: replace(reply, homes=in_reply), homes=in_status)
    asker = await grid.collector(RoundRules(120, contracts=contracts))
    await until(lambda: asker.roster.statuses)
    with pytest.raises(NegotiationError, match="only 1 of 5 meters"):
        await assemble(asker, 5, 3, timeout_s=0.1)
    with pytest.raises(NegotiationError, match="1 meters answered, and 3 are needed"):
        await Retailer(Negotiation(FLAT, QUICK), Limits(min_meters=3)).negotiate(asker)


@pytest.mark.parametrize(
    ("expected", "contracts", "timeout_s"),
    [
        (3, {}, 10),
        (10**6, {}, 30),
        (10**6, CONTRACTS, 10),
        (3, {LAST.id: Contract(homes=10**6)}, 2010),
    ],
)
async def test_only_a_contract_buys_a_long_round(grid, expected, contracts, timeout_s):
    heard = await grid.witness(Topics().tentative)
    await grid.puppet(LAST, lambda reply: reply, homes=10**6)
    asker = await grid.collector(RoundRules(contracts=contracts))
    await until(lambda: asker.roster.statuses)
    await assemble(asker, expected, 1, timeout_s=0.1)
    await Retailer(Negotiation(FLAT, QUICK)).negotiate(asker)
    assert decode(heard[0], Tentative).timeout_s == pytest.approx(timeout_s, abs=0.1)
