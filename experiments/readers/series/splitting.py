"""Splitting the rows kept into series: one for each home, register or price area."""

import re
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from experiments.readers.cells import words
from experiments.readers.cells.units import find_unit
from experiments.readers.options import Request
from experiments.readers.series.columns import Column, Columns, merged_labels
from experiments.readers.time.scan import Cells
from experiments.readers.time.timeline import Timeline
from shared.arrays import BoolArray, IntArray

_MOST_CATEGORIES = 40


@dataclass(frozen=True)
class Series:
    name: str
    aliases: tuple[str, ...]  # everything that `column` may call it, starting with its name
    home: str | None  # None where the file has one home and does not name it
    register: str  # what tells it from the home's other series
    column: Column
    rows: IntArray


@dataclass(frozen=True)
class _Label:
    column: Column
    cells: Cells

    def values(self, rows: IntArray) -> list[str]:
        return [self.cells.texts[code] for code in np.unique(self.cells.codes[rows]).tolist()]


def drawn_rows(columns: Columns, request: Request) -> tuple[BoolArray | None, list[str]]:
    """The rows that are not labelled as export, generation or another commodity, and the labels."""
    kept, left_out = None, []
    for column in columns.labels:
        cells = merged_labels(column)
        if column.header in words.REMARK or len(cells.texts) > _MOST_CATEGORIES:
            continue
        is_other = np.array([_is_not_drawn(text, column, columns) for text in cells.texts], bool)
        if is_other.any():
            left_out += [text for text, other in zip(cells.texts, is_other, strict=True) if other]
            kept = ~is_other[cells.codes] & (True if kept is None else kept)
    if left_out:
        request.understand(f"rows left out, as not drawn from the grid: {words.listed(left_out)}")
    return kept, left_out


def _is_not_drawn(label: str, column: Column, columns: Columns) -> bool:
    unit = find_unit(label) if column is columns.unit_label else None
    if unit and unit.measure == "other":
        return True
    # A code such as B1 means export only in a column of registers.
    if re.fullmatch(r"[bq]\d", label.lower()):
        return not column.names_a_home and column.header in words.CATEGORY
    if column.names_a_home and column.header in words.HOME and column.header not in words.METER:
        return False
    return label in words.TO_GRID or label in words.NOT_ELECTRICITY


def split_series(
    chosen: list[Column], columns: Columns, rows: IntArray, filled: BoolArray, timeline: Timeline
) -> list[Series]:
    labels = [_Label(column, merged_labels(column)) for column in columns.labels]
    home = _home_label(labels, rows, timeline)
    spare = [column for column in columns.besides(chosen) if column.is_whole]
    possible_keys = labels + [_Label(column, merged_labels(column)) for column in spare]
    keys = _keys(home, possible_keys, rows, filled, timeline)
    if home is None and keys and keys[0].column.header not in words.CATEGORY:
        home = None if _are_registers(keys[0].values(rows)) else keys[0]
    short_names = [column.name for column in chosen]
    names = short_names if len(set(short_names)) == len(chosen) else _full_names(chosen)
    columns_are_homes = home is None and len(chosen) > 1 and not _are_registers(names)
    found = []
    for group in _groups(keys, rows):
        parts = [key.cells.text(group[0]) for key in keys]
        register = [part for key, part in zip(keys, parts, strict=True) if key is not home]
        home_id = home.cells.text(group[0]) if home else None
        shared = [name for label in labels if (name := _shared_words(label.values(group)))]
        fallback = home_id or next((n for n in shared if n in words.FROM_GRID), None)
        for column, name in zip(chosen, names, strict=True):
            own = [name] if len(chosen) > 1 else []
            title = " ".join(parts + own) or fallback or name
            aliases = (title, *parts, name, column.header, *shared)
            owner = name if columns_are_homes else home_id
            found.append(Series(title, aliases, owner, " ".join(register + own), column, group))
    return found


def _full_names(chosen: list[Column]) -> list[str]:
    headers = [column.header for column in chosen]
    return [
        header if headers.count(header) == 1 else f"{header} (column {int(column.key) + 1})"
        for column, header in zip(chosen, headers, strict=True)
    ]


def _are_registers(names: list[str]) -> bool:
    """Whether series so named are parts of one home's metering, rather than homes."""
    if any(name in words.HOME for name in names):
        return False
    numberless = {re.sub(r"\d+", "", words.fold(name)) for name in names}
    return all(name in words.TARIFF for name in names) or (
        len(numberless) > 1 and any(name in words.FROM_GRID or name in words.USE for name in names)
    )


def _shared_words(values: list[str]) -> str:
    """`Offtake` of `Offtake Day` and `Offtake Night`."""
    places = zip(*(value.split() for value in values), strict=False)
    return " ".join(place[0] for place in takewhile(lambda place: len(set(place)) == 1, places))


def _home_label(labels: list[_Label], rows: IntArray, timeline: Timeline) -> _Label | None:
    """The column of homes' ids. One that is new in every row numbers the rows instead."""
    moments = len(np.unique(timeline.wall_s[rows]))
    named = [
        label
        for label in labels
        if label.column.names_a_home
        and (moments < 4 or len(label.values(rows)) <= max(1, len(rows) // 3))
    ]
    return min(named, key=lambda label: label.column.header not in words.HOME, default=None)


def _keys(
    home: _Label | None, labels: list[_Label], rows: IntArray, filled: BoolArray, timeline: Timeline
) -> list[_Label]:
    """The fewest labels that leave each series with one row for each moment."""
    keys = [home] if home and len(home.values(rows)) > 1 else []
    early_s, late_s, skipped = timeline.instants
    rows = rows[(filled & ~skipped & (early_s == late_s))[rows]]
    identity = early_s[rows]
    for key in keys:
        identity = _paired(identity, key.cells.codes[rows])
    candidates = [
        label
        for label in labels
        if 1 < len(label.values(rows)) <= len(rows) // 3
        and not _is_about_quality(label.column.header)
    ]
    while candidates and (repeats := len(rows) - len(np.unique(identity))):
        trials = [_paired(identity, label.cells.codes[rows]) for label in candidates]
        left = [len(rows) - len(np.unique(trial)) for trial in trials]
        best = min(
            range(len(candidates)),
            key=lambda i: (
                left[i],
                candidates[i].column.is_numeric,
                len(candidates[i].cells.texts),
            ),
        )
        if left[best] == repeats:
            break
        identity = trials[best]
        keys.append(candidates.pop(best))
    return keys


def _is_about_quality(header: str) -> bool:
    return header in words.REMARK and not re.search("name|addres|adres|descri", words.fold(header))


def _paired(first: IntArray, second: IntArray) -> IntArray:
    dense = np.unique(first, return_inverse=True)[1]
    return np.asarray(dense * (second.max(initial=0) + 1) + second, dtype=np.int64)


def _groups(keys: list[_Label], rows: IntArray) -> list[IntArray]:
    identity = np.zeros(len(rows), dtype=np.int64)
    for key in keys:
        identity = _paired(identity, key.cells.codes[rows])
    order = np.argsort(identity, kind="stable")
    groups = np.split(rows[order], np.flatnonzero(np.diff(identity[order])) + 1)
    return [group for group in groups if group.size]
