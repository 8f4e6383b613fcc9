"""Which columns say when a row happened."""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

from experiments.readers.cells import words
from experiments.readers.cells.numbers import is_blank
from experiments.readers.cells.stamps import parse_clock, parse_stamp, zone_named
from experiments.readers.formats.table import ACROSS, VALUE, DataTable
from experiments.readers.options import Request
from shared.schema import quoted

Role = Literal["start", "end"] | None


class When(NamedTuple):
    """The keys of a column of dates or moments, and of the column that completes it."""

    date: str
    clock: str | None = None
    period: str | None = None

    def columns(self) -> list[str]:
        return [key for key in self if key is not None]


@dataclass(frozen=True)
class TimeColumns:
    when: When
    role: Role  # what the headers say that `when` marks
    until: When | None
    zone: str | None
    keys: frozenset[str]  # of every column of dates or times, used or not
    duration: str | None = None  # a column that may say how long each row lasted


class _Found(NamedTuple):
    key: str
    name: str
    form: Literal["moment", "date", "clock"]
    role: Role
    zone: str | None
    has_offsets: bool
    first: tuple[int, ...]
    has_clock: bool = True


def find_time_columns(table: DataTable, request: Request) -> TimeColumns:
    found = [column for key in table.names if (column := _examine(key, table))]
    if any(words.fold(column.name) in ("finished", "ended") for column in found):
        found = [c._replace(role="start") if words.fold(c.name) == "created" else c for c in found]
    current = [c for c in found if c.name not in words.BOOKKEEPING or c.role] or found
    moments, dates, clocks = (
        [c for c in current if c.form == form] for form in ("moment", "date", "clock")
    )
    keys = frozenset(column.key for column in found)
    if moments and not (dates and clocks and _outnumbered(moments[0], clocks[0], table)):
        main, end = _start_and_end(moments)
        when, until = When(main.key), When(end.key) if end else None
    elif dates and clocks:
        main, end = _start_and_end(clocks)
        when = When(_date_for(main, dates), main.key)
        until = When(_date_for(end, dates), end.key) if end else None
    elif dates and (period := _period_column(table, keys)):
        main, until = _start_and_end(dates)[0], None
        when, keys = When(main.key, period=period), keys | {period}
    elif dates and dates[0].has_clock:
        main, until = _start_and_end(dates)[0], None
        when = When(main.key)
    elif dates:
        raise request.error(
            f"{quoted(dates[0].name)} has dates but no column has times of day; export values for"
            " intervals of an hour or less"
        )
    else:
        raise request.error(
            "has no column of dates, so it holds no readings, prices or charging sessions; its"
            f" columns are {words.listed(table.names.values(), 12)}"
        )
    zones = (zone_named(table.names[key]) for key in reversed(when.columns()))
    zone = next(filter(None, zones), None) or _zone_stated(table) or _market_zone(table)
    return TimeColumns(when, main.role, until, zone, keys, _duration_column(table, when))


def _duration_column(table: DataTable, when: When) -> str | None:
    names = {k: name for k, name in table.names.items() if k not in when and name in words.DURATION}
    return min(names, key=lambda key: names[key] in words.NOT_THE_STAY, default=None)


def _cells(key: str, table: DataTable) -> list[str]:
    distinct = table.sample[key].unique(maintain_order=True).head(120)
    return [cell for cell in distinct if not is_blank(cell)]


def _examine(key: str, table: DataTable) -> _Found | None:
    name, cells = table.names[key], _cells(key, table)
    if key == VALUE or not any(parse_stamp(cell) or parse_clock(cell) for cell in cells[:3]):
        return None
    if name in words.DURATION and any(cell.startswith("1900-") for cell in cells):
        return None
    role: Role = "end" if name in words.END else "start" if name in words.START else None
    if name in words.START and "from" in words.fold(name).split():
        role = None if role == "end" else role
    stamps = [stamp for cell in cells if (stamp := parse_stamp(cell))]
    if 2 * len(stamps) >= len(cells):
        is_unnamed = key in ("0", "1") and (not name or name.startswith("column "))
        if stamps[0].is_numeral and name not in words.TIME and not is_unnamed:
            return None
        clocks = [stamp.clock for stamp in stamps if stamp.clock]
        is_moment = len({clock.seconds for clock in clocks}) > 1 or (
            len(stamps) == 1 and any(clock.seconds for clock in clocks)
        )
        has_offsets = bool(clocks) and all(clock.offset_s is not None for clock in clocks)
        first = (*stamps[0][:3], clocks[0].seconds if clocks else 0)
        form: Literal["moment", "date"] = "moment" if is_moment else "date"
        return _Found(key, name, form, role, zone_named(name), has_offsets, first, bool(clocks))
    times = [clock for cell in cells if (clock := parse_clock(cell))]
    if 2 * len(times) < len(cells) or re.search("duration|dauer|duur", words.fold(name)):
        return None
    return _Found(key, name, "clock", role, zone_named(name), False, (times[0].seconds,))


def _outnumbered(moment: _Found, clock: _Found, table: DataTable) -> bool:
    return 2 * len(_cells(moment.key, table)) < len(_cells(clock.key, table))


def _start_and_end(columns: list[_Found]) -> tuple[_Found, _Found | None]:
    """Of several stamps for one row, the surest: one with an offset, else one in UTC."""
    ranked = sorted(columns, key=lambda c: c.name in words.NOT_THE_STAY)
    ranked.sort(key=lambda c: (not c.has_offsets, c.zone != "UTC", c.role is None))
    starts = [column for column in ranked if column.role != "end"]
    ends = [column for column in ranked if column.role == "end"]
    if not starts:
        return ends[0], None
    start = starts[0]
    if ends:
        alike = [
            end for end in ends if (end.zone, end.has_offsets) == (start.zone, start.has_offsets)
        ]
        if alike:
            return start._replace(role="start"), alike[0]
        return (ends[0], None) if ranked[0] is ends[0] else (start, None)
    twins = [c for c in starts if c.role is None and c.name.startswith("column ")]
    if len(twins) == 2 and twins[0].first != twins[1].first:
        earlier, later = sorted(twins, key=lambda column: column.first)
        return earlier._replace(role="start"), later
    return start, None


def _date_for(clock: _Found, dates: list[_Found]) -> str:
    return min(dates, key=lambda date: (date.role != clock.role, date.role == "end")).key


def _period_column(table: DataTable, taken: frozenset[str]) -> str | None:
    """A column that numbers each day's slots."""
    if ACROSS in table.names and ACROSS not in taken:
        return ACROSS
    best: tuple[int, str] | None = None
    for key, name in table.names.items():
        if key in taken or not (name in words.PERIOD or name.startswith("column ")):
            continue
        numbers = {period_number(cell) for cell in _cells(key, table)} - {None}
        if 2 * len(numbers) > len(_cells(key, table)) and (not best or len(numbers) > best[0]):
            best = len(numbers), key
            if name not in words.PERIOD:
                break
    return best[1] if best else None


def period_number(cell: str) -> int | None:
    """Read `7`, `07`, `7.0`, `H7`, or the `3B` and `2*` of a repeated hour."""
    text = words.clean(cell).upper().removesuffix(".0").lstrip("HESP ").rstrip("ABX*")
    return int(text) if text.isdecimal() and len(text) <= 3 else None


def _market_zone(table: DataTable) -> str | None:
    """Australia's market keeps standard time all year, and its files do not say so."""
    names = set(map(words.fold, table.names.values()))
    return "Etc/GMT-10" if {"settlementdate", "rrp"} <= names else None


def _zone_stated(table: DataTable) -> str | None:
    """A zone named above the table, or in a column of its own."""
    statements = [cell for cell in table.preamble if cell in words.ZONE]
    for key, name in table.names.items():
        if name in words.ZONE:
            # The first rows may say EST where later ones say EDT, so no fixed offset is taken.
            statements += [c for c in _cells(key, table) if "Etc" not in (zone_named(c) or "")]
    return next(filter(None, map(zone_named, statements)), None)
