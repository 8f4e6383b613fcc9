"""`peakshave watch`: a live page of a grid, until stopped."""

import contextlib

import click

from peakshave.cli import options
from shared.mqtt.address import BrokerAddress
from shared.protocol.topics import Topics


@click.command("watch", context_settings=options.AGENT, short_help="Serve a live page of a grid.")
@options.broker_options()
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8390, help="The page's; 0 picks a free one."
)
@click.option(
    "--host",
    metavar="ADDRESS",
    default="127.0.0.1",
    allow_from_autoenv=False,
    help="Where the page listens. It has no login.",
)
@options.config_option
@options.log_options()
def command(address: BrokerAddress, topics: Topics, port: int, host: str) -> None:
    """Show rounds, prices, load, meters and the next deadline in a browser, and print the URL.

    It only reads, and works with the operator's login: --config grid/operator/operator.toml.
    """
    from peakshave.watch.at_broker import watch_broker
    from shared.runtime.stopping import Stopped, run_until_stopped, unless_stopped

    with contextlib.suppress(Stopped):
        run_until_stopped(
            lambda stop: unless_stopped(watch_broker(address, topics, host, port, click.echo), stop)
        )
