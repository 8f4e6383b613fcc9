"""Which columns hold the values wanted, and which hold labels."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from experiments.readers.cells import words
from experiments.readers.cells.matching import same_name
from experiments.readers.cells.numbers import is_blank, parse_number, value_of
from experiments.readers.cells.regions import likely_currency
from experiments.readers.cells.units import Unit, find_currency, find_unit
from experiments.readers.formats.table import ACROSS, VALUE
from experiments.readers.options import Kind, Request
from experiments.readers.time.scan import Cells, Excerpt
from shared.arrays import FloatArray

_MEASURE_RANK = {"energy": 2, "power": 1}
# No home draws this in an interval, and few have drawn it in all.
_MARKET_KWH = 100_000.0
# Above this, a price in most currencies is more likely for a MWh than for a kWh.
_PRICE_OF_A_KWH = 2.0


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
        is_vague = unit and not unit.is_read and not unit.is_foreign
        return None if is_vague and self._is_named_price else unit

    @cached_property
    def typical(self) -> float:
        """The usual size of its numbers, as written."""
        sizes = [abs(number.with_point) for cell in self.seen if (number := parse_number(cell))]
        return float(np.median(sizes)) if sizes else 0.0

    def numbers(self, mark: str) -> FloatArray:
        """Each row's number as written, or NaN."""
        return np.array([value_of(text, mark) for text in self.cells.texts])[self.cells.codes]

    def unit_example(self, request: Request, currency: str = "") -> str:
        """A unit of the kind asked for that would suit it; of prices, if no kind is asked for."""
        if request.kind == "readings":
            return "kWh"
        currency = find_currency(self.header) or currency or likely_currency(request.timezone)
        return f"{currency}/{'MWh' if self.typical > _PRICE_OF_A_KWH else 'kWh'}"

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
        if re.fullmatch(r"(?:tarif\w*|rate|price|period) id", words.fold(header)):
            return False
        if not self.is_numeric:
            return bool(self.seen) and header not in words.CATEGORY
        describes_values = any(header in meaning for meaning in (words.VALUE, words.USE))
        has_number = re.search(r"\d| [a-z]$", words.fold(header))
        is_id = self.is_whole or all("e+" in cell.lower() for cell in self.seen)
        return bool(self.seen) and is_id and not (self.unit or describes_values or has_number)

    @property
    def is_price(self) -> bool:
        return self.unit.measure == "price" if self.unit else self._is_named_price

    @property
    def _is_named_price(self) -> bool:
        """By a word, or as so much for a kWh in a money that is not known."""
        is_per_energy = re.search(r"(?i)(?:/|\bper) ?[km]wh", self.header)
        return self.header in words.PRICE or bool(is_per_energy and self.header not in words.CARBON)

    @property
    def flow(self) -> words.Flow:
        if self.unit and not self.unit.is_read:
            return "other"
        return (
            "drawn" if re.fullmatch(r"b\d", words.fold(self.header)) else words.flow_of(self.header)
        )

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
    excerpt: Excerpt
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
            is_measure = any(unit and unit.is_read for unit in units) or (
                (label.header in words.UNIT or all(len(cell.split()) == 1 for cell in label.seen))
                and any(unit and unit.is_foreign for unit in units)
            )
            if is_measure and 2 * units.count(None) <= len(units) and not label.names_a_home:
                return label
        return None


def sort_columns(excerpt: Excerpt, request: Request) -> Columns:
    numeric, labels = [], []
    for key, header in excerpt.table.names.items():
        if key in excerpt.times.keys or key == ACROSS:
            continue
        cells = Cells.of(excerpt.rows[key])
        some = (
            cells.texts[:40] + excerpt.table.sample[key].head(500).unique().sort().to_list()[-20:]
        )
        column = Column(key, header, cells, [cell for cell in some if not is_blank(cell)])
        is_named = bool(same_name(request.options.column or "", [[header]]))
        if key == VALUE or (column.is_numeric and (is_named or not column.names_a_home)):
            numeric += [column] if header or column.seen or key == VALUE else []
        else:
            labels.append(column)
    if VALUE in excerpt.table.names:
        labels += [column for column in numeric if column.key != VALUE and column.is_whole]
        numeric = [column for column in numeric if column.key == VALUE]
    labels = [label for label in labels if label.seen]
    # A report may have room for more channels than the meter has.
    filled = {column.header for column in numeric if column.seen}
    numeric = [column for column in numeric if column.seen or column.header not in filled]
    return Columns(
        excerpt, [_priced_if_labelled(column, labels, request) for column in numeric], labels
    )


def _priced_if_labelled(column: Column, labels: list[Column], request: Request) -> Column:
    """Some market operators head every report's values `MW`, and name the quantity in a label."""
    if column.header.upper() != "MW" or request.kind == "readings":
        return column
    if given := request.options.unit:
        unit = find_unit(given)
        return (
            replace(column, header=f"MW ({given})") if unit and unit.measure == "price" else column
        )
    # A spot market has volumes too.
    cells = (cell.lower().replace("spot", "") for label in labels for cell in label.seen[:10])
    if not any(cell in words.PRICE for cell in cells):
        return column
    example = f"{likely_currency(request.timezone)}/MWh"
    request.assume(
        f'"MW" holds prices in {example}, since its rows are labelled as prices; if not, give'
        f" {request.option('unit', example)} with the currency that applies"
    )
    return replace(column, header=f"MW ({example})")


def likeliest(columns: Columns, kind: Kind | None, request: Request) -> list[Column]:
    """The columns to read when the user names none."""
    usable = [c for c in columns.numeric if not is_aside(c) and not _counts_rows(c)]
    prices = [c for c in usable if c.is_price and c.header not in words.OTHER_COMMODITY]
    prices = [c for c in prices if c.seen] or prices
    others = [c for c in usable if not c.is_price and c.flow == "drawn"]
    in_money = [c for c in usable if c.unit and c.unit.measure == "money"]
    if kind is None and (prices or (in_money and not others)):
        kind = "readings" if any(map(_is_of_a_home, others)) else "prices"
    if kind == "prices":
        unnamed = [c for c in others if c.unit is None and c.header not in words.USE]
        unnamed += in_money
        whole = [c for c in prices if c.header not in words.PRICE_PART]
        chosen = whole or prices or [c for c in unnamed if c.seen] or unnamed
    else:
        if len(others) > 2:
            others = [c for c in others if not words.TOTAL.fullmatch(words.fold(c.header))]
        best = max((c.rank for c in others if c.seen), default=None)
        chosen = [c for c in others if best is None or c.rank == best]
    left = [c.header for c in columns.besides(chosen) if c.flow not in words.FED_IN]
    if chosen and left:
        request.understand(f"columns left out: {words.listed(left)}")
    return chosen


def _is_of_a_home(column: Column) -> bool:
    """Beside prices, megawatts or millions of kWh are the market's volume."""
    if column.unit is None:
        return bool(column.seen) and column.header in words.USE
    is_small = column.unit.scale <= 1 and column.typical * column.unit.scale < _MARKET_KWH
    return bool(column.seen) and is_small


def is_aside(column: Column) -> bool:
    """Whether it describes the values, as a maximum, a cost or a temperature does."""
    header = column.header
    if column.is_price:
        return False
    if column.unit and column.unit.is_read:
        return bool(re.search(r"\b(max|min(?!us)|sub)|capacity", words.fold(header)))
    if header in words.COST or header in words.REMARK:
        return True
    return header in words.ASIDE and header not in words.USE


def _counts_rows(column: Column) -> bool:
    """A code, an index that a table library wrote, or the number of a slot beside its time."""
    if not column.is_whole or column.unit or not column.seen:
        return False
    is_code = bool(words.CODE.fullmatch(words.fold(column.header)))
    return column.key != VALUE and (is_code or column.header in words.PERIOD)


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
