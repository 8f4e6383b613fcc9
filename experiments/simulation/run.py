"""A whole negotiation on one machine: broker, meters and retailer, started and stopped."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import msgspec

from broker.local import LocalBroker
from experiments.scenarios.loading import Scenario
from experiments.simulation import concentrators
from experiments.simulation.in_process import DirectMeters
from experiments.simulation.narration import Narrator
from experiments.simulation.pool import (
    CONNECT_TIMEOUT_S,
    MeterJob,
    Ready,
    in_thread,
    meter_jobs,
    rules_on,
    workers,
)
from experiments.simulation.responders import ReportingHome, Responders
from experiments.simulation.settings import RunSettings
from meter_agent.connection import connection_count
from meter_agent.model.household import Household
from meter_agent.solver.fleet import COMPILE_FROM_HOMES, Fleet
from retailer_agent.negotiation import Negotiation
from retailer_agent.panel import PanelNegotiation
from retailer_agent.result import Record, record_deal
from retailer_agent.rounds import Customers, Deal, Limits, Negotiating, Progress, Retailer
from retailer_agent.service.presence import refuse_live_grid
from shared.errors import InputError, NegotiationError
from shared.mqtt.address import BrokerAddress
from shared.rounds.collector import Collector
from shared.runtime.children import raise_descriptor_limit
from shared.runtime.logs import ensure_logging
from shared.runtime.stopping import Stopped, unless_stopped

_REACH_TIMEOUT_S = 5.0


async def run_scenario(
    scenario: Scenario,
    settings: RunSettings,
    *,
    responders: Responders | None = None,
    stop: asyncio.Event | None = None,
    on_round: Callable[[Progress], None] = lambda progress: None,
    on_step: Callable[[str], None] = lambda text: None,
    meanwhile: Callable[[], None] = lambda: None,
) -> Record:
    """Negotiate the scenario's prices. Setting `stop` ends it with the best answered so far.

    `on_step` is told what a long wait is for. `meanwhile` runs in a thread while meters start.
    """
    ensure_logging()
    responders = responders or Responders([], scenario)
    if not (scenario.households or responders):
        raise InputError(
            f"{scenario.name}: has no households; add [[households]], [readings] or [generate],"
            " or pass responders"
        )
    run = _LocalRun(scenario, settings, responders, stop or asyncio.Event(), Narrator(on_step))
    async with run.stack, run.narrator.running():
        negotiation, meters = await unless_stopped(run.start(meanwhile), run.stop)
        deal = await run.negotiate(negotiation, meters, on_round)
        await meters.announce(deal.final)
        record = record_deal(deal, meters.traffic, scenario=scenario.name, settings=run.facts)
    asked = []
    if isinstance(negotiation, PanelNegotiation):
        panel_homes = len(scenario.households[:: run.stride]) + len(responders)
        asked = negotiation.asked(deal.homes, panel_homes)
    result = msgspec.structs.replace(record.result, asked=asked, responders=responders.ids)
    return replace(record, result=result)


def _load_exact_solver(households: Sequence[Household]) -> None:
    """While the workers compile the general solver, compile the other that plain homes need.

    The report uses it too, and the first round then does not wait for numba to load.
    """
    if len(households) >= COMPILE_FROM_HOMES:
        plain = [home for home in households[:COMPILE_FROM_HOMES] if home.has_paper_appliances]
        if plain:
            Fleet(plain, compiled=True)


class _LocalRun:
    """What is started goes on `stack`, and how it was arranged into `facts`."""

    def __init__(
        self,
        scenario: Scenario,
        settings: RunSettings,
        responders: Responders,
        stop: asyncio.Event,
        narrator: Narrator,
    ) -> None:
        self._scenario, self._settings, self._responders = scenario, settings, responders
        self.stop, self.narrator, self.stack = stop, narrator, contextlib.AsyncExitStack()
        self.stride = settings.panel_stride(scenario)
        self.facts: dict[str, Any] = {
            "transport": settings.transport,
            "max_seconds": settings.max_seconds,
        }
        self._homes = len(scenario.households) + len(responders)
        self._slope = scenario.market.price_slope > 0
        self._failed = asyncio.Event()
        self._failures: list[NegotiationError] = []

    async def start(self, meanwhile: Callable[[], None]) -> tuple[Negotiating, Customers]:
        if self._settings.transport == "direct":
            negotiation = await asyncio.to_thread(self._negotiation)
            meters = DirectMeters(
                self._scenario.households, self._responders.homes, slope=self._slope
            )
            self._narrate_start(lambda: meters.homes_done)
            await meters.load()
            return negotiation, meters

        settings = self._settings
        address = await self._start_broker()
        rules = rules_on(settings.network, settings.rules)
        collector = Collector(
            address, settings.topics, rules=rules, qos=settings.qos, compact=settings.compact
        )
        await self.stack.enter_async_context(collector)
        await collector.connection.wait_connected(_REACH_TIMEOUT_S)
        starting = await self.stack.enter_async_context(workers(self._jobs(address)))
        self._narrate_start(collector.roster.online_homes)
        negotiation = await asyncio.to_thread(self._negotiation)
        if self._slope:
            await asyncio.to_thread(_load_exact_solver, self._scenario.households)
        await asyncio.to_thread(meanwhile)
        ready = Ready.of_all([await self._start_responders(address), await starting])
        if settings.concentrators:
            downstream = settings.downstream_for(len(self._scenario.households))
            rules = concentrators.shared_machine(rules, self._homes, downstream)
        ready.enrol(collector, rules)
        collector.roster.trusted = frozenset(self._responders.ids)
        await collector.wait_for_meters(self._homes, CONNECT_TIMEOUT_S)
        collector.begin()
        return negotiation, collector

    async def negotiate(
        self, negotiation: Negotiating, meters: Customers, on_round: Callable[[Progress], None]
    ) -> Deal:
        def after_round(progress: Progress) -> None:
            self._narrate_round(progress.rounds + 1, meters)
            on_round(progress)

        self._narrate_round(1, meters)
        retailer = Retailer(negotiation, Limits(self._settings.max_seconds), after_round, self.stop)
        try:
            return await unless_stopped(retailer.negotiate(meters), self._failed)
        except Stopped:
            raise self._failures[0] from self._failures[0].__cause__

    def _negotiation(self) -> Negotiating:
        market, settings = self._scenario.market, self._settings
        if self.stride == 1:
            return Negotiation(market, settings.search, search=settings.own_search)
        return PanelNegotiation(
            market,
            settings.search,
            self.stride,
            search=settings.own_search,
            max_seconds=settings.max_seconds,
            interrupted=self.stop.is_set,
        )

    async def _start_broker(self) -> BrokerAddress:
        if (address := self._settings.broker) is not None:
            await refuse_live_grid(address, self._settings.topics, _REACH_TIMEOUT_S)
            self.facts["broker"] = address.url
            return address
        broker = await self.stack.enter_async_context(LocalBroker())
        self.facts["broker"] = f"{broker.engine} {broker.version}"
        return broker.address

    def _jobs(self, address: BrokerAddress) -> Sequence[MeterJob | concentrators.ConcentratorJob]:
        """The work of each process that plays the scenario's households."""
        settings, homes, facts = self._settings, self._scenario.households, self.facts
        qos, network = settings.qos, settings.network
        flat = meter_jobs(
            homes,
            address,
            settings.topics,
            connections=settings.connections,
            qos=qos,
            network=network,
            slope=self._slope,
        )
        jobs: Sequence[MeterJob | concentrators.ConcentratorJob] = flat
        if count := settings.concentrators:
            downstream = settings.downstream_for(len(homes))
            if network is not None and downstream == "direct":
                raise InputError(
                    "homes inside concentrators have no network; add --downstream mqtt"
                )
            rules = rules_on(network, settings.rules)
            rules = concentrators.shared_machine(rules, len(homes), downstream)
            jobs = concentrators.concentrator_jobs(
                homes, flat, count, downstream, rules, compact=settings.compact
            )
            arrangement = concentrators.ARRANGEMENTS[downstream]
            facts.update(concentrators=count, downstream=downstream, arrangement=arrangement)
        facts.update(qos=qos, workers=len(jobs), connections=sum(job.connections for job in jobs))
        if network is not None:
            facts["network"] = msgspec.structs.asdict(network)
        if settings.compact:
            facts["compact"] = True
        return jobs

    async def _start_responders(self, address: BrokerAddress) -> Ready:
        """They stay in this process, since a class from a notebook cannot be sent to another."""
        if not self._responders:
            return Ready([], 0.0)
        settings, loop = self._settings, asyncio.get_running_loop()

        def fail(error: NegotiationError) -> None:
            self._failures.append(error)
            loop.call_soon_threadsafe(self._failed.set)

        homes = [ReportingHome(home, fail) for home in self._responders.homes]
        connections = connection_count(len(homes), raise_descriptor_limit() // 4)
        self.facts["connections"] += connections
        job = MeterJob(
            (), address, settings.topics, connections, settings.qos, settings.network, homes
        )
        return await self.stack.enter_async_context(in_thread(job))

    def _narrate_start(self, count: Callable[[], int]) -> None:
        def describe() -> str:
            if (ready := count()) >= self._homes:
                return "Starting: preparing the search"
            return f"Starting: {ready:,} of {self._homes:,} homes are ready"

        self.narrator.begin(describe)

    def _narrate_round(self, number: int, meters: Customers) -> None:
        before = meters.traffic.messages["demand"]

        def describe() -> str:
            if isinstance(meters, Collector):
                share = (meters.traffic.messages["demand"] - before) / len(meters.roster.members)
            else:
                share = getattr(meters, "homes_done", 0) / self._homes
            doing = "choosing prices" if share >= 1 else f"{share:.0%} of the answers are in"
            return f"Round {number}: {doing}"

        self.narrator.begin(describe)
