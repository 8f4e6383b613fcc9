"""Lists of charging sessions: when each car was plugged in and out, and what it took."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from experiments.readers import words
from experiments.readers.columns import Column, Columns
from experiments.readers.options import Request
from experiments.readers.quantities import cell_values, given_unit, stated_unit
from experiments.readers.scan import Excerpt
from experiments.readers.table import Table
from experiments.readers.time_columns import TimeColumns
from experiments.readers.timeline import file_zone
from experiments.readers.units import Unit
from experiments.readers.written import UNKNOWN, lengths, read_written, resolve
from shared.horizon import time_zone
from shared.schema import quoted


@dataclass(frozen=True)
class Session:
    place: str
    start: dt.datetime
    end: dt.datetime | None  # None where the file does not know
    energy_kwh: float  # NaN likewise


def lists_sessions(table: Table, times: TimeColumns) -> bool:
    """Sessions start at any minute and last any time; a meter's intervals do neither."""
    if times.until is None or any(name in words.PRICE for name in table.names.values()):
        return times.until is not None and _has_session_words(table)
    start, end = (read_written(table.sample, when, "dmy") for when in (times.when, times.until))
    known = (start.wall_s != UNKNOWN) & (end.wall_s != UNKNOWN)
    sizes_s = lengths(start, end)[known] % 86_400
    if sizes_s.size >= 4:
        vary = 2 * np.unique(sizes_s // 120, return_counts=True)[1].max() <= sizes_s.size
        if _has_session_words(table):
            return bool(vary or np.median(sizes_s) > 3600)
        # A tariff's blocks vary in length too, but each starts where another ends.
        return bool(vary and np.isin(end.wall_s[known], start.wall_s).mean() < 0.5)
    return _has_session_words(table)


def _has_session_words(table: Table) -> bool:
    return any(name in words.SESSION for name in table.names.values())


def energy_column(columns: Columns, request: Request) -> Column:
    found = [c for c in columns.numeric if c.seen and c.unit and c.unit.measure == "energy"]
    found = found or [c for c in columns.numeric if c.seen and c.header in words.USE]
    delivered = [c for c in found if c.header in words.FROM_GRID]
    if len(delivered or found) == 1:
        return (delivered or found)[0]
    raise request.error(
        "lists charging sessions, but it is not clear which column holds their energy among"
        f" {words.listed(c.header for c in found or columns.numeric)}; give"
        f" {request.option('column', 'NAME')}"
    )


def read_sessions(
    column: Column,
    columns: Columns,
    excerpt: Excerpt,
    times: TimeColumns,
    timezone: str,
    request: Request,
) -> list[Session]:
    if times.until is None:
        raise request.error("has no column for the time at which each charging session ends")
    unit = given_unit(request) or stated_unit(column, columns, excerpt)
    values = cell_values([column], columns, excerpt, request)[column.key]
    known = values[np.isfinite(values)]
    if unit is None and known.size and 1 <= np.median(known) <= 100:
        request.assume(
            f"energy with no unit is in kWh; if not, give {request.option('unit', 'Wh')}"
        )
        unit = Unit("energy", 1.0, "kWh")
    if unit is None or unit.measure != "energy":
        raise request.error(
            f"{quoted(column.header)} has no unit of energy; give {request.option('unit', 'kWh')}"
        )
    request.understand(f"a list of charging sessions, with {unit.name} in {quoted(column.header)}")
    energy_kwh = values * unit.scale
    start, end = (read_written(excerpt.rows, w, excerpt.order) for w in (times.when, times.until))
    length_s, zone = lengths(start, end), file_zone(times, timezone, request)
    if (start.offset_s == UNKNOWN).any() and not (times.zone or request.options.file_timezone):
        request.assume(f"times are on the clock of {zone.key}")
    start_s = resolve(start, zone).early_s
    is_naive = (start.offset_s == UNKNOWN) | (end.offset_s == UNKNOWN)
    by_clock = resolve(start._replace(wall_s=start.wall_s + length_s), zone).early_s
    end_s = np.where(is_naive, by_clock, start_s + length_s)
    local = time_zone(timezone)
    return [
        Session(
            excerpt.place(row),
            dt.datetime.fromtimestamp(int(start_s[row]), local),
            dt.datetime.fromtimestamp(int(end_s[row]), local) if length_s[row] else None,
            round(float(energy_kwh[row]), 9),
        )
        for row in np.argsort(start_s, kind="stable").tolist()
        if start.wall_s[row] != UNKNOWN
    ]
