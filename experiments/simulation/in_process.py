"""Homes reached by a function call: all of a direct run, or those inside a concentrator."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from time import perf_counter
from typing import TypeVar

import numpy as np

from experiments.scenarios.generators.arrays import HomeArrays
from experiments.scenarios.generators.population import Population
from experiments.simulation.responders import ResponderHome
from meter_agent.model.household import Household
from meter_agent.solver.fleet import Fleet
from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation, SearchOptions
from retailer_agent.search.custom import SearchFactory
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.messages import Final, Tentative
from shared.protocol.totals import Totals
from shared.rounds.tally import Answer
from shared.rounds.timing import REPLY_TIMES, Traffic

_T = TypeVar("_T")

_HOMES_PER_FLEET = 5000  # a step of progress, and the longest that a cancelled run goes on


class DirectMeters:
    """Gives the totals that the same homes give as MQTT meters, timed as a single reply.

    It stands for a retailer's customers and for a concentrator's homes alike. Await `load` first
    to make the homes before the first round. `first` is the place of its first household in the
    whole grid, so that a panel has the same homes however the grid is divided. `slope` says that
    rounds will have one, so that its code is compiled beforehand.
    """

    fault = None

    def __init__(
        self,
        households: Sequence[Household],
        responders: Sequence[ResponderHome] = (),
        *,
        first: int = 0,
        slope: bool = False,
        compiled: bool | None = None,
        solver: Executor | None = None,
    ) -> None:
        self._households, self._responders = households, list(responders)
        self._first, self._compiled, self._solver = first, compiled, solver
        self._slope = slope
        self._fleets: dict[int, list[Fleet]] = {}  # by the panel's stride
        self.traffic, self.meter_ids = Traffic(), ["all"]
        self.homes_done = 0  # in the step under way

    @property
    def online(self) -> int:
        return len(self._households) + len(self._responders)

    @property
    def most_kw(self) -> float:
        return max(fleet.most_kw for fleet in self._fleets[1])

    async def load(self, stride: int = 1) -> list[Fleet]:
        """The fleets of one in every `stride` homes."""
        if stride not in self._fleets:
            homes, fleets = self._households[-self._first % stride :: stride], []
            for start in range(0, len(homes), _HOMES_PER_FLEET):
                self.homes_done, group = start, homes[start : start + _HOMES_PER_FLEET]
                fleets.append(await self._in_thread(self._fleet_of, group))
                self._compiled = fleets[0].compiled
            self._fleets[stride] = fleets
        return self._fleets[stride]

    async def ask(self, tentative: Tentative, left_s: Callable[[], float] | None = None) -> Answer:
        batch = tentative.batch()
        fleets, started = await self.load(batch.panel), perf_counter()
        totals, self.homes_done = Totals.zero(*batch.prices.shape), 0
        for fleet in fleets:
            totals += await self._in_thread(fleet.totals, batch)
            self.homes_done += len(fleet) * batch.panel
        totals = _scaled(totals, batch.panel)
        if self._responders:
            totals += await self._in_thread(self._ask_responders, tentative.horizon, batch)
        solve_ms = 1000 * (perf_counter() - started)
        times = np.array([(tentative.round, 0, solve_ms, solve_ms, 0)], dtype=REPLY_TIMES)
        return Answer(totals, self.online, "", {}, times)

    def admit_newcomers(self) -> bool:
        return False

    async def announce(self, final: Final) -> None:
        """Nobody listens."""

    def relay(self, final: Final) -> None:
        """Nobody listens."""

    def _fleet_of(self, households: Sequence[Household]) -> Fleet:
        """Homes that are generated as arrays are packed as such, with no object for each."""
        made: Iterable[Household] = households
        if isinstance(households, Population):
            made = households.model.homes(households.indices)
        if isinstance(made, HomeArrays):
            fleet = Fleet.of_packed(
                made.ids, made.horizon, made.packed(), households, compiled=self._compiled
            )
        else:
            # A slope needs the households again; without one, they need not be kept.
            fleet = Fleet(list(made) if self._slope else households, compiled=self._compiled)
        if self._slope:
            fleet.expect_slope()
        return fleet

    def _ask_responders(self, horizon: Horizon, batch: Batch) -> Totals:
        totals = Totals.zero(*batch.prices.shape)
        for home in self._responders:
            totals += Totals.of_home(home.demand_milliwh(horizon, batch), has_slope=batch.has_slope)
        return totals

    async def _in_thread(self, work: Callable[..., _T], *arguments: object) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._solver, work, *arguments)


def _scaled(totals: Totals, times: int) -> Totals:
    return Totals(
        times * totals.demand_milliwh, times * totals.export_milliwh, times * totals.squares_wh2
    )


def negotiate_directly(
    market: Market,
    households: Sequence[Household],
    search: SearchOptions,
    own_search: SearchFactory | None = None,
) -> Negotiation:
    """A whole negotiation with no clock and no event loop, for studies that make many."""
    fleet, negotiation = Fleet(households), Negotiation(market, search, search=own_search)
    negotiation.run(fleet.totals)
    return negotiation
