"""Rewriting the rarer ways of giving a row's time as the usual ones."""

import re

import polars as pl

from experiments.readers.cells import words
from experiments.readers.cells.stamps import parse_clock, parse_stamp
from experiments.readers.formats.table import DataTable

_DATE = "date"
_RESOLUTIONS_S = {"PT5M": 300, "PT15M": 900, "PT30M": 1800, "PT60M": 3600, "PT1H": 3600}
_BARE_CLOCK = r"([01]?\d|2[0-4])\.?([0-5][05])"


def with_usual_times(table: DataTable) -> DataTable:
    cells = {key: table.sample[key].head(500).to_list() for key in list(table.names)[:60]}
    for key, column in cells.items():
        if _is_bare_clock(table.names[key], set(column) - {""}):
            clock = pl.col(key).str.strip_chars().str.replace(f"^{_BARE_CLOCK}$", "${1}:${2}")
            table = table.with_column(clock)
        elif _is_merged_date(column):
            table = table.with_column(pl.col(key).replace("", None).forward_fill())
        elif _has_dates_as_headings(column):
            table = _with_dates_apart(table, key)
    hours = [key for key in cells if re.search("hour|^hr$", words.fold(table.names[key]))]
    for hour in (key for key in hours if 2 < len(set(cells[key])) <= 25):
        for key, column in cells.items():
            if (slot := _slot_in_hour(hour, key, table.names[key], set(column))) is not None:
                return table.with_column(slot, without=key)
    return _with_positions_added(table)


def _is_bare_clock(name: str, cells: set[str]) -> bool:
    """`1830` or `18.30`."""
    is_clock = all(re.fullmatch(_BARE_CLOCK, cell) for cell in cells)
    return is_clock and len(cells) >= 12 and name in words.TIME


def _is_merged_date(cells: list[str]) -> bool:
    """A date that stands only on its day's first row, as a spreadsheet's merged cells give it."""
    stamps = [parse_stamp(cell) for cell in cells if cell]
    are_dates = all(s and not s.is_numeral and not (s.clock and s.clock.seconds) for s in stamps)
    return bool(cells[0]) and are_dates and len(cells) >= 12 * len(stamps)


def _has_dates_as_headings(cells: list[str]) -> bool:
    first = parse_stamp(cells[0])
    return bool(first and not first.clock) and len(cells) > 8 and all(map(parse_clock, cells[1:8]))


def _with_dates_apart(table: DataTable, key: str) -> DataTable:
    is_clock = pl.col(key).str.contains(r"^\s*\d\d?[:h]\d\d")
    date = pl.when(~is_clock & (pl.col(key) != "")).then(pl.col(key)).forward_fill().alias(_DATE)
    return table.reshaped(
        {_DATE: "the headings"} | table.names, lambda rows: rows.with_columns(date).filter(is_clock)
    )


def _with_positions_added(table: DataTable) -> DataTable:
    """The electricity industry's CIM gives a period's start, a resolution, and positions from 1."""
    keys = {words.fold(name).rpartition(" ")[2]: key for key, name in table.names.items()}
    if not keys.keys() >= {"start", "resolution", "position"}:
        return table
    start, resolution, position = keys["start"], keys["resolution"], keys["position"]
    if table.sample[start].n_unique() * 4 > table.sample.select(start, position).n_unique():
        return table  # each row has its own time already
    step_s = pl.col(resolution).replace_strict(_RESOLUTIONS_S, default=None)
    after_s = (pl.col(position).cast(pl.Int32, strict=False) - 1) * step_s.cast(pl.Int64)
    first = pl.col(start).str.replace(r"(T\d\d:\d\d)(Z|[-+])", "${1}:00${2}")
    moment = first.str.to_datetime("%+", strict=False) + pl.duration(seconds=after_s)
    names = {
        key: name for key, name in table.names.items() if key not in (position, keys.get("end"))
    }
    return table.reshaped(
        names, lambda rows: rows.with_columns(moment.dt.to_string("%FT%RZ").alias(start))
    )


def _slot_in_hour(hour: str, key: str, name: str, cells: set[str]) -> pl.Expr | None:
    """The hour joined with a column of its minutes, or of its quarters from 1 to 4."""
    hours, parts = (pl.col(k).str.strip_chars().cast(pl.Int64, strict=False) for k in (hour, key))
    if words.fold(name) in ("minute", "min") and all(map(str.isdecimal, cells)):
        return pl.format("{}:{}", hours, parts.cast(pl.String).str.zfill(2)).alias(hour)
    if cells == {"1", "2", "3", "4"} and name in words.PERIOD:
        return (4 * (hours - 1) + parts).cast(pl.String).alias(hour)
    return None
