"""Splitting the rows kept into series: one for each home, register or price area."""

import re
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from experiments.readers.cells import words
from experiments.readers.series.columns import Column, Columns, merged_labels
from experiments.readers.time.scan import Cells
from experiments.readers.time.timeline import Timeline
from shared.arrays import BoolArray, IntArray

# Rows that share a time in so few hours are a fault or a change of clocks, and not two series.
_STRAY_HOURS = 2


@dataclass(frozen=True)
class Series:
    name: str
    aliases: tuple[str, ...]  # everything that `column` may call it, starting with its name
    home: str | None  # None where the file has one home and does not name it
    register: str  # what tells it from the home's other series
    column: Column
    rows: IntArray
    flow: words.Flow
    home_key: str | None  # of the column that names the homes, if one does


@dataclass(frozen=True)
class _Label:
    column: Column
    cells: Cells

    def values(self, rows: IntArray) -> list[str]:
        return [self.cells.texts[code] for code in np.unique(self.cells.codes[rows]).tolist()]


def split_series(
    chosen: list[Column],
    columns: Columns,
    rows: IntArray,
    filled: BoolArray,
    timeline: Timeline,
    flow: words.Flow = "drawn",
    home_key: str | None = None,
) -> list[Series]:
    labels = [_Label(column, merged_labels(column)) for column in columns.labels]
    spare = [column for column in columns.besides(chosen) if column.is_whole]
    possible_keys = labels + [_Label(column, merged_labels(column)) for column in spare]
    known = (label for label in possible_keys if label.column.key == home_key)
    home = next(known, None) or _home_label(labels, rows, timeline)
    keys = _keys(home, possible_keys, rows, filled, timeline)
    if home is None and keys and keys[0].column.header not in words.CATEGORY:
        home = None if are_registers(keys[0].values(rows)) else keys[0]
    short_names = [column.name for column in chosen]
    names = short_names if len(set(short_names)) == len(chosen) else _full_names(chosen)
    columns_are_homes = home is None and len(chosen) > 1 and not are_registers(names)
    found = []
    for group in _groups(keys, rows):
        parts = [key.cells.text(group[0]) for key in keys]
        register = [part for key, part in zip(keys, parts, strict=True) if key is not home]
        home_id = home.cells.text(group[0]) if home else None
        shared = [name for label in labels if (name := _shared_words(label.values(group)))]
        fallback = home_id or next((n for n in shared if _names_flow(n, flow)), None)
        for column, name in zip(chosen, names, strict=True):
            own = [name] if len(chosen) > 1 else []
            title = " ".join(parts + own) or fallback or name
            aliases = (title, *parts, name, column.header, *shared)
            owner = name if columns_are_homes else home_id
            about = (title, aliases, owner, " ".join(register + own))
            found.append(Series(*about, column, group, flow, home.column.key if home else None))
    return found


def _names_flow(name: str, flow: words.Flow) -> bool:
    return name in words.FROM_GRID if flow == "drawn" else words.flow_of(name) == flow


def _full_names(chosen: list[Column]) -> list[str]:
    headers = [column.header for column in chosen]
    return [
        header if headers.count(header) == 1 else f"{header} (column {int(column.key) + 1})"
        for column, header in zip(chosen, headers, strict=True)
    ]


def are_registers(names: list[str]) -> bool:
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
                candidates[i].column.is_numeric or candidates[i].column.header in words.UNIT,
                len(candidates[i].cells.texts),
            ),
        )
        if left[best] == repeats or _hours_with_repeats(identity, early_s[rows]) <= _STRAY_HOURS:
            break
        identity = trials[best]
        keys.append(candidates.pop(best))
    return keys


def _hours_with_repeats(identity: IntArray, instants_s: IntArray) -> int:
    _, first, counts = np.unique(identity, return_index=True, return_counts=True)
    return len(np.unique(instants_s[first[counts > 1]] // 3600))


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
