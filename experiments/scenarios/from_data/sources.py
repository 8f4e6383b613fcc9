"""A scenario's `[readings]`, `[prices]` and `[sessions]` tables, and the files that they name."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

import msgspec

from experiments.readers.datafile import DataFile, Day
from experiments.readers.options import Kind, ReadOptions, Request
from experiments.scenarios.from_data.solar import Metering
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import Horizon, time_zone
from shared.resampling import resample_mean
from shared.schema import parse_table, quoted

MAX_FILES = 20_000
# How a message tells a scenario's author to give an option. `init` has a spelling of its own.
IN_A_SCENARIO = "{key} = {literal} under [TABLE]"


class _FileTable(ReadOptions, frozen=True, kw_only=True):
    file: str
    date: dt.date | None = None
    timezone: str | None = None


class _ReadingsTable(_FileTable, frozen=True, kw_only=True):
    metering: Metering | None = None


class _PricesTable(_FileTable, frozen=True, kw_only=True):
    fees_per_kwh: float = 0.0
    vat: Annotated[float, msgspec.Meta(ge=0, lt=1)] = 0.0


_TABLES: dict[Kind, type[_FileTable]] = {
    "readings": _ReadingsTable,
    "prices": _PricesTable,
    "sessions": _FileTable,
}


@dataclass
class Source:
    """One file. `shift` leads from the scenario's day to the file's day that stands for it."""

    request: Request
    timezone: str
    shift: dt.timedelta
    metering: Metering | None = None
    fees_per_kwh: float = 0.0
    vat: float = 0.0

    @cached_property
    def file(self) -> DataFile:
        return DataFile(self.request, self.timezone)

    @property
    def name(self) -> str:
        return self.request.path.name

    def load(self, first: dt.date, last: dt.date) -> None:
        self.file.load(first + self.shift, last + self.shift)

    def day(self, horizon: Horizon) -> Day:
        assert horizon.date is not None
        return self.file.day(horizon.date + self.shift)

    def prices(self, day: Day, horizon: Horizon) -> FloatArray:
        """What a kWh costs in each slot, with fees and then VAT."""
        (prices,) = day.series.values()
        with_fees = resample_mean(prices, day.horizon, horizon) + self.fees_per_kwh
        return (with_fees * (1 + self.vat)).round(9)

    def assumptions(self, day: Day) -> list[str]:
        moved = [f"its {day.horizon.date} stands for the day priced"] if self.shift else []
        added = f"each price gets {self.fees_per_kwh:g} in fees and then {self.vat:.1%} VAT"
        guesses = moved + [added] * bool(self.fees_per_kwh or self.vat)
        guesses += [guess.partition("; ")[0] for guess in day.assumed]
        return [f"In {self.name}, {'; '.join(guesses)}."] if guesses else []


def sources_of(
    kind: Kind, raw: object, horizon: Horizon, name: str, base: Path, spelling: str
) -> list[Source]:
    """The files of one table, or of a list of tables, with paths taken from `base`."""
    assert horizon.date is not None and horizon.timezone is not None
    found = []
    for entry in raw if isinstance(raw, list) and raw else [raw]:
        place = f"{name}: {kind}"
        table = parse_table(entry, _TABLES[kind], place)
        options = ReadOptions(**{key: getattr(table, key) for key in ReadOptions.__struct_fields__})
        own_keys = table.__struct_fields__[len(_FileTable.__struct_fields__) :]
        own = {key: getattr(table, key) for key in own_keys}
        timezone = table.timezone or horizon.timezone
        try:
            time_zone(timezone)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        shift = (table.date or horizon.date) - horizon.date
        for path in paths_of(table.file, base, place):
            request = Request(path, options, kind, spelling.replace("TABLE", kind))
            found.append(Source(request, timezone, shift, **own))
    if len(found) > (MAX_FILES if kind == "readings" else 1):
        limit = f"{MAX_FILES:,} files" if kind == "readings" else "one file"
        raise InputError(f"{name}: {kind} names {len(found):,} files, and the limit is {limit}")
    return found


def paths_of(file: str, base: Path, place: str) -> list[Path]:
    """A `*` in the last part of the name stands for any text."""
    if not file.isprintable() or not file.strip():
        raise InputError(f"{place}: file is {quoted(file)}; give a path, with / between folders")
    path = base / file
    try:
        if "*" not in path.name or path.exists():
            return [path]
        if paths := sorted(path.parent.glob(path.name)):
            return paths
    except (OSError, ValueError):
        pass
    raise InputError(f"{place}: no file matches {quoted(str(path))}; correct the file's name")
