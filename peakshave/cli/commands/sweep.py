"""`peakshave sweep`: one scenario over many values and seeds."""

from pathlib import Path

import click

from peakshave.cli import negotiating, options
from retailer_agent.search.options import SearchOptions


@click.command(
    "sweep",
    context_settings={"show_default": True},
    short_help="Vary a scenario's keys, and plot the outcomes.",
)
@click.argument("source", metavar="[SCENARIO]", default="neighbourhood")
@click.option(
    "--vary",
    "texts",
    metavar="KEY=V1,V2,…",
    multiple=True,
    required=True,
    help="A dotted key of the scenario, and its values. Repeat it for every combination.",
)
@click.option("--seeds", type=options.COUNT, default=3, help="Runs for each combination.")
@click.option("--meters", type=options.COUNT, help="The size of a generated scenario.")
@negotiating.jobs_option
@negotiating.out_option
@negotiating.figures_option
@negotiating.search_options
@options.log_options("warning")
def command(
    source: str,
    texts: tuple[str, ...],
    seeds: int,
    meters: int | None,
    jobs: int | None,
    out: Path | None,
    figures: bool,
    search: SearchOptions,
) -> None:
    """Vary a scenario's keys over values and seeds, into a CSV file and plots.

    \b
        peakshave sweep neighbourhood --vary generate.car_share=0,0.2,0.4

    Runs skip the network, which changes no price. Ctrl-C keeps those that have finished.
    """
    from tqdm import tqdm

    from experiments.scenarios.loading import load_scenario
    from experiments.studies.sweep.running import Row, Sweep, Variation, run_trials

    sweep = Sweep(source, [Variation.parse(text) for text in texts], seeds, search, meters)
    scenario = load_scenario(source, meters=meters)
    trials = sweep.trials()
    folder = negotiating.results_folder(out, f"{scenario.name}-sweep")
    rows: list[Row] = []
    finished = run_trials(trials, jobs)
    try:
        for row in tqdm(finished, "Sweeping", len(trials), leave=False, unit="run", disable=None):
            rows.append(row)
    finally:
        finished.close()
        if rows:
            sweep.write_csv(folder / "sweep.csv", rows)
            from experiments.studies.sweep.page import mean_table, sweep_page

            page = sweep_page(sweep, rows, scenario, negotiating.repeat_command())
            page.save(folder / "sweep.html")
            if figures:
                page.save_figures(folder / "sweep-figures")
            table = mean_table(sweep, rows)
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            for cells in table:
                click.echo("  ".join(map(str.rjust, cells, widths)))
            click.echo(f"\nRuns: {folder / 'sweep.csv'}\nPlots: {folder / 'sweep.html'}")
