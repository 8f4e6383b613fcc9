"""Example 3 and Fig. 5: how long a negotiation takes over a network, as the meters grow."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from experiments.report.chart import Chart
from experiments.report.numbers import count, duration, number, size
from experiments.report.page import Block, Table
from experiments.scenarios.loading import load_scenario
from experiments.simulation.run import run_scenario
from experiments.simulation.settings import RunSettings
from experiments.studies.paper.claims import Part
from retailer_agent.negotiation import SearchOptions
from retailer_agent.result import Result
from retailer_agent.search.sapc import iteration_count
from shared.errors import NegotiationError
from shared.runtime.stopping import Stopped

TITLE = "Example 3: the time it takes"
_SAMPLED_ROUNDS, _BASELINE_ROUNDS = 20, 8


@dataclass(frozen=True)
class Timing:
    """A whole negotiation, and a sample of Algorithm 2 with one candidate a round."""

    result: Result
    iteration_s: float
    iterations: int

    @property
    def transport_s(self) -> float:
        return sum(each.transport_ms for each in self.result.timing) / 1000


async def time_negotiation(meters: int, stop: asyncio.Event) -> Timing:
    scenario = load_scenario("paper-example-3", meters=meters)

    async def run(search: SearchOptions) -> Result:
        result = (await run_scenario(scenario, RunSettings(search=search), stop=stop)).result
        if stop.is_set():
            raise Stopped("it was interrupted")
        if result.missing_meters:
            raise NegotiationError(
                f"it lost {len(result.missing_meters):,} of {meters:,} meters, so its time"
                " would mislead; run it on an idle machine, or lower --meters"
            )
        return result

    whole = await run(SearchOptions())
    single = SearchOptions("sapc", batch=1, max_rounds=_BASELINE_ROUNDS + _SAMPLED_ROUNDS)
    rounds_ms = [each.total_ms for each in (await run(single)).timing if each.candidates == 1]
    iterations = iteration_count(scenario.market, single)
    return Timing(whole, float(np.median(rounds_ms)) / 1000, iterations)


def example_3(timings: Sequence[Timing]) -> Part:
    last = timings[-1]
    text = (
        "The paper ran Algorithm 2 in MATLAB, on computers across Hong Kong. Here each meter has"
        f" its own MQTT connection to {last.result.settings['broker']}, all on one machine"
        f" ({last.result.versions['machine']}), and the default search puts many candidates in a"
        " round. Each size was run once. The paper gives no parameters for this example, so they"
        " are Example 2’s, with costs scaled to the number of homes. The paper’s times were spent"
        " almost wholly on the Internet, which no message crosses here, so they get no verdict."
    )
    blocks: list[Block] = [text, _figure_5(timings), _projection(timings), _table(timings)]
    gist = (
        f"{count(last.result.meters, 'meter')} take {count(last.result.rounds, 'round')} and"
        f" {duration(last.result.seconds)} on one machine."
    )
    return Part(TITLE, blocks, gist=gist)


def _figure_5(timings: Sequence[Timing]) -> Chart:
    meters = [timing.result.meters for timing in timings]
    with Chart("fig-5", "Fig. 5: time to the final prices", x="Meters", y="Seconds") as chart:
        chart.axes.plot(meters, [t.result.seconds for t in timings], "o-", label="In all")
        chart.axes.plot(meters, [t.transport_s for t in timings], "o--", label="In transport")
        chart.axes.set_ylim(bottom=0)
        chart.whole_numbers("x")
    return chart


def _projection(timings: Sequence[Timing]) -> Chart:
    meters = [timing.result.meters for timing in timings]
    note = (
        f"The projection is the median of {_SAMPLED_ROUNDS} or so measured rounds of one candidate,"
        f" times the {timings[-1].iterations:,} iterations that Algorithm 2 makes by default."
    )
    with Chart(
        "algorithm-2-time", "Beside Algorithm 2", x="Meters", y="Seconds", note=note
    ) as chart:
        axes, projected_s = chart.axes, [t.iterations * t.iteration_s for t in timings]
        axes.semilogy(meters, [t.result.seconds for t in timings], "o-", label="Ours, measured")
        axes.plot(meters, projected_s, "o--", label="Algorithm 2, projected")
        chart.whole_numbers("x")
    return chart


def _table(timings: Sequence[Timing]) -> Table:
    rows = [
        [
            count(t.result.meters, "meter"),
            f"{t.result.rounds:,}",
            f"{t.result.candidates:,}",
            number(t.result.seconds),
            number(t.transport_s),
            f"{sum(t.result.messages.values()):,}",
            size(sum(t.result.bytes.values())),
        ]
        for t in timings
    ]
    header = ["", "Rounds", "Candidates", "Total (s)", "Transport (s)", "Messages", "Payload"]
    return Table(header, rows)
