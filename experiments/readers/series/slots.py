"""Laying a series' intervals over a day's slots, so that energy is kept and gaps are found."""

import datetime as dt
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from experiments.readers.cells.numbers import is_blank
from experiments.readers.options import Request
from experiments.readers.series.quantities import Quantity, is_cumulative, total_or_interval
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
# A price, or a register that stands still, may hold from the day before.
_MARGIN_S = 26 * HOUR_S
# A register may rise in one interval by this many times its largest rise in the others.
_UNUSUAL_RISE = 2.0


class Gap(Exception):
    """One series cannot give a day. The message continues a sentence that starts with its name."""


class Cadence(NamedTuple):
    step_s: int
    is_regular: bool


class _Intervals(NamedTuple):
    start_s: IntArray
    end_s: IntArray
    amounts: FloatArray  # kWh, or a price times hours
    rows: IntArray

    def where(self, kept: BoolArray | IntArray) -> "_Intervals":
        return _Intervals(self.start_s[kept], self.end_s[kept], self.amounts[kept], self.rows[kept])

    def joined(self, other: "_Intervals") -> "_Intervals":
        columns: list[Any] = [np.concatenate(pair) for pair in zip(self, other, strict=True)]
        both = _Intervals(*columns)
        return both.where(np.argsort(both.start_s, kind="stable"))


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
    beside_total: bool = False  # the series drawn are running totals

    def for_fed_in(self, drawn: Track) -> "DayGrid":
        """An export register may stand still all day, so it is told by the series beside it."""
        today = drawn.between(int(self.edges_s[0]), int(self.edges_s[-1])).values
        is_total = is_cumulative(drawn.quantity, today[np.isfinite(today)], self.request)
        return replace(self, beside_total=bool(is_total))

    def fill(self, whole: Track) -> FloatArray:
        """Energy or mean price in each slot. Raises `Gap` rather than leave any part out."""
        track = whole.between(int(self.edges_s[0]) - _MARGIN_S, int(self.edges_s[-1]) + _MARGIN_S)
        found = self._intervals(track)
        inside = (found.end_s > self.edges_s[0]) & (found.start_s < self.edges_s[-1])
        start_s, end_s, amounts, rows = found.where(inside)
        self._check_overlaps(start_s, end_s, rows)
        covered_s = self._spread(start_s, end_s, (end_s - start_s).astype(np.float64))
        if (empty := np.flatnonzero(covered_s < np.diff(self.edges_s) - 0.5)).size:
            raise Gap(self._describe(empty, track))
        totals = self._spread(start_s, end_s, amounts)
        if track.quantity.unit.measure == "price":
            totals = totals / self.horizon.slot_hours
        return np.round(totals, 10) + 0.0

    def _intervals(self, track: Track) -> _Intervals:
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
            return self._differences(at_s, values, rows, track)
        found = self._spans(at_s, values, rows, track.quantity.unit.measure)
        return self._with_blanks_filled(found, track)

    def _spans(
        self, at_s: IntArray, values: FloatArray, rows: IntArray, measure: str
    ) -> _Intervals:
        step_s = self.pace.step_s
        stated_s = self.timeline.length_s[rows]
        to_next_s = np.diff(at_s, append=at_s[-1:] + step_s)
        if not self.pace.is_regular and not stated_s.any():
            if measure == "energy":
                raise Gap("has times at no regular interval, so what each value covers is unknown")
            self.request.assume("times are irregular, and each value holds until the next")
            length_s = np.minimum(to_next_s, HOUR_S)
            return _Intervals(at_s, at_s + length_s, values * length_s / HOUR_S, rows)
        # The next row's start outweighs a mistyped end.
        to_next_s[-1:] = to_next_s[-2:][:1]
        length_s = np.where((stated_s == 0) | (to_next_s == step_s), step_s, stated_s)
        if measure != "price":
            short = length_s <= HOUR_S
            at_s, values, rows, length_s = at_s[short], values[short], rows[short], length_s[short]
        start_s = at_s - length_s if self.timeline.marks_end else at_s
        amounts = values if measure == "energy" else values * length_s / HOUR_S
        return _Intervals(start_s, start_s + length_s, amounts, rows)

    def _with_blanks_filled(self, found: _Intervals, track: Track) -> _Intervals:
        """Blank cells and missing rows between the series' first and last, as the user says."""
        blank, cells = self.request.options.blank, track.quantity.series.column.cells
        today = track.between(int(self.edges_s[0]), int(self.edges_s[-1]))
        unread = today.rows[np.isnan(today.values)].tolist()
        if (
            blank in (None, "gap")
            or not track.rows.size
            or not all(is_blank(cells.text(row)) for row in unread)
        ):
            return found
        first_s, last_s = self._snapped(track.instants_s[[0, -1]])
        shift_s = self.pace.step_s * self.timeline.marks_end
        start_s = np.append(first_s - shift_s, found.end_s)
        end_s = np.append(found.start_s, last_s + self.pace.step_s - shift_s)
        rates = np.zeros(len(start_s))
        if blank == "previous":
            rates = np.append(np.nan, found.amounts / (found.end_s - found.start_s))
        holes = _Intervals(start_s, end_s, rates * (end_s - start_s), np.append(0, found.rows))
        return found.joined(holes.where((end_s > start_s) & np.isfinite(rates)))

    def _snapped(self, instants_s: IntArray) -> IntArray:
        step_s = self.pace.step_s
        if not self.pace.is_regular or step_s > HOUR_S:
            return instants_s
        off_s = (instants_s - self.edges_s[0] + step_s // 2) % step_s - step_s // 2
        return np.asarray(instants_s - off_s * (np.abs(off_s) <= _jitter_s(step_s)), dtype=np.int64)

    def _is_register(self, quantity: Quantity, at_s: IntArray, values: FloatArray) -> bool:
        today = (at_s >= self.edges_s[0]) & (at_s <= self.edges_s[-1])
        verdict = is_cumulative(
            quantity, values[today], self.request, beside_total=self.beside_total
        )
        if verdict is None:
            raise Gap(total_or_interval(self.request))
        if verdict and not self.request.options.values:
            self.request.assume(
                "values that only rise are a register's running total; if not, give"
                f" {self.request.option('values', 'interval')}"
            )
        return verdict

    def _differences(
        self, at_s: IntArray, totals: FloatArray, rows: IntArray, track: Track
    ) -> _Intervals:
        if self.timeline.length_s[rows].any() and not self.timeline.marks_end:
            self.request.assume("a running total is the one at the end of its row's interval")
            at_s = at_s + self.pace.step_s
        longest_s = self.pace.step_s if self.pace.is_regular else HOUR_S + 300
        used_kwh = np.round(np.diff(totals), 9)
        is_silence = np.diff(at_s) > longest_s
        stood_still = is_silence & self._stood_still(at_s, used_kwh, is_silence, track)
        # A total that falls was reset, and the step back up after a false zero is no use either.
        sound = (used_kwh >= 0) & (stood_still | ~is_silence)
        sound[1:] &= (used_kwh[:-1] >= 0) | (used_kwh[1:] < -used_kwh[:-1])
        # A total that starts again each day has then counted from zero.
        is_small = totals[1:] <= _UNUSUAL_RISE * used_kwh[sound].max(initial=0)
        restarts = (used_kwh < 0) & (
            (self.request.options.blank in ("zero", "previous"))
            | ((at_s[:-1] == self.edges_s[0]) & is_small & (totals[1:] > 0) & ~is_silence)
        )
        used_kwh, sound = np.where(restarts, totals[1:] * is_small, used_kwh), sound | restarts
        start_s = np.where(stood_still, at_s[1:] - self.pace.step_s, at_s[:-1])
        rises = _Intervals(start_s, at_s[1:], used_kwh, rows[1:]).where(sound)
        rests = _Intervals(at_s[:-1], start_s, 0 * used_kwh, rows[1:]).where(sound & stood_still)
        return rises.joined(rests)

    def _stood_still(
        self, at_s: IntArray, used_kwh: FloatArray, is_silence: BoolArray, track: Track
    ) -> BoolArray:
        """Whether a register rose only in the last step before each row.

        A log that is written on change has odd times, never the same total twice, and after a
        silence about the usual rise. After an outage the rise is larger.
        """
        if self.request.options.blank:
            return np.full(len(used_kwh), self.request.options.blank != "gap")
        usual_kwh = used_kwh[~is_silence]
        is_off_beat = 2 * (track.instants_s % 60 != 0).sum() > len(track.instants_s)
        if not (self.timeline.marks_changes or (is_off_beat and usual_kwh.all())):
            return np.asarray(used_kwh == 0)
        failures = np.diff(np.searchsorted(track.instants_s[np.isnan(track.values)], at_s))
        # Two or three intervals together may rise by no more than one unusual interval does.
        is_telling = self.timeline.marks_changes | (np.diff(at_s) > 4 * self.pace.step_s)
        most_kwh = usual_kwh.max(initial=0) * np.where(is_telling, _UNUSUAL_RISE, 1.0)
        still = np.asarray((used_kwh <= most_kwh) & (failures == 0))
        if (still & is_silence).any():
            self.request.assume(
                "the register is logged when it changes, so a time without rows had no use; if"
                f" not, give {self.request.option('blank', 'gap')}"
            )
        return still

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
                f" {self._overlap_cure(start_s[clashes], rows[clashes[0] : clashes[0] + 2])}"
            )

    def _overlap_cure(self, clashes_s: IntArray, rows: IntArray) -> str:
        first, last = np.sort(self.excerpt.lines[rows])
        if between := [line for line in self.excerpt.header_lines if first < line < last]:
            example = self.request.option("header_row", between[-1])
            return f"they are in two tables, so give the row of one's header, as {example}"
        if np.ptp(clashes_s) <= HOUR_S:
            return f"remove one or, {self._clock_cure()}"
        return (
            "many of its times stand twice, so export one series, or add a column that names each"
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
        if self.request.options.blank:
            return f"{text}; choose a day without gaps"
        zero = self.request.option("blank", "zero")
        return f"{text}; choose a day without gaps or, if nothing was used then, give {zero}"

    def _is_the_repeated_hour(self, empty: IntArray) -> bool:
        minutes = self.horizon.clock_minutes()
        return all((minutes == minutes[slot]).sum() > 1 for slot in empty.tolist())


def edges_s(horizon: Horizon) -> IntArray:
    assert horizon.start is not None
    start_s = (horizon.start - dt.datetime(1970, 1, 1, tzinfo=dt.UTC)) // dt.timedelta(seconds=1)
    return start_s + 60 * horizon.slot_minutes * np.arange(horizon.slots + 1, dtype=np.int64)
