"""Lists of charging sessions: when each car was plugged in and out, and what it took."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import polars as pl

from experiments.readers.cells import words
from experiments.readers.cells.durations import duration_s, is_bare_number, unit_named_s
from experiments.readers.cells.matching import give_one_of
from experiments.readers.cells.numbers import decimal_mark
from experiments.readers.formats.table import DataTable
from experiments.readers.options import DateOrder, Request
from experiments.readers.series.columns import Column, Columns
from experiments.readers.series.quantities import KWH, cell_values, given_unit, stated_unit
from experiments.readers.time.clock_times import UNKNOWN, lengths, read_written, resolve
from experiments.readers.time.columns import TimeColumns, When
from experiments.readers.time.scan import Cells, Excerpt
from experiments.readers.time.timeline import file_zone
from shared.arrays import IntArray
from shared.horizon import time_zone
from shared.schema import quoted

LONGEST_DAYS = 366


@dataclass(frozen=True)
class ChargingSession:
    place: str
    start: dt.datetime
    end: dt.datetime | None  # None where the file does not know
    energy_kwh: float  # NaN likewise


def lists_sessions(table: DataTable, times: TimeColumns) -> bool:
    """Sessions start at any minute and last any time; a meter's intervals do neither."""
    if times.until is None:
        return times.duration is not None and _durations_vary(table, times.when, times.duration)
    order = _likelier_order(table, times.when)
    start, end = (read_written(table.sample, when, order) for when in (times.when, times.until))
    known = (start.wall_s != UNKNOWN) & (end.wall_s != UNKNOWN)
    sizes_s = lengths(start, end)[known] % 86_400
    if sizes_s.size < 4:
        return _has_session_words(table)
    vary = 2 * np.unique(sizes_s // 120, return_counts=True)[1].max() <= sizes_s.size
    are_back_to_back = np.isin(end.wall_s[known], start.wall_s).mean() >= 0.5
    has_prices = any(name in words.PRICE for name in table.names.values())
    if _has_session_words(table):
        return bool(vary or (not are_back_to_back and (has_prices or np.median(sizes_s) > 3600)))
    # A tariff's blocks vary in length too, but each starts on a quarter, where another ends.
    if has_prices and (start.wall_s[known] % 900 == 0).mean() > 0.5:
        return False
    return bool(vary and not are_back_to_back)


def _likelier_order(table: DataTable, when: When) -> DateOrder:
    def undated(order: DateOrder) -> int:
        return int((read_written(table.sample, When(when.date), order).wall_s == UNKNOWN).sum())

    return "mdy" if (misfits := undated("dmy")) and undated("mdy") < misfits else "dmy"


def _durations_vary(table: DataTable, when: When, key: str) -> bool:
    sizes_s = _durations_s(table.sample[key], table.names[key])
    sizes_s = sizes_s[sizes_s > 0]
    starts_s = np.unique(read_written(table.sample, when, _likelier_order(table, when)).wall_s)
    if min(sizes_s.size, starts_s.size) < 4:
        return bool(sizes_s.size) and _has_session_words(table)
    # A charger's log at a steady pace may say for how much of each interval it charged.
    is_steady = np.unique(np.diff(starts_s), return_counts=True)[1].max() > 0.7 * starts_s.size
    short_s, long_s = np.quantile(sizes_s, [0.1, 0.9])
    return bool(long_s > 1.2 * short_s and (not is_steady or _has_session_words(table)))


def _durations_s(column: pl.Series, header: str, mark: str = ".") -> IntArray:
    cells = Cells.of(column)
    sizes_s = [min(duration_s(text, header, mark), LONGEST_DAYS * 86_400) for text in cells.texts]
    return np.array([round(size_s) for size_s in sizes_s], dtype=np.int64)[cells.codes]


def _has_session_words(table: DataTable) -> bool:
    return any(name in words.SESSION for name in table.names.values())


def energy_column(columns: Columns, request: Request) -> Column:
    found = [c for c in columns.numeric if c.seen and c.unit and c.unit.measure == "energy"]
    found = found or [c for c in columns.numeric if c.seen and c.header in words.USE]
    found = [c for c in found if c.header not in words.NOT_DELIVERED] or found
    if registers := _registers(columns):
        found = [c for c in found if all(c is not r for r in registers)] or [registers[1]]
    delivered = [c for c in found if c.header in words.FROM_GRID]
    if len(delivered or found) == 1:
        return (delivered or found)[0]
    if not found and all(c.header in words.DURATION or not c.seen for c in columns.numeric):
        raise request.error("lists charging sessions, but not their energy; export that as well")
    names = [column.header for column in found or columns.numeric]
    request.ask(
        "lists charging sessions, but it is not clear which column holds their energy among"
        f" {words.listed(names)}; {give_one_of(names, request)}"
    )
    return (found or columns.numeric)[0]


def _registers(columns: Columns) -> tuple[Column, Column] | None:
    """The charger's meter as it stood before and after each session."""
    found = [c for c in columns.numeric if c.seen and c.unit and c.unit.measure == "energy"]
    before = [c for c in found if c.header in words.START]
    after = [c for c in found if c.header in words.END and c.header not in words.START]
    if len(before) == len(after) == 1 and before[0].unit == after[0].unit:
        return before[0], after[0]
    return None


def _stated_lengths_s(excerpt: Excerpt, key: str | None, request: Request) -> IntArray:
    if key is None:
        raise request.error("has no column for the end or the duration of each charging session")
    header, cells = excerpt.table.names[key], excerpt.rows[key]
    texts = [*cells.drop_nulls().unique(), *excerpt.table.sample[key].unique()]
    sizes_s = _durations_s(
        cells, header, decimal_mark(sorted(texts), excerpt.table.usual_mark, request)
    )
    if not unit_named_s(header) and any(map(is_bare_number, cells.filter(sizes_s > 0))):
        raise request.error(f"{quoted(header)} has no unit; add (h), (min) or (s) to that header")
    request.understand(f"each session lasts for its {quoted(header)}")
    if header in words.NOT_THE_STAY:
        request.assume("each car left as soon as it had charged")
    return sizes_s


def read_sessions(column: Column, columns: Columns, request: Request) -> list[ChargingSession]:
    excerpt, times = columns.excerpt, columns.excerpt.times
    unit = given_unit(request) or stated_unit(column, columns)
    if (registers := _registers(columns)) and column is registers[1]:
        request.understand(f"energy is the rise from {quoted(registers[0].header)}")
        totals = cell_values(list(registers), columns, request)
        values = totals[column.key] - totals[registers[0].key]
    else:
        values = cell_values([column], columns, request)[column.key]
    known = values[np.isfinite(values)]
    if unit is None and known.size and 1 <= np.median(known) <= 100:
        request.assume(
            f"energy with no unit is in kWh; if not, give {request.option('unit', 'Wh')}"
        )
        unit = KWH
    if unit is None or unit.measure != "energy":
        request.ask(
            f"{quoted(column.header)} has no unit of energy; give {request.option('unit', 'kWh')}"
        )
        unit = KWH
    request.understand(f"a list of charging sessions, with {unit.name} in {quoted(column.header)}")
    energy_kwh = values * unit.scale
    start, zone = (
        read_written(excerpt.rows, times.when, excerpt.order),
        file_zone(times, request),
    )
    if (start.offset_s == UNKNOWN).any() and not (times.zone or request.options.file_timezone):
        request.assume(f"times are on the clock of {zone.key}")
    start_s = resolve(start, zone).early_s
    if times.until is None:
        length_s = _stated_lengths_s(excerpt, times.duration, request)
        if times.role == "end":
            if not length_s.all():
                request.assume("a session with no duration started at the time of its end")
            start_s = start_s - length_s
        end_s = start_s + length_s
    else:
        names = (excerpt.table.names[key] for key in times.until.columns())
        request.understand(f"ends are in {words.listed(names)}")
        end = read_written(excerpt.rows, times.until, excerpt.order)
        length_s = lengths(start, end)
        is_naive = (start.offset_s == UNKNOWN) | (end.offset_s == UNKNOWN)
        by_clock = resolve(start._replace(wall_s=start.wall_s + length_s), zone).early_s
        end_s = np.where(is_naive, by_clock, start_s + length_s)
    local = time_zone(request.timezone)
    return [
        ChargingSession(
            excerpt.place(row),
            dt.datetime.fromtimestamp(int(start_s[row]), local),
            dt.datetime.fromtimestamp(int(end_s[row]), local) if length_s[row] else None,
            round(float(energy_kwh[row]), 9),
        )
        for row in np.argsort(start_s, kind="stable").tolist()
        if start.wall_s[row] != UNKNOWN
    ]
