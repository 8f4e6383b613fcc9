"""A scenario on each day of a range."""

import contextlib
import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments.readers.datafile import DayError
from experiments.scenarios.from_data.expansion import DataScenario
from experiments.scenarios.loading import Scenario, scenario_from_document, scenario_path
from experiments.scenarios.overrides import in_season, overridden
from experiments.studies.backtest.record import Forecast
from meter_agent.home.day_plan import on_day
from retailer_agent.market import PROFILES
from shared.errors import InputError
from shared.horizon import Horizon
from shared.schema import plain
from shared.storage.documents import read_document

MAX_DAYS = 1100
# A pass over the files keeps this many days, so that memory does not grow with the range.
_DAYS_PER_PASS = 31
_LAGS = {None: dt.timedelta(), "day": dt.timedelta(days=1), "week": dt.timedelta(days=7)}


class ScenarioDays:
    """Data files give each day its own values. What the scenario lists follows the local clock."""

    def __init__(
        self,
        source: str | Path | Mapping[str, Any],
        first: dt.date | None,
        last: dt.date | None,
        forecast: Forecast | None = None,
    ) -> None:
        if isinstance(source, Mapping):
            self._path, self._source, document = Path("scenario"), "scenario", plain(source)
        else:
            self._path, self._source = scenario_path(source), str(source)
            document = read_document(self._path)
        self.name, self.forecast, self._lag = self._path.stem, forecast, _LAGS[forecast]
        self._data = DataScenario(
            in_season(document, self._source), self._source, self._path.parent
        )
        if first is None or last is None:
            covered = self._covered()
            first, last = first or covered[0] + self._lag, last or covered[-1]
            if covered[0] + self._lag > covered[-1]:
                raise InputError(
                    f"{self._source}: its files cover {covered[0]} to {covered[-1]}, so no day has"
                    f" the {forecast} before it; give more data, or another --forecast"
                )
        if not 0 <= (last - first).days < MAX_DAYS:
            raise InputError(
                f"the range from {first} to {last} must have 1 to {MAX_DAYS:,} days; change --from"
                " or --to"
            )
        self.dates = [first + dt.timedelta(days) for days in range((last - first).days + 1)]
        self._unloaded = self.dates[::_DAYS_PER_PASS]

    def _covered(self) -> list[dt.date]:
        """The days for which every kind of file has rows."""
        kinds = [
            {date - source.shift for source in sources for date in source.file.dates()}
            for sources in self._data.sources.values()
            if sources
        ]
        if not kinds or not (dates := sorted(set.intersection(*kinds))):
            cause = "its files have no day in common" if kinds else "names no data files"
            raise InputError(f"{self._source}: {cause}; give the range as --from and --to")
        return dates

    def horizon(self, date: dt.date) -> Horizon:
        own = self._data.horizon
        assert own.timezone is not None
        return Horizon.of_day(date, own.timezone, own.slot_minutes)

    def scenario(self, date: dt.date) -> Scenario:
        """A home that cannot be served on that day is not refused, but does its best."""
        if self._unloaded and date >= self._unloaded[0]:
            last = min(self._unloaded.pop(0) + dt.timedelta(_DAYS_PER_PASS - 1), self.dates[-1])
            # A fault on one day then shows when that day is read by itself.
            with contextlib.suppress(InputError):
                self._data.load(date - self._lag, last)
        return self._read(date)

    def as_forecast(self, real: Scenario) -> Scenario:
        """The day as its meters expect it. Wholesale prices are known a day ahead, and stay."""
        if self.forecast is None:
            return real
        assert real.horizon.date is not None
        try:
            earlier = self._read(real.horizon.date - self._lag, need_retailer=False)
        except DayError as error:
            raise DayError(f"there is no forecast: {error}") from None
        known = {home.id: home for home in earlier.households}
        homes = list(real.households)
        expected = [on_day(known.get(home.id, home), real.horizon) for home in homes]
        assumed = []
        if unknown := sum(home.id not in known for home in homes):
            assumed.append(f"Homes with no forecast ({unknown:,}) answer from the day's own data.")
        return replace(real, households=expected, assumptions=(*real.assumptions, *assumed))

    def _read(self, date: dt.date, *, need_retailer: bool = True) -> Scenario:
        document = self._data.expanded(self.horizon(date), need_retailer=need_retailer)
        moved = {"horizon.date": date, "horizon.slots": None}
        listed = overridden(self._data.document, moved, self._source)
        if isinstance(homes := listed.get("households"), list):
            document["households"] = homes + document["households"][len(homes) :]
        if isinstance(retailer := listed.get("retailer"), dict):
            profiles = {key: retailer[key] for key in PROFILES if key in retailer}
            document["retailer"] = document["retailer"] | profiles
        scenario = scenario_from_document(
            document, name=self._source, base=self._path.parent, best_effort=True
        )
        return replace(scenario, name=self.name)
