"""`peakshave run`: the whole negotiation on this machine."""

import contextlib
import gc
import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from peakshave.cli import negotiating, networking, options
from retailer_agent.search.options import SearchOptions
from shared.mqtt.address import BrokerAddress
from shared.mqtt.emulation import Network
from shared.protocol.topics import Topics
from shared.rounds.rules import RoundRules

if TYPE_CHECKING:
    from retailer_agent.rounds import Progress


@click.command(
    "run",
    context_settings={"show_default": True},
    short_help="Negotiate a day's prices, all on this machine.",
)
@click.argument("source", metavar="[SCENARIO]", default="neighbourhood")
@negotiating.out_option
@negotiating.figures_option
@click.option("--meters", type=options.COUNT, help="The size of a generated scenario.")
@click.option(
    "--set",
    "changes",
    metavar="KEY=VALUE",
    multiple=True,
    help="Change a value of the scenario, as generate.season=summer. Repeat it for more.",
)
@negotiating.search_options
@negotiating.max_seconds_option
@click.option(
    "--transport",
    type=click.Choice(["mqtt", "direct"]),
    default="mqtt",
    help="direct skips the network, and gives the same prices.",
)
@click.option(
    "--concentrators", type=options.COUNT, help="Put the homes behind this many concentrators."
)
@click.option(
    "--downstream",
    type=click.Choice(["mqtt", "direct"]),
    help="direct simulates the homes inside their concentrators, with no MQTT hop per home."
    "  [default: mqtt up to 10,000 homes]",
)
@click.option(
    "--panel",
    type=options.COUNT,
    metavar="HOMES",
    help="Search on this many homes; all of them answer the published prices."
    "  [default: a few thousand, from 20,000 homes simulated in concentrators or directly]",
)
@options.broker_options(required=False)
@options.connections_option
@options.qos_option
@options.compact_option
@networking.network_options
@options.rules_options
@click.option("--watch", is_flag=True, help="Serve a live page of the negotiation on loopback.")
@click.option(
    "--watch-port", type=click.IntRange(0, 65535), default=0, help="Its port; 0 takes a free one."
)
@options.config_option
@options.log_options("warning")
def command(
    source: str,
    out: Path | None,
    figures: bool,
    meters: int | None,
    changes: tuple[str, ...],
    search: SearchOptions,
    max_seconds: float | None,
    transport: Literal["mqtt", "direct"],
    concentrators: int | None,
    downstream: Literal["mqtt", "direct"] | None,
    panel: int | None,
    address: BrokerAddress | None,
    topics: Topics,
    connections: int | None,
    qos: int,
    compact: bool,
    network: Network | None,
    rules: RoundRules,
    watch: bool,
    watch_port: int,
) -> None:
    """Start a broker, meters and a retailer, and negotiate a day's prices.

    SCENARIO is a .toml or .json file, or one of suburb, neighbourhood (the default),
    paper-example-1, paper-example-2 and paper-example-3. Ctrl-C ends the search with the best
    prices so far.
    """
    # Loading numba and matplotlib makes a great many objects and hardly any garbage.
    gc.set_threshold(50_000)
    from experiments.scenarios.loading import load_scenario
    from experiments.scenarios.overrides import parse_override
    from experiments.simulation.run import run_scenario
    from experiments.simulation.settings import RunSettings
    from shared.runtime.stopping import run_until_stopped

    settings = RunSettings(
        search=search,
        transport=transport,
        broker=address,
        topics=topics,
        connections=connections,
        qos=qos,
        compact=compact,
        network=network,
        rules=rules,
        max_seconds=max_seconds,
        concentrators=concentrators,
        downstream=downstream,
        panel=panel,
    )
    scenario = load_scenario(source, meters=meters, overrides=dict(map(parse_override, changes)))
    folder = negotiating.results_folder(out, scenario.name)
    with contextlib.ExitStack() as stack:
        page = None
        if watch:
            from peakshave.watch.local_run import watching_run

            watching = watching_run(scenario.name, scenario.ids, watch_port, click.echo)
            page = stack.enter_context(watching)

        def show_round(progress: "Progress") -> None:
            display.show_round(progress)
            if page is not None:
                page.on_round(progress)

        with contextlib.closing(negotiating.ProgressDisplay("Starting")) as display:
            record = run_until_stopped(
                lambda stop: run_scenario(
                    scenario,
                    settings,
                    stop=stop,
                    on_round=show_round,
                    on_step=display.show_step,
                    meanwhile=_load_report,
                )
            )
        if page is not None:
            page.finish()
        negotiating.finish(folder, record, scenario, figures=figures)


def _load_report() -> None:
    """Spend the wait for the meters on the plotting library."""
    with contextlib.suppress(Exception):  # it is met again, and told of, once the result is safe
        importlib.import_module("experiments.report.run_page")
    # Or a full collection would walk the libraries' objects in the middle of a round.
    gc.freeze()
