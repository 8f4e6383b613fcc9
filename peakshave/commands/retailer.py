"""`peakshave retailer`: the retailer alone, at a running broker."""

import asyncio
from pathlib import Path

import click

from peakshave import negotiating, options
from retailer_agent.search.options import SearchOptions
from shared.address import BrokerAddress
from shared.patience import Patience
from shared.topics import Topics


@click.command("retailer", context_settings=options.AGENT)
@click.argument("source", metavar="SCENARIO")
@click.option("--meters", type=options.COUNT, required=True, help="How many meters to wait for.")
@click.option(
    "--min-meters", type=options.COUNT, help="The fewest to go on with.  [default: half of them]"
)
@click.option(
    "--wait",
    type=options.POSITIVE,
    default=120.0,
    metavar="SECONDS",
    help="How long to wait for the broker and the meters.",
)
@negotiating.out_option
@negotiating.search_options
@negotiating.max_seconds_option
@options.broker_options()
@options.qos_option
@options.patience_options
@options.config_option
@options.log_options()
def command(
    source: str,
    meters: int,
    min_meters: int | None,
    wait: float,
    out: Path | None,
    search: SearchOptions,
    max_seconds: float | None,
    address: BrokerAddress,
    topics: Topics,
    qos: int,
    patience: Patience,
) -> None:
    """Wait for the meters, negotiate once, and publish the final prices.

    Only the scenario's horizon and retailer tables are read.
    """
    from experiments.scenario import load_scenario
    from retailer_agent.negotiation import Negotiation
    from retailer_agent.result import Record, record_deal
    from retailer_agent.retailer import Limits, Retailer, assemble
    from retailer_agent.summary import summary
    from shared.collector import Collector
    from shared.stopping import run_until_stopped, unless_stopped

    scenario = load_scenario(source, need_households=False)
    folder = negotiating.results_folder(out, scenario.name)
    limits = Limits(max_seconds, min_meters or (meters + 1) // 2)
    negotiation = Negotiation(scenario.market, search)
    facts = {"transport": "mqtt", "max_seconds": max_seconds, "broker": address.url, "qos": qos}

    async def negotiate(stop: asyncio.Event) -> Record:
        async with Collector(address, topics, patience=patience, qos=qos) as collector:
            await unless_stopped(assemble(collector, meters, limits.min_meters, wait), stop)
            retailer = Retailer(negotiation, limits, stop=stop)
            deal = await retailer.negotiate(collector)
            await collector.announce(deal.final)
            return record_deal(deal, collector.traffic, scenario=scenario.name, settings=facts)

    record = run_until_stopped(negotiate)
    click.echo(summary(record.result))
    record.save(folder)
    click.echo(f"Results: {folder}")
