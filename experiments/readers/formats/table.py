"""The table in a grid: its columns' names, its rows, and one row per moment."""

import dataclasses
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from experiments.readers.cells import words
from experiments.readers.cells.stamps import parse_clock, parse_stamp
from experiments.readers.cells.units import find_unit
from experiments.readers.formats.grid import HEAD_ROWS, LINE, CellGrid, frame_of
from experiments.readers.formats.header import (
    as_header,
    date_parts,
    dated_by_title,
    find_header,
    first_row,
    is_units_row,
    numbered_columns,
)
from experiments.readers.formats.opening import open_grid
from experiments.readers.options import Request
from shared.schema import quoted

# Where a row's first cell beyond the header's width is kept.
OVERFLOW = "overflow"
# The columns made from a table with a column per time: the old headers, and the cells under them.
ACROSS, VALUE = "across", "value"
_TITLE = "title"
_MOST_TITLES = 40


@dataclass(frozen=True)
class DataTable:
    names: dict[str, str]  # each column's header, by its key in the frames
    preamble: list[str]  # the cells above the header
    sample: pl.DataFrame
    batches: Callable[[], Iterator[pl.DataFrame]]
    row_word: str
    usual_mark: str

    def place(self, line: int) -> str:
        return f"{self.row_word} {line - (self.row_word == 'record')}"

    def with_column(self, column: pl.Expr, without: str = "") -> "DataTable":
        names = {key: name for key, name in self.names.items() if key != without}
        return self.reshaped(names, lambda frame: frame.with_columns(column))

    def reshaped(
        self, names: dict[str, str], change: Callable[[pl.DataFrame], pl.DataFrame]
    ) -> "DataTable":
        return dataclasses.replace(
            self,
            names=names,
            sample=change(self.sample),
            batches=lambda: map(change, self.batches()),
        )


def open_table(request: Request) -> DataTable:
    grid = open_grid(request)
    header_row = None if grid.has_fixed_header else request.options.header_row
    rows = [[words.clean(cell) for cell in row] for row in _head(grid, header_row or 0)]
    filled = [index for index, row in enumerate(rows) if any(row)]
    if not filled:
        raise request.error("is empty; export it again")
    title_date, start = dated_by_title(rows, filled) or ("", first_row(rows, filled))
    if header_row is not None:
        start, header, above = _under_named_header(rows, filled, header_row, request)
    elif start is not None:
        header, above = find_header(
            [rows[i] for i in filled if i < start], [rows[i] for i in filled if i >= start]
        )
    else:
        widest = max(rows[:20], key=lambda row: sum(map(bool, row)))
        raise request.error(
            "has no rows with a date or time, so it holds no readings, prices or charging"
            f" sessions; its columns are {words.listed(filter(None, widest), 12)}"
        )
    body = [index for index in filled if index >= start]
    width = len(header)

    def batches() -> Iterator[pl.DataFrame]:
        for frame in grid.batches(width + 1):
            yield frame.filter(pl.col(LINE) > start).rename({str(width): OVERFLOW})

    sample = frame_of([rows[i] for i in body], [i + 1 for i in body], width + 1)
    sample = sample.rename({str(width): OVERFLOW})
    if len(rows) >= HEAD_ROWS:
        # Sorted by time, a thousand homes fill the head with a single moment.
        later = next(batches()).filter(pl.col(LINE) > len(rows)).select(sample.columns)
        picks = np.random.default_rng(0).permutation(later.height)[: HEAD_ROWS // 4]
        sample = pl.concat([sample, later[np.sort(picks)].fill_null("")])
    table = DataTable(
        names={str(index): name for index, name in enumerate(header)},
        preamble=grid.remarks + [cell for row in above for cell in _remarks(row)],
        sample=sample,
        batches=batches,
        row_word=grid.row_word,
        usual_mark=grid.usual_mark,
    )
    if title_date:
        names = table.names | {_TITLE: "the title"}
        table = table.reshaped(names, lambda f: f.with_columns(pl.lit(title_date).alias(_TITLE)))
    elif (parts := date_parts(rows[start])) is not None:
        table = _with_date_joined(table, parts)
    return _one_row_per_moment(table, request)


def _head(grid: CellGrid, header_row: int) -> list[list[str]]:
    """The first rows or, for a header far down the file, the rows from there in their places."""
    if header_row <= _MOST_TITLES:
        return grid.head
    rows: dict[int, list[str]] = {}
    # Long titles may be narrower than the table below them.
    for frame in grid.batches(max([HEAD_ROWS, *map(len, grid.head)])):
        wanted = frame.filter(pl.col(LINE).is_between(header_row, header_row + HEAD_ROWS))
        rows |= zip(wanted[LINE], map(list, wanted.drop(LINE).fill_null("").rows()), strict=True)
        if len(rows) > HEAD_ROWS:
            break
    return [rows.get(line, []) for line in range(1, max(rows, default=0) + 1)] or grid.head


def _under_named_header(
    rows: list[list[str]], filled: list[int], header_row: int, request: Request
) -> tuple[int, list[str], list[list[str]]]:
    """The first row of data, the columns' names, and the titles."""
    body = [index for index in filled if index >= header_row]
    if not body or (header_row and not any(rows[header_row - 1])):
        raise request.error(
            f"has no header with rows below it in row {header_row:,}; count from 1, blank rows too"
        )
    units = rows[body.pop(0)] if body[1:] and is_units_row(rows[body[0]]) else []
    names = rows[header_row - 1] if header_row else []
    titles = [rows[index] for index in filled if index < header_row - 1]
    return body[0], as_header(names, units, [rows[index] for index in body]), titles


def _remarks(row: list[str]) -> list[str]:
    cells = [cell for cell in row if cell]
    return [": ".join(cells)] if len(cells) == 2 else cells


def _with_date_joined(table: DataTable, first: int) -> DataTable:
    keys = [str(first + index) for index in range(3)]
    names = {key: name for key, name in table.names.items() if key not in keys[1:]}
    date = pl.concat_str([pl.col(key).str.strip_chars() for key in keys], separator="-")
    return table.reshaped(names | {keys[0]: "date"}, lambda f: f.with_columns(date.alias(keys[0])))


def _time_in_header(name: str) -> str | None:
    if parse_clock(name) or ((stamp := parse_stamp(name)) and not stamp.is_numeral):
        return name
    inside = re.fullmatch(r"\D{0,20}?(\d\d?:\d\d(?: ?[-–] ?\d\d?:\d\d)?)\D{0,20}", name)
    return inside[1] if inside else None


def _one_row_per_moment(table: DataTable, request: Request) -> DataTable:
    """Unfold a table that has a column for each time of day, or for each date."""
    keys, names = list(table.names), list(table.names.values())
    times = {key: time for key, name in table.names.items() if (time := _time_in_header(name))}
    if len(times) < 3:
        times = {keys[index]: number for index, number in numbered_columns(names).items()}
        # Where rows have times of their own, the numbered columns are homes.
        if not times or _has_times_of_day(table, [key for key in keys if key not in times]):
            return table
    first, *_, last = (table.names[key] for key in times)
    request.understand(f"each row holds {len(times)} values, {quoted(first)} to {quoted(last)}")
    kept = {key: name for key, name in table.names.items() if key not in times}
    unit = find_unit(first)

    def unfold(frame: pl.DataFrame) -> pl.DataFrame:
        index = [*kept, LINE, OVERFLOW]
        long = frame.unpivot(list(times), index=index, variable_name=ACROSS, value_name=VALUE)
        return long.with_columns(pl.col(ACROSS).replace_strict(times, return_dtype=pl.String))

    return table.reshaped(kept | {ACROSS: "the header", VALUE: unit.name if unit else ""}, unfold)


def _has_times_of_day(table: DataTable, keys: list[str]) -> bool:
    for key in keys:
        cells = table.sample[key].to_list()
        clocks = {stamp.clock if (stamp := parse_stamp(c)) else parse_clock(c) for c in cells}
        if len(clocks - {None}) > 2 or (table.names[key] in words.PERIOD and len(set(cells)) > 2):
            return True
    return False
