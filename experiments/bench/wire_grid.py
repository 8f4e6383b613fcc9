"""A retailer and its meters in this process, with a real broker between them."""

import asyncio
from dataclasses import dataclass

from meter_agent.connection import MeterHost
from meter_agent.replies import Meters
from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation, SearchOptions
from retailer_agent.rounds import Deal, Retailer
from shared.mqtt.address import BrokerAddress
from shared.mqtt.emulation import Network
from shared.protocol.topics import Topics
from shared.rounds.collector import Collector
from shared.rounds.rules import RoundRules
from shared.rounds.timing import Traffic

_CONNECT_TIMEOUT_S = 120.0


@dataclass(frozen=True)
class Negotiated:
    """`traffic` is what all the meters sent and received, before the final prices."""

    deal: Deal
    traffic: Traffic

    @property
    def seconds(self) -> float:
        return sum(timing.total_ms for timing in self.deal.timing) / 1000


async def negotiate_at(
    address: BrokerAddress,
    market: Market,
    meters: Meters,
    *,
    search: SearchOptions | None = None,
    rules: RoundRules | None = None,
    compact: bool = False,
    network: Network | None = None,
) -> Negotiated:
    """Each meter has a connection of its own."""
    negotiation = await asyncio.to_thread(Negotiation, market, search)
    count, topics = len(meters.ids), Topics()
    async with Collector(address, topics, rules=rules, compact=compact) as collector:
        collector.roster.expect(meters.ids)
        await collector.connection.wait_connected(_CONNECT_TIMEOUT_S)
        async with MeterHost(meters, address, topics, connections=count, network=network) as host:
            await host.wait_connected(_CONNECT_TIMEOUT_S)
            await asyncio.gather(*(link.connection.caught_up() for link in host.links))
            await collector.wait_for_meters(count, _CONNECT_TIMEOUT_S)
            collector.begin()
            return Negotiated(await Retailer(negotiation).negotiate(collector), host.traffic)
