"""Telling what a home drew from what it fed in or generated, and from what is not electricity."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from experiments.readers.cells import words
from experiments.readers.cells.matching import give_one_of, same_name
from experiments.readers.cells.units import find_unit
from experiments.readers.options import Request
from experiments.readers.series.columns import Column, Columns, merged_labels
from experiments.readers.series.splitting import Series
from shared.arrays import FloatArray, IntArray
from shared.schema import quoted

_MOST_CATEGORIES = 40
_GAS_KWH_PER_M3 = 10.7
_EXPORT_OBIS = re.compile(r"\b1-\d:2\.(?:8|9|29)\.\d")


def row_flows(columns: Columns, request: Request) -> NDArray[np.str_]:
    """Each row's `words.Flow`, by its labels. A label that the user names is taken as drawn."""
    flows = columns.excerpt.flows.copy()
    left_out: list[str] = []
    for column in columns.labels:
        cells = merged_labels(column)
        is_prose = column.header in words.REMARK or column.header in words.NAMES
        if is_prose or len(cells.texts) > _MOST_CATEGORIES:
            continue
        found = [_label_flow(text, column, columns, request) for text in cells.texts]
        left_out += [text for text, flow in zip(cells.texts, found, strict=True) if flow != "drawn"]
        by_row = np.array(found)[cells.codes]
        flows = np.where((by_row == "drawn") | (flows == "other"), flows, by_row)
    if left_out and "drawn" not in flows:
        request.ask(
            f"{words.listed(left_out)} is not electricity drawn from the grid; to read it as drawn"
            f" all the same, {give_one_of(left_out, request)}"
        )
        return np.full(len(flows), "drawn")
    if left_out:
        request.understand(f"rows that are not drawn from the grid: {words.listed(left_out)}")
    return flows


def _label_flow(label: str, column: Column, columns: Columns, request: Request) -> words.Flow:
    unit = find_unit(label) if column is columns.unit_label else None
    if unit and not unit.is_read:
        return "other"
    if _is_named(label, request.options.column):
        return "drawn"
    # A code such as B1 means export only in a column of registers.
    is_code = re.fullmatch(r"[bq]\d", label.lower())
    if is_code and (column.names_a_home or column.header not in words.CATEGORY):
        return "drawn"
    if column.names_a_home and column.header in words.HOME and column.header not in words.METER:
        return "drawn"
    return words.flow_of(label)


def _is_named(label: str, wanted: str | None) -> bool:
    """`injection` names `Injection Night`, but `night` does not."""
    if wanted is None:
        return False
    is_part = set(words.fold(wanted).split()) <= set(words.fold(label).split())
    return bool(same_name(wanted, [[label]])) or (is_part and words.flow_of(wanted) != "drawn")


def check_titles(column: Column, columns: Columns, request: Request) -> None:
    """A title may say that the table is not electricity drawn."""
    preamble = columns.excerpt.table.preamble
    says_drawn = any(text in words.FROM_GRID for text in [column.header, *preamble])
    for cell in preamble:
        key, _, value = cell.rpartition(": ")
        is_other = words.names_a_commodity(value) and key not in words.REMARK
        is_export = _EXPORT_OBIS.search(cell) or (
            key in words.DIRECTION and words.flow_of(value) != "drawn"
        )
        is_generation = words.fold(value) in ("production", "injection", "generation")
        if is_other or is_generation or (is_export and not says_drawn):
            request.ask(
                f"its title says {quoted(cell)}, which is not electricity drawn from the grid; to"
                f" read it as drawn all the same, {give_one_of([column.name], request)}"
            )


def check_not_gas(column: Column, numbers: FloatArray, columns: Columns, request: Request) -> None:
    """A gas meter's file may give each volume again in kWh, in a column or in a row of its own."""
    pairs = [
        (numbers, other.numbers(mark))
        for other in columns.besides([column])
        if other.unit and other.unit.name.endswith("m3")
        for mark in ".,"
    ]
    if label := columns.unit_label:
        is_volume = label.cells.where(lambda text: words.fold(text).endswith("m3"))
        pairs.append((numbers[~is_volume], numbers[is_volume]))
    for kwh, m3 in (pair for pair in pairs if len(pair[0]) == len(pair[1])):
        kwh_per_m3 = kwh[m3 > 0] / m3[m3 > 0]
        if kwh_per_m3.size >= 3 and (np.abs(kwh_per_m3 - _GAS_KWH_PER_M3) < 2).mean() > 0.8:
            request.ask(
                f"{quoted(column.name)} is gas and not electricity, as its kWh follow the m3 beside"
                f" them; to read it all the same, {give_one_of([column.name], request)}"
            )


def split_by_sign(series: Series, values: FloatArray, wall_s: IntArray) -> list[Series]:
    """Where times stand twice, once never above zero and once never below, one is export."""
    rows = series.rows[np.lexsort((values[series.rows], wall_s[series.rows]))]
    _, first, counts = np.unique(wall_s[rows], return_index=True, return_counts=True)
    if np.median(counts) != 2:
        return [series]
    place = np.arange(len(rows)) - np.repeat(first, counts)
    size = np.repeat(counts, counts)
    is_lower = np.where(size == 1, values[rows] < 0, place < size // 2)
    lower, upper = np.sort(rows[is_lower]), np.sort(rows[~is_lower])
    if not (values[lower] < 0).any() or (values[lower] > 0).any() or (values[upper] < 0).any():
        return [series]
    return [replace(series, rows=upper), replace(series, rows=lower, flow="export")]
