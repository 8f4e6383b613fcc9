"""`peakshave concentrator`: adds up a group of meters and answers for them, until stopped."""

from pathlib import Path

import click

from peakshave.cli import options, serving
from shared.errors import InputError
from shared.monitoring import MetricsAddress
from shared.mqtt.address import BrokerAddress, Credentials
from shared.protocol.topics import Topics, check_id
from shared.rounds.timeouts import Patience
from shared.storage.files import read_text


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
@options.patience_options
@serving.metrics_options
@options.config_option
@options.log_options()
def command(
    uid: str,
    meters: int,
    min_meters: int | None,
    address: BrokerAddress,
    topics: Topics,
    downstream_broker: str | None,
    downstream_prefix: str | None,
    downstream_username: str | None,
    downstream_password_file: Path | None,
    downstream_ca_file: Path | None,
    downstream_cert_file: Path | None,
    downstream_key_file: Path | None,
    qos: int,
    patience: Patience,
    metrics: MetricsAddress | None,
) -> None:
    """Answer the retailer with the sum of a group of meters, until stopped.

    Start its meters with --prefix PREFIX/ID. Without --downstream-broker, the meters' side uses
    the same login and certificates unless it is given its own.
    """
    from meter_agent.concentrator import FEWEST_HOMES, Concentrator, ConcentratorService, WiredHomes
    from shared.rounds.collector import Collector

    check_id(uid, "--id")
    fewest = min_meters or min(meters, FEWEST_HOMES)
    if fewest > meters:
        raise InputError(f"--min-meters {fewest} is above --meters {meters}; lower it")
    # Another broker is never sent the password that was meant for this one.
    usual = address.credentials if downstream_broker is None else Credentials()
    password = usual.password
    if downstream_password_file is not None:
        password = read_text(downstream_password_file, max_bytes=2**16).rstrip("\n")
    credentials = Credentials(
        downstream_username or usual.username,
        password,
        downstream_ca_file or usual.ca_file,
        downstream_cert_file or usual.cert_file,
        downstream_key_file or usual.key_file,
    )
    below = BrokerAddress.parse(downstream_broker or address.url, credentials)
    below_topics = Topics(topics.under(uid) if downstream_prefix is None else downstream_prefix)
    if below_topics == topics and set(below.nodes) & set(address.nodes):
        raise InputError(
            "--downstream-prefix is the same as --prefix on the same broker, so the concentrator"
            " would ask itself; leave it out, or give another --downstream-broker"
        )

    collector = Collector(below, below_topics, patience=patience, qos=qos)
    homes = WiredHomes(collector, meters, fewest)
    agent = Concentrator(uid, homes, address, topics, qos=qos)
    serving.serve_until_stopped(ConcentratorService(agent, collector), metrics)
