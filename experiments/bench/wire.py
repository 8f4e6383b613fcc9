"""A whole negotiation with 1,000 connected meters, in units of one bare MQTT round."""

import asyncio
import statistics
from dataclasses import dataclass
from time import perf_counter

from broker.local import LocalBroker
from experiments.bench.latency.rig import Rig, simulated_rig
from experiments.bench.measurement import Measurement
from experiments.scenarios.loading import Scenario, load_scenario
from retailer_agent.negotiation import Negotiation, SearchOptions
from retailer_agent.result import Result, record_deal
from retailer_agent.rounds import Retailer
from shared.errors import NegotiationError
from shared.mqtt.emulation import Network
from shared.protocol.batch import Batch
from shared.protocol.topics import Topics
from shared.protocol.totals import Totals
from shared.rounds.roster import some_of

SCENARIO, TARGET_METERS, TARGET_ROUNDS = "paper-example-3", 1000, 30
_BARE_ROUNDS = 7


@dataclass(frozen=True)
class Pair:
    """A negotiation, and the median bare round right after it with its mean payload sizes."""

    result: Result
    searching_s: float
    bare_s: float
    sizes_bytes: list[int]

    @property
    def ratio(self) -> float:
        return self.result.seconds / self.bare_s


class _TimedNegotiation(Negotiation):
    """Adds up the thinking between rounds. The first proposal is made before the clock starts."""

    searching_s = 0.0

    def propose(self) -> Batch | None:
        started = perf_counter()
        batch = super().propose()
        self.searching_s += perf_counter() - started if self.rounds else 0.0
        return batch

    def tell(self, totals: Totals) -> None:
        started = perf_counter()
        super().tell(totals)
        self.searching_s += perf_counter() - started


async def negotiate(rig: Rig, scenario: Scenario, options: SearchOptions) -> tuple[Result, float]:
    """What `peakshave run` does once its meters are up, and the seconds of it spent searching."""
    probe = rig.probe
    negotiation = await asyncio.to_thread(_TimedNegotiation, scenario.market, options)
    probe.begin()
    deal = await Retailer(negotiation).negotiate(probe)
    await probe.announce(deal.final)
    result = record_deal(deal, probe.traffic, scenario=scenario.name, settings={}).result
    if result.missing_meters:
        raise NegotiationError(f"the negotiation lost {some_of(result.missing_meters)}")
    return result, negotiation.searching_s


async def negotiate_beside_floor(rig: Rig, scenario: Scenario, options: SearchOptions) -> Pair:
    result, searching_s = await negotiate(rig, scenario, options)
    sizes = [round(result.bytes[t] / result.messages[t]) for t in ("tentative", "demand")]
    rounds = [await rig.probe.bare_round(rig.uids, *sizes) for _ in range(1 + _BARE_ROUNDS)]
    if missing := {uid for one in rounds for uid in one.missing}:
        raise NegotiationError(f"a bare round lost the reply of {some_of(missing)}")
    # The first queues behind the final prices, which would slow the floor.
    bare_s = statistics.median(one.total_ms for one in rounds[1:]) / 1000
    return Pair(result, searching_s, bare_s, sizes)


async def measure(
    meters: int = TARGET_METERS, seeds: int = 3, network: Network | None = None
) -> list[Measurement]:
    scenario = load_scenario(SCENARIO, meters=meters)
    async with (
        LocalBroker() as broker,
        simulated_rig(scenario.households, broker.address, Topics(), network=network) as rig,
    ):
        pairs = [
            await negotiate_beside_floor(rig, scenario, SearchOptions(seed=seed))
            for seed in range(seeds)
        ]
    assert rig.fleet is not None
    pairs.sort(key=lambda pair: pair.ratio)
    median = pairs[len(pairs) // 2]
    result, connections = median.result, rig.fleet.connections
    as_targeted = (meters, connections, broker.engine, network) == (
        TARGET_METERS,
        TARGET_METERS,
        "mosquitto",
        None,
    )
    spread = f", the median of {seeds} seeds ({pairs[0].ratio:.1f} to {pairs[-1].ratio:.1f})"
    whole = Measurement(
        f"negotiation with {meters:,} meters, {result.rounds} rounds",
        result.seconds,
        "s",
        "one bare broadcast-and-reply round",
        median.bare_s,
        "s",
        f"at most {TARGET_ROUNDS} bare rounds" if as_targeted else "",
        median.ratio <= TARGET_ROUNDS if as_targeted else None,
        f"That is {median.ratio:.1f} bare rounds{spread if seeds > 1 else ''}. Both use"
        f" {broker.engine} {broker.version} at QoS 1, the same {connections:,} connections,"
        f" broadcasts of {median.sizes_bytes[0]:,} bytes and replies of {median.sizes_bytes[1]:,}."
        + (f" Network: {network}." if network else ""),
    )
    return [whole, *_parts(median)]


def _parts(pair: Pair) -> list[Measurement]:
    result = pair.result
    transport_s, solving_s, retailer_s = (
        sum(getattr(timing, part) for timing in result.timing) / 1000
        for part in ("transport_ms", "solving_ms", "retailer_ms")
    )
    floor = f"{result.rounds} bare rounds", result.rounds * pair.bare_s
    whole = "the whole negotiation", result.seconds
    return [
        Measurement(name, seconds, "s", *beside, "s")
        for name, seconds, beside in (
            ("of it in transport", transport_s, floor),
            ("of it solving", solving_s, whole),
            ("of it reading replies", retailer_s - pair.searching_s, whole),
            ("of it searching", pair.searching_s, whole),
        )
    ]
