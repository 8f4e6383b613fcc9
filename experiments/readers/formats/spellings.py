"""Rewriting the rarer ways of giving a row's time as the usual ones."""

import re

import polars as pl

from experiments.readers.cells import words
from experiments.readers.cells.stamps import parse_stamp
from experiments.readers.formats.table import DataTable

_BARE_CLOCK = r"([01]?\d|2[0-4])\.?([0-5][05])"


def with_usual_times(table: DataTable) -> DataTable:
    cells = {key: table.sample[key].head(500).to_list() for key in list(table.names)[:60]}
    for key, column in cells.items():
        if _is_bare_clock(table.names[key], set(column) - {""}):
            clock = pl.col(key).str.strip_chars().str.replace(f"^{_BARE_CLOCK}$", "${1}:${2}")
            table = table.with_column(clock)
        elif _is_merged_date(column):
            table = table.with_column(pl.col(key).replace("", None).forward_fill())
    hours = [key for key in cells if re.search("hour|^hr$", words.fold(table.names[key]))]
    for hour in (key for key in hours if 2 < len(set(cells[key])) <= 25):
        for key, column in cells.items():
            if (slot := _slot_in_hour(hour, key, table.names[key], set(column))) is not None:
                return table.with_column(slot, without=key)
    return table


def _is_bare_clock(name: str, cells: set[str]) -> bool:
    """`1830` or `18.30`."""
    is_clock = all(re.fullmatch(_BARE_CLOCK, cell) for cell in cells)
    return is_clock and len(cells) >= 12 and name in words.TIME


def _is_merged_date(cells: list[str]) -> bool:
    """A date that stands only on its day's first row, as a spreadsheet's merged cells give it."""
    stamps = [parse_stamp(cell) for cell in cells if cell]
    are_dates = all(s and not s.is_numeral and not (s.clock and s.clock.seconds) for s in stamps)
    return bool(cells[0]) and are_dates and len(cells) >= 12 * len(stamps)


def _slot_in_hour(hour: str, key: str, name: str, cells: set[str]) -> pl.Expr | None:
    """The hour joined with a column of its minutes, or of its quarters from 1 to 4."""
    hours, parts = (pl.col(k).str.strip_chars().cast(pl.Int64, strict=False) for k in (hour, key))
    if words.fold(name) in ("minute", "min") and all(map(str.isdecimal, cells)):
        return pl.format("{}:{}", hours, parts.cast(pl.String).str.zfill(2)).alias(hour)
    if cells == {"1", "2", "3", "4"} and name in words.PERIOD:
        return (4 * (hours - 1) + parts).cast(pl.String).alias(hour)
    return None
