"""`peakshave backtest`: a range of days, with one report."""

import datetime as dt
from pathlib import Path
from typing import Literal

import click

from peakshave.cli import negotiating, options
from retailer_agent.search.options import SearchOptions


@click.command(
    "backtest",
    context_settings={"show_default": True},
    short_help="Negotiate each day of a range in your data.",
)
@click.argument("source", metavar="SCENARIO")
@click.option("--from", "first", type=options.DAY, help="The first day.")
@click.option("--to", "last", type=options.DAY, help="The last day.")
@click.option(
    "--forecast",
    type=click.Choice(["day", "week"]),
    help="Negotiate on the homes' data of the day or week before, and settle on the day's own.",
)
@negotiating.out_option
@negotiating.search_options
@click.option(
    "--transport",
    type=click.Choice(["direct", "mqtt"]),
    default="direct",
    help="mqtt starts a broker and meters for each day, and gives the same prices.",
)
@options.log_options("error")
def command(
    source: str,
    first: dt.date | None,
    last: dt.date | None,
    forecast: Literal["day", "week"] | None,
    out: Path | None,
    search: SearchOptions,
    transport: Literal["mqtt", "direct"],
) -> None:
    """Negotiate each day of a range, starting from the prices and the homes of the day before.

    Without --from and --to, the range is all that the scenario's data files cover. A day that
    cannot be read is named in the report. Ctrl-C reports the days finished so far.
    """
    from experiments.simulation.settings import RunSettings
    from experiments.studies.backtest.days import ScenarioDays
    from experiments.studies.backtest.output import day_line, summary, write_backtest
    from experiments.studies.backtest.running import run_backtest
    from shared.runtime.stopping import run_until_stopped

    days = ScenarioDays(source, first, last, forecast)
    settings = RunSettings(search=search, transport=transport)
    folder = negotiating.results_folder(out, f"{days.name}-backtest")
    backtest = run_until_stopped(
        lambda stop: run_backtest(
            days,
            settings,
            folder,
            stop=stop,
            on_day=lambda date, so_far: click.echo(day_line(date, so_far), err=True),
        )
    )
    report = write_backtest(folder, backtest, negotiating.repeat_command())
    click.echo(f"{summary(backtest)}\nResults: {folder}\nReport: {report}")
    if backtest.failure:
        raise backtest.failure
