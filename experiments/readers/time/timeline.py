"""From each row's date and time, as written, to the instant that it means."""

import datetime as dt
import zoneinfo
from dataclasses import dataclass

import numpy as np

from experiments.readers.cells import words
from experiments.readers.cells.stamps import DAY_S
from experiments.readers.options import Request
from experiments.readers.time.clock_times import (
    UNKNOWN,
    Instants,
    Written,
    lengths,
    read_written,
    resolve,
)
from experiments.readers.time.columns import TimeColumns, When, period_number
from experiments.readers.time.scan import Cells, Excerpt
from shared.arrays import BoolArray, IntArray
from shared.horizon import time_zone
from shared.schema import quoted

_STEPS_BY_PERIODS = ((25, 3600), (50, 1800), (100, 900), (150, 600), (300, 300))


@dataclass(frozen=True)
class Timeline:
    wall_s: IntArray
    dated: BoolArray
    instants: Instants
    length_s: IntArray  # 0 where the file does not say
    marks_end: bool
    zone: str
    marks_changes: bool  # the header says that a row is written when its value changes

    def instants_of(self, rows: IntArray) -> IntArray:
        """One series' instants: its order tells the repeated hour's first pass from its second."""
        instants, late = self.instants.early_s[rows], self.instants.late_s[rows]
        twofold = np.flatnonzero(instants != late)
        if twofold.size:
            moves = np.diff(self.wall_s[rows])
            newest_first = np.sign(moves[np.abs(moves) <= 7200]).sum() < 0
            seen = set()
            for row in twofold[:: -1 if newest_first else 1].tolist():
                if int(instants[row]) in seen:
                    instants[row] = late[row]
                seen.add(int(instants[row]))
        return instants


def file_zone(times: TimeColumns, request: Request) -> zoneinfo.ZoneInfo:
    return time_zone(request.options.file_timezone or times.zone or request.timezone)


def build_timeline(
    excerpt: Excerpt, filled: BoolArray, request: Request, *, follows_use: bool
) -> Timeline:
    """`filled` marks the rows with a value: blank ones often stand for hours that do not exist.

    With `follows_use`, a row's register was read after the use in that row.
    """
    times, zone = excerpt.times, file_zone(excerpt.times, request)
    written = read_written(excerpt.rows, times.when, excerpt.order)
    if times.when.period:
        written, marks_end = _with_periods(written, excerpt, times.when.period, request), False
    else:
        written, ran_to_midnight = _with_late_midnights(written, times)
        if times.until is None and _in_last_minutes(written) and request.options.stamps != "start":
            wall_s = written.wall_s + 60 * (written.wall_s != UNKNOWN)
            written, ran_to_midnight = written._replace(wall_s=wall_s), True
        is_ranged = bool(written.length_s.any()) or times.until is not None
        marks_end = not is_ranged and _marks_end(excerpt, ran_to_midnight, follows_use, request)
    dated = written.wall_s != UNKNOWN
    _note_zone(written.offset_s[dated], times, zone, request)
    if times.when.period or (times.when.clock and marks_end):
        dates = read_written(excerpt.rows, When(times.when.date), excerpt.order)
        written = _counted_from_midnight(written, dates.wall_s, filled & dated, zone)
    instants = resolve(written, zone)
    if marks_end:
        instants = _likelier_ends(written, instants, filled & dated, zone)
    length_s = written.length_s
    if times.until:
        length_s = lengths(written, read_written(excerpt.rows, times.until, excerpt.order))
    if length_s.any():
        length_s = _trusted_lengths(written, length_s, zone)
    marks_changes = excerpt.table.names[times.when.date] in words.CHANGE
    return Timeline(written.wall_s, dated, instants, length_s, marks_end, zone.key, marks_changes)


def _trusted_lengths(written: Written, length_s: IntArray, zone: zoneinfo.ZoneInfo) -> IntArray:
    """Publishers disagree on how to write an end across a change of clocks, so ignore those."""
    length_s = length_s + 60 * (length_s % 300 == 240) + (length_s % 300 == 299)
    before, after = (
        resolve(written._replace(wall_s=written.wall_s + shift_s), zone).early_s
        for shift_s in (-7200, 7200)
    )
    return np.where(after - before == 14_400, length_s, 0)


def _likelier_ends(
    written: Written, plain: Instants, filled: BoolArray, zone: zoneinfo.ZoneInfo
) -> Instants:
    """The interval before the clocks go forward ends at 03:00 for some, at 02:00 for others."""
    inside = resolve(written._replace(wall_s=written.wall_s - 1), zone)
    other = Instants(inside.early_s + 1, inside.late_s + 1, inside.skipped)
    _, first, counts = np.unique(written.wall_s[filled], return_index=True, return_counts=True)
    if not counts.size:
        return plain
    doubled = counts >= 1.5 * np.median(counts)

    def misfits(instants: Instants) -> int:
        twofold = (instants.early_s != instants.late_s)[filled][first]
        return int(instants.skipped[filled][first].sum() + (twofold != doubled).sum())

    return min(plain, other, key=misfits)


def _with_late_midnights(written: Written, times: TimeColumns) -> tuple[Written, bool]:
    """Read 00:00 as 24:00 where it follows 23:30 under one date, as lists of ends have it."""
    wall_s = written.wall_s
    is_midnight = (wall_s % DAY_S == 0) & (wall_s != UNKNOWN)
    ahead = np.diff(wall_s)
    beside = np.concatenate([ahead[is_midnight[:-1]], -ahead[is_midnight[1:]]])
    late = ((beside >= DAY_S - 3600) & (beside < DAY_S)).sum()
    early = ((beside > 0) & (beside <= 3600)).sum()
    if times.until or written.length_s.any() or late <= early:
        return written, False
    return written._replace(wall_s=wall_s + DAY_S * is_midnight), True


def _in_last_minutes(written: Written) -> bool:
    """Whether times run 00:59, 01:59 and so on, each closing its interval."""
    wall_s = written.wall_s[:5000]
    wall_s = wall_s[wall_s != UNKNOWN]
    return wall_s.size > 8 and bool((wall_s % 900 == 840).all()) and not written.length_s.any()


def _marks_end(
    excerpt: Excerpt, ran_to_midnight: bool, follows_use: bool, request: Request
) -> bool:
    times = excerpt.times
    name = excerpt.table.names[times.when.columns()[-1]]
    role = request.options.stamps or ("end" if ran_to_midnight else times.role)
    if role is None and words.END_BY_CUSTOM.fullmatch(words.fold(name)):
        role = "end"
    if role is not None:
        request.understand(f"each time marks the {role} of its interval")
        return role == "end"
    walls = np.unique(read_written(excerpt.rows, times.when, excerpt.order).wall_s)
    step_s = int(np.median(np.diff(walls))) if len(walls) > 1 else 0
    ends = read_written(excerpt.ends, times.when, excerpt.order)
    clocks = [(np.sort(ends.wall_s) % DAY_S).tolist()]
    instants = np.sort(resolve(ends, file_zone(times, request)).early_s)
    if (ends.wall_s != UNKNOWN).all():
        local = [
            dt.datetime.fromtimestamp(s, time_zone(request.timezone)) for s in instants.tolist()
        ]
        clocks.append([3600 * moment.hour + 60 * moment.minute for moment in local])
    other = request.option("stamps", "start")
    if not any(sorted(pair) == [0, DAY_S - step_s] for pair in clocks):
        if follows_use:
            request.assume(
                "each time marks the end of its interval, since the running total beside a reading"
                f" includes it; if not, give {other}"
            )
            return True
        # Whole days of UTC, shown on a clock one hour ahead, look just like local days of ends.
        if [step_s, 0] in clocks and (instants % DAY_S).tolist() != [0, DAY_S - step_s]:
            request.assume(
                "each time marks the end of its interval, since the file runs from one interval"
                f" after midnight to midnight; if not, give {other}"
            )
            return True
        if step_s >= 300 and (clocks[0] == [0, step_s] or clocks[-1][0] == step_s):
            request.ask(
                f"{quoted(name)} may mark the start or the end of each interval, as a day's first"
                f" time is one interval after midnight; give {other} or"
                f" {request.option('stamps', 'end')}"
            )
    request.assume(
        f"each time marks the start of its interval; if not, give {request.option('stamps', 'end')}"
    )
    return False


def _with_periods(written: Written, excerpt: Excerpt, key: str, request: Request) -> Written:
    cells = Cells.of(excerpt.rows[key])
    numbers = [UNKNOWN if (n := period_number(text)) is None else n for text in cells.texts]
    index = np.array(numbers, dtype=np.int64)[cells.codes]
    known = (index != UNKNOWN) & (written.wall_s != UNKNOWN)
    first = 0 if 0 in numbers else 1
    count = max(numbers, default=0) + 1 - first
    header, stamps = excerpt.table.names[key], request.options.stamps
    index = index - (first or (stamps == "end" if stamps else header in words.END))
    step_s = next((step for most, step in _STEPS_BY_PERIODS if count <= most), None)
    name = quoted(header)
    if step_s is None:
        raise request.error(f"{name} runs to {count}, past a day's slots; write times")
    request.understand(f"{name} numbers each day's slots of {step_s // 60} minutes from {first}")
    wall_s = np.where(known, written.wall_s // DAY_S * DAY_S + index * step_s, UNKNOWN)
    return Written(wall_s, np.full_like(index, UNKNOWN), np.full_like(index, step_s))


def _counted_from_midnight(
    written: Written, dates_s: IntArray, filled: BoolArray, zone: zoneinfo.ZoneInfo
) -> Written:
    """A day whose hours run to 23 or 25 counts the time since midnight, and not the clock's."""
    midnight_s, offset_s = dates_s // DAY_S * DAY_S, written.offset_s.copy()
    for day_s in np.unique(midnight_s[filled]).tolist():
        edges = np.array([day_s, day_s + DAY_S])
        start_s, end_s = resolve(Written(edges, np.full(2, UNKNOWN), edges), zone).early_s
        rows = midnight_s == day_s
        last_s = (written.wall_s + written.length_s)[rows & filled].max() - day_s
        if last_s == end_s - start_s != DAY_S:
            offset_s[rows & (offset_s == UNKNOWN)] = day_s - start_s
    return written._replace(offset_s=offset_s)


def _note_zone(
    offset_s: IntArray, times: TimeColumns, zone: zoneinfo.ZoneInfo, request: Request
) -> None:
    if (offset_s != UNKNOWN).all():
        request.understand("times carry their offset from UTC")
    elif request.options.file_timezone or times.zone:
        request.understand(f"times are on the clock of {zone.key}")
    else:
        request.assume(
            f"times are on the clock of {zone.key}; if not, give"
            f" {request.option('file_timezone', 'UTC')} or the zone that applies"
        )
