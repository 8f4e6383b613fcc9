"""`peakshave init`: a commented scenario from data files and, on request, its report."""

import datetime as dt
import shlex
from pathlib import Path

import click

from peakshave.cli import negotiating, options
from shared.errors import InputError


@click.command("init", short_help="Write a scenario from your own data files.")
@click.argument("scenario", type=options.FILE, default="scenario.toml")
@click.option(
    "--readings",
    metavar="FILE",
    multiple=True,
    help="A meter export of one home or many. Repeat it, or quote a pattern like 'homes/*.csv'.",
)
@click.option("--prices", metavar="FILE", help="Wholesale prices.")
@click.option("--sessions", metavar="FILE", help="A list of cars' charging sessions.")
@click.option("--timezone", required=True, help="The homes' zone, as Europe/London.")
@click.option(
    "--date",
    type=options.DAY,
    help="The day to price.  [default: the latest that the files share]",
)
@click.option(
    "--flat-price",
    type=click.FloatRange(min=1e-6, max=1e6),
    help="What homes pay for a kWh today, with fees and VAT, as 0.32.  [default: a guess]",
)
@click.option(
    "--set",
    "settings",
    metavar="TABLE.KEY=VALUE",
    multiple=True,
    help="Any key of the scenario, as flexibility.car_share=0.3, or any option of `inspect`, as"
    " prices.unit=GBP/MWh or readings.time_column=Start.",
)
@click.option("--force", is_flag=True, help="Replace SCENARIO if it exists.")
@click.option("--run", "then_run", is_flag=True, help="Go on to run it and write the report.")
@negotiating.out_option
def command(
    scenario: Path,
    readings: tuple[str, ...],
    prices: str | None,
    sessions: str | None,
    timezone: str,
    date: dt.date | None,
    flat_price: float | None,
    settings: tuple[str, ...],
    force: bool,
    then_run: bool,
    out: Path | None,
) -> None:
    """Write a commented scenario from meter readings, prices and charging sessions.

    SCENARIO is the file to write; the default is scenario.toml.
    """
    from experiments.scenarios.starter.drafting import draft_scenario, parse_settings
    from experiments.scenarios.starter.toml_text import scenario_text
    from shared.runtime.logs import LogSettings, configure_logging
    from shared.storage.files import write_atomically

    if not (readings or prices or sessions):
        raise InputError("give a file to start from: --readings, --prices or --sessions")
    if out and not then_run:
        raise InputError("--out is for the results of --run; name the scenario as SCENARIO")
    if scenario.suffix.lower() != ".toml":
        raise InputError(f"{scenario}: the scenario's name must end in .toml")
    if scenario.exists() and not force:
        raise InputError(f"{scenario}: exists already; give another name, or --force to replace it")
    files = {
        "readings": list(readings),
        "prices": [prices] if prices else [],
        "sessions": [sessions] if sessions else [],
    }
    # The list of assumptions below says all that a warning would.
    configure_logging(LogSettings("error"))
    tables = parse_settings(settings)
    if flat_price is not None:
        tables.setdefault("retailer", {})["revenue_neutral_to"] = flat_price
    document, assumed, warnings = draft_scenario(files, timezone, date, tables, str(scenario))
    write_atomically(scenario, scenario_text(document, scenario.parent).encode())
    click.echo(f"Wrote {scenario} for {document['horizon']['date']}. It assumes:")
    click.echo("".join(f"- {line}\n" for line in assumed))
    for warning in warnings:
        click.echo(f"warning: {warning}\n", err=True)
    if not then_run:
        click.echo(f"Next: peakshave run {shlex.quote(str(scenario))}")
        return
    from peakshave.cli.commands import run

    arguments = [*([f"--out={out}"] if out else []), "--", str(scenario)]
    run.command.main(arguments, "peakshave run", standalone_mode=False)
