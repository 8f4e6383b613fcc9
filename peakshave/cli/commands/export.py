"""`peakshave export`: a run's final prices for other tools."""

import datetime as dt
import json
from pathlib import Path

import click

from peakshave.cli import serving
from shared.errors import InputError
from shared.protocol import price_formats
from shared.schema import quoted


@click.command("export", context_settings={"show_default": True})
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--format",
    "shape",
    type=click.Choice(["openadr", "evcc", "emhass", "csv"], case_sensitive=False),
    default="csv",
    help="openadr is an OpenADR 3.1 event.",
)
@click.option(
    "--date",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="The day for a run without one, or one day of a --daily folder.",
)
@serving.timezone_option("The zone for a run without one.  [default: UTC]")
@click.option("--program-id", default="peakshave", help="The OpenADR program of the event.")
def command(
    folder: Path, shape: str, date: dt.datetime | None, timezone: str | None, program_id: str
) -> None:
    """Print the final prices of the run in DIR."""
    from peakshave.export import read_tariff

    if not price_formats.PROGRAM_ID.fullmatch(program_id):
        raise InputError(
            f"--program-id is {quoted(program_id)}; use 1 to 128 letters, digits, _ and -"
        )
    tariff, notes = read_tariff(folder, date.date() if date else None, timezone)
    if shape == "openadr" and not price_formats.CURRENCY_CODE.fullmatch(tariff.currency):
        notes.append(f"the currency {quoted(tariff.currency)} is no ISO 4217 code, such as GBP")
    for note in notes:
        click.echo(f"note: {note}", err=True)
    if shape == "csv":
        click.echo(price_formats.csv_table(tariff), nl=False)
    elif shape == "openadr":
        click.echo(json.dumps(price_formats.openadr_event(tariff, program_id), indent=2))
    elif shape == "evcc":
        click.echo(json.dumps(price_formats.evcc_rates(tariff), indent=2))
    else:
        click.echo(json.dumps(price_formats.emhass_forecast(tariff), indent=2))
