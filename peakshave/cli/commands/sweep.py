"""`peakshave sweep`: one scenario over many values and seeds."""

import shlex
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
@click.option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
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
    cluster: str | None,
    out: Path | None,
    figures: bool,
    search: SearchOptions,
) -> None:
    """Vary a scenario's keys over values and seeds, into a CSV file and plots.

    \b
        peakshave sweep neighbourhood --vary generate.car_share=0,0.2,0.4

    Runs skip the network, which changes no price. Ctrl-C keeps those that have finished, and the
    same command with the same --out goes on from there.
    """
    from tqdm import tqdm

    from experiments.studies.sweep.running import SweepRun
    from experiments.studies.sweep.trials import Sweep, Variation

    run = SweepRun(Sweep(source, [Variation.parse(text) for text in texts], seeds, search, meters))
    folder = negotiating.results_folder(out, f"{run.scenario.name}-sweep")
    if earlier := run.resume(folder):
        click.echo(f"{earlier:,} of {len(run.trials):,} runs are finished already.", err=True)
    bar = tqdm(None, "Sweeping", len(run.trials), False, initial=earlier, unit="run", disable=None)
    try:
        with bar:
            run.finish(jobs=jobs, cluster=cluster, on_run=bar.update)
    finally:
        if run.rows:
            from experiments.studies.sweep.page import mean_table

            run.write(folder, negotiating.repeat_command(), figures=figures)
            table = mean_table(run.sweep, run.rows)
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            for cells in table:
                click.echo("  ".join(map(str.rjust, cells, widths)))
            click.echo(f"\nRuns: {folder / 'sweep.csv'}\nPlots: {folder / 'sweep.html'}")
            if len(run.rows) < len(run.trials):
                click.echo(f"To go on, repeat the command with --out {shlex.quote(str(folder))}")
