"""`peakshave concentrator`: adds up a group of meters and answers for them, until stopped."""

from typing import Any

import click

from peakshave.cli import options, serving
from peakshave.services.serving import serve_until_stopped
from shared.monitoring import MetricsAddress

_DOWNSTREAM = "downstream_"


@click.command(
    "concentrator",
    context_settings=options.AGENT,
    short_help="Answer the retailer for a group of meters.",
)
@click.option("--id", "uid", required=True, metavar="ID", help="Its name upstream, as a meter's.")
@click.option("--meters", type=options.COUNT, required=True, help="How many homes to expect.")
@click.option(
    "--min-meters",
    type=options.COUNT,
    help="Withhold a sum of fewer homes.  [default: 2, or 1 with --meters 1]",
)
@options.broker_options()
@click.option("--downstream-broker", metavar="URL", help="The meters' broker.  [default: --broker]")
@click.option("--downstream-prefix", help="The meters' --prefix.  [default: PREFIX/ID]")
@click.option("--downstream-username", help="The login on the meters' side.")
@click.option("--downstream-password-file", type=options.FILE, help="Holds that login's password.")
@click.option("--downstream-ca-file", type=options.FILE, help="--ca-file on the meters' side.")
@click.option("--downstream-cert-file", type=options.FILE, help="--cert-file on the meters' side.")
@click.option("--downstream-key-file", type=options.FILE, help="--key-file on the meters' side.")
@options.qos_option
@options.compact_option
@options.rules_options
@serving.metrics_options
@options.config_option
@options.log_options()
def command(metrics: MetricsAddress | None, **values: Any) -> None:
    """Answer the retailer with the sum of a group of meters, until stopped.

    Start its meters with --prefix PREFIX/ID. Without --downstream-broker, the meters' side uses
    the same login and certificates unless it is given its own.
    """
    from peakshave.services import concentrator

    below = [name for name in values if name.startswith(_DOWNSTREAM)]
    side = concentrator.MetersSide(**{n.removeprefix(_DOWNSTREAM): values.pop(n) for n in below})
    settings = concentrator.ConcentratorSettings(downstream=side, **values)
    serve_until_stopped(concentrator.concentrator_service(settings), metrics)
