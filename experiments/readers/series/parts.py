"""Columns that are parts of one whole: tariffs that take turns, or a total beside its parts."""

from dataclasses import replace

import numpy as np

from experiments.readers.cells import words
from experiments.readers.cells.numbers import is_blank
from experiments.readers.options import Request
from experiments.readers.series.columns import Column, Columns
from experiments.readers.series.quantities import KWH, REGISTER_KWH, given_unit
from experiments.readers.series.splitting import are_registers
from shared.arrays import FloatArray
from shared.schema import quoted

_MOST_PARTS = 50
# Tariffs may share the intervals in which one gives way to the other.
_LEAST_SHARE_ALONE = 0.8


def counted_once(
    chosen: list[Column], values: dict[str, FloatArray], request: Request
) -> list[Column]:
    """The columns that give each kWh once. `values` gets those of a column that this makes."""
    if not 2 <= len(chosen) <= _MOST_PARTS:
        return chosen
    chosen = _total_or_parts(_finest(chosen, values, request), values, request)
    return _joined_if_in_turn(chosen, values, request)


def _finest(chosen: list[Column], values: dict[str, FloatArray], request: Request) -> list[Column]:
    """Under one name, a report may give the same energy by the hour and by the quarter-hour."""
    counts = {column.key: np.isfinite(values[column.key]).sum() for column in chosen}
    finest = max(chosen, key=lambda column: counts[column.key])
    sums = [
        column
        for column in chosen
        if column.header == finest.header
        and 0 < counts[column.key] < 0.6 * counts[finest.key]
        and np.isclose(np.nansum(values[column.key]), np.nansum(values[finest.key]), rtol=0.05)
    ]
    if sums:
        request.understand(f"{quoted(finest.name)} stands again as sums over longer intervals")
    return [column for column in chosen if all(column is not other for other in sums)]


def _total_or_parts(
    chosen: list[Column], values: dict[str, FloatArray], request: Request
) -> list[Column]:
    """Of a column and others that add up to it, keep a home's total, or else the several homes."""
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


def _joined_if_in_turn(
    chosen: list[Column], values: dict[str, FloatArray], request: Request
) -> list[Column]:
    names, unit = [column.name for column in chosen], chosen[0].unit
    table = np.array([values[column.key] for column in chosen])
    filled = np.isfinite(table).sum(axis=0)
    turns = np.count_nonzero(np.diff(np.isfinite(table).argmax(axis=0)[filled == 1]))
    # Homes that were metered one after another never come back to the first.
    are_tariffs = are_registers(names) or (
        turns >= len(chosen) and not any(name in words.HOME for name in names)
    )
    if (
        len(chosen) < 2
        or not are_tariffs
        or request.options.blank == "gap"
        or any(column.unit != unit for column in chosen)
        or (filled == 1).sum() <= _LEAST_SHARE_ALONE * (filled > 0).sum()
        or np.nanmedian(table) * (given_unit(request) or unit or KWH).scale >= REGISTER_KWH
    ):
        return chosen
    request.assume(f"{words.listed(names)} take turns, so a blank in one of them is no gap")
    values[chosen[0].key] = np.where(filled > 0, np.nansum(table, axis=0), np.nan)
    return [replace(chosen[0], header=" + ".join(names) + (f" ({unit.name})" if unit else ""))]


def fill_beside_export(
    chosen: list[Column], values: dict[str, FloatArray], columns: Columns, request: Request
) -> None:
    """A meter that nets each interval may write only the side that is left."""
    exports = [column for column in columns.besides(chosen) if column.flow == "export"]
    if len(chosen) != 1 or len(exports) != 1 or request.options.blank:
        return
    drawn = values[chosen[0].key]
    feeds_in = np.abs(exports[0].numbers(".")) > 0
    if feeds_in.any() and chosen[0].cells.where(is_blank)[feeds_in].all():
        request.assume("import and export take turns, so a blank beside export is zero")
        drawn[feeds_in] = 0.0
