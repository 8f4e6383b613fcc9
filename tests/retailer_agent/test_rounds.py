"""The retailer against meters that change under it, with no socket."""

import dataclasses

import pytest

from experiments.scenarios.loading import load_scenario
from experiments.simulation.in_process import DirectMeters
from retailer_agent.negotiation import Negotiation, SearchOptions
from retailer_agent.rounds import Limits, Retailer
from shared.errors import NegotiationError

SCENARIO = load_scenario("paper-example-2", meters=12)
OPTIONS = SearchOptions(search="sapc", max_iterations=240)


class Dwindling(DirectMeters):
    """Loses its first two homes from a given round on."""

    def __init__(self, from_round):
        super().__init__(SCENARIO.households)
        self.rest, self.from_round = DirectMeters(SCENARIO.households[2:]), from_round

    async def ask(self, tentative):
        if tentative.round < self.from_round:
            return await super().ask(tentative)
        answer = await self.rest.ask(tentative)
        return dataclasses.replace(answer, coverage="rest", lost={"a": "silent", "b": "silent"})


def retailer(**options):
    return Retailer(Negotiation(SCENARIO.market, OPTIONS), **options)


async def test_after_a_loss_every_figure_covers_the_survivors_alone():
    deal = await retailer().negotiate(Dwindling(from_round=4))
    undisturbed = await retailer().negotiate(Dwindling(from_round=1))
    assert (deal.homes, deal.restarts, undisturbed.restarts) == (10, 1, 0)
    assert deal.outcome.baseline == undisturbed.outcome.baseline
    assert deal.outcome.final.profit >= undisturbed.outcome.final.profit
    assert [record.round for record in deal.outcome.history[:5]] == [1, 2, 3, 5, 6]


async def test_a_stop_just_after_a_loss_still_asks_the_survivors():
    agent = retailer(on_round=lambda progress: progress.rounds == 4 and agent.stop.set())
    deal = await agent.negotiate(Dwindling(from_round=4))
    assert (len(deal.timing), deal.homes, deal.outcome.stopped) == (5, 10, "interrupted")


async def test_a_spent_time_budget_still_gives_answered_prices():
    deal = await retailer(limits=Limits(max_seconds=1e-9)).negotiate(Dwindling(from_round=99))
    assert (len(deal.timing), deal.outcome.stopped) == (1, "max_seconds")
    assert deal.outcome.final.profit >= deal.outcome.baseline.profit


async def test_too_few_meters_names_the_silent():
    with pytest.raises(
        NegotiationError, match="10 meters answered, and 11 are needed; a, b: silent"
    ):
        await retailer(limits=Limits(min_meters=11)).negotiate(Dwindling(from_round=2))
