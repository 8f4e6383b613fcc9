"""What a series' numbers measure: their unit, and whether they are a register's running total."""

import math
import re
from dataclasses import dataclass

import numpy as np

from experiments.readers.cells import words
from experiments.readers.cells.numbers import decimal_mark, is_blank, parse_number, value_of
from experiments.readers.cells.units import Unit, find_currency, find_unit
from experiments.readers.formats.table import VALUE
from experiments.readers.options import Request
from experiments.readers.series.columns import Column, Columns
from experiments.readers.series.splitting import Series
from shared.arrays import FloatArray
from shared.schema import quoted

KWH = Unit("energy", 1.0, "kWh")
# No home draws this in an hour, while nearly every register has passed it.
REGISTER_KWH = 100.0
# Above this typical reading, numbers with no unit may as well be watts or watt-hours.
_TYPICAL_KWH = 3.0
_MOST_STATUSES = 40


@dataclass(frozen=True)
class Quantity:
    """A series' values in kWh, kW or money per kWh, with NaN for the cells that hold none."""

    series: Series
    unit: Unit
    values: FloatArray


def given_unit(request: Request) -> Unit | None:
    if request.options.unit is None:
        return None
    unit = find_unit(request.options.unit)
    if unit is None or not unit.is_read:
        raise request.error(
            f"unknown unit {quoted(request.options.unit)}; give W, kW, Wh or kWh for readings, or"
            " one like EUR/MWh or p/kWh for prices"
        )
    if unit.measure == "energy" and re.search(r"/|\bper\b", request.options.unit.split("W")[0]):
        raise request.error(f"unknown currency in {quoted(request.options.unit)}; give its code")
    return unit


def cell_values(chosen: list[Column], columns: Columns, request: Request) -> dict[str, FloatArray]:
    """Each chosen column's numbers as written, by its key."""
    texts = dict.fromkeys(text for c in chosen for text in (*c.cells.texts, *c.seen))
    mark = decimal_mark(texts, columns.excerpt.table.usual_mark, request)
    if mark == ",":
        request.understand("numbers have a decimal comma")
    numbers = {text: value_of(text, mark) for text in texts}
    blank = request.options.blank
    numbers |= {
        t: 0.0 for t, value in numbers.items() if math.isnan(value) and words.says_no_use(t)
    }
    values = {c.key: np.array([numbers[t] for t in c.cells.texts])[c.cells.codes] for c in chosen}
    for label in (label for label in columns.labels if len(label.cells.texts) < _MOST_STATUSES):
        if label.header in words.REMARK and blank != "zero":
            unread = label.cells.where(lambda text: text in words.NO_READING)
            for column in values.values():
                column[unread & (column == 0)] = np.nan
        if blank is None and (unused := label.cells.where(words.says_no_use)).any():
            request.understand(f"a blank is zero where {quoted(label.header)} says no use")
            for column in values.values():
                column[unused & np.isnan(column)] = 0.0
    return values


def stated_unit(column: Column, columns: Columns) -> Unit | None:
    """The unit in a column's header or cells, in a column of units, or above the table."""
    if column.unit:
        return column.unit
    titles = [text for text in columns.excerpt.table.preamble if not _is_a_figure(text)]
    sources = [titles]
    if columns.unit_label:
        sources.insert(0, columns.unit_label.seen)
    for texts in sources:
        # "A 3.8 kW roof" in a title is not the table's unit.
        units = [find_unit(re.sub(r"(?i)\d ?[km]?(wh?p?|va)\b", "", text)) for text in texts]
        fitting = [u for u in units if u and u.is_read]
        if column.is_price:
            fitting = [_per(unit) for unit in fitting if unit.measure != "power"]
        if fitting and (texts is not titles or len(set(fitting)) == 1):
            return fitting[0]
        for text, unit in zip(texts, units, strict=True):
            names_unit = len(text.split()) == 1 or text in words.UNIT or text in words.USE
            if unit and unit.is_foreign and names_unit and not fitting:
                return unit
    return None


def _is_a_figure(title: str) -> bool:
    """`Subscribed power (kW): 9` has a unit of its own. A total in kWh is taken for the table's."""
    return parse_number(title.rpartition(": ")[2]) is not None and find_unit(title) != KWH


def _per(unit: Unit) -> Unit:
    return unit if unit.measure == "price" else Unit("price", 1 / unit.scale, f"/{unit.name}")


def quantities(
    found: list[Series], values: dict[str, FloatArray], columns: Columns, request: Request
) -> list[Quantity]:
    given = given_unit(request)
    by_key = {series.column.key: series.column for series in found}
    units = {key: stated_unit(column, columns) for key, column in by_key.items()}
    stated = {key: unit if unit and unit.is_read else None for key, unit in units.items()}
    if given is None and (unitless := [s for s in found if stated[s.column.key] is None]):
        assumed = _assumed_unit(unitless, values, columns, request)
        stated = {key: unit or assumed for key, unit in stated.items()}
    result = []
    for series in found:
        unit, numbers = given or stated[series.column.key], values[series.column.key][series.rows]
        assert unit is not None
        scale = np.full(len(numbers), unit.scale)
        if given is None and unit.measure != "price":
            unit, scale = _units_by_row(series, unit, columns, request)
        if unit.measure == "price" and not unit.currency:
            unit = unit._replace(currency=_currency(series, columns))
        result.append(Quantity(series, unit, numbers * scale))
    for name in dict.fromkeys(q.unit.name.replace("/", " per ").strip() for q in result):
        request.understand(f"values are in {name}")
    return result


def _units_by_row(
    series: Series, usual: Unit, columns: Columns, request: Request
) -> tuple[Unit, FloatArray]:
    """Rows may carry their own units, as `300 W` beside `1.2 kW`."""
    in_header = find_unit(series.column.header)
    source = series.column if series.column.unit else columns.unit_label
    if source is None or in_header:
        return usual, np.full(len(series.rows), usual.scale)
    codes, which = np.unique(source.cells.codes[series.rows], return_inverse=True)
    texts = [source.cells.texts[code] for code in codes.tolist()]
    if source is series.column:
        units = [number.unit if (number := parse_number(text)) else None for text in texts]
    else:
        units = [find_unit(text) for text in texts]
    known = [unit for unit in units if unit] or [usual]
    if len({unit.measure for unit in known}) > 1:
        mixed = words.listed(dict.fromkeys(unit.name or "another unit" for unit in known))
        raise request.error(f"{quoted(series.name)} mixes {mixed}; export one of them")
    is_unknown = source is not series.column and not any(units) and not all(map(is_blank, texts))
    fallback = known[0].scale if len(set(known)) == 1 and not is_unknown else np.nan
    return known[0], np.array([unit.scale if unit else fallback for unit in units])[which]


def _currency(series: Series, columns: Columns) -> str:
    titles = columns.excerpt.table.preamble
    stated = [text for text in titles if "currency" in words.fold(text) or text in words.PRICE]
    codes = [alias for alias in series.aliases if len(alias) <= 3]
    return next(filter(None, map(find_currency, [series.column.header, *codes, *stated])), "")


def _assumed_unit(
    found: list[Series], values: dict[str, FloatArray], columns: Columns, request: Request
) -> Unit:
    """Take kWh for what is plainly a home's readings and has their size; else ask."""
    column = found[0].column
    ask = f"{quoted(column.name)} has no unit in the file; give " if column.header else ""
    ask = ask or "its values have no unit in the file; give "
    example = column.unit_example(request, _currency(found[0], columns))
    for_prices = f"{request.option('unit', example)}, or the currency and unit that apply"
    for_readings = f"{request.option('unit', 'kWh')}, or Wh, kW or W"
    if request.kind == "prices" or column.is_price:
        request.ask(ask + for_prices)
        return Unit("price")
    homes = [series.home or "" for series in found]
    texts = [c.header for c in columns.numeric] + [t for c in columns.labels for t in c.seen[:3]]
    mentions_money = any(text in words.PRICE or "tax" in words.fold(text) for text in texts)
    is_named = column.header in words.USE and not words.fold(column.header).startswith("energ")
    seems_metered = (
        column.header in words.USE
        or column.key == VALUE
        or any(label.names_a_home for label in columns.labels)
        or all(home in words.HOME or re.search(r"\d{3}|^\d+$", home) for home in homes)
    )
    is_metered = request.kind is not None or is_named or (seems_metered and not mentions_money)
    numbers = np.concatenate([values[series.column.key][series.rows] for series in found])
    numbers = numbers[np.isfinite(numbers) & (numbers != 0)]
    has_the_size = not numbers.size or (np.median(numbers) <= _TYPICAL_KWH and (numbers % 1).any())
    if unknown := _unknown_unit(columns):
        request.ask(
            f"{quoted(column.name)} is in {quoted(unknown)}, which is no known unit of"
            f" electricity; if it is electricity, give {for_readings}"
        )
    elif not is_metered:
        names = [series.name for series in found]
        pick = f", and one of {words.listed(names, 30)} as {request.option('column', names[0])}"
        request.ask(f"{ask}{for_readings}; for prices, give {for_prices}{pick * (len(names) > 1)}")
    elif column.header in words.POWER or not has_the_size:
        request.ask(ask + for_readings)
    else:
        request.assume(
            "values with no unit are kWh in each interval; if not, give"
            f" {request.option('unit', 'kW')} or the unit that applies"
        )
    return KWH


def _unknown_unit(columns: Columns) -> str | None:
    """What a column of units says in every row. Several texts there are a building's units."""
    for label in columns.labels:
        text, *others = set(map(words.clean, label.seen))
        if label.header in words.UNIT and not others and re.fullmatch(r"\D\S{,5}", text):
            return text
    return None


def total_or_interval(request: Request) -> str:
    """What to ask of a series for which `is_cumulative` has no answer."""
    return (
        f"rises all day, like a running total; give {request.option('values', 'cumulative')} or"
        f" {request.option('values', 'interval')}"
    )


def is_cumulative(
    quantity: Quantity, in_order: FloatArray, request: Request, *, beside_total: bool = False
) -> bool | None:
    """Whether values in time order are a running total; None if that cannot be told."""
    if request.options.values or quantity.unit.measure != "energy" or len(in_order) < 3:
        return request.options.values == "cumulative" and quantity.unit.measure == "energy"
    moves = np.round(np.diff(in_order), 9)
    rises, falls = int((moves > 0).sum()), int((moves < 0).sum())
    if falls > rises / 10:
        return False
    is_named = quantity.series.column.header in words.REGISTER
    if np.median(in_order) >= REGISTER_KWH or is_named or beside_total:
        return True
    if quantity.series.flow != "drawn" and not in_order[-2]:  # the sun has set
        return False
    # A steady ramp is someone's trial data; a real register's steps vary.
    return False if rises < 8 or len(np.unique(moves[moves > 0])) == 1 else None
