"""`peakshave provision`: credentials and bundles for a deployed grid."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from peakshave.cli import options
from shared.errors import InputError

if TYPE_CHECKING:
    from broker.provision import Provisioned


@click.command("provision", short_help="Set up TLS, logins and bundles for a deployment.")
@click.argument("source", metavar="[SCENARIO]", required=False)
@click.option("--out", type=options.FOLDER, required=True, help="The grid's folder, new or not.")
@click.option(
    "--host",
    "hosts",
    multiple=True,
    metavar="NAME",
    help="The broker's name or address; repeatable, and bundles use the first."
    "  [default: localhost]",
)
@click.option("--port", type=click.IntRange(1, 65535), help="The broker's port.  [default: 8883]")
@click.option("--prefix", help="Put every topic under this one.")
@click.option("--id", "ids", multiple=True, help="A household to add; repeatable.  [default: all]")
@click.option("--concentrator", metavar="ID", help="Put the new meters behind this concentrator.")
@click.option(
    "--revoke", multiple=True, metavar="ID", help="Shut a meter or concentrator out; repeatable."
)
@click.option(
    "--renew",
    multiple=True,
    type=click.Choice(["retailer", "operator", "probe"]),
    help="Replace these credentials.",
)
def command(
    source: str | None,
    out: Path,
    hosts: tuple[str, ...],
    port: int | None,
    prefix: str | None,
    ids: tuple[str, ...],
    concentrator: str | None,
    revoke: tuple[str, ...],
    renew: tuple[str, ...],
) -> None:
    """Write a secured broker's files, and a bundle for the retailer and for each meter.

    Run it again on the same folder to add meters, update their households or revoke them.
    Credentials already issued stay valid, and a revoked meter returns only if --id names it.
    """
    from broker.provision import ProvisionRequest, provision
    from experiments.scenarios.deployment import deployment_of

    if source is None and (ids or concentrator or not (revoke or renew)):
        raise InputError("name a SCENARIO to take households from, or use --revoke or --renew")
    request = replace(
        ProvisionRequest() if source is None else deployment_of(source, ids),
        hosts=hosts,
        port=port,
        prefix=prefix,
        concentrator=concentrator,
        revoke=revoke,
        renew=renew,
    )
    outcome, retailer = provision(out, request), request.retailer
    _report(out, outcome, revoke, renew)
    if request.price_file and not outcome.retailer_differs:
        click.echo(
            f"The retailer reads each day's wholesale prices from {request.price_file.name}, beside"
            " its scenario.json. Keep that file up to date on its machine."
        )
    if outcome.created and retailer and "timezone" not in retailer["horizon"]:
        click.echo(
            "The retailer's service runs daily, so it needs a line such as"
            f' timezone = "Europe/London" in {out / "retailer" / "retailer.toml"}'
        )


def _report(
    out: Path, outcome: "Provisioned", revoked: tuple[str, ...], renewed: tuple[str, ...]
) -> None:
    from shared.rounds.roster import some_of

    grid = outcome.grid
    active = grid.active()
    meters = sum(member.role == "meter" for member in active.values())
    cut_off = [uid for uid, m in active.items() if m.concentrator and m.concentrator not in active]
    click.echo(f"Grid {out} at {grid.url}: meters {meters}, concentrators {len(active) - meters}")
    for label, ids in (
        ("Revoked", revoked),
        ("Added", outcome.added),
        ("Renewed", renewed),
        ("Still revoked, unless named with --id", set(outcome.still_revoked) - set(revoked)),
        ("Behind a revoked concentrator", cut_off),
    ):
        if ids:
            click.echo(f"{label}: {some_of(ids)}")
    if outcome.retailer_differs:
        click.echo(
            f"Kept {out / 'retailer' / 'scenario.json'}, which differs from this scenario;"
            " to replace it, delete it and run this again."
        )
    if not outcome.created:
        click.echo(
            "A broker serving this folder follows by itself. For one installed from its bundle,"
            " copy the bundle again and run: sudo sh install.sh --settings"
        )
        return
    if grid.on_loopback:
        click.echo("Only this machine can connect. For others, provision a new folder with --host.")
    click.echo(f"Start the broker: peakshave broker --provisioned {shlex.quote(str(out))}")
    click.echo(f"Install a meter: copy {out / 'meters' / 'ID'} to it and run: sudo sh install.sh")
