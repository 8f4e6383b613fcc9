"""`peakshave export`: a run's final prices for other tools."""

import datetime as dt
from pathlib import Path

import click

from peakshave.cli import options, serving


@click.command("export", context_settings={"show_default": True})
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--format",
    "shape",
    type=click.Choice(["openadr", "evcc", "evcc-feedin", "emhass", "csv"], case_sensitive=False),
    default="csv",
    help="openadr is an OpenADR 3.1 event.",
)
@click.option(
    "--date",
    type=options.DAY,
    help="The day for a run without one, or one day of a --daily folder.",
)
@serving.timezone_option("The zone for a run without one.  [default: UTC]")
@click.option("--program-id", default="peakshave", help="The OpenADR program of the event.")
def command(
    folder: Path, shape: str, date: dt.date | None, timezone: str | None, program_id: str
) -> None:
    """Print the final prices of the run in DIR."""
    from peakshave.export import export_prices

    text, remarks = export_prices(
        folder, shape, date=date, timezone=timezone, program_id=program_id
    )
    for remark in remarks:
        click.echo(remark, err=True)
    click.echo(text, nl=False)
