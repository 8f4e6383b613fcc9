"""What packed rounds save a meter: its bytes, and the negotiation's time on slow links."""

from msgspec.structs import replace

from broker.local import LocalBroker
from experiments.bench.measurement import Measurement
from experiments.bench.wire_grid import Negotiated, negotiate_at
from experiments.scenarios.loading import Scenario, load_scenario
from meter_agent.replies import Meters
from shared.errors import NegotiationError
from shared.mqtt.address import BrokerAddress
from shared.mqtt.emulation import PRESETS, Network
from shared.rounds.rules import RoundRules

SCENARIOS = ("neighbourhood", "suburb", "paper-example-2", "paper-example-3")
SLOW_LINKS = ("cellular", "narrowband")
_MOST_SHARE = 0.25
_PATIENT = RoundRules(reply_timeout_s=600)  # so that no round is repeated on a slow link


async def measure(meters: int = 50, network: Network | None = None) -> list[Measurement]:
    """Times are for the first scenario, on `network` or else on each slow preset."""
    scenarios = [load_scenario(name, meters=meters) for name in SCENARIOS]
    links = {"this link": network} if network else {name: PRESETS[name] for name in SLOW_LINKS}
    found = []
    async with LocalBroker() as broker:
        for scenario in scenarios:
            found += await _bytes(broker.address, scenario)
        for name, link in links.items():
            found.append(await _time(broker.address, scenarios[0], name, link))
    return found


async def _both_ways(
    address: BrokerAddress, scenario: Scenario, network: Network | None = None
) -> tuple[Negotiated, Negotiated]:
    meters = Meters(scenario.households)
    packed, plain = [
        await negotiate_at(
            address, scenario.market, meters, rules=_PATIENT, compact=compact, network=network
        )
        for compact in (True, False)
    ]
    if packed.deal.outcome.final != plain.deal.outcome.final:
        raise NegotiationError(f"{scenario.name}: packed rounds gave other prices than JSON")
    return packed, plain


async def _bytes(address: BrokerAddress, scenario: Scenario) -> list[Measurement]:
    packed, plain = await _both_ways(address, scenario)
    found = []
    for verb, topic in (("sends", "demand"), ("receives", "tentative")):
        packed_kb, plain_kb = (
            one.traffic.bytes[topic] / len(scenario.households) / 1000 for one in (packed, plain)
        )
        found.append(
            Measurement(
                f"{scenario.name}: a meter {verb}, packed",
                packed_kb,
                "kB",
                "as JSON",
                plain_kb,
                "kB",
                f"at most {_MOST_SHARE:.0%} of JSON",
                packed_kb <= _MOST_SHARE * plain_kb,
            )
        )
    return found


async def _time(
    address: BrokerAddress, scenario: Scenario, name: str, network: Network
) -> Measurement:
    steady = replace(network, disconnects_per_hour=0)  # a cut would fall in one run only
    packed, plain = await _both_ways(address, scenario, steady)
    return Measurement(
        f"{scenario.name} on {name}: the negotiation, packed",
        packed.seconds,
        "s",
        "as JSON",
        plain.seconds,
        "s",
        note=f"{len(scenario.households):,} meters, {len(packed.deal.timing)} rounds, the same"
        f" prices. Network: {steady}.",
    )
