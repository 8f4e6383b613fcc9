"""`peakshave run`: the whole negotiation on this machine."""

import contextlib
import gc
import importlib
from pathlib import Path
from typing import Literal

import click

from peakshave.cli import negotiating, networking, options
from retailer_agent.search.options import SearchOptions
from shared.mqtt.address import BrokerAddress
from shared.mqtt.emulation import Network
from shared.protocol.topics import Topics
from shared.rounds.timeouts import Patience


@click.command(
    "run",
    context_settings={"show_default": True},
    short_help="Negotiate a day's prices, all on this machine.",
)
@click.argument("source", metavar="[SCENARIO]", default="neighbourhood")
@negotiating.out_option
@negotiating.figures_option
@click.option("--meters", type=options.COUNT, help="The size of a generated scenario.")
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
@options.broker_options(required=False)
@options.connections_option
@options.qos_option
@networking.network_options
@options.patience_options
@options.config_option
@options.log_options("warning")
def command(
    source: str,
    out: Path | None,
    figures: bool,
    meters: int | None,
    search: SearchOptions,
    max_seconds: float | None,
    transport: Literal["mqtt", "direct"],
    concentrators: int | None,
    downstream: Literal["mqtt", "direct"] | None,
    address: BrokerAddress | None,
    topics: Topics,
    connections: int | None,
    qos: int,
    network: Network | None,
    patience: Patience,
) -> None:
    """Start a broker, meters and a retailer, and negotiate a day's prices.

    SCENARIO is a .toml or .json file, or one of neighbourhood (the default), paper-example-1,
    paper-example-2 and paper-example-3. Ctrl-C ends the search with the best prices so far.
    """
    # Loading numba and matplotlib makes a great many objects and hardly any garbage.
    gc.set_threshold(50_000)
    from experiments.scenarios.loading import load_scenario
    from experiments.simulation.run import RunSettings, run_scenario
    from shared.runtime.stopping import run_until_stopped

    settings = RunSettings(
        search=search,
        transport=transport,
        broker=address,
        topics=topics,
        connections=connections,
        qos=qos,
        network=network,
        patience=patience,
        max_seconds=max_seconds,
        concentrators=concentrators,
        downstream=downstream,
    )
    scenario = load_scenario(source, meters=meters)
    folder = negotiating.results_folder(out, scenario.name)
    with negotiating.progress_bar() as show:
        record = run_until_stopped(
            lambda stop: run_scenario(
                scenario, settings, stop=stop, on_round=show, meanwhile=_load_report
            )
        )
    negotiating.finish(folder, record, scenario, figures=figures)


def _load_report() -> None:
    """Spend the wait for the meters on the plotting library."""
    with contextlib.suppress(Exception):  # it is met again, and told of, once the result is safe
        importlib.import_module("experiments.report.run_page")
    # Or a full collection would walk the libraries' objects in the middle of a round.
    gc.freeze()
