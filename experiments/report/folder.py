"""A run's folder: the record first, then all that is made from it."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import structlog

from experiments.report.context import CONTEXT_FILE, Context, load_context
from experiments.report.households import study
from experiments.report.tables import remove_tables, write_tables
from experiments.scenarios.loading import Scenario
from retailer_agent.result import LATENCIES_FILE, RESULT_FILE, Record, load_record
from shared.errors import PeakshaveError, StorageError
from shared.rounds.timing import Latencies

log = structlog.get_logger()

REPORT_FILE, FIGURES_FOLDER = "report.html", "figures"
FIGURES = (
    "prices",
    "load",
    "load-baseline",
    "load-negotiated",
    "bills",
    "payoffs",
    "home-baseline",
    "home-negotiated",
    "profit",
    "temperature",
    "time",
    "latency",
)


def write_results(
    folder: Path,
    record: Record,
    scenario: Scenario | None = None,
    *,
    command: str = "",
    figures: bool = False,
) -> Path | None:
    """Save the record, then the CSV files and the report, whose path is returned.

    Once the record is safe nothing is raised: a failure is logged, and None returned.
    """
    held_a_run = (folder / RESULT_FILE).exists()
    record.save(folder)
    try:
        if held_a_run:
            _remove_earlier_report(folder)
        context = _context(record, scenario, command)
        context.save(folder)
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


def _context(record: Record, scenario: Scenario | None, command: str) -> Context:
    households = None
    if scenario is not None and scenario.households:
        households = study(scenario.households, record.result)
        if households is None:
            log.warning("the report leaves the households out, as they do not add up to the totals")
    return Context(
        negotiation=record.result.negotiation,
        command=command.encode(errors="replace").decode(),
        assumptions=list(scenario.assumptions if scenario else ()),
        households=households,
    )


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
    figures = [f"{FIGURES_FOLDER}/{name}.{end}" for name in FIGURES for end in ("png", "pdf")]
    with _removing():
        remove_tables(folder)
        for name in (REPORT_FILE, CONTEXT_FILE, *figures):
            if (folder / name).is_file():
                (folder / name).unlink()
    with contextlib.suppress(OSError):  # absent, or holding the user's files
        (folder / FIGURES_FOLDER).rmdir()


@contextlib.contextmanager
def _removing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"{error.filename}: cannot be replaced: {error.strerror}") from None
