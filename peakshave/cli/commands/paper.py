"""`peakshave paper`: the paper's examples, beside the paper's numbers."""

from pathlib import Path

import click

from peakshave.cli import negotiating, options


@click.command(
    "paper",
    context_settings={"show_default": True},
    short_help="Reproduce the examples of Qian et al. (2013).",
)
@click.option("--seeds", type=click.IntRange(2, 1000), default=20, help="Draws of Example 2.")
@click.option(
    "--meters",
    type=click.IntRange(1, 1000),
    default=1000,
    help="The most meters in Example 3.",
)
@negotiating.jobs_option
@negotiating.out_option
@negotiating.figures_option
@options.log_options("error")
def command(seeds: int, meters: int, jobs: int | None, out: Path | None, figures: bool) -> None:
    """Run the examples of Qian et al. (2013), and say which numbers reproduce."""
    from experiments.studies.paper.reproduction import paper_page, reproduce, write_claims
    from shared.errors import PeakshaveError

    folder = negotiating.results_folder(out, "paper")
    parts = reproduce(seeds, meters, jobs)
    write_claims(folder / "paper.csv", parts)
    page = paper_page(parts, negotiating.repeat_command())
    page.save(folder / "paper.html")
    if figures:
        page.save_figures(folder / "paper-figures")
    for part in parts:
        if part.claims:
            click.echo(part.title)
            for claim in part.claims:
                click.echo(
                    f"  {claim.verdict:16}{claim.what}: paper {claim.paper}, ours {claim.ours}"
                )
    click.echo(f"Page: {folder / 'paper.html'}")
    if failures := [part.failure for part in parts if part.failure]:
        raise PeakshaveError("; ".join(failures))
