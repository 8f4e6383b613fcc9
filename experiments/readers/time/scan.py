"""The one pass over a file: it learns which dates there are, and keeps the rows near some."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import get_args

import numpy as np
import polars as pl
from numpy.typing import NDArray

from experiments.readers.cells import words
from experiments.readers.cells.numbers import is_blank
from experiments.readers.cells.stamps import Stamp, parse_stamp
from experiments.readers.formats.grid import LINE
from experiments.readers.formats.headings import find_headings, flows_under
from experiments.readers.formats.table import OVERFLOW, DataTable
from experiments.readers.options import DateOrder, Request
from experiments.readers.time.columns import TimeColumns
from shared.arrays import BoolArray, IntArray
from shared.schema import quoted

MAX_KEPT_CELLS = 200_000_000

_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
_TIME_OF_DAY = r"\d\d?:\d\d(:\d\d(\.\d+)?)?"


@dataclass(frozen=True)
class Cells:
    """A column as its distinct texts and, for each row, which of them it holds."""

    texts: list[str]
    codes: IntArray

    @classmethod
    def of(cls, column: pl.Series) -> "Cells":
        column = column.fill_null("")
        distinct = column.unique(maintain_order=True)
        codes = column.replace_strict(distinct, np.arange(len(distinct)), return_dtype=pl.Int64)
        return cls(distinct.to_list(), codes.to_numpy())

    def text(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    def where(self, holds: Callable[[str], object]) -> BoolArray:
        """For each row, whether its text passes a test."""
        return np.array([bool(holds(text)) for text in self.texts], dtype=bool)[self.codes]


@dataclass(frozen=True)
class Excerpt:
    """The rows kept, in the file's order, and what the pass learned about the rest."""

    table: DataTable
    times: TimeColumns
    rows: pl.DataFrame
    ends: pl.DataFrame  # the file's first and last dated rows
    order: DateOrder
    days: list[int]  # every date in the file, in days since 1970
    flows: NDArray[np.str_]  # each row's `words.Flow`, by the heading that it stands under
    header_lines: list[int]  # where the header stands again

    @cached_property
    def lines(self) -> IntArray:
        return self.rows[LINE].to_numpy()

    def place(self, row: int) -> str:
        return self.table.place(int(self.lines[row]))


def scan(table: DataTable, times: TimeColumns, wanted: range, request: Request) -> Excerpt:
    """Keep the rows dated in `wanted`, whether day or month comes first."""
    key = times.when.date
    stamps: dict[str, Stamp | None] = {}
    is_wanted: dict[str, bool] = {}
    kept, kept_cells = [table.sample.clear()], 0
    ends: list[pl.DataFrame] = []
    headings: dict[int, words.Flow] = {}
    header_lines: list[int] = []
    for batch in table.batches():
        # Without its time of day, a column has few distinct texts, and each is parsed once.
        texts = batch[key].drop_nulls().unique()
        dates = texts.str.replace_all(_TIME_OF_DAY, "01:00")
        distinct = dates.unique().to_list()
        for text in distinct:
            if text not in stamps:
                stamp = stamps[text] = parse_stamp(text)
                days = [stamp.day_number(order) for order in _ORDERS] if stamp else []
                is_wanted[text] = any(day is not None and day in wanted for day in days)
        rows_with = partial(_rows_with, batch, texts, dates)
        kept.append(_copied(rows_with([text for text in distinct if is_wanted[text]])))
        kept_cells += kept[-1].height * kept[-1].width
        if kept_cells > MAX_KEPT_CELLS:
            raise request.error(
                f"has over {MAX_KEPT_CELLS:,} cells for the days asked for; split it by home"
            )
        dated = [text for text in distinct if stamps[text]]
        if len(dated) < len(distinct) or batch[key].has_nulls():
            undated = rows_with([text for text in distinct if not stamps[text]])
            _note_undated(undated, key, table, request)
            headings |= find_headings(undated, key, table)
            is_header = pl.col(key).str.strip_chars() == table.names[key]
            header_lines += undated.filter(is_header)[LINE].to_list() if table.names[key] else []
            batch = rows_with(dated)
        if batch.height:
            ends = [ends[0] if ends else batch.head(1), batch.tail(1)]
    known = {text: stamp for text, stamp in stamps.items() if stamp}
    order = _date_order(known, request)
    columns = table.sample.columns
    rows = pl.concat([frame.select(columns) for frame in kept]).sort(LINE, maintain_order=True)
    if header_lines and request.options.header_row is not None:
        rows = _first_table(rows, header_lines, times)
    _check_widths(rows, table, request)
    all_days = {stamp.day_number(order) for stamp in known.values()}
    return Excerpt(
        table,
        times,
        rows.rechunk(),
        pl.concat(ends) if ends else rows,
        order,
        sorted(day for day in all_days if day is not None),
        flows_under(headings, rows, key, table, request),
        header_lines,
    )


def _rows_with(
    batch: pl.DataFrame, texts: pl.Series, dates: pl.Series, chosen: list[str]
) -> pl.DataFrame:
    cells = texts.filter(dates.is_in(chosen))
    return batch.filter(pl.col(texts.name).is_in(cells.to_list()))


def _copied(rows: pl.DataFrame) -> pl.DataFrame:
    """Filtered text points into its whole batch, and would keep all of the file in memory."""
    return rows.with_columns(pl.col(pl.String) + "")


def _note_undated(rows: pl.DataFrame, key: str, table: DataTable, request: Request) -> None:
    for line, text in rows.select(LINE, key).head(20).rows():
        noted = any(guess.startswith("rows without a date") for guess in request.assumed)
        if not is_blank(text) and not noted:
            request.assume(
                f"rows without a date are not data, such as {table.place(line)}: {quoted(text)}"
            )


def _first_table(rows: pl.DataFrame, header_lines: list[int], times: TimeColumns) -> pl.DataFrame:
    """Under a header that the user named, a later table may add times but not repeat them."""
    numbered = rows.with_columns(table=np.searchsorted(header_lines, rows[LINE].to_numpy()))
    is_first = pl.col("table") == pl.col("table").min().over(times.when.columns())
    return numbered.filter(is_first).drop("table")


def _check_widths(rows: pl.DataFrame, table: DataTable, request: Request) -> None:
    too_wide = rows.filter(pl.col(OVERFLOW).str.contains(r"^\s*[-\d]"))
    if too_wide.height:
        raise request.error(
            f"{table.place(too_wide[LINE][0])} has more cells than the header; if numbers have"
            " decimal commas, put them in quotes or separate cells by semicolons"
        )


def _date_order(stamps: dict[str, Stamp], request: Request) -> DateOrder:
    doubtful = {text: stamp for text, stamp in stamps.items() if stamp.swappable}
    if request.options.date_order or not doubtful:
        return request.options.date_order or "dmy"
    days = {order: {s.day_number(order) for s in doubtful.values()} for order in _ORDERS}
    possible = [order for order in _ORDERS if None not in days[order]]
    first = {"dmy": "the day comes before the month", "mdy": "the month comes before the day"}
    if len(possible) == 1:
        request.understand(f"in dates, {first[possible[0]]}")
        return possible[0]
    if possible and all(stamp.day == stamp.month for stamp in doubtful.values()):
        return "dmy"
    if possible and all(text.count(".") >= 2 and "/" not in text for text in doubtful):
        request.understand(f"in dates with dots, {first['dmy']}")
        return "dmy"
    for order, other in itertools.permutations(possible):
        if _neighbours(days[order]) >= len(days[order]) / 2 and not _neighbours(days[other]):
            request.assume(f"in dates, {first[order]}, since only then do the days follow on")
            return order
    example = quoted(min(doubtful).split()[0])
    cause = f"dates such as {example} may have" if possible else "its dates disagree on having"
    request.ask(
        f"{cause} the day or the month first; give {request.option('date_order', 'dmy')} or"
        f" {request.option('date_order', 'mdy')}"
    )
    return "dmy"


def _neighbours(days: set[int | None]) -> int:
    return sum(day is not None and day + 1 in days for day in days)
