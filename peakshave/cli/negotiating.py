"""What the commands that negotiate have in common: search options, progress and the ending."""

import contextlib
import datetime as dt
import functools
import gc
import re
import shlex
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import structlog
from click.core import ParameterSource

from peakshave.cli.options import COUNT, FOLDER, POSITIVE, Decorator, option_group
from retailer_agent.search.options import SEARCHES, SearchOptions
from shared.errors import PeakshaveError
from shared.runtime.logs import log_settings

if TYPE_CHECKING:
    from experiments.scenarios.loading import Scenario
    from retailer_agent.result import Record
    from retailer_agent.rounds import Progress


def _search_values(
    search: str,
    seed: int,
    batch: int | None,
    max_rounds: int | None,
    temperature: float | None,
    epsilon: float | None,
    max_iterations: int,
) -> dict[str, Any]:
    return {
        "search": SearchOptions(
            search=search,
            seed=seed,
            batch=batch,
            max_rounds=max_rounds,
            temperature=temperature,
            epsilon=epsilon,
            max_iterations=max_iterations,
        )
    }


_USUAL = SearchOptions()
_LINE_EVERY_S = 10

search_options: Decorator = option_group(
    _search_values,
    click.option(
        "--search",
        type=click.Choice(SEARCHES),
        default=_USUAL.search,
        help="sapc is the paper's Algorithm 2.",
    ),
    click.option("--seed", type=click.IntRange(0, 2**63 - 1), default=0, help="Seeds the search."),
    click.option("--batch", type=COUNT, help="The most candidates that the search asks a round."),
    click.option("--max-rounds", type=COUNT, help="End with the best prices after this many."),
    click.option("--temperature", type=POSITIVE, help="Algorithm 2's T0, in units of profit."),
    click.option("--epsilon", type=POSITIVE, help="Algorithm 2 stops below this temperature."),
    click.option(
        "--max-iterations", type=COUNT, default=_USUAL.max_iterations, help="Caps Algorithm 2."
    ),
)
max_seconds_option: Decorator = click.option(
    "--max-seconds", type=POSITIVE, help="End with the best prices within this time."
)
out_option: Decorator = click.option(
    "--out", type=FOLDER, metavar="DIR", help="Where results go.  [default: results/NAME-TIME]"
)
jobs_option: Decorator = click.option(
    "--jobs", type=COUNT, help="How many runs to make at once.  [default: one per core]"
)
figures_option: Decorator = click.option(
    "--figures", is_flag=True, help="Also write the report's figures as PNG and PDF."
)


def results_folder(out: Path | None, name: str) -> Path:
    """Make the folder before the work, so that a bad path costs no negotiation."""
    from retailer_agent.result import make_folder

    if out is None:
        stem = re.sub(r"[^\w-]+", "-", name)[:60].strip("-")
        out = first = Path("results", f"{stem}-{dt.datetime.now().astimezone():%Y%m%d-%H%M%S}")
        copies = 1
        while out.exists():
            copies += 1
            out = first.with_name(f"{first.name}-{copies}")
        click.get_current_context().call_on_close(functools.partial(_remove_if_empty, out))
    make_folder(out)
    return out


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


class ProgressDisplay:
    """A bar of rounds on a terminal. Elsewhere, and beside a log, a line now and then in a wait."""

    def __init__(self, text: str) -> None:
        self._bar = None
        self._printed = time.monotonic()
        if sys.stderr.isatty() and log_settings().level not in ("debug", "info"):
            from tqdm import tqdm

            self._bar = tqdm(desc=text, bar_format="{desc}", leave=False)

    def show_round(self, progress: "Progress") -> None:
        if (bar := self._bar) is not None:
            bar.bar_format = "{desc} {bar} round {n} of at most {total} [{elapsed}{postfix}]"
            bar.n, bar.total = progress.rounds, progress.expected_rounds
            bar.set_description_str("Negotiating", refresh=False)
            bar.set_postfix_str(f"best profit {progress.best_profit:,.2f}", refresh=False)
            bar.update(0)

    def show_step(self, text: str) -> None:
        if self._bar is not None:
            self._bar.bar_format = "{desc}"
            self._bar.set_description_str(text)
        elif log_settings().level != "warning" or log_settings().format == "json":
            structlog.get_logger().info(text)
        elif time.monotonic() - self._printed >= _LINE_EVERY_S:
            self._printed = time.monotonic()
            click.echo(text, err=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def repeat_command() -> str:
    """The running command as a line to paste, with what a config file or variable set spelt out.

    It has no --out, so that a repeat does not replace the run.
    """
    context = click.get_current_context()
    words = ["peakshave", str(context.command.name)]
    for param in context.command.params:
        name = str(param.name)
        value = context.params.get(name)
        if value is None or name in (
            "out",
            "figures",
            "watch",
            "watch_port",
            "log_level",
            "log_format",
        ):
            continue
        chosen = context.get_parameter_source(name) is not ParameterSource.DEFAULT
        if not isinstance(param, click.Option):
            words.append(f"./{value}" if str(value).startswith("-") else str(value))
        elif param.is_flag:
            words += (param.opts if value else param.secondary_opts)[:1] * chosen
        elif chosen or name in ("search", "seed"):
            for item in value if param.multiple else [value]:
                words += [max(param.opts, key=len), str(item)]
    return shlex.join(words)


def finish(
    folder: Path, record: "Record", scenario: "Scenario | None" = None, *, figures: bool = False
) -> None:
    """Print the summary, and write the results and their report."""
    from experiments.report.folder import terminal_lines, write_results
    from retailer_agent.summary import summary

    # The command is about to end; collections would only walk numba's many objects again.
    gc.freeze()
    try:
        click.echo(summary(record.result))
    finally:  # a closed pipe must not cost the result
        with contextlib.closing(ProgressDisplay("Writing the report")) as display:
            report = write_results(
                folder,
                record,
                scenario,
                command=repeat_command(),
                figures=figures,
                on_step=display.show_step,
            )
    if report is not None:
        for line in terminal_lines(folder):
            click.echo(line)
    click.echo(f"Results: {folder}")
    if report is None:
        raise PeakshaveError(
            f"{folder}: the result is saved, but not its report; `peakshave report` tries again"
        )
    click.echo(f"Report: {report}")
