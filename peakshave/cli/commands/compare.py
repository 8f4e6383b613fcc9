"""`peakshave compare`: tariffs side by side on a scenario's homes."""

import contextlib
import json
from pathlib import Path

import click

from peakshave.cli import negotiating, options
from retailer_agent.search.options import SearchOptions


@click.command(
    "compare",
    context_settings={"show_default": True},
    short_help="Set tariffs side by side, yours among them.",
)
@click.argument("source", metavar="[SCENARIO]", default="suburb")
@click.option(
    "--tariff",
    "texts",
    metavar="NAME=P1,P2,…",
    multiple=True,
    help="A tariff of yours: a price per kWh for each slot, one flat price, or NAME=FILE."
    " Repeatable.",
)
@click.option(
    "--read",
    "reading",
    metavar="KEY=VALUE",
    multiple=True,
    help="How to read price files, with the keys of [prices], as unit=EUR/MWh. Repeatable.",
)
@click.option(
    "--json", "as_json", is_flag=True, help="Print JSON, and write files only with --out."
)
@click.option("--meters", type=options.COUNT, help="The size of a generated scenario.")
@click.option(
    "--most-homes",
    type=options.COUNT,
    default=2000,
    help="Of more homes, solve a sample of this many and scale it up.",
)
@negotiating.out_option
@negotiating.figures_option
@negotiating.search_options
@options.log_options("warning")
def command(
    source: str,
    texts: tuple[str, ...],
    reading: tuple[str, ...],
    as_json: bool,
    meters: int | None,
    most_homes: int,
    out: Path | None,
    figures: bool,
    search: SearchOptions,
) -> None:
    """Compare your tariffs with a flat, a two-rate, a spot and the negotiated one.

    \b
        peakshave compare suburb --tariff flat=0.24 --tariff agile=prices.csv

    Each tariff is also tried with noisy prices, and with homes that do not do as asked. Direct
    control of the devices stands beside them as a yardstick.
    """
    from experiments.scenarios.loading import load_scenario
    from experiments.studies.compare.own_tariffs import from_options
    from experiments.studies.compare.running import compare

    tariffs = from_options(texts, reading)
    scenario = load_scenario(source, meters=meters)
    wants_files = out is not None or figures or not as_json
    folder = negotiating.results_folder(out, f"{scenario.name}-compare") if wants_files else None
    with contextlib.closing(negotiating.ProgressDisplay("Starting")) as display:
        comparison = compare(
            scenario,
            tariffs,
            options=search,
            most_homes=most_homes,
            on_step=display.show_step,
        )
    click.echo(json.dumps(comparison.as_json()) if as_json else comparison)
    if folder is not None:
        page = comparison.save(folder, command=negotiating.repeat_command(), figures=figures)
        click.echo(f"\nPage: {page}", err=as_json)
