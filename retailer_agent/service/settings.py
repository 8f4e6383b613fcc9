"""How a retailer at a running broker is set up."""

from collections.abc import Callable
from dataclasses import dataclass, field

import structlog
from msgspec.structs import replace

from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation, SearchOptions
from retailer_agent.result import Record, record_deal
from retailer_agent.rounds import Deal
from shared.mqtt.address import BrokerAddress
from shared.protocol.retailer_status import retailer_topic
from shared.protocol.topics import Topics
from shared.rounds.collector import Collector
from shared.rounds.rules import RoundRules
from shared.rounds.timing import Traffic

log = structlog.get_logger()


@dataclass(frozen=True, kw_only=True)
class RetailerSettings:
    """It waits up to `wait_s` for `meters`, and goes on with no fewer than `min_meters`."""

    scenario: str
    address: BrokerAddress
    meters: int
    min_meters: int
    wait_s: float
    topics: Topics = field(default_factory=Topics)
    qos: int = 1
    compact: bool = False
    rules: RoundRules = field(default_factory=RoundRules)
    search: SearchOptions = field(default_factory=SearchOptions)
    max_seconds: float | None = None

    def collector(
        self, on_final: Callable[[bytes], None], on_retailer: Callable[[bytes], None]
    ) -> Collector:
        return Collector(
            self.address,
            self.topics,
            rules=self.rules,
            qos=self.qos,
            compact=self.compact,
            on_final=on_final,
            listen={retailer_topic(self.topics): on_retailer},
        )

    def negotiation(self, market: Market, start_prices: list[float] | None) -> Negotiation:
        log.info("preparing the search")
        return Negotiation(market, replace(self.search, start_prices=start_prices))

    def record(self, deal: Deal, traffic: Traffic) -> Record:
        facts = {
            "transport": "mqtt",
            "max_seconds": self.max_seconds,
            "broker": self.address.url,
            "qos": self.qos,
            **({"compact": True} if self.compact else {}),
        }
        return record_deal(deal, traffic, scenario=self.scenario, settings=facts)
