"""Negotiating the days in turn, each from the prices and the homes' state of the day before."""

import asyncio
import contextlib
import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from experiments.readers.datafile import DayError
from experiments.report.crowd import SAMPLE_HOMES, crowd_of_run, sample
from experiments.report.stress import Stressed, stress
from experiments.scenarios.loading import Scenario
from experiments.simulation.run import run_scenario
from experiments.simulation.settings import RunSettings
from experiments.studies.backtest.days import ScenarioDays
from experiments.studies.backtest.record import Backtest
from experiments.studies.backtest.street import Street
from meter_agent.model.household import Household
from retailer_agent.deferral import NEEDS_NEUTRALITY, leaves_energy
from retailer_agent.result import Result
from shared.errors import InputError, PeakshaveError
from shared.resampling import resample_mean
from shared.runtime.stopping import Stopped, unless_stopped

DAYS_FOLDER = "days"


async def run_backtest(
    days: ScenarioDays,
    settings: RunSettings,
    folder: Path | None,
    *,
    stop: asyncio.Event,
    on_day: Callable[[dt.date, Backtest], None] = lambda date, backtest: None,
) -> Backtest:
    """Each day's result is saved in `folder` as it comes, so an early end loses no finished day."""
    run = _BacktestRun(days, settings, folder, stop)
    backtest = run.backtest
    for date in days.dates:
        if backtest.failure is None:
            try:
                await run.price(date)
            except InputError as error:
                if not backtest.results and not isinstance(error, DayError):
                    raise
                run.miss(date, str(error))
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


class _BacktestRun:
    """The same homes live three times over, since each tariff leaves other debts at midnight."""

    def __init__(
        self, days: ScenarioDays, settings: RunSettings, folder: Path | None, stop: asyncio.Event
    ) -> None:
        self._days, self._settings, self._folder, self._stop = days, settings, folder, stop
        self.backtest = Backtest(days.name, days.forecast)
        self._negotiated, self._baseline, self._flat_spread = Street(), Street(), Street()

    async def price(self, date: dt.date) -> None:
        if self._stop.is_set():
            raise Stopped("interrupted")
        real, expected = await unless_stopped(asyncio.to_thread(self._read, date), self._stop)
        record = await run_scenario(expected, self._settings_for(real), stop=self._stop)
        if self._folder is not None:
            record.save(self._folder / DAYS_FOLDER / date.isoformat())
        await asyncio.to_thread(self._settle, date, real, record.result)
        self.backtest.warnings = self.backtest.warnings or real.warnings
        for line in expected.assumptions:
            self.backtest.assumptions[line].append(date)

    def miss(self, date: dt.date, reason: str) -> None:
        self.backtest.missed[date] = reason
        # Slots that do not fill that day leave nothing to follow.
        with contextlib.suppress(InputError):
            for street in (self._negotiated, self._baseline, self._flat_spread):
                street.stand_in(self._days.horizon(date))

    def _read(self, date: dt.date) -> tuple[Scenario, Scenario]:
        """The day as it was, and as the meters saw it when they answered."""
        real = self._days.scenario(date)
        expected = self._days.as_forecast(real)
        return real, replace(expected, households=self._negotiated.standing(expected.households))

    def _settings_for(self, scenario: Scenario) -> RunSettings:
        if not (results := self.backtest.results):
            return self._settings
        before = results[max(results)]
        prices = resample_mean(before.prices, before.horizon, scenario.horizon).tolist()
        search = msgspec.structs.replace(self._settings.search, start_prices=prices)
        return replace(self._settings, search=search)

    def _settle(self, date: dt.date, real: Scenario, promised: Result) -> None:
        backtest, day = self.backtest, (list(real.households), real.market)
        homes = self._negotiated.standing(day[0])
        new = self._negotiated.live(*day, promised, promised.ties)
        old = self._baseline.live(*day, promised.baseline, "earliest")
        spread = self._flat_spread.live(*day, promised.flat_spread, "spread")
        backtest.promised[date] = promised
        backtest.results[date] = msgspec.structs.replace(
            promised,
            **msgspec.structs.asdict(new.accounts),
            baseline=old.accounts,
            flat_spread=spread.accounts,
            meters=len(new.bills),
        )
        if date == backtest.hardest_day:
            backtest.stress = _stress(homes, backtest.results[date])
        flats = promised.baseline, promised.flat_spread
        if real.market.revenue_neutral_to is None and leaves_energy(real.market, *flats):
            backtest.warnings = tuple(dict.fromkeys([*backtest.warnings, NEEDS_NEUTRALITY]))
        backtest.owed_kwh = self._negotiated.owed_kwh
        if new.problems:
            backtest.unserved[date] = new.problems
        for sign, lived in ((1, new), (-1, old)):
            for uid, bill in lived.bills.items():
                backtest.bill_changes[uid] += sign * bill
                backtest.payoff_changes[uid] += sign * lived.payoffs[uid]


def _stress(homes: list[Household], result: Result) -> dict[str, Stressed]:
    places = sample(np.arange(len(homes)), SAMPLE_HOMES)
    crowd = crowd_of_run(homes, places, result, is_sample=len(places) < len(homes))
    return stress(crowd, result.market, result, result.ties, result.baseline.prices[0])
