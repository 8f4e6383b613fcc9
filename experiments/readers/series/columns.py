"""Which columns hold the values wanted, and which hold labels."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from experiments.readers.cells import words
from experiments.readers.cells.numbers import is_blank, parse_number
from experiments.readers.cells.units import Unit, find_unit
from experiments.readers.formats.table import ACROSS, VALUE
from experiments.readers.options import Kind, Request
from experiments.readers.time.columns import TimeColumns
from experiments.readers.time.scan import Cells, Excerpt
from shared.schema import quoted

_MEASURE_RANK = {"energy": 2, "power": 1}


@dataclass(frozen=True)
class Column:
    key: str
    header: str
    cells: Cells
    seen: list[str]  # some of its cells that are not blank, from the days kept or the file's head

    @cached_property
    def unit(self) -> Unit | None:
        in_cells = (number.unit for cell in self.seen[:5] if (number := parse_number(cell)))
        unit = find_unit(self.header) or next(filter(None, in_cells), None)
        # A price written as £39.39 still does not say for how much energy.
        return None if unit == Unit("other") and self.header in words.PRICE else unit

    @property
    def name(self) -> str:
        """The header up to its unit: `Belgien` of `Belgien [€/MWh] Originalauflösungen`."""
        for bracket in re.finditer(r"[(\[][^(\[]*[)\]]", self.header):
            if find_unit(bracket[0]) and (name := self.header[: bracket.start()].strip()):
                return name
        return self.header or "value"

    @cached_property
    def is_numeric(self) -> bool:
        return 2 * sum(parse_number(cell) is not None for cell in self.seen) >= len(self.seen)

    @cached_property
    def is_whole(self) -> bool:
        return all(words.clean(cell).isdecimal() for cell in self.seen)

    @cached_property
    def names_a_home(self) -> bool:
        header = self.header
        if header not in words.HOME and header not in words.METER:
            return False
        if not self.is_numeric:
            return bool(self.seen) and header not in words.CATEGORY
        describes_values = any(header in meaning for meaning in (words.VALUE, words.USE))
        has_number = re.search(r"\d| [a-z]$", words.fold(header))
        is_id = self.is_whole or all("e+" in cell.lower() for cell in self.seen)
        return bool(self.seen) and is_id and not (self.unit or describes_values or has_number)

    @property
    def is_price(self) -> bool:
        return self.unit.measure == "price" if self.unit else self.header in words.PRICE

    @property
    def left_out_as(self) -> str | None:
        """Why this column is not energy drawn from the grid, if it is not."""
        if self.header in words.TO_GRID and not re.fullmatch(r"b\d", words.fold(self.header)):
            return "generation or export"
        if self.header in words.NOT_ELECTRICITY or (self.unit and self.unit.measure == "other"):
            return "neither active energy nor a price"
        return None

    @property
    def rank(self) -> tuple[int, ...]:
        """How surely this is what the home drew. Only the surest columns are read."""
        measure = _MEASURE_RANK.get(self.unit.measure, 0) if self.unit else 0
        is_share = self.header in words.SHARE
        return (
            self.header in words.FROM_GRID and bool(self.seen) and not is_share,
            self.header in words.USE or measure > (self.header in words.POWER),
            measure,
            not is_share,
            self.header not in words.REGISTER,
            "net" not in words.fold(self.header).split(),
            not measure and (self.header in words.VALUE or self.header in words.POWER),
        )


@dataclass(frozen=True)
class Columns:
    numeric: list[Column]
    labels: list[Column]

    def besides(self, chosen: list[Column]) -> list[Column]:
        """The other columns that hold numbers."""
        keys = {column.key for column in chosen}
        return [column for column in self.numeric if column.seen and column.key not in keys]

    @cached_property
    def unit_label(self) -> Column | None:
        """A column that gives each row's unit, alone or within a longer label."""
        for label in self.labels:
            units = [find_unit(cell) for cell in label.seen]
            is_measure = any(unit and unit.measure != "other" for unit in units)
            if is_measure and 2 * units.count(None) <= len(units) and not label.names_a_home:
                return label
        return None


def sort_columns(excerpt: Excerpt, times: TimeColumns) -> Columns:
    numeric, labels = [], []
    for key, header in excerpt.table.names.items():
        if key in times.keys or key == ACROSS:
            continue
        cells = Cells.of(excerpt.rows[key])
        some = (
            cells.texts[:40] + excerpt.table.sample[key].head(500).unique().sort().to_list()[-20:]
        )
        column = Column(key, header, cells, [cell for cell in some if not is_blank(cell)])
        if key == VALUE or (column.is_numeric and not column.names_a_home):
            numeric += [column] if header or column.seen or key == VALUE else []
        else:
            labels.append(column)
    if VALUE in excerpt.table.names:
        labels += [column for column in numeric if column.key != VALUE and column.is_whole]
        numeric = [column for column in numeric if column.key == VALUE]
    return Columns(numeric, [label for label in labels if label.seen])


def likeliest(columns: Columns, kind: Kind | None, request: Request) -> list[Column]:
    """The columns to read when the user names none."""
    usable = [c for c in columns.numeric if not _is_aside(c) and not _counts_rows(c)]
    prices = [c for c in usable if c.is_price and c.seen] or [c for c in usable if c.is_price]
    others = [c for c in usable if not c.is_price and not c.left_out_as]
    if kind is None and prices:
        # Beside prices, megawatts are the market's volume, but kilowatt-hours are a home's.
        of_a_home = [c for c in others if (c.unit.scale <= 1 if c.unit else c.header in words.USE)]
        kind = "readings" if any(column.seen for column in of_a_home) else "prices"
    if kind == "prices":
        unnamed = [c for c in others if c.unit is None and c.header not in words.USE]
        whole = [c for c in prices if c.header not in words.PRICE_PART]
        chosen = whole or prices or [c for c in unnamed if c.seen] or unnamed
        if not chosen and request.options.unit:
            # Some market operators head every report's values so, whatever they measure.
            chosen = [c for c in others if c.header == "MW"]
    else:
        if len(others) > 2:
            others = [c for c in others if not words.TOTAL.fullmatch(words.fold(c.header))]
        best = max((c.rank for c in others if c.seen), default=None)
        chosen = [c for c in others if best is None or c.rank == best]
    if not chosen:
        raise request.error(_nothing_usable(columns, kind, request))
    if left := [column.header for column in columns.besides(chosen)]:
        request.understand(f"columns left out: {words.listed(left)}")
    return chosen


def _is_aside(column: Column) -> bool:
    if column.unit and column.unit.measure == "price":
        return False
    if column.unit and column.unit.measure != "other":
        return bool(re.search(r"\b(max|min|sub)|capacity", words.fold(column.header)))
    is_named_value = column.header in words.USE and column.header not in words.REMARK
    has_cost = re.search("cost|kosten", words.fold(column.header))
    aside = column.header in words.ASIDE or column.header in words.REMARK
    return aside and not column.is_price and (bool(has_cost) or not is_named_value)


def _counts_rows(column: Column) -> bool:
    """A code, an index that a table library wrote, or the number of a slot beside its time."""
    if not column.is_whole or column.unit or not column.seen:
        return False
    is_code = bool(words.CODE.fullmatch(words.fold(column.header)))
    return column.key != VALUE and (is_code or column.header in words.PERIOD)


def _nothing_usable(columns: Columns, kind: Kind | None, request: Request) -> str:
    found = [column for column in columns.numeric if column.seen]
    wanted = {None: "readings or prices", "prices": "prices"}.get(kind, "energy drawn")
    if not found:
        return f"has no column of numbers, so it holds no {wanted}"
    if all(column.left_out_as for column in found):
        return f"holds no {wanted}: {quoted(found[0].header)} is {found[0].left_out_as}"
    return (
        f"has no column that looks like {wanted} among {words.listed(c.header for c in found)};"
        f" give {request.option('column', 'NAME')}"
    )


def merged_labels(column: Column) -> Cells:
    """A label column in which spellings that differ in case, padding or accents' form are one."""
    spellings: dict[str, int] = {}
    texts: list[str] = []
    codes = []
    for text in map(words.clean, column.cells.texts):
        code = spellings.setdefault(text.casefold().rstrip("."), len(texts))
        texts += [text] * (code == len(texts))
        codes.append(code)
    return Cells(texts, np.array(codes, dtype=np.int64)[column.cells.codes])
