"""Which columns say when a row happened."""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

from experiments.readers.cells import words
from experiments.readers.cells.matching import give_one_of, same_name, similar_name
from experiments.readers.cells.numbers import is_blank
from experiments.readers.cells.stamps import DAY_S, TimeOfDay, parse_clock, parse_stamp, zone_named
from experiments.readers.cells.units import find_unit
from experiments.readers.formats.header import SLOTS_A_DAY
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
    first_s: int  # its first time, to compare with other columns'
    variety: int  # how many of its first cells differ
    has_clock: bool = True
    is_round: bool = True  # intervals start on round minutes, and bookkeeping at any time


def find_time_columns(table: DataTable, request: Request) -> TimeColumns:
    named = _named_keys(table, request)
    found = [c for key in table.names if (c := _examine(key, table, is_named=key in named))]
    keys = frozenset(column.key for column in found)
    period = next((key for key in named if key not in keys), None)
    if period and not _numbers_slots(period, table):
        cells = words.listed(_cells(period, table), 2)
        raise request.error(
            f"{quoted(table.names[period])} holds {cells or 'nothing'}, which are no dates, times"
            " or numbers of slots; write times as 2024-05-15 18:30"
        )
    current = _with_named(found, named, period) if named else _likely(found)
    moments, dates, clocks = (
        [c for c in current if c.form == form] for form in ("moment", "date", "clock")
    )
    if moments and not (dates and clocks and 2 * moments[0].variety < clocks[0].variety):
        main, end = _start_and_end(moments)
        when, until = When(main.key), When(end.key) if end else None
        _note_others(main, [c for c in moments if c.key != main.key and c is not end], request)
    elif dates and clocks:
        main, end = _start_and_end(clocks)
        when = When(_date_for(main, dates), main.key)
        until = When(_date_for(end, dates), end.key) if end else None
    elif dates and (period := period or _period_column(table, keys)):
        main, until = _start_and_end(dates)[0], None
        when, keys = When(main.key, period=period), keys | {period}
    elif dates and dates[0].has_clock:
        main, until = _start_and_end(dates)[0], None
        when = When(main.key)
    elif dates:
        counts = [table.names[k] for k in list(table.names)[:60] if _numbers_slots(k, table) > 2]
        cure = give_one_of(counts, request, "time_column") if counts else ""
        raise request.error(
            f"{quoted(dates[0].name)} has dates but no column has times of day; export values for"
            " intervals of an hour or less"
            + (cure and f" or, if a column numbers each day's slots, {cure}")
        )
    else:
        raise request.error(
            "has no column of dates, so it holds no readings, prices or charging sessions; its"
            f" columns are {words.listed(table.names.values(), 12)}. If one has the times, name it,"
            f" as {request.option('time_column', 'NAME')}"
        )
    zones = (zone_named(table.names[key]) for key in reversed(when.columns()))
    zone = next(filter(None, zones), None) or _zone_stated(table) or _market_zone(table)
    return TimeColumns(when, main.role, until, zone, keys, _duration_column(table, when))


def _named_keys(table: DataTable, request: Request) -> list[str]:
    """One column, or several with commas between: a date and a time, or a start and an end."""
    wanted, names = request.options.time_column, [[name] for name in table.names.values()]
    if wanted is None:
        return []
    keys = []
    for part in [wanted] if same_name(wanted, names) else wanted.split(","):
        hits = same_name(part, names) or similar_name(part, names, request, "time_column")
        if not hits:
            raise request.error(
                f"has no column {quoted(part)}; it has {words.listed(table.names.values(), 30)}"
            )
        keys.append(list(table.names)[hits[0]])
    return keys


def _with_named(found: list[_Found], named: list[str], period: str | None) -> list[_Found]:
    """The columns that the user named, and those that are needed to complete them."""
    own = [column for key in named for column in found if column.key == key]
    others = [column for column in found if column.key not in named]
    if len(own) == 2 and own[0].form == own[1].form:
        own = [own[0]._replace(role="start"), own[1]._replace(role="end")]
    elif own and own[-1].role == "start":
        alike = (own[-1].form, "end", own[-1].zone, own[-1].has_offsets)
        own += [c for c in others if (c.form, c.role, c.zone, c.has_offsets) == alike]
    forms = {column.form for column in own} | ({"clock"} if period else set())
    if "moment" in forms:
        return [
            c._replace(form="date") if "clock" in forms and c.form == "moment" else c for c in own
        ]
    others = _likely(others)
    if not any(column.form == "date" for column in own + others):
        others = [c._replace(form="date") if c.form == "moment" else c for c in others]
    return own + [c for c in others if c.form not in forms and c.form != "moment"]


def _likely(found: list[_Found]) -> list[_Found]:
    """Without the times at which rows were written or fetched, which many rows share."""
    if any(words.fold(column.name) in ("finished", "ended") for column in found):
        found = [c._replace(role="start") if words.fold(c.name) == "created" else c for c in found]
    current = [c for c in found if c.name not in words.BOOKKEEPING or c.role] or found
    most = max((c.variety for c in current if c.form == "moment"), default=0)
    return [c for c in current if c.form != "moment" or 3 * c.variety > most]


def _note_others(main: _Found, others: list[_Found], request: Request) -> None:
    """Other columns mostly give the same moment on another clock. If not, names must settle it."""

    def standing(column: _Found) -> tuple[object, ...]:
        return column.has_offsets, column.role, column.is_round, column.name in words.TIME

    rivals = [c for c in others if standing(c) == standing(main) and c.has_offsets]
    if names := [c.name for c in rivals if abs(c.first_s - main.first_s) > 3600]:
        names = [main.name, *names]
        cure = give_one_of(names, request, "time_column")
        request.ask(f"has different times in {words.listed(names)}; {cure}")
    elif names := [column.name for column in others]:
        cure = give_one_of(names, request, "time_column")
        request.understand(f"other times are in {words.listed(names)}; to use them, {cure}")


def _duration_column(table: DataTable, when: When) -> str | None:
    names = {k: name for k, name in table.names.items() if k not in when and name in words.DURATION}
    return min(names, key=lambda key: names[key] in words.NOT_THE_STAY, default=None)


def _cells(key: str, table: DataTable) -> list[str]:
    distinct = table.sample[key].unique(maintain_order=True).head(120)
    return [cell for cell in distinct if not is_blank(cell)]


def _examine(key: str, table: DataTable, *, is_named: bool) -> _Found | None:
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
        # A register of energy "from grid" passes through numbers that are dates to a spreadsheet.
        is_time = name in words.TIME and not any(name in m for m in (words.FROM_GRID, words.USE))
        if stamps[0].is_numeral and not (
            is_named or is_unnamed or (is_time and not find_unit(name))
        ):
            return None
        clocks = [stamp.clock for stamp in stamps if stamp.clock]
        is_moment = len({clock.seconds for clock in clocks}) > 1 or (
            len(stamps) == 1 and any(clock.seconds for clock in clocks)
        )
        has_offsets = bool(clocks) and all(clock.offset_s is not None for clock in clocks)
        day, opening = stamps[0].day_number("dmy") or 0, stamps[0].clock or TimeOfDay(0)
        first = DAY_S * day + opening.seconds - (opening.offset_s or 0)
        form: Literal["moment", "date"] = "moment" if is_moment else "date"
        is_round = all(clock.seconds % 300 == 0 for clock in clocks)
        about = (zone_named(name), has_offsets, first, len(cells), bool(clocks), is_round)
        return _Found(key, name, form, role, *about)
    times = [clock for cell in cells if (clock := parse_clock(cell))]
    if 2 * len(times) < len(cells) or re.search("duration|dauer|duur", words.fold(name)):
        return None
    return _Found(key, name, "clock", role, zone_named(name), False, times[0].seconds, len(cells))


def _start_and_end(columns: list[_Found]) -> tuple[_Found, _Found | None]:
    """Of several stamps for one row, the surest: one with an offset, else one in UTC."""
    ranked = sorted(
        columns,
        key=lambda c: (c.name in words.NOT_THE_STAY, not c.is_round, c.name not in words.TIME),
    )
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
    if len(twins) == 2 and twins[0].first_s != twins[1].first_s:
        earlier, later = sorted(twins, key=lambda column: column.first_s)
        return earlier._replace(role="start"), later
    return start, None


def _date_for(clock: _Found, dates: list[_Found]) -> str:
    return min(dates, key=lambda date: (date.role != clock.role, date.role == "end")).key


def _period_column(table: DataTable, taken: frozenset[str]) -> str | None:
    """A column that numbers each day's slots."""
    if ACROSS in table.names and ACROSS not in taken:
        return ACROSS
    sizes = {key: _numbers_slots(key, table) for key in list(table.names)[:60] if key not in taken}
    named = [key for key in sizes if sizes[key] and table.names[key] in words.PERIOD]
    # Under a header of any other name, only a run through a whole day's slots is a time.
    runs = (key for key in sizes if sizes[key] in SLOTS_A_DAY and _counts_each_day(key, table))
    return max(named, key=sizes.__getitem__) if named else next(runs, None)


def _numbers_slots(key: str, table: DataTable) -> int:
    """How many slots a column numbers, if most of its cells are such numbers."""
    cells = [cell for cell in table.sample[key].unique().head(1000) if not is_blank(cell)]
    numbers = set(map(period_number, cells)) - {None}
    return len(numbers) if 2 * len(numbers) > len(cells) else 0


def _counts_each_day(key: str, table: DataTable) -> bool:
    numbers = {number for cell in _cells(key, table) if (number := period_number(cell)) is not None}
    is_id = table.names[key] in words.HOME or table.names[key] in words.METER
    return min(numbers, default=2) <= 1 and max(numbers) <= _numbers_slots(key, table) and not is_id


def period_number(cell: str) -> int | None:
    """Read `7`, `07`, `7.0`, `H7`, or the `3B` and `2*` of a repeated hour."""
    text = words.clean(cell).upper().removesuffix(".0").lstrip("HESP ").rstrip("ABX*時时시")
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
