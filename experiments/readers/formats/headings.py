"""Rows within a table that say what the rows below them hold, as where tables are stacked."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from experiments.readers.cells import words
from experiments.readers.cells.numbers import parse_number
from experiments.readers.cells.units import find_unit
from experiments.readers.formats.grid import LINE
from experiments.readers.formats.table import DataTable
from experiments.readers.options import Request

_ABOUT_THE_FILE = re.compile(r"export(?:ed)? (?:on|at|by|from|date|time|\d)|(?:data|csv) export")


def find_headings(undated: pl.DataFrame, key: str, table: DataTable) -> dict[int, words.Flow]:
    """By line, the flow that each of these rows names, if it names one."""
    keys = [key, *(other for other in list(table.names)[:20] if other != key)]
    found: dict[int, words.Flow] = {}
    for line, *row in undated.select(LINE, *keys).head(5000).fill_null("").rows():
        pairs = [(words.clean(cell), table.names[k]) for cell, k in zip(row, keys, strict=True)]
        if any(parse_number(cell) for cell, _ in pairs):
            continue  # a subtotal, or a row whose date is broken
        # A header may stand again with another name, or another unit, over its values.
        texts = [pairs[0][0], *(cell for cell, name in pairs[1:] if cell != name)]
        units = [(find_unit(cell), find_unit(name)) for cell, name in pairs[1:]]
        if pairs[0][0] == pairs[0][1] and any(new and old and new != old for new, old in units):
            found[line] = "other"
        elif flows := list(filter(None, map(_flow_said, texts))):
            found[line] = max(flows, key=lambda flow: flow != "drawn")
    return found


def _flow_said(text: str) -> words.Flow | None:
    folded = words.fold(text)
    if words.flow_of(text) in words.FED_IN and not _ABOUT_THE_FILE.search(folded):
        return words.flow_of(text)
    if words.names_a_commodity(text):
        return "other"
    is_drawn = text in words.FROM_GRID or text in words.USE or text in words.ELECTRICITY
    return "drawn" if is_drawn else None


def flows_under(
    headings: dict[int, words.Flow],
    rows: pl.DataFrame,
    key: str,
    table: DataTable,
    request: Request,
) -> NDArray[np.str_]:
    """Each row's flow. A table whose header the user names is drawn."""
    # The first heading is above the header, or in it, and counts only where others follow.
    above = filter(None, map(_flow_said, [table.names[key], *table.preamble[-1:]]))
    is_headed = "drawn" in headings.values() and request.options.header_row is None
    flows = [next(above, "drawn") if is_headed else "drawn", *headings.values()]
    if set(flows) & set(words.FED_IN):
        request.assume("rows under a heading of export or generation are not drawn from the grid")
    if "other" in flows:
        example = request.option("header_row", "N")
        request.assume(
            f"a table of another commodity or unit is left out; to read it, give {example}"
        )
    return np.array(flows)[np.searchsorted(list(headings), rows[LINE].to_numpy())]
