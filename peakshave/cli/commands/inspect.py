"""`peakshave inspect`: show how a data file is read."""

import datetime as dt
import json
from pathlib import Path
from typing import Any

import click

from peakshave.cli.options import DAY


@click.command(short_help="Show how a data file is read.")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--date",
    type=DAY,
    help="The local day to show.  [default: the file's latest whole day]",
)
@click.option("--timezone", required=True, help="The day's zone, as Europe/London.")
@click.option(
    "--kind", type=click.Choice(["readings", "prices", "sessions"]), help="What the file holds."
)
@click.option(
    "--column", "--value-column", "column", help="The column, home, register or price area to read."
)
@click.option("--time-column", help="The column of times, or two as 'Date,Hour' or 'Start,End'.")
@click.option(
    "--header-row", type=click.IntRange(min=0), help="The header's row, from 1, or 0 if none."
)
@click.option(
    "--blank",
    type=click.Choice(["gap", "zero", "previous"]),
    help="What a blank cell or a missing row means.",
)
@click.option("--unit", help="The values' unit: W, kW, Wh, kWh, or one like EUR/MWh or p/kWh.")
@click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="How to read 01/02/2024.")
@click.option(
    "--stamps", type=click.Choice(["start", "end"]), help="Which end of an interval a time marks."
)
@click.option(
    "--values",
    type=click.Choice(["interval", "cumulative"]),
    help="Whether energy is for each interval or a running total.",
)
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark.")
@click.option("--file-timezone", help="The zone of the file's times, if it is not --timezone.")
@click.option("--sheet", help="The sheet of a workbook.")
@click.option("--encoding", help="The text encoding, if neither Unicode nor Windows-1252.")
@click.option("--json", "as_json", is_flag=True, help="Print every value, as JSON.")
def command(
    file: Path, date: dt.date | None, timezone: str, kind: Any, as_json: bool, **options: Any
) -> None:
    """Show how a file of readings, prices or charging sessions is read.

    Prices come out per kWh, and readings as kWh drawn from the grid, with any export and
    generation beside them. The options after --timezone overrule every guess. Where the file
    leaves something open, one message names those to give.
    """
    from experiments.readers.datafile import DataFile
    from experiments.readers.day_choice import latest_whole_day
    from experiments.readers.options import ReadOptions, Request
    from experiments.readers.summary import as_document, as_text, gaps_line
    from shared.horizon import time_zone

    time_zone(timezone)
    data = DataFile(Request(file, ReadOptions(**options), kind), timezone)
    day = data.day(date or latest_whole_day([data]))
    if as_json:
        click.echo(json.dumps(as_document(day)))
        if day.gaps:
            click.echo(f"warning: {gaps_line(day)}", err=True)
    else:
        click.echo(as_text(day))
