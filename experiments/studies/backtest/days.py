"""A scenario on each day of a range."""

import contextlib
import datetime as dt
from dataclasses import replace
from pathlib import Path

from experiments.scenarios.from_data.expansion import DataScenario
from experiments.scenarios.loading import Scenario, scenario_from_document, scenario_path
from meter_agent.model.household import parse_households
from shared.errors import InputError
from shared.horizon import Horizon
from shared.storage.documents import read_document

MAX_DAYS = 1100
# A pass over the files keeps this many days, so that memory does not grow with the range.
_DAYS_PER_PASS = 31


class ScenarioDays:
    """Data files give each day its own values. What the scenario lists follows the local clock."""

    def __init__(self, source: str | Path, first: dt.date | None, last: dt.date | None) -> None:
        self._path, self._source = scenario_path(source), str(source)
        self.name = self._path.stem
        self._data = DataScenario(read_document(self._path), self._source, self._path.parent)
        if first is None or last is None:
            covered = self._covered()
            first, last = first or covered[0], last or covered[-1]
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

    def scenario(self, date: dt.date) -> Scenario:
        home = self._data.horizon
        assert home.timezone is not None
        horizon = Horizon.of_day(date, home.timezone, home.slot_minutes)
        if self._unloaded and date >= self._unloaded[0]:
            last = min(self._unloaded.pop(0) + dt.timedelta(_DAYS_PER_PASS - 1), self.dates[-1])
            # A fault on one day then shows when that day is read by itself.
            with contextlib.suppress(InputError):
                self._data.load(date, last)
        document = self._data.expanded(horizon)
        if listed := self._data.document.get("households"):
            homes = parse_households(listed, home, self._source)
            moved = [one.on(horizon).table() for one in homes]
            document["households"] = moved + document["households"][len(homes) :]
        retailer = self._data.document.get("retailer")
        wholesale = retailer.get("wholesale") if isinstance(retailer, dict) else None
        if isinstance(wholesale, list) and len(wholesale) == home.slots:
            carried = [wholesale[slot] for slot in home.slots_matching(horizon)]
            document["retailer"] = document["retailer"] | {"wholesale": carried}
        scenario = scenario_from_document(document, name=self._source, base=self._path.parent)
        return replace(scenario, name=self.name)
