"""`peakshave report`: a run's report again, from its folder."""

from pathlib import Path

import click

from peakshave.cli import negotiating, options


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@negotiating.figures_option
@options.log_options("warning")
def command(folder: Path, figures: bool) -> None:
    """Draw a run's report and CSV files again.

    DIR is the folder that `run` or `retailer` wrote. Nothing else is needed.
    """
    from experiments.report.folder import redraw
    from retailer_agent.result import RESULT_FILE
    from shared.errors import InputError

    if folder.name == RESULT_FILE and folder.is_file():
        folder = folder.parent
    if not (folder / RESULT_FILE).is_file():
        raise InputError(f"{folder}: holds no {RESULT_FILE}; give the folder that a run wrote")
    click.echo(f"Report: {redraw(folder, figures=figures)}")
