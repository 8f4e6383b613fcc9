"""Settling which series of a file are wanted, and whether they are readings or prices."""

import itertools
import re

import numpy as np

from experiments.readers.cells import words
from experiments.readers.cells.matching import same_name, similar_name
from experiments.readers.cells.numbers import value_of
from experiments.readers.options import Kind, Request
from experiments.readers.series.columns import Column, Columns, likeliest
from experiments.readers.series.quantities import (
    Quantity,
    cell_values,
    given_unit,
    quantities,
    stated_unit,
)
from experiments.readers.series.splitting import Series, drawn_rows, split_series
from experiments.readers.time.columns import TimeColumns
from experiments.readers.time.scan import Excerpt
from experiments.readers.time.timeline import Timeline, build_timeline
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.schema import quoted

_MOST_PARTS = 50
_EXPORT_OBIS = re.compile(r"\b1-\d:2\.(?:8|9|29)\.\d")


def named_column(columns: Columns, request: Request, *, leniently: bool = False) -> Column | None:
    wanted, names = request.options.column, [(c.header, c.name) for c in columns.numeric]
    if wanted is None:
        return None
    hits = same_name(wanted, names) or (similar_name(wanted, names, request) if leniently else [])
    return columns.numeric[hits[0]] if len(hits) == 1 else None


def select(
    columns: Columns, excerpt: Excerpt, times: TimeColumns, timezone: str, request: Request
) -> tuple[list[Quantity], Timeline]:
    """`column` is tried as a header, then as a home, register or area, then as part of a header."""
    given = given_unit(request)
    kind = request.kind or (given and ("prices" if given.measure == "price" else "readings"))
    if column := named_column(columns, request):
        return _read([column], None, columns, excerpt, times, timezone, request)
    wanted = request.options.column
    try:
        chosen = likeliest(columns, kind or _kind_stated(columns, excerpt), request)
        return _read(chosen, wanted, columns, excerpt, times, timezone, request)
    except _NoSuchSeries:
        if column := named_column(columns, request, leniently=True):
            request.understood[:] = [fact for fact in request.understood if "left out" not in fact]
            return _read([column], None, columns, excerpt, times, timezone, request)
        raise


class _NoSuchSeries(InputError):
    pass


def _kind_stated(columns: Columns, excerpt: Excerpt) -> Kind | None:
    """A title such as `Prices in EUR/MWh` makes prices of columns that are only named by area."""
    units = [stated_unit(column, columns, excerpt) for column in columns.numeric[:50]]
    return "prices" if units and all(u and u.measure == "price" for u in units) else None


def _read(
    chosen: list[Column],
    wanted: str | None,
    columns: Columns,
    excerpt: Excerpt,
    times: TimeColumns,
    timezone: str,
    request: Request,
) -> tuple[list[Quantity], Timeline]:
    unit = given_unit(request) or stated_unit(chosen[0], columns, excerpt)
    is_price = unit.measure == "price" if unit else chosen[0].is_price or request.kind == "prices"
    _check_kind(chosen[0], is_price, excerpt, request)
    values = cell_values(chosen, columns, excerpt, request)
    if wanted is None and not is_price:
        chosen = _counted_once(chosen, values, request)
    filled = np.any([np.isfinite(column) for column in values.values()], axis=0)
    follows_use = any(_total_includes_its_row(chosen, values[c.key], columns) for c in chosen[:4])
    timeline = build_timeline(excerpt, times, filled, timezone, request, follows_use=follows_use)
    drawn, left_out = (None, []) if is_price else drawn_rows(columns, request)
    rows = np.flatnonzero(timeline.dated if drawn is None else timeline.dated & drawn)
    if left_out and (not rows.size or (wanted and same_name(wanted, [left_out]))):
        raise request.error(
            f"{words.listed([wanted] if wanted and rows.size else left_out)} is not electricity"
            " drawn from the grid, and only that is read"
        )
    found = split_series(chosen, columns, rows, filled, timeline)
    if wanted is not None:
        found = _picked(wanted, found, request)
    elif not is_price:
        found = _without_strangers(found, request)
    if is_price and len(found) > 1:
        raise request.error(
            f"has {len(found)} price columns or areas: {words.listed((s.name for s in found), 30)};"
            f" give {request.option('column', 'NAME')}"
        )
    return quantities(found, values, columns, excerpt, request), timeline


def _check_kind(column: Column, is_price: bool, excerpt: Excerpt, request: Request) -> None:
    name = quoted(column.header)
    if request.kind == "prices" and not is_price:
        raise request.error(f"{name} holds readings, where prices are needed")
    if request.kind == "readings" and is_price:
        raise request.error(f"{name} holds prices, where readings are needed")
    if is_price:
        return
    is_overruled = request.options.unit and column.left_out_as != "generation or export"
    if column.left_out_as and not is_overruled:
        raise request.error(f"{name} is {column.left_out_as}; only what is drawn is read")
    for cell in excerpt.table.preamble:
        if _says_export(cell, column, excerpt.table.preamble):
            raise request.error(f"its title says {quoted(cell)}; only what is drawn is read")


def _says_export(cell: str, column: Column, preamble: list[str]) -> bool:
    key, _, value = cell.rpartition(": ")
    if words.fold(value) in ("production", "injection", "generation"):
        return True
    is_export = _EXPORT_OBIS.search(cell) or (key in words.DIRECTION and value in words.TO_GRID)
    return bool(is_export) and not any(t in words.FROM_GRID for t in [column.header, *preamble])


def _counted_once(
    chosen: list[Column], values: dict[str, FloatArray], request: Request
) -> list[Column]:
    """Of a column and others that add up to it, keep a home's total, or else the several homes."""
    if not 3 <= len(chosen) <= _MOST_PARTS:
        return chosen
    table = np.nan_to_num([values[column.key][:2000] for column in chosen])
    totals = np.flatnonzero(np.isclose(2 * table, table.sum(axis=0), 0, 0.0021).all(axis=1))
    if len(totals) != 1 or len(np.unique(table[totals[0]])) < 8:
        return chosen
    total = chosen[totals[0]]
    parts = [column for column in chosen if column is not total]
    are_tariffs = all(column.header in words.TARIFF for column in parts)
    if not are_tariffs and total.header not in words.SUM:
        return chosen
    request.understand(f"{quoted(total.name)} is the sum of {words.listed(c.name for c in parts)}")
    return [total] if are_tariffs else parts


def _total_includes_its_row(chosen: list[Column], values: FloatArray, columns: Columns) -> bool:
    """Whether a register beside the readings has already risen by the reading in its own row."""
    registers = [c for c in columns.besides(chosen) if c.header in words.REGISTER]
    for register, mark in itertools.product(registers[:10], ".,"):
        totals = np.array([value_of(text, mark) for text in register.cells.texts])
        moves = np.diff(totals[register.cells.codes])
        later = np.where(moves > 0, values[1:], values[:-1])
        earlier = np.where(moves > 0, values[:-1], values[1:])
        telling = (np.abs(later - earlier) > 0.005) & (moves != 0)
        if telling.sum() >= 8 and (np.abs(np.abs(moves) - later)[telling] < 0.002).mean() > 0.8:
            return True
    return False


def _without_strangers(found: list[Series], request: Request) -> list[Series]:
    """Beside a register that says it is import, one with an unknown name may well be export."""
    registers = dict.fromkeys(series.register for series in found)
    known = (words.FROM_GRID, words.USE, words.TARIFF)
    strangers = [name for name in registers if not any(name in meaning for meaning in known)]
    if not strangers or not any(name in words.FROM_GRID or name in words.USE for name in registers):
        return found
    request.assume(
        f"{words.listed(strangers)} is not drawn from the grid; to read it, give"
        f" {request.option('column', 'NAME')}"
    )
    return [series for series in found if series.register not in strangers]


def _picked(wanted: str, found: list[Series], request: Request) -> list[Series]:
    names = [series.aliases for series in found]
    hits = same_name(wanted, [name[:1] for name in names]) or same_name(wanted, names)
    if hits := hits or similar_name(wanted, names, request):
        return [found[hit] for hit in hits]
    raise _NoSuchSeries(
        f"{request.path}: has no column, home or register {quoted(wanted)} around that day; it has"
        f" {words.listed((series.name for series in found), 30)}"
    )
