"""How a retailer at a running broker is set up."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import structlog
from msgspec.structs import replace

from retailer_agent.market import Market
from retailer_agent.negotiation import Negotiation, SearchOptions
from shared.mqtt.address import BrokerAddress
from shared.protocol.topics import Topics
from shared.rounds.collector import Collector
from shared.rounds.timeouts import Patience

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
    patience: Patience = field(default_factory=Patience)
    search: SearchOptions = field(default_factory=SearchOptions)
    max_seconds: float | None = None

    def collector(self, on_final: Callable[[bytes], None] | None) -> Collector:
        return Collector(
            self.address, self.topics, patience=self.patience, qos=self.qos, on_final=on_final
        )

    def negotiation(self, market: Market, start_prices: list[float] | None) -> Negotiation:
        log.info("preparing the search; the first run compiles it, and takes longer")
        return Negotiation(market, replace(self.search, start_prices=start_prices))

    def facts(self) -> dict[str, Any]:
        """What a result records of them."""
        return {
            "transport": "mqtt",
            "max_seconds": self.max_seconds,
            "broker": self.address.url,
            "qos": self.qos,
        }
