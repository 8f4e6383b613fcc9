"""`peakshave broker`: a broker alone, until stopped."""

import asyncio
import contextlib
from pathlib import Path

import click

from peakshave.cli import options
from shared.errors import InputError


@click.command("broker", context_settings=options.AGENT, short_help="Run an MQTT broker.")
@click.option("--port", type=click.IntRange(0, 65535), help="0 picks a free one.  [default: 1883]")
@click.option("--host", metavar="ADDRESS", help="Where to listen.  [default: 127.0.0.1]")
@click.option(
    "--provisioned",
    type=options.FOLDER,
    help="Serve what `peakshave provision` wrote here, with its TLS, logins, address and port.",
)
@click.option(
    "--allow-anonymous",
    is_flag=True,
    allow_from_autoenv=False,
    help="Listen beyond loopback without logins, so that anyone can set prices and read demand.",
)
@options.config_option
@options.log_options()
def command(
    port: int | None, host: str | None, provisioned: Path | None, allow_anonymous: bool
) -> None:
    """Run an MQTT broker until stopped, and print its URL once it is ready."""
    from broker.service import serve_anonymous, serve_provisioned
    from shared.runtime.stopping import Stopped, run_until_stopped, unless_stopped

    if provisioned is not None and (port is not None or host is not None):
        raise InputError(
            f"{provisioned}: its mosquitto.conf sets the address and port;"
            " leave out --host and --port"
        )

    async def serve(stop: asyncio.Event) -> None:
        if provisioned is None:
            place = host or "127.0.0.1", 1883 if port is None else port
            service = serve_anonymous(*place, allow_anonymous=allow_anonymous, announce=click.echo)
        else:
            service = serve_provisioned(
                provisioned, allow_anonymous=allow_anonymous, announce=click.echo
            )
        await unless_stopped(service, stop)

    with contextlib.suppress(Stopped):
        run_until_stopped(serve)
