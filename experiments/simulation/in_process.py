"""Meters reached by a function call, to study a search without the network."""

import asyncio
from collections.abc import Sequence
from time import perf_counter

import numpy as np

from meter_agent.model.household import Household
from meter_agent.solver.fleet import Fleet
from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation, SearchOptions
from shared.protocol.messages import Final, Tentative
from shared.rounds.tally import Answer
from shared.rounds.timing import REPLY_TIMES, Traffic


class DirectMeters:
    """Gives the totals that the same households give over MQTT, timed as a single reply."""

    def __init__(self, households: Sequence[Household]) -> None:
        self._fleet = Fleet(households)
        self.traffic = Traffic()
        self.meter_ids = ["all"]

    def admit_newcomers(self) -> bool:
        return False

    async def ask(self, tentative: Tentative) -> Answer:
        started = perf_counter()
        totals = await asyncio.to_thread(self._fleet.totals, tentative.batch())
        solve_ms = 1000 * (perf_counter() - started)
        times = np.array([(tentative.round, 0, solve_ms, solve_ms, 0)], dtype=REPLY_TIMES)
        return Answer(totals, len(self._fleet.ids), "all", {}, times)

    async def announce(self, final: Final) -> None:
        """Nobody listens."""


def negotiate_directly(
    market: Market, households: Sequence[Household], search: SearchOptions
) -> Negotiation:
    """A whole negotiation with no clock and no event loop, for studies that make many."""
    fleet, negotiation = Fleet(households), Negotiation(market, search)
    negotiation.run(fleet.totals)
    return negotiation
