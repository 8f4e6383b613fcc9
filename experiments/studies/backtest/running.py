"""Negotiating the days in turn, each from the prices of the day before."""

import asyncio
import datetime as dt
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec

from experiments.readers.datafile import DayError
from experiments.report.households import study
from experiments.scenarios.loading import Scenario
from experiments.simulation.run import RunSettings, run_scenario
from experiments.studies.backtest.days import ScenarioDays
from retailer_agent.result import Result
from shared.errors import InputError, PeakshaveError
from shared.runtime.stopping import Stopped, unless_stopped

DAYS_FOLDER = "days"


@dataclass
class Backtest:
    """Every day asked for ends up in `results` or, with its reason, in `missed`."""

    name: str
    results: dict[dt.date, Result] = field(default_factory=dict)
    missed: dict[dt.date, str] = field(default_factory=dict)
    assumptions: dict[str, list[dt.date]] = field(default_factory=lambda: defaultdict(list))
    # By home, summed over its days.
    bill_changes: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    payoff_changes: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    failure: PeakshaveError | None = None  # what ended it early

    def total(self, figure: str) -> tuple[float, float]:
        """A figure summed over the days, at the baseline and as negotiated."""
        results = self.results.values()
        return (
            sum(getattr(result.baseline, figure) for result in results),
            sum(getattr(result, figure) for result in results),
        )

    @property
    def peaks_kw(self) -> tuple[float, float]:
        results = self.results.values()
        return max(r.baseline.peak_kw for r in results), max(r.peak_kw for r in results)

    @property
    def currency(self) -> str:
        return next(iter(self.results.values())).market.currency

    def add(self, date: dt.date, result: Result, scenario: Scenario) -> None:
        self.results[date] = result
        for line in scenario.assumptions:
            self.assumptions[line].append(date)
        if homes := study(scenario.households, result):
            for uid, bill, payoff in zip(
                homes.ids, homes.bill_changes.tolist(), homes.payoff_changes.tolist(), strict=True
            ):
                self.bill_changes[uid] += bill
                self.payoff_changes[uid] += payoff


async def run_backtest(
    days: ScenarioDays,
    settings: RunSettings,
    folder: Path,
    *,
    stop: asyncio.Event,
    on_day: Callable[[dt.date, Backtest], None] = lambda date, backtest: None,
) -> Backtest:
    """Each day's result is saved as it comes, so an early end loses no finished day."""
    backtest = Backtest(days.name)
    for date in days.dates:
        if backtest.failure is None:
            try:
                await _run_day(date, days, settings, folder, stop, backtest)
            except InputError as error:
                if not backtest.results and not isinstance(error, DayError):
                    raise
                backtest.missed[date] = str(error)
            except PeakshaveError as error:
                backtest.failure = Stopped("interrupted") if stop.is_set() else error
        if backtest.failure is not None:
            backtest.missed[date] = f"not run: {backtest.failure}"
        else:
            on_day(date, backtest)
    if not backtest.results:
        reason = next(iter(backtest.missed.values()))
        raise backtest.failure or InputError(f"no day of the range can be read: {reason}")
    return backtest


async def _run_day(
    date: dt.date,
    days: ScenarioDays,
    settings: RunSettings,
    folder: Path,
    stop: asyncio.Event,
    backtest: Backtest,
) -> None:
    if stop.is_set():
        raise Stopped("interrupted")
    scenario = await unless_stopped(asyncio.to_thread(days.scenario, date), stop)
    if backtest.results:
        before = backtest.results[max(backtest.results)]
        prices = [before.prices[slot] for slot in before.horizon.slots_matching(scenario.horizon)]
        search = msgspec.structs.replace(settings.search, start_prices=prices)
        settings = replace(settings, search=search)
    record = await run_scenario(scenario, settings, stop=stop)
    record.save(folder / DAYS_FOLDER / date.isoformat())
    backtest.add(date, record.result, scenario)
