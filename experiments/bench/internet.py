"""The nearest match to the paper's Example 3: 1,000 meters, each 50 ms away and back."""

import asyncio
import itertools
import statistics

from broker.local import LocalBroker
from experiments.bench.latency.rig import simulated_rig
from experiments.bench.measurement import Measurement
from experiments.bench.wire import SCENARIO, TARGET_METERS, negotiate, negotiate_beside_floor
from experiments.scenarios.loading import Scenario, load_scenario
from meter_agent.solver.fleet import Fleet
from retailer_agent.negotiation import Negotiation, SearchOptions
from shared.mqtt.emulation import Network
from shared.protocol.topics import Topics

INTERNET = Network(delay_ms=25)
PAPER_S = 600.0
_SAMPLE_ROUNDS = 30


async def measure(meters: int = TARGET_METERS, max_iterations: int = 200_000) -> list[Measurement]:
    """Algorithm 2 would take hours here, so a few of its rounds are timed and the rest counted."""
    scenario = load_scenario(SCENARIO, meters=meters)
    async with (
        LocalBroker() as broker,
        simulated_rig(scenario.households, broker.address, Topics(), network=INTERNET) as rig,
    ):
        pair = await negotiate_beside_floor(rig, scenario, SearchOptions())
        sample, _ = await negotiate(
            rig, scenario, SearchOptions("sapc", batch=1, max_rounds=_SAMPLE_ROUNDS)
        )
    result = pair.result
    # The first rounds also carry the baseline's candidates.
    rounds_s = [timing.total_ms / 1000 for timing in sample.timing if timing.candidates == 1]
    round_s = statistics.median(rounds_s)
    best = await _best_profits(scenario, result.profit, max_iterations)
    in_paper_time = best[min(len(best), max(1, int(PAPER_S / round_s))) - 1]
    outcome = (
        "to reach the same profit"
        if best[-1] >= result.profit
        else f"to run its course, and still ends {result.profit - best[-1]:,.2f} lower in profit"
    )
    return [
        Measurement(
            f"default search, {meters:,} meters, 50 ms round trip",
            result.seconds,
            "s",
            "Algorithm 2, one price a round (extrapolated)",
            len(best) * round_s,
            "s",
            note=f"The default search was timed whole: {result.rounds} rounds. Algorithm 2 takes"
            f" {len(best):,} rounds {outcome}; they were counted over the direct transport, and"
            f" multiplied by the median of {len(rounds_s)} timed on this network,"
            f" {1000 * round_s:.0f} ms. The paper reports {PAPER_S:g} s for 1,000 users, on other"
            " machines and a real network.",
        ),
        Measurement(
            "its gain in profit over the best flat price",
            result.profit - result.baseline.profit,
            scenario.market.currency,
            f"Algorithm 2's after the paper's {PAPER_S:g} s (extrapolated)",
            in_paper_time - result.baseline.profit,
            scenario.market.currency,
        ),
        Measurement(
            "its mean round",
            result.seconds / result.rounds,
            "s",
            "one bare round on this network",
            pair.bare_s,
            "s",
        ),
    ]


async def _best_profits(scenario: Scenario, enough: float, max_iterations: int) -> list[float]:
    """The best profit of Algorithm 2's chain after each round, until it is `enough`."""
    fleet = Fleet(scenario.households)
    options = SearchOptions("sapc", batch=1, max_iterations=max_iterations)
    negotiation = Negotiation(scenario.market, options)
    while (batch := negotiation.propose()) is not None:
        negotiation.tell(fleet.totals(batch))
        if negotiation.history[-1].best_profit >= enough:
            break
        await asyncio.sleep(0)  # lets Ctrl-C through
    return list(itertools.accumulate(negotiation.chain_profits, max))
