"""Rows' times as the file writes them, and the instants that they may mean in a zone."""

import datetime as dt
import zoneinfo
from typing import NamedTuple

import numpy as np
import polars as pl

from experiments.readers.cells.stamps import DAY_S, Stamp, TimeOfDay, parse_clock, parse_stamp
from experiments.readers.options import DateOrder
from experiments.readers.time.columns import When
from experiments.readers.time.scan import Cells
from shared.arrays import BoolArray, IntArray

UNKNOWN = -(2**40)


class Written(NamedTuple):
    """Per row: the time on the file's clock in seconds since 1970, and what else is stated."""

    wall_s: IntArray
    offset_s: IntArray
    length_s: IntArray


class Instants(NamedTuple):
    """Per row: its first and second reading in UTC, which differ in the hour that repeats."""

    early_s: IntArray
    late_s: IntArray
    skipped: BoolArray  # the clocks jumped over this time


def read_written(rows: pl.DataFrame, when: When, order: DateOrder) -> Written:
    dates = Cells.of(rows[when.date])
    stamps = [_written(parse_stamp(text), order) for text in dates.texts]
    wall_s, offset_s, length_s = np.array(stamps, dtype=np.int64).reshape(-1, 3)[dates.codes].T
    if when.clock is None:
        return Written(wall_s, offset_s, length_s)
    clocks = Cells.of(rows[when.clock])
    parsed = [_clock_row(parse_clock(text)) for text in clocks.texts]
    seconds, offset_s, length_s = np.array(parsed, dtype=np.int64).reshape(-1, 3)[clocks.codes].T
    known = (wall_s != UNKNOWN) & (seconds != UNKNOWN)
    return Written(np.where(known, wall_s // DAY_S * DAY_S + seconds, UNKNOWN), offset_s, length_s)


def _clock_row(clock: TimeOfDay | None) -> tuple[int, int, int]:
    if clock is None:
        return UNKNOWN, UNKNOWN, 0
    seconds = clock.seconds + (clock.seconds % 900 == 899)  # 00:29:59 closes the half-hour
    return seconds, UNKNOWN if clock.offset_s is None else clock.offset_s, clock.length_s


def _written(stamp: Stamp | None, order: DateOrder) -> tuple[int, int, int]:
    day = stamp.day_number(order) if stamp else None
    if stamp is None or day is None:
        return UNKNOWN, UNKNOWN, 0
    seconds, offset_s, length_s = _clock_row(stamp.clock or TimeOfDay(0))
    wall_s = day * DAY_S + seconds
    if stamp.until:
        end_s, end_offset_s, _ = _written(stamp.until, order)
        shift_s = 0 if UNKNOWN in (offset_s, end_offset_s) else end_offset_s - offset_s
        length_s = max(end_s - wall_s - shift_s, 0)
    return wall_s, offset_s, length_s


def lengths(start: Written, end: Written) -> IntArray:
    both_aware = (start.offset_s != UNKNOWN) & (end.offset_s != UNKNOWN)
    length_s = end.wall_s - start.wall_s - np.where(both_aware, end.offset_s - start.offset_s, 0)
    # An end given as a time of day alone may be on the next day.
    length_s = np.where((length_s < 0) & (length_s > -DAY_S), length_s + DAY_S, length_s)
    return np.where((end.wall_s == UNKNOWN) | (length_s < 0), 0, length_s)


def resolve(written: Written, zone: zoneinfo.ZoneInfo) -> Instants:
    # Clocks change on a quarter of an hour, so one look-up serves each quarter.
    quarters, which = np.unique(np.maximum(written.wall_s, -(2**32)) // 900, return_inverse=True)
    offsets = np.zeros((len(quarters), 2), dtype=np.int64)
    origin = dt.datetime(1970, 1, 1, tzinfo=zone)
    for index, quarter in enumerate(quarters.tolist()):
        moment = origin + dt.timedelta(minutes=15 * quarter)
        for fold in (0, 1):
            offset = moment.replace(fold=fold).utcoffset() or dt.timedelta()
            offsets[index, fold] = offset.total_seconds()
    first, second = np.where(written.offset_s == UNKNOWN, offsets[which].T, written.offset_s)
    early_s = written.wall_s - first
    return Instants(early_s, np.maximum(early_s, written.wall_s - second), first < second)
