"""Settling which series of a file are wanted, and whether they are readings or prices."""

import itertools

import numpy as np

from experiments.readers.cells import words
from experiments.readers.cells.matching import give_one_of, same_name, similar_name
from experiments.readers.cells.units import Unit
from experiments.readers.options import Kind, Request
from experiments.readers.series.columns import Column, Columns, likeliest
from experiments.readers.series.fed_in import FedInReader
from experiments.readers.series.flows import check_not_gas, check_titles, row_flows, split_by_sign
from experiments.readers.series.parts import counted_once, fill_beside_export
from experiments.readers.series.quantities import (
    Quantity,
    cell_values,
    given_unit,
    quantities,
    stated_unit,
)
from experiments.readers.series.splitting import Series, split_series
from experiments.readers.time.timeline import Timeline, build_timeline
from shared.arrays import FloatArray
from shared.errors import InputError
from shared.schema import quoted


class _NoSuchSeries(InputError):
    pass


def named_column(columns: Columns, request: Request, *, leniently: bool = False) -> Column | None:
    wanted, names = request.options.column, [(c.header, c.name) for c in columns.numeric]
    if wanted is None:
        return None
    hits = same_name(wanted, names) or (similar_name(wanted, names, request) if leniently else [])
    return columns.numeric[hits[0]] if len(hits) == 1 else None


def select(columns: Columns, request: Request) -> tuple[list[Quantity], Timeline]:
    """`column` is tried as a header, then as a home, register or area, then as part of a header."""
    if column := named_column(columns, request):
        return _read([column], None, columns, request)
    kind = request.kind or _kind_of(given_unit(request)) or _kind_stated(columns)
    chosen = likeliest(columns, kind, request)
    try:
        chosen = chosen or _last_resort(columns, kind, request)
        return _read(chosen, request.options.column, columns, request)
    except _NoSuchSeries:
        if column := named_column(columns, request, leniently=True):
            request.understood[:] = [fact for fact in request.understood if "left out" not in fact]
            return _read([column], None, columns, request)
        raise


def _kind_of(unit: Unit | None) -> Kind | None:
    if unit is None or not unit.is_read:
        return None
    return "prices" if unit.measure == "price" else "readings"


def _kind_stated(columns: Columns) -> Kind | None:
    """A title such as `Prices in EUR/MWh` makes prices of columns that are only named by area."""
    kinds = {_kind_of(stated_unit(column, columns)) for column in columns.numeric[:50]}
    return "prices" if kinds == {"prices"} else None


def _last_resort(columns: Columns, kind: Kind | None, request: Request) -> list[Column]:
    """No column looks right, so the user must name one."""
    found = [column for column in columns.numeric if column.seen]
    wanted = {None: "readings or prices", "prices": "prices"}.get(kind, "energy drawn")
    if not found:
        raise request.error(f"has no column of numbers, so it holds no {wanted}")
    if all(column.unit and column.unit.is_foreign for column in found):
        raise request.error(f"holds no {wanted}: {quoted(found[0].header)} is not electricity")
    names = [column.header for column in found]
    question = (
        f"has no column that looks like {wanted} among {words.listed(names)}; to read one all the"
        f" same, {give_one_of(names, request)}"
    )
    if request.options.column:
        raise _NoSuchSeries(f"{request.path}: {question}")
    request.ask(question)
    return found[:1]


def _read(
    chosen: list[Column], wanted: str | None, columns: Columns, request: Request
) -> tuple[list[Quantity], Timeline]:
    is_price = _holds_prices(chosen[0], columns, request)
    values = cell_values(chosen, columns, request)
    if request.options.column is None and not is_price:
        check_titles(chosen[0], columns, request)
        check_not_gas(chosen[0], values[chosen[0].key], columns, request)
    if wanted is None and not is_price:
        chosen = counted_once(chosen, values, request)
        fill_beside_export(chosen, values, columns, request)
    filled = np.any([np.isfinite(column) for column in values.values()], axis=0)
    follows_use = any(_total_includes_its_row(chosen, values[c.key], columns) for c in chosen[:4])
    timeline = build_timeline(columns.excerpt, filled, request, follows_use=follows_use)
    flows = columns.excerpt.flows if is_price else row_flows(columns, request)
    rows = np.flatnonzero(timeline.dated & (flows == "drawn"))
    found = split_series(chosen, columns, rows, filled, timeline)
    if wanted is not None:
        found = _picked(wanted, found, request)
    if is_price:
        return quantities(_one_price(found, request), values, columns, request), timeline
    found = found if wanted else _without_strangers(found, request)
    found = [
        part for s in found for part in split_by_sign(s, values[s.column.key], timeline.wall_s)
    ]
    drawn = quantities(found, values, columns, request)
    beside = FedInReader(chosen, found, flows, columns, timeline, request)
    return drawn + [
        fed for flow in words.FED_IN if found for fed in beside.read(flow, values)
    ], timeline


def _holds_prices(column: Column, columns: Columns, request: Request) -> bool:
    """Refuse what the file itself says is neither, or is not the kind asked for."""
    name, given = quoted(column.name), given_unit(request)
    stated = stated_unit(column, columns)
    if stated and stated.is_foreign and not (given and request.options.column):
        raise request.error(
            f"{name} is in {stated.name}, so it is gas, water, heat or reactive energy, and not"
            " electricity drawn; export the electricity in kWh"
        )
    likely = "prices" if column.is_price else "readings"
    kind = _kind_of(given) or _kind_of(stated) or request.kind or likely
    if request.kind not in (None, kind):
        cure = f"; if not, give its unit, as {request.option('unit', column.unit_example(request))}"
        request.ask(f"{name} holds {kind}, where {request.kind} are needed{cure}")
    if stated is None or stated.measure not in ("energy", "power"):
        return kind == "prices"
    about = [column.header] if column.unit else columns.excerpt.table.preamble
    if kind == "prices" and any(text in words.VOLUME for text in about):
        raise request.error(f"{name} holds volumes in {stated.name}, and not prices")
    is_named_load = any(column.header in m for m in (words.USE, words.POWER, words.FROM_GRID))
    if stated.scale > 1 and not (given or request.kind or is_named_load):
        request.ask(
            f"{name} is in {stated.name}, which suits a market more than a home; give"
            f" {request.option('kind', 'readings')} if it is a load or, if it is prices,"
            f" {request.option('unit', column.unit_example(request))} and"
            f" {request.option('column', column.header)}"
        )
    return kind == "prices"


def _one_price(found: list[Series], request: Request) -> list[Series]:
    """Beside a series that is named as the price, the others are its parts."""
    whole = [series for series in found if series.name in words.PRICE]
    if len(found) > 1 and len(whole) == 1 and len({series.column.key for series in found}) == 1:
        request.assume(
            f"{quoted(whole[0].name)} is the price; if not,"
            f" {give_one_of([s.name for s in found if s is not whole[0]], request)}"
        )
        return whole
    if len(names := [series.name for series in found]) > 1:
        request.ask(
            f"has {len(found)} price columns or areas: {words.listed(names, 30)};"
            f" {give_one_of(names, request)}"
        )
    return found[:1]


def _total_includes_its_row(chosen: list[Column], values: FloatArray, columns: Columns) -> bool:
    """Whether a register beside the readings has already risen by the reading in its own row."""
    registers = [c for c in columns.besides(chosen) if c.header in words.REGISTER]
    for register, mark in itertools.product(registers[:10], ".,"):
        moves = np.diff(register.numbers(mark))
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
        f"{words.listed(strangers)} is not drawn from the grid; to read it,"
        f" {give_one_of(strangers, request)}"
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
