"""A user's data file, a local day at a time."""

import contextlib
import datetime as dt
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from experiments.readers.cells import words
from experiments.readers.cells.stamps import DAY_S, EPOCH, date_of
from experiments.readers.formats.side_by_side import without_neighbours
from experiments.readers.formats.spellings import with_usual_times
from experiments.readers.formats.table import ACROSS, open_table
from experiments.readers.options import Kind, Request
from experiments.readers.series.columns import sort_columns
from experiments.readers.series.quantities import is_cumulative, total_or_interval
from experiments.readers.series.selection import named_column, select
from experiments.readers.series.sessions import (
    LONGEST_DAYS,
    ChargingSession,
    energy_column,
    lists_sessions,
    read_sessions,
)
from experiments.readers.series.slots import (
    HOUR_S,
    Cadence,
    DayGrid,
    Gap,
    Track,
    edges_s,
    pace_of,
    slot_minutes_for,
)
from experiments.readers.series.splitting import Series
from experiments.readers.time.columns import find_time_columns
from experiments.readers.time.scan import Excerpt, scan
from experiments.readers.time.timeline import Timeline
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.schema import quoted

_MOST_FAILURES_NAMED = 3


class DayError(InputError):
    """The file is understood but cannot give this day. It may give others."""


class Owner(NamedTuple):
    home: str | None
    register: str
    is_net: bool  # named as coming from the grid, so without what the home's own panels gave

    @classmethod
    def of(cls, series: Series) -> "Owner":
        names = series.aliases
        is_net = any(n in words.FROM_GRID or re.search(r"\bnet\b", words.fold(n)) for n in names)
        return cls(
            series.home, series.register, is_net and not any(n in words.GROSS for n in names)
        )


class FedIn(NamedTuple):
    """A series of export or of generation, in kWh that are never negative."""

    flow: words.Flow
    name: str
    owner: Owner
    kwh: FloatArray


@dataclass(frozen=True)
class Day:
    """Readings are kWh drawn in each slot, prices are per kWh, and sessions have no slots."""

    kind: Kind
    unit: str
    horizon: Horizon
    series: dict[str, FloatArray]
    gaps: dict[str, str]  # why each other series is left out
    understood: list[str]
    assumed: list[str]
    currency: str = ""
    owners: dict[str, Owner] = field(default_factory=dict)
    sessions: list[ChargingSession] = field(default_factory=list)
    fed_in: list[FedIn] = field(default_factory=list)


def _is_sunlit(values: FloatArray, horizon: Horizon) -> bool:
    is_night = np.abs(horizon.clock_minutes() - 13 * 60) > 9 * 60
    return bool(values.any() and not values[is_night].any())


class DataFile:
    """Reads the file once for each range of days that it is told to `load`."""

    def __init__(self, request: Request, timezone: str) -> None:
        self.request = request
        request.timezone = timezone
        self._about_layout: list[str] = []
        with self._asking():
            self._table = with_usual_times(without_neighbours(open_table(request), request))
            self._times = find_time_columns(self._table, request)
        self._about_layout = list(request.questions)
        self._seems_sessions = lists_sessions(self._table, self._times)
        self._is_sessions = request.kind == "sessions" if request.kind else self._seems_sessions
        names = [self._table.names[key] for key in self._times.when.columns() if key != ACROSS]
        request.understand(f"times are in {words.listed(names) or 'the header'}")
        self._loaded = range(0)
        self._excerpt: Excerpt | None = None
        self._timeline: Timeline | None = None
        self._tracks: list[Track] = []
        self._fed_tracks: list[Track] = []
        self._sessions: list[ChargingSession] = []
        self._energy_name = ""

    @contextlib.contextmanager
    def _asking(self) -> Iterator[None]:
        """An error may follow from a question that was passed over, so the questions come first."""
        self.request.questions[:] = self._about_layout
        try:
            yield
        except InputError:
            if self.request.questions:
                raise self.request.open_questions() from None
            raise

    def dates(self) -> list[dt.date]:
        """Every date that the file has rows for, on its own clock."""
        if self._excerpt is None:
            with self._asking():
                excerpt = scan(self._table, self._times, range(0), self.request)
            if self.request.questions:
                some = date_of(excerpt.days[len(excerpt.days) // 2] if excerpt.days else 0)
                self.load(some, some)  # raises these questions, with those about its values
            self._excerpt = excerpt
        return [date_of(day) for day in self._excerpt.days]

    def load(self, first: dt.date, last: dt.date) -> None:
        days = range((first - EPOCH).days, (last - EPOCH).days + 1)
        if days[0] in self._loaded and days[-1] in self._loaded:
            return
        self._loaded, self._tracks, self._fed_tracks, self._sessions = range(0), [], [], []
        # The file's clock may be most of a day from the local one.
        wanted = range(days.start - 1, days.stop + 1)
        if self._is_sessions and self._times.role == "end":
            wanted = range(wanted.start, wanted.stop + LONGEST_DAYS)
        with self._asking():
            excerpt = scan(self._table, self._times, wanted, self.request)
            if excerpt.rows.height:
                self._interpret(excerpt)
        if self.request.questions:
            raise self.request.open_questions()
        self._excerpt, self._loaded = excerpt, days

    def _interpret(self, excerpt: Excerpt) -> None:
        columns = sort_columns(excerpt, self.request)
        if self._is_sessions:
            column = named_column(columns, self.request, leniently=True)
            column = column or energy_column(columns, self.request)
            self._energy_name = column.name
            self._sessions = read_sessions(column, columns, self.request)
            return
        found, self._timeline = select(columns, self.request)
        for quantity in found:
            tracks = self._tracks if quantity.series.flow == "drawn" else self._fed_tracks
            tracks.append(Track.of(quantity, self._timeline))
        # Alone, this doubt is a gap in one series. Beside other questions, it is asked with them.
        for track in self._tracks[:1] if self.request.questions else []:
            values = track.values[np.isfinite(track.values)]
            if is_cumulative(track.quantity, values, self.request) is None:
                name = quoted(track.quantity.series.name)
                self.request.ask(f"{name} {total_or_interval(self.request)}")

    def day(self, date: dt.date) -> Day:
        """The local day `date` at the file's own interval."""
        whole = Horizon.of_day(date, self.request.timezone, 15)
        try:
            self.load(date, date)
            return self._session_day(whole) if self._is_sessions else self._series_day(whole)
        except InputError as error:
            if self._is_sessions or not self._seems_sessions:
                raise
            raise type(error)(f"{error}. It seems that it lists charging sessions") from None

    def _absent(self, date: dt.date | None, what: str) -> DayError:
        dates = self.dates()
        span = f"; its dates run from {dates[0]} to {dates[-1]}" if dates else ""
        return DayError(f"{self.request.path}: has no {what} on {date}{span}")

    def _session_day(self, horizon: Horizon) -> Day:
        sessions = [session for session in self._sessions if session.start.date() == horizon.date]
        dates = self.dates()
        if not sessions and not (dates and horizon.date and dates[0] < horizon.date < dates[-1]):
            raise self._absent(horizon.date, "charging sessions")
        gaps = {s.place: "has no end" for s in sessions if s.end is None}
        gaps |= {s.place: "has no energy" for s in sessions if not s.energy_kwh >= 0}
        sessions = [session for session in sessions if session.energy_kwh >= 0]
        series = {self._energy_name: np.array([session.energy_kwh for session in sessions])}
        notes = list(self.request.understood), list(self.request.assumed)
        return Day("sessions", "kWh", horizon, series, gaps, *notes, sessions=sessions)

    def _series_day(self, whole: Horizon) -> Day:
        grid = self._grid(whole)
        series, gaps = {}, {}
        for track in self._tracks:
            try:
                series[track.quantity.series.name] = grid.fill(track)
            except Gap as gap:
                gaps[track.quantity.series.name] = str(gap)
        if not series:
            name, cause = next(iter(gaps.items()))
            others = f"none of its {len(gaps):,} series is whole: " if len(gaps) > 1 else ""
            raise DayError(f"{self.request.path}: {others}{quoted(name)} {cause}")
        unit = self._tracks[0].quantity.unit
        notes = list(self.request.understood), list(self.request.assumed)
        if unit.measure == "price":
            per_kwh = f"{unit.currency}/kWh" if unit.currency else "per kWh"
            return Day("prices", per_kwh, grid.horizon, series, gaps, *notes, unit.currency)
        owners = {t.quantity.series.name: Owner.of(t.quantity.series) for t in self._tracks}
        fed_in = self._fed_in(grid.for_fed_in(self._tracks[0]), notes[1])
        if self.request.options.column:  # a column of export that is named may have minus signs
            series |= {
                name: np.abs(values)
                for name, values in series.items()
                if words.flow_of(name) == "export" and not (values > 0).any()
            }
        if negative := [name for name, values in series.items() if (values < 0).any()]:
            if not any((values > 0).any() for values in series.values()):
                raise DayError(
                    f"{self.request.path}: every reading on {whole.date} is negative or zero, so"
                    " it is export; if the file counts what is drawn as negative, turn the signs"
                )
            notes[1].append("a negative reading is export, so nothing was drawn in its slot")
            exporting = {fed.owner.home for fed in fed_in if fed.flow == "export"}
            fed_in += [
                FedIn("export", name, owners[name], np.maximum(-series[name], 0.0) + 0.0)
                for name in negative
                if owners[name].home not in exporting
            ]
            series = {name: np.maximum(values, 0.0) for name, values in series.items()}
        if sunlit := [name for name in series if _is_sunlit(series[name], grid.horizon)]:
            notes[1].append(f"{words.listed(sunlit)} is drawn, though it stops at night like solar")
        return Day("readings", "kWh", grid.horizon, series, gaps, *notes, "", owners, [], fed_in)

    def _fed_in(self, grid: DayGrid, assumed: list[str]) -> list[FedIn]:
        found, failures = [], []
        for track in self._fed_tracks:
            series = track.quantity.series
            try:
                kwh = grid.fill(track)
            except Gap as gap:
                failures.append(f"the {series.flow} {quoted(series.name)} is left out, as it {gap}")
                continue
            # Some files give export a minus sign, and an inverter draws a little at night.
            kwh = np.maximum(-kwh if kwh.sum() < 0 and series.flow == "export" else kwh, 0.0) + 0.0
            found.append(FedIn(series.flow, series.name, Owner.of(series), kwh))
        assumed += failures[:_MOST_FAILURES_NAMED]
        return found

    def _grid(self, whole: Horizon) -> DayGrid:
        timeline, date = self._timeline, whole.date
        if not self._tracks or timeline is None or self._excerpt is None or date is None:
            raise self._absent(date, "rows")
        start_s, end_s = (edges_s(whole)[[0, -1]] + timeline.marks_end).tolist()
        today = [track.between(start_s, end_s - 1) for track in self._tracks[:2000]]
        instants_s = np.concatenate([track.instants_s for track in today])
        is_price = self._tracks[0].quantity.unit.measure == "price"
        if instants_s.size <= 1 and not (is_price and timeline.length_s.max() > HOUR_S):
            raise self._absent(date, "rows" if not instants_s.size else "more than one row")
        pace = self._pace(today, timeline)
        # Between two days of a finer interval, a coarser one is rows gone missing.
        first = self._tracks[0]
        before = pace_of(first.between(start_s - DAY_S, start_s - 1).instants_s)
        after = pace_of(first.between(end_s, end_s + DAY_S).instants_s)
        if before and before == after and before.is_regular and not timeline.length_s.any():
            pace = min(pace, before) if pace.is_regular else pace
        if pace.step_s > HOUR_S and not (is_price and timeline.length_s.any()):
            raise DayError(
                f"{self.request.path}: has a value every {pace.step_s / HOUR_S:g} hours on {date};"
                " export values for intervals of an hour or less"
            )
        first_s = int(instants_s.min()) if instants_s.size else start_s
        minutes = slot_minutes_for(pace, first_s, start_s - timeline.marks_end)
        horizon = Horizon.of_day(date, self.request.timezone, minutes)
        return DayGrid(horizon, edges_s(horizon), pace, timeline, self._excerpt, self.request)

    def _pace(self, today: list[Track], timeline: Timeline) -> Cadence:
        stated_s = np.concatenate([timeline.length_s[track.rows] for track in today])
        if stated_s.any():
            sizes_s, counts = np.unique(stated_s[stated_s > 0], return_counts=True)
            return Cadence(
                int(np.gcd.reduce(sizes_s[(counts > 1) | (counts == counts.max())])), True
            )
        paces = [pace for track in today[:50] if (pace := pace_of(track.instants_s))]
        if paces:
            return sorted(paces, key=lambda pace: pace.step_s)[(len(paces) - 1) // 2]
        return pace_of(self._tracks[0].instants_s) or Cadence(HOUR_S, True)
