"""Laying a series' intervals over a day's slots, so that energy is kept and gaps are found."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from experiments.readers.cells.numbers import is_blank
from experiments.readers.options import Request
from experiments.readers.series.quantities import Quantity, is_cumulative
from experiments.readers.time.scan import Excerpt
from experiments.readers.time.timeline import Timeline
from shared.arrays import BoolArray, FloatArray, IntArray
from shared.horizon import Horizon
from shared.schema import quoted

HOUR_S = 3600
_STEPS_S = np.array(
    [1, 2, 5, 6, 10, 15, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1200, 1800, 3600]
)
# Loggers write -999 and the like for a failed reading; no home exports this much.
_FAILED_BELOW = -99.0


class Gap(Exception):
    """One series cannot give a day. The message continues a sentence that starts with its name."""


class Cadence(NamedTuple):
    step_s: int
    is_regular: bool


@dataclass(frozen=True)
class Track:
    """A series in time order, with a row for each instant."""

    quantity: Quantity
    instants_s: IntArray
    values: FloatArray
    rows: IntArray
    skipped: BoolArray

    @classmethod
    def of(cls, quantity: Quantity, timeline: Timeline) -> "Track":
        rows, values = quantity.series.rows, quantity.values
        if quantity.unit.measure != "price":
            values = np.where(values < _FAILED_BELOW, np.nan, values)
        instants_s, skipped = timeline.instants_of(rows), timeline.instants.skipped[rows]
        order = np.argsort(instants_s, kind="stable")
        return cls(quantity, instants_s[order], values[order], rows[order], skipped[order])

    def between(self, start_s: int, end_s: int) -> "Track":
        part = slice(*np.searchsorted(self.instants_s, [start_s, end_s + 1]))
        instants_s, values = self.instants_s[part], self.values[part]
        return Track(self.quantity, instants_s, values, self.rows[part], self.skipped[part])


def pace_of(instants_s: IntArray) -> Cadence | None:
    """The usual time from one stamp to the next, allowing for a logger's jitter."""
    moves: IntArray = np.diff(np.unique(instants_s)).astype(np.int64)
    if len(moves) < 2:
        return None
    sizes, counts = np.unique(moves, return_counts=True)
    usual = int(sizes[counts.argmax()] if 3 * counts.max() > len(moves) else np.median(moves))
    if usual > 1.1 * HOUR_S:
        return Cadence(usual, True)
    step_s = int(_STEPS_S[np.abs(_STEPS_S - usual).argmin()])
    off_s = np.abs((moves + step_s // 2) % step_s - step_s // 2)
    return Cadence(step_s, bool((off_s <= _jitter_s(step_s)).mean() >= 0.9))


def _jitter_s(step_s: int) -> int:
    return min(step_s // 10, 60)


def slot_minutes_for(pace: Cadence, first_stamp_s: int, day_start_s: int) -> int:
    """The file's own interval, or the longest that its intervals and the day share."""
    if not pace.is_regular:
        return 60 if pace.step_s > 900 else 15
    minutes = math.gcd(max(pace.step_s // 60, 1), 60)
    # Hours in UTC straddle the hours of a zone such as India's.
    shift_minutes = (first_stamp_s - day_start_s) % pace.step_s // 60
    return math.gcd(minutes, shift_minutes) if shift_minutes % 15 == 0 else minutes


@dataclass(frozen=True)
class DayGrid:
    horizon: Horizon
    edges_s: IntArray
    pace: Cadence
    timeline: Timeline
    excerpt: Excerpt
    request: Request

    def fill(self, whole: Track) -> FloatArray:
        """Energy or mean price in each slot. Raises `Gap` rather than leave any part out."""
        margin_s = 26 * HOUR_S if whole.quantity.unit.measure == "price" else 2 * HOUR_S
        track = whole.between(int(self.edges_s[0]) - margin_s, int(self.edges_s[-1]) + 2 * HOUR_S)
        start_s, end_s, amounts, rows = self._intervals(track)
        inside = (end_s > self.edges_s[0]) & (start_s < self.edges_s[-1])
        start_s, end_s, amounts, rows = (a[inside] for a in (start_s, end_s, amounts, rows))
        self._check_overlaps(start_s, end_s, rows)
        covered_s = self._spread(start_s, end_s, (end_s - start_s).astype(np.float64))
        if (empty := np.flatnonzero(covered_s < np.diff(self.edges_s) - 0.5)).size:
            raise Gap(self._describe(empty, track))
        totals = self._spread(start_s, end_s, amounts)
        if track.quantity.unit.measure == "price":
            totals = totals / self.horizon.slot_hours
        return np.round(totals, 10) + 0.0

    def _intervals(self, track: Track) -> tuple[IntArray, IntArray, FloatArray, IntArray]:
        self._check_skipped(track)
        usable = np.isfinite(track.values) & ~track.skipped
        at_s, values, rows = (
            self._snapped(track.instants_s[usable]),
            track.values[usable],
            track.rows[usable],
        )
        repeated = np.zeros(len(at_s), dtype=bool)
        repeated[1:] = (np.diff(at_s) == 0) & (np.diff(values) == 0)
        if repeated.any():
            self.request.assume("a row that repeats another's time and value counts once")
            at_s, values, rows = at_s[~repeated], values[~repeated], rows[~repeated]
        if self._is_register(track.quantity, at_s, values):
            return self._differences(at_s, values, rows)
        measure, step_s = track.quantity.unit.measure, self.pace.step_s
        stated_s = self.timeline.length_s[rows]
        to_next_s = np.diff(at_s, append=at_s[-1:] + step_s)
        if not self.pace.is_regular and not stated_s.any():
            if measure == "energy":
                raise Gap("has times at no regular interval, so what each value covers is unknown")
            self.request.assume("times are irregular, and each value holds until the next")
            length_s = np.minimum(to_next_s, HOUR_S)
            return at_s, at_s + length_s, values * length_s / HOUR_S, rows
        # The next row's start outweighs a mistyped end.
        length_s = np.where((stated_s == 0) | (to_next_s == step_s), step_s, stated_s)
        if measure != "price":
            short = length_s <= HOUR_S
            at_s, values, rows, length_s = at_s[short], values[short], rows[short], length_s[short]
        start_s = at_s - length_s if self.timeline.marks_end else at_s
        amounts = values if measure == "energy" else values * length_s / HOUR_S
        return start_s, start_s + length_s, amounts, rows

    def _snapped(self, instants_s: IntArray) -> IntArray:
        step_s = self.pace.step_s
        if not self.pace.is_regular or step_s > HOUR_S:
            return instants_s
        off_s = (instants_s - self.edges_s[0] + step_s // 2) % step_s - step_s // 2
        return np.asarray(instants_s - off_s * (np.abs(off_s) <= _jitter_s(step_s)), dtype=np.int64)

    def _is_register(self, quantity: Quantity, at_s: IntArray, values: FloatArray) -> bool:
        today = (at_s >= self.edges_s[0]) & (at_s <= self.edges_s[-1])
        verdict = is_cumulative(quantity, values[today], self.request)
        if verdict is None:
            raise Gap(
                "rises all day, like a running total; give"
                f" {self.request.option('values', 'cumulative')} or"
                f" {self.request.option('values', 'interval')}"
            )
        if verdict and not self.request.options.values:
            self.request.assume(
                "values that only rise are a register's running total; if not, give"
                f" {self.request.option('values', 'interval')}"
            )
        return verdict

    def _differences(
        self, at_s: IntArray, totals: FloatArray, rows: IntArray
    ) -> tuple[IntArray, IntArray, FloatArray, IntArray]:
        if self.timeline.length_s[rows].any() and not self.timeline.marks_end:
            self.request.assume("a running total is the one at the end of its row's interval")
            at_s = at_s + self.pace.step_s
        longest_s = self.pace.step_s if self.pace.is_regular else HOUR_S + 300
        used_kwh = np.round(np.diff(totals), 9)
        # A total that falls was reset, and the step back up after a false zero is no use either.
        sound = (used_kwh >= 0) & (np.diff(at_s) <= longest_s)
        sound[1:] &= (used_kwh[:-1] >= 0) | (used_kwh[1:] < -used_kwh[:-1])
        return at_s[:-1][sound], at_s[1:][sound], used_kwh[sound], rows[1:][sound]

    def _check_skipped(self, track: Track) -> None:
        today = (track.instants_s >= self.edges_s[0]) & (track.instants_s <= self.edges_s[-1])
        unreal = track.skipped & today & (np.nan_to_num(track.values) != 0)
        if unreal.any():
            raise Gap(
                f"has a value at {self.excerpt.place(track.rows[unreal][0])} for a time that the"
                f" clocks skip in {self.timeline.zone}; {self._clock_cure()}"
            )

    def _clock_cure(self) -> str:
        example = self.request.option("file_timezone", "UTC")
        return f"if the file keeps another clock, name it, as {example}"

    def _check_overlaps(self, start_s: IntArray, end_s: IntArray, rows: IntArray) -> None:
        clashes = np.flatnonzero(start_s[1:] < end_s[:-1])
        if clashes.size:
            first, second = (self.excerpt.place(rows[clashes[0] + i]) for i in (0, 1))
            slot = max(int(np.searchsorted(self.edges_s, start_s[clashes[0] + 1], "right")) - 1, 0)
            raise Gap(
                f"has two values for {self.horizon.labels()[slot]}, at {first} and {second};"
                f" remove one or, {self._clock_cure()}"
            )

    def _spread(self, start_s: IntArray, end_s: IntArray, amounts: FloatArray) -> FloatArray:
        if not amounts.size:
            return np.zeros(self.horizon.slots)
        after = np.cumsum(amounts)
        knots_s = np.column_stack([start_s, end_s]).ravel()
        totals = np.column_stack([np.append(0.0, after[:-1]), after]).ravel()
        return np.asarray(np.diff(np.interp(self.edges_s, knots_s, totals)), dtype=np.float64)

    def _describe(self, empty: IntArray, track: Track) -> str:
        is_price = track.quantity.unit.measure == "price"
        edge = self.horizon.edges()[empty[0]]
        text = (
            f"has no {'price' if is_price else 'reading'} for {len(empty)} of"
            f" {self.horizon.slots} slots on {edge.date()}, the first at {edge:%H:%M}"
        )
        stamp_s = self.edges_s[empty[0] + self.timeline.marks_end]
        for row in track.rows[(track.instants_s == stamp_s) & np.isnan(track.values)][:1]:
            cell = track.quantity.series.column.cells.text(row).strip()
            text += f" ({self.excerpt.place(row)} has {quoted(cell) if cell else 'an empty cell'})"
            if not is_blank(cell):
                return f"{text}; correct it or choose another day"
        if self._is_the_repeated_hour(empty):
            return f"{text}, in the hour that {self.timeline.zone} repeats; {self._clock_cure()}"
        if is_price:
            return f"{text}: they are missing or not yet published; choose another day"
        return f"{text}; choose a day without gaps"

    def _is_the_repeated_hour(self, empty: IntArray) -> bool:
        minutes = self.horizon.clock_minutes()
        return all((minutes == minutes[slot]).sum() > 1 for slot in empty.tolist())


def edges_s(horizon: Horizon) -> IntArray:
    assert horizon.start is not None
    start_s = (horizon.start - dt.datetime(1970, 1, 1, tzinfo=dt.UTC)) // dt.timedelta(seconds=1)
    return start_s + 60 * horizon.slot_minutes * np.arange(horizon.slots + 1, dtype=np.int64)
