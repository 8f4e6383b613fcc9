"""A whole negotiation on one machine: broker, meters and retailer, started and stopped."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec

from broker.local import LocalBroker
from experiments.scenarios.loading import Scenario
from experiments.simulation import concentrators
from experiments.simulation.concentrators import Downstream
from experiments.simulation.in_process import DirectMeters
from experiments.simulation.pool import (
    CONNECT_TIMEOUT_S,
    MeterJob,
    meter_jobs,
    patience_on,
    workers,
)
from retailer_agent.negotiation import Negotiation, SearchOptions
from retailer_agent.result import Record, record_deal
from retailer_agent.rounds import Customers, Limits, Progress, Retailer
from shared.errors import InputError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.emulation import Network
from shared.protocol.topics import Topics
from shared.rounds.collector import Collector
from shared.rounds.timeouts import Patience
from shared.runtime.logs import ensure_logging
from shared.runtime.stopping import unless_stopped

Transport = Literal["mqtt", "direct"]

_REACH_TIMEOUT_S = 5.0


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    """How to run a scenario. Without a `broker`, one is started on loopback."""

    search: SearchOptions = field(default_factory=SearchOptions)
    transport: Transport = "mqtt"
    broker: BrokerAddress | None = None
    topics: Topics = field(default_factory=Topics)
    connections: int | None = None
    qos: int = 1
    patience: Patience = field(default_factory=Patience)
    max_seconds: float | None = None
    concentrators: int | None = None
    downstream: Downstream | None = None
    network: Network | None = None

    def __post_init__(self) -> None:
        if self.transport not in ("mqtt", "direct"):
            raise InputError(f'transport is {self.transport!r}; use "mqtt" or "direct"')
        if self.transport == "direct" and self.broker is not None:
            raise InputError("the direct transport uses no broker; leave one of the two out")
        if self.transport == "direct" and self.network is not None:
            raise InputError("the direct transport has no network; leave one of the two out")
        concentrators.check_arrangement(self.concentrators, self.downstream, self.transport)


async def run_scenario(
    scenario: Scenario,
    settings: RunSettings,
    *,
    stop: asyncio.Event | None = None,
    on_round: Callable[[Progress], None] = lambda progress: None,
    meanwhile: Callable[[], None] = lambda: None,
) -> Record:
    """Negotiate the scenario's prices. Setting `stop` ends it with the best answered so far.

    `meanwhile` runs in a thread while the meter processes start.
    """
    ensure_logging()
    stop = stop or asyncio.Event()
    facts: dict[str, Any] = {"transport": settings.transport, "max_seconds": settings.max_seconds}
    async with contextlib.AsyncExitStack() as stack:
        starting = _start(scenario, settings, stack, facts, meanwhile)
        negotiation, meters = await unless_stopped(starting, stop)
        retailer = Retailer(negotiation, Limits(settings.max_seconds), on_round, stop)
        deal = await retailer.negotiate(meters)
        await meters.announce(deal.final)
        return record_deal(deal, meters.traffic, scenario=scenario.name, settings=facts)


async def _start(
    scenario: Scenario,
    settings: RunSettings,
    stack: contextlib.AsyncExitStack,
    facts: dict[str, Any],
    meanwhile: Callable[[], None],
) -> tuple[Negotiation, Customers]:
    """Bring everything up on `stack`, and note in `facts` how it was arranged."""

    async def load_search() -> Negotiation:
        return await asyncio.to_thread(Negotiation, scenario.market, settings.search)

    if settings.transport == "direct":
        return await load_search(), await asyncio.to_thread(DirectMeters, scenario.households)

    address, topics, qos = settings.broker, settings.topics, settings.qos
    if address is None:
        broker = await stack.enter_async_context(LocalBroker())
        address, facts["broker"] = broker.address, f"{broker.engine} {broker.version}"
    else:
        facts["broker"] = address.url
    homes, network = scenario.households, settings.network
    patience = patience_on(network, settings.patience)
    collector = Collector(address, topics, patience=patience, qos=qos)
    await stack.enter_async_context(collector)
    await collector.connection.wait_connected(_REACH_TIMEOUT_S)

    if network is not None:
        facts["network"] = msgspec.structs.asdict(network)
    flat = meter_jobs(
        homes, address, topics, connections=settings.connections, qos=qos, network=network
    )
    jobs: Sequence[MeterJob | concentrators.ConcentratorJob] = flat
    if count := settings.concentrators:
        downstream = settings.downstream or concentrators.usual_downstream(len(homes))
        if network is not None and downstream == "direct":
            raise InputError("homes inside concentrators have no network; add --downstream mqtt")
        patience = concentrators.shared_machine(patience, len(homes))
        jobs = concentrators.concentrator_jobs(homes, flat, count, downstream, patience)
        arrangement = concentrators.ARRANGEMENTS[downstream]
        facts.update(concentrators=count, downstream=downstream, arrangement=arrangement)
    facts.update(qos=qos, workers=len(jobs), connections=sum(job.connections for job in jobs))
    starting = await stack.enter_async_context(workers(jobs))
    negotiation = await load_search()
    await asyncio.to_thread(meanwhile)
    ready = await starting
    ready.enrol(collector, patience)
    await collector.wait_for_meters(len(homes), CONNECT_TIMEOUT_S)
    collector.begin()
    return negotiation, collector
