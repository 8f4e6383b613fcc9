"""`peakshave meter`: households' meters, until stopped."""

import asyncio

import click

from peakshave import options
from shared.address import BrokerAddress
from shared.errors import InputError
from shared.schema import quoted
from shared.topics import Topics


@click.command("meter", context_settings=options.AGENT)
@click.argument("source", metavar="SCENARIO")
@click.option("--id", "ids", multiple=True, help="A household to run; repeatable.  [default: all]")
@options.broker_options()
@options.connections_option
@options.qos_option
@options.config_option
@options.log_options()
def command(
    source: str,
    ids: tuple[str, ...],
    address: BrokerAddress,
    topics: Topics,
    connections: int | None,
    qos: int,
) -> None:
    """Answer the retailer for the scenario's households, until stopped."""
    import structlog

    from experiments.scenario import load_scenario
    from meter_agent.host import MeterHost, connection_count
    from meter_agent.meter import Meters
    from shared.children import raise_descriptor_limit
    from shared.stopping import run_until_stopped

    households = load_scenario(source, need_retailer=False).households
    if ids:
        households = [household for household in households if household.id in ids]
        for uid in set(ids) - {household.id for household in households}:
            raise InputError(f"{source}: has no household {quoted(uid)}; check --id")
    meters = Meters(households)
    count = connections or connection_count(len(households), raise_descriptor_limit())

    async def serve(stop: asyncio.Event) -> None:
        async with MeterHost(meters, address, topics, connections=count, qos=qos):
            structlog.get_logger().info("meters started", meters=len(households))
            await stop.wait()

    run_until_stopped(serve)
