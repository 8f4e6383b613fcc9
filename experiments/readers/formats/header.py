"""Where a table starts among a file's first rows, and what its columns are called."""

import itertools
import re
from collections import Counter

from experiments.readers.cells import words
from experiments.readers.cells.numbers import is_blank, parse_number
from experiments.readers.cells.stamps import parse_clock, parse_stamp
from experiments.readers.cells.units import find_unit
from experiments.readers.formats.grid import HEAD_ROWS

_NUMBERED = re.compile(r"(\D{0,14}?)(\d{1,3})[ab]?", re.IGNORECASE)
SLOTS_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100, 288)
_DATE_PARTS = [re.compile(p) for p in (r"(19|20)\d\d", r"0?[1-9]|1[0-2]", r"[0-2]?\d|3[01]")]

_Rows = list[list[str]]


def dated_by_title(rows: _Rows, filled: list[int]) -> tuple[str, int] | None:
    """The date and first row of a single day's table, whose only date stands above it."""
    dated = ((i, c) for i in filled[:40] for c in rows[i][:12] if parse_stamp(c))
    found = list(itertools.islice(dated, 2))
    if len(found) != 1 or len(rows) >= HEAD_ROWS:
        return None
    title, date = found[0]
    stamp = parse_stamp(date)
    if stamp is None or stamp.clock or any(map(parse_number, rows[title])):
        return None
    for header, first in itertools.pairwise(index for index in filled if index > title):
        if numbered_columns(rows[header]) or any(map(parse_clock, rows[first][:1])):
            return (date, first) if not parse_clock(rows[header][0]) else None
    return None


def first_row(rows: _Rows, filled: list[int]) -> int | None:
    """Where the first long run of dated rows starts; titles often hold a date or two as well."""
    written: dict[int, set[int]] = {}
    numerals: dict[int, set[int]] = {}
    for index in filled[:150]:
        row = rows[index]
        for column in {*range(min(len(row), 60)), *range(max(len(row) - 8, 0), len(row))}:
            if stamp := parse_stamp(row[column]):
                (numerals if stamp.is_numeral else written).setdefault(column, set()).add(index)
            elif index - 1 in written.get(column, ()) and parse_clock(row[column]):
                # Times of day may stand under a row that has their date.
                written[column].add(index)
        if (parts := date_parts(row)) is not None:
            written.setdefault(-1 - parts, set()).add(index)
    by_row = Counter(index for column in written.values() for index in column)
    for index, following in itertools.pairwise(filled[:150]):
        numbers = sum(parse_number(cell) is not None for cell in rows[following][:60])
        if by_row[index] >= 3 and not by_row[following] and numbers >= by_row[index] / 2:
            return following  # the dates are the header
    dated = max(written.values(), key=len, default=set())
    numeral = max(numerals.values(), key=len, default=set())
    if len(numeral) > max(3 * len(dated), len(filled[:150]) / 2):
        dated = numeral
    runs = [list(run) for has, run in itertools.groupby(filled, dated.__contains__) if has]
    if not runs:
        return None
    start = next((run for run in runs if len(run) >= 8), max(reversed(runs), key=len))[0]
    # A row with a broken date does not end the table's first run.
    for earlier in reversed([index for index in filled if index < start]):
        if not _is_like(rows[earlier], rows[start]):
            break
        start = earlier
    return start


def _is_like(row: list[str], data: list[str]) -> bool:
    numbers = [[parse_number(cell) is not None for cell in cells] for cells in (row, data)]
    return any(numbers[0]) and numbers[0] == numbers[1] and not numbered_columns(row)


def date_parts(row: list[str]) -> int | None:
    """Where a year, a month and a day stand in three columns, if no date is spelled out."""
    for index in range(min(len(row) - 3, 4)):
        if all(part.fullmatch(row[index + i]) for i, part in enumerate(_DATE_PARTS)):
            stamps = filter(None, map(parse_stamp, row[:60]))
            return index if all(stamp.is_numeral for stamp in stamps) else None
    return None


def find_header(above: _Rows, body: _Rows) -> tuple[list[str], _Rows]:
    """The columns' names, and the titles above them."""
    cells = max(sum(map(bool, row)) for row in body[:2])
    header: list[str] = []
    units: list[str] = []
    if len(above) > 1 and (is_units_row(above[-1]) or _is_subheader(*above[-2:])):
        *above, units = above
    for index in reversed(range(max(len(above) - 3, 0), len(above))):
        if 2 * sum(map(bool, above[index])) >= cells + (cells > 2) and not _is_title(above[index]):
            header, above = above[index], above[:index] + above[index + 1 :]
            break
    if above and header and not _is_title(above[-1]):
        header = _told_apart(header, _carried_right(above[-1], len(header)), body[0])
    return as_header(header, units, body), above


def as_header(names: list[str], units: list[str], body: _Rows) -> list[str]:
    """Names with their units, as wide as the rows below them."""
    used = [max(i for i, cell in enumerate(row) if cell) + 1 for row in body]
    width = Counter(used).most_common(1)[0][0]
    header = names if any(names) else [f"column {index + 1}" for index in range(width)]
    if units:
        header = _joined(_carried_right(header, len(units)), units)
    width = max([width, *(i + 1 for i, name in enumerate(header) if name)])
    return (header + [""] * width)[:width]


def _is_title(row: list[str]) -> bool:
    """A header has no dates, or one over each of many columns."""
    stamps = filter(None, map(parse_stamp, row[:60]))
    return 0 < sum(not stamp.is_numeral for stamp in stamps) < 3


def _told_apart(names: list[str], upper: list[str], data: list[str]) -> list[str]:
    """The row above names groups of columns only if it tells apart some that share a name."""
    pairs = {(group, name) for group, name in zip(upper, names, strict=False) if name}
    if len(pairs) == len({name for _, name in pairs}) or any(map(parse_clock, names)):
        return names
    # Whatever stands above the times, it does not say whether they are starts or ends.
    are_times = [bool(parse_stamp(cell) or parse_clock(cell)) for cell in data]
    groups = itertools.zip_longest(upper, are_times[: len(upper)])
    return _joined(["" if is_time else group for group, is_time in groups], names)


def is_units_row(row: list[str]) -> bool:
    short = [cell for cell in row if not is_blank(cell)]
    units = [cell for cell in short if len(words.fold(cell).split()) <= 2 and find_unit(cell)]
    bare = [cell for cell in units if cell not in words.USE and cell not in words.PRICE]
    others = [cell for cell in short if cell not in bare]
    return bool(bare or short == []) and all(
        re.fullmatch(r"[(\[].*[)\]]|[dmyhs:./ -]+|utc|cet|text|units?", cell.lower())
        for cell in others
    )


def _is_subheader(upper: list[str], lower: list[str]) -> bool:
    """`Price (EUR/MWh)` under a market's name, with nothing under the name of the times."""
    return upper[0] in words.TIME and not lower[0] and all(map(find_unit, filter(None, lower)))


def _carried_right(row: list[str], width: int) -> list[str]:
    carried = row + [""] * (width - len(row))
    for index in range(1, len(carried)):
        carried[index] = carried[index] or carried[index - 1]
    return carried


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    pairs = itertools.zip_longest(upper, lower, fillvalue="")
    return [" ".join(cell for cell in pair if not is_blank(cell)) for pair in pairs]


def numbered_columns(names: list[str]) -> dict[int, str]:
    """Headers such as `hh_0` to `hh_47`, or `Hour 1` to `Hour 24`, as their numbers."""
    matches = {i: match for i, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    if len(matches) < min(SLOTS_A_DAY):
        return {}
    prefix = Counter(match[1] for match in matches.values()).most_common(1)[0][0]
    numbers = {index: match[2] for index, match in matches.items() if match[1] == prefix}
    distinct = set(map(int, numbers.values()))
    is_whole_day = len(distinct) in SLOTS_A_DAY and max(distinct) <= len(distinct)
    return numbers if is_whole_day else {}
