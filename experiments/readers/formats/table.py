"""Finding the table in a grid: its header, its rows, and one row per moment."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from experiments.readers.cells import words
from experiments.readers.cells.numbers import is_blank, parse_number
from experiments.readers.cells.stamps import parse_clock, parse_stamp
from experiments.readers.cells.units import find_unit
from experiments.readers.formats.delimited import delimited_grid, text_pieces
from experiments.readers.formats.grid import HEAD_ROWS, LINE, CellGrid, frame_of
from experiments.readers.formats.json_records import json_grid
from experiments.readers.formats.nem12 import is_nem12, nem12_grid
from experiments.readers.formats.workbook import is_workbook, workbook_grid
from experiments.readers.options import Request
from shared.schema import quoted

# Where a row's first cell beyond the header's width is kept.
OVERFLOW = "overflow"
# The columns made from a table with a column per time: the old headers, and the cells under them.
ACROSS, VALUE = "across", "value"
_TITLE = "title"

_NUMBERED = re.compile(r"(\D{0,14}?)(\d{1,3})[ab]?", re.IGNORECASE)
_SLOTS_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100, 288)
_DATE_PARTS = [re.compile(p) for p in (r"(19|20)\d\d", r"0?[1-9]|1[0-2]", r"[0-2]?\d|3[01]")]

_Rows = list[list[str]]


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
    grid = _open_grid(request)
    rows = [[words.clean(cell) for cell in row] for row in grid.head]
    filled = [index for index, row in enumerate(rows) if any(row)]
    if not filled:
        raise request.error("is empty; export it again")
    title_date, start = _dated_by_title(rows, filled) or ("", _first_row(rows, filled))
    if start is None:
        widest = max(rows[:20], key=lambda row: sum(map(bool, row)))
        raise request.error(
            "has no rows with a date or time, so it holds no readings, prices or charging"
            f" sessions; its columns are {words.listed(filter(None, widest), 12)}"
        )
    body = [index for index in filled if index >= start]
    header, above = _header([rows[i] for i in filled if i < start], [rows[i] for i in body])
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
    elif (parts := _date_parts(rows[start])) is not None:
        table = _with_date_joined(table, parts)
    return _one_row_per_moment(table, request)


def _open_grid(request: Request) -> CellGrid:
    if request.path.exists() and not request.path.is_file():
        raise request.error("is a folder or a stream; name a file")
    if is_workbook(request):
        return workbook_grid(request)
    pieces = text_pieces(request)
    first = next(pieces, "")
    opening = first[:2000].lstrip()
    if re.match(r'\{|\[\s*[\[{\]"]', opening):
        return json_grid(itertools.chain([first], pieces), request)
    if re.match(r"<[?!a-zA-Z]|%PDF|PAR1", opening) or opening.count("\0") > 20:
        raise request.error("is not CSV, TSV, JSON or a workbook; export it as one of those")
    return nem12_grid(request) if is_nem12(opening) else delimited_grid(first, request)


def _remarks(row: list[str]) -> list[str]:
    cells = [cell for cell in row if cell]
    return [": ".join(cells)] if len(cells) == 2 else cells


def _dated_by_title(rows: _Rows, filled: list[int]) -> tuple[str, int] | None:
    """The date and first row of a single day's table, whose only date stands above it."""
    dated = ((i, c) for i in filled[:40] for c in rows[i][:12] if parse_stamp(c))
    found = list(itertools.islice(dated, 2))
    if len(found) != 1 or len(rows) >= HEAD_ROWS:
        return None
    title, date = found[0]
    stamp = parse_stamp(date)
    if stamp is None or stamp.clock or any(map(parse_number, rows[title])):
        return None
    for header, first in itertools.pairwise(index for index in filled if index > title):
        if _numbered_columns(rows[header]) or any(map(parse_clock, rows[first][:1])):
            return (date, first) if not parse_clock(rows[header][0]) else None
    return None


def _first_row(rows: _Rows, filled: list[int]) -> int | None:
    """Where the first long run of dated rows starts; titles often hold a date or two as well."""
    written: dict[int, set[int]] = {}
    numerals: dict[int, set[int]] = {}
    for index in filled[:150]:
        row = rows[index]
        for column in {*range(min(len(row), 60)), *range(max(len(row) - 8, 0), len(row))}:
            if stamp := parse_stamp(row[column]):
                (numerals if stamp.is_numeral else written).setdefault(column, set()).add(index)
        if (parts := _date_parts(row)) is not None:
            written.setdefault(-1 - parts, set()).add(index)
    by_row = Counter(index for column in written.values() for index in column)
    for index, following in itertools.pairwise(filled[:150]):
        numbers = sum(parse_number(cell) is not None for cell in rows[following][:60])
        if by_row[index] >= 3 and not by_row[following] and numbers >= by_row[index] / 2:
            return following  # the dates are the header
    dated = max(written.values(), key=len, default=set())
    numeral = max(numerals.values(), key=len, default=set())
    if len(numeral) > max(3 * len(dated), len(filled[:150]) / 2):
        dated = numeral
    runs = [list(run) for has, run in itertools.groupby(filled, dated.__contains__) if has]
    if not runs:
        return None
    start = next((run for run in runs if len(run) >= 8), max(reversed(runs), key=len))[0]
    # A row with a broken date does not end the table's first run.
    for earlier in reversed([index for index in filled if index < start]):
        if not _is_like(rows[earlier], rows[start]):
            break
        start = earlier
    return start


def _is_like(row: list[str], data: list[str]) -> bool:
    numbers = [[parse_number(cell) is not None for cell in cells] for cells in (row, data)]
    return any(numbers[0]) and numbers[0] == numbers[1] and not _numbered_columns(row)


def _date_parts(row: list[str]) -> int | None:
    """Where a year, a month and a day stand in three columns, if no date is spelled out."""
    for index in range(min(len(row) - 3, 4)):
        if all(part.fullmatch(row[index + i]) for i, part in enumerate(_DATE_PARTS)):
            stamps = filter(None, map(parse_stamp, row[:60]))
            return index if all(stamp.is_numeral for stamp in stamps) else None
    return None


def _with_date_joined(table: DataTable, first: int) -> DataTable:
    keys = [str(first + index) for index in range(3)]
    names = {key: name for key, name in table.names.items() if key not in keys[1:]}
    date = pl.concat_str([pl.col(key).str.strip_chars() for key in keys], separator="-")
    return table.reshaped(names | {keys[0]: "date"}, lambda f: f.with_columns(date.alias(keys[0])))


def _header(above: _Rows, body: _Rows) -> tuple[list[str], _Rows]:
    """The columns' names, and the rows above them."""
    used = [max(i for i, cell in enumerate(row) if cell) + 1 for row in body]
    width = Counter(used).most_common(1)[0][0]
    cells = sum(map(bool, body[0]))
    units: list[str] = []
    if len(above) > 1 and (_is_units_row(above[-1]) or _is_subheader(*above[-2:])):
        *above, units = above
    for index in reversed(range(max(len(above) - 3, 0), len(above))):
        if 2 * sum(map(bool, above[index])) >= cells + (cells > 2):
            header, above = above[index], above[:index] + above[index + 1 :]
            break
    else:
        header = [f"column {index + 1}" for index in range(width)]
    names = [name for name in header if name]
    if above and len(set(names)) < len(names) and not any(map(parse_clock, names)):
        header = _joined(_carried_right(above[-1], len(header)), header)
    if units:
        header = _joined(_carried_right(header, len(units)), units)
    width = max(width, max(i for i, name in enumerate(header) if name) + 1)
    return (header + [""] * width)[:width], above


def _is_units_row(row: list[str]) -> bool:
    short = [cell for cell in row if not is_blank(cell)]
    units = [cell for cell in short if len(words.fold(cell).split()) <= 2 and find_unit(cell)]
    bare = [cell for cell in units if cell not in words.USE and cell not in words.PRICE]
    others = [cell for cell in short if cell not in bare]
    return bool(bare or short == []) and all(
        re.fullmatch(r"[(\[].*[)\]]|[dmyhs:./ -]+|utc|cet|text|units?", cell.lower())
        for cell in others
    )


def _is_subheader(upper: list[str], lower: list[str]) -> bool:
    """`Price (EUR/MWh)` under a market's name, with nothing under the name of the times."""
    return upper[0] in words.TIME and not lower[0] and all(map(find_unit, filter(None, lower)))


def _carried_right(row: list[str], width: int) -> list[str]:
    carried = row + [""] * (width - len(row))
    for index in range(1, len(carried)):
        carried[index] = carried[index] or carried[index - 1]
    return carried


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    pairs = itertools.zip_longest(upper, lower, fillvalue="")
    return [" ".join(cell for cell in pair if not is_blank(cell)) for pair in pairs]


def _numbered_columns(names: list[str]) -> dict[int, str]:
    """Headers such as `hh_0` to `hh_47`, or `Hour 1` to `Hour 24`, as their numbers."""
    matches = {i: match for i, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    if len(matches) < min(_SLOTS_A_DAY):
        return {}
    prefix = Counter(match[1] for match in matches.values()).most_common(1)[0][0]
    numbers = {index: match[2] for index, match in matches.items() if match[1] == prefix}
    distinct = set(map(int, numbers.values()))
    is_whole_day = len(distinct) in _SLOTS_A_DAY and max(distinct) <= len(distinct)
    return numbers if is_whole_day else {}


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
        times = {keys[index]: number for index, number in _numbered_columns(names).items()}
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
