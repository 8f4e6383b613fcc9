"""`peakshave meter`: households' meters, until stopped."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from peakshave.cli import options, serving
from shared.errors import InputError
from shared.monitoring import MetricsAddress
from shared.mqtt.address import BrokerAddress, Credentials, find_password
from shared.protocol.topics import Topics

if TYPE_CHECKING:
    from meter_agent.home.outlet import HomeSettings


def _home_values(
    home_broker: str | None,
    home_username: str | None,
    home_password_file: Path | None,
    home_ca_file: Path | None,
    evcc: bool,
    emhass: bool,
    home_assistant: bool,
    discovery_prefix: str,
) -> dict[str, Any]:
    from meter_agent.home.outlet import HomeSettings

    if home_broker is None and (home_username or home_password_file or home_ca_file):
        raise InputError("a login for the home's broker is given without it; add --home-broker")
    password = find_password(home_password_file, "PEAKSHAVE_HOME_PASSWORD")
    credentials = Credentials(home_username, password, home_ca_file)
    broker = None if home_broker is None else BrokerAddress.parse(home_broker, credentials)
    prefix = Topics(discovery_prefix or "homeassistant").prefix if home_assistant else None
    return {"home": HomeSettings(broker=broker, evcc=evcc, emhass=emhass, home_assistant=prefix)}


_home_options = options.option_group(
    _home_values,
    click.option(
        "--home-broker", metavar="URL", help="Talk to the home here, not at the grid's broker."
    ),
    click.option("--home-username", help="The login at the home's broker."),
    click.option("--home-password-file", type=options.FILE, help="Holds its password."),
    click.option("--home-ca-file", type=options.FILE, help="The CA of the home's broker."),
    click.option("--evcc", is_flag=True, help="Also publish the prices as an evcc tariff."),
    click.option("--emhass", is_flag=True, help="Also publish the prices for EMHASS."),
    click.option("--home-assistant", is_flag=True, help="Announce the devices to Home Assistant."),
    click.option("--discovery-prefix", default="homeassistant", help="As set in Home Assistant."),
)


@click.command(
    "meter", context_settings=options.AGENT, short_help="Run households' meters at a broker."
)
@click.argument("source", metavar="SCENARIO")
@click.option(
    "--id",
    "ids",
    multiple=True,
    envvar="PEAKSHAVE_ID",
    help="A household to run; repeatable.  [default: all]",
)
@options.broker_options()
@click.option(
    "--state-dir", type=options.FOLDER, metavar="DIR", help="Keep prices and schedules here."
)
@serving.timezone_option("For prices without a date.  [default: the scenario's, or UTC]")
@_home_options
@serving.metrics_options
@options.connections_option
@options.qos_option
@options.config_option
@options.log_options()
def command(
    source: str,
    ids: tuple[str, ...],
    address: BrokerAddress,
    topics: Topics,
    state_dir: Path | None,
    timezone: str | None,
    home: "HomeSettings",
    metrics: MetricsAddress | None,
    connections: int | None,
    qos: int,
) -> None:
    """Answer the retailer for the scenario's households, and publish their set points.

    It runs until stopped, and starts with or without a broker. It reads SCENARIO again when that
    changes, and on SIGHUP.
    """
    from peakshave.services.meter import run_meter

    run_meter(
        source,
        ids,
        address=address,
        topics=topics,
        state_dir=state_dir,
        timezone=timezone,
        home=home,
        metrics=metrics,
        connections=connections,
        qos=qos,
    )
