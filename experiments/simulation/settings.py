"""How a scenario is to be run on this machine."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from experiments.scenarios.loading import Scenario
from experiments.simulation.concentrators import MOST_WIRED_HOMES, Downstream
from retailer_agent.panel import panel_stride
from retailer_agent.search.custom import SearchFactory
from retailer_agent.search.options import SearchOptions
from shared.errors import InputError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.emulation import Network
from shared.protocol.topics import Topics
from shared.rounds.rules import RoundRules
from shared.schema import check_keys

Transport = Literal["mqtt", "direct"]

SEARCH_KEYS = ("search", "seed", "batch", "max_rounds", "temperature", "epsilon", "max_iterations")


def chosen_search(
    keywords: Mapping[str, Any], place: str
) -> tuple[SearchOptions, SearchFactory | None]:
    """A call's search options, and the user's own search if `search` is not a name."""
    check_keys(dict(keywords), SEARCH_KEYS, place)
    options = {key: value for key, value in keywords.items() if value is not None}
    search = options.pop("search", SearchOptions().search)
    if isinstance(search, str):
        return SearchOptions(str(search), **options), None
    return SearchOptions(**options), search


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    """Without a `broker`, one is started on loopback. `panel` is the homes to search on."""

    search: SearchOptions = field(default_factory=SearchOptions)
    own_search: SearchFactory | None = None
    transport: Transport = "mqtt"
    broker: BrokerAddress | None = None
    topics: Topics = field(default_factory=Topics)
    connections: int | None = None
    qos: int = 1
    compact: bool = False
    rules: RoundRules = field(default_factory=RoundRules)
    max_seconds: float | None = None
    concentrators: int | None = None
    downstream: Downstream | None = None
    panel: int | None = None
    network: Network | None = None

    def __post_init__(self) -> None:
        if self.transport == "direct" and self.broker is not None:
            raise InputError("the direct transport uses no broker; leave one of the two out")
        if self.transport == "direct" and self.network is not None:
            raise InputError("the direct transport has no network; leave one of the two out")
        if self.transport == "direct" and self.concentrators:
            raise InputError("the direct transport has no concentrators; leave one of the two out")
        if self.downstream is not None and not self.concentrators:
            raise InputError("downstream applies to concentrators; give their number too")

    def downstream_for(self, homes: int) -> Downstream:
        return self.downstream or ("mqtt" if homes <= MOST_WIRED_HOMES else "direct")

    def panel_stride(self, scenario: Scenario) -> int:
        """One home in this many answers the search. An MQTT meter answers every round."""
        homes = len(scenario.households)
        stride = panel_stride(homes, self.panel, scenario.market, self.search)
        inside_concentrators = self.concentrators and self.downstream_for(homes) == "direct"
        if self.transport == "direct" or inside_concentrators:
            return stride
        if self.panel is not None and stride > 1:
            raise InputError(
                "an MQTT meter answers every round, so a panel needs --transport direct, or"
                " --concentrators with --downstream direct"
            )
        return 1
