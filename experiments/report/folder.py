"""A run's folder: the record first, then all that is made from it."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import structlog

from experiments.report import cautions
from experiments.report.context import CONTEXT_FILE, Context, load_context
from experiments.report.crowd import SAMPLE_HOMES, Crowd, connected, crowd_of_run, sample
from experiments.report.households import Households, describe
from experiments.report.stress import stress
from experiments.report.tables import remove_tables, write_tables
from experiments.scenarios.loading import Scenario
from experiments.simulation.responders import Responders
from retailer_agent.result import (
    LATENCIES_FILE,
    RESULT_FILE,
    Record,
    Result,
    load_record,
    load_result,
)
from shared.errors import PeakshaveError, StorageError
from shared.rounds.timing import Latencies

log = structlog.get_logger()

REPORT_FILE, FIGURES_FOLDER = "report.html", "figures"
# Every chart's name, so that a later run removes these files and none of the user's.
_FIGURE = re.compile(
    r"(load|stress|prices|bills|payoffs|profit|temperature|time|latency"
    r"|(load|home(-\d)?)-(baseline|negotiated|store-\d))\.(png|pdf)"
)
# Of more homes the report solves a sample, so that it takes only seconds. A slope, and the
# devices that come with it, make a home about ten times dearer to solve.
MOST_HOMES = 10_000
_MOST_HOMES_WITH_SLOPE, _SAMPLE_HOMES_WITH_SLOPE = 2_000, 1_000
_MOST_VALUES = 1_000_000  # homes times slots


def write_results(
    folder: Path,
    record: Record,
    scenario: Scenario | None = None,
    *,
    responders: Responders | None = None,
    command: str = "",
    figures: bool = False,
    on_step: Callable[[str], None] = lambda step: None,
) -> Path | None:
    """Save the record, then the CSV files and the report, whose path is returned.

    Once the record is safe nothing is raised: a failure is logged, and None returned.
    """
    held_a_run = (folder / RESULT_FILE).exists()
    record.save(folder)
    try:
        if held_a_run:
            _remove_earlier_report(folder)
        context = _context(record.result, scenario, responders, command, on_step)
        context.save(folder)
        on_step("Drawing the report")
        return _draw(folder, record, context, figures)
    except Exception as error:
        log.warning("the report could not be drawn", cause=f"{type(error).__name__}: {error}")
        return None


def redraw(folder: Path, *, figures: bool = False) -> Path:
    """Write the CSV files and the report again, from what the folder holds."""
    record = load_record(folder)
    result, latencies = record.result, record.latencies
    meters = latencies.rows["meter"]
    named = ((meters >= 0) & (meters < len(latencies.meters))).all()
    mixed = len(meters) and not (named and latencies.percentiles() == result.latency_ms)
    if mixed:
        log.warning("left out, as it belongs to another run", file=str(folder / LATENCIES_FILE))
        record = replace(record, latencies=Latencies([], latencies.rows[:0]))
    context = load_context(folder, result)
    if context.negotiation != result.negotiation:
        log.warning("left out, as it belongs to another run", file=str(folder / CONTEXT_FILE))
        mixed, context = True, Context(negotiation=result.negotiation)
    if mixed:
        with _removing():
            remove_tables(folder)
    try:
        return _draw(folder, record, context, figures)
    except (ValueError, ArithmeticError, LookupError) as error:
        raise PeakshaveError(f"{folder}: the report could not be drawn: {error}") from error


def stored_households(folder: Path, result: Result) -> Households | None:
    """The household figures that a folder holds for this result."""
    context = load_context(folder, result)
    return context.households if context.negotiation == result.negotiation else None


def terminal_lines(folder: Path) -> list[str]:
    """What a folder's report says of how far to trust the result."""
    result = load_result(folder)
    return cautions.terminal_lines(result, load_context(folder, result))


def _context(
    result: Result,
    scenario: Scenario | None,
    responders: Responders | None,
    command: str,
    on_step: Callable[[str], None],
) -> Context:
    households, stressed = None, {}
    if scenario is not None and (scenario.households or responders):
        on_step("Solving each home for the report")
        crowd = _crowd(scenario, result, responders)
        households = describe([crowd], result)
        if households is None:
            log.warning("the report leaves the households out, as they do not add up to the totals")
        else:
            on_step("Trying the stress cases")
            stressed = stress(crowd, result.market, result, result.ties, result.baseline.prices[0])
    return Context(
        negotiation=result.negotiation,
        command=command.encode(errors="replace").decode(),
        assumptions=list(scenario.assumptions if scenario else ()),
        warnings=list(scenario.warnings if scenario else ()),
        households=households,
        stress=stressed,
    )


def _crowd(scenario: Scenario, result: Result, responders: Responders | None) -> Crowd:
    places = connected(scenario.households, result)
    most_homes, sample_homes = MOST_HOMES, SAMPLE_HOMES
    if result.market.price_slope:
        most_homes, sample_homes = _MOST_HOMES_WITH_SLOPE, _SAMPLE_HOMES_WITH_SLOPE
    most_homes = min(most_homes, _MOST_VALUES // result.horizon.slots)
    if is_sample := len(places) > most_homes:
        places = sample(places, min(sample_homes, most_homes))
    return crowd_of_run(scenario.households, places, result, responders, is_sample=is_sample)


def _draw(folder: Path, record: Record, context: Context, figures: bool) -> Path:
    write_tables(folder, record, context.households)
    # Imported here because it loads matplotlib.
    from experiments.report.run_page import run_page

    page = run_page(record, context)
    page.save(folder / REPORT_FILE)
    if figures:
        page.save_figures(folder / FIGURES_FOLDER)
    return folder / REPORT_FILE


def _remove_earlier_report(folder: Path) -> None:
    figures = [path for path in folder.glob(f"{FIGURES_FOLDER}/*") if _FIGURE.fullmatch(path.name)]
    with _removing():
        remove_tables(folder)
        for path in (folder / REPORT_FILE, folder / CONTEXT_FILE, *figures):
            if path.is_file():
                path.unlink()
    with contextlib.suppress(OSError):  # absent, or holding the user's files
        (folder / FIGURES_FOLDER).rmdir()


@contextlib.contextmanager
def _removing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"{error.filename}: cannot be replaced: {error.strerror}") from None
