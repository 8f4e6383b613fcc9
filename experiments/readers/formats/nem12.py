"""NEM12, in which Australian distributors export readings: records of several kinds in one CSV.

A 200 record names a meter's channel, and each 300 record after it holds one day. 400 records then
give the quality of that day's intervals, where N means that there is no reading.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from experiments.readers.cells.numbers import value_of
from experiments.readers.formats.delimited import text_pieces
from experiments.readers.formats.grid import CellGrid, frame_of, grid_with_header
from experiments.readers.options import Request
from shared.horizon import DAY_MINUTES, clock_label

_HEADER = ["NMI", "Channel", "Unit", "Date", "Time (AEST)", "Value"]
# A day becomes up to 1,440 rows, so take few at a time.
_DAYS_A_BATCH = 1000


class _IntervalDay(NamedTuple):
    about: tuple[str, str, str, str]  # the first four cells of its rows
    meter: str
    minutes: int
    values: list[str]
    line: int


def nem12_separator(opening: str) -> str | None:
    """What separates the fields, if this is NEM12. A spreadsheet may have changed the comma."""
    first_day = re.search(r'(?m)^"?200"?([,;\t]).*\n\s*"?300\W+\d{8}\W', opening)
    return first_day[1] if first_day else None


def nem12_grid(separator: str, request: Request) -> CellGrid:
    request.understand("the NEM12 format, in which E channels are drawn from the grid")

    def batches(width: int) -> Iterator[pl.DataFrame]:
        sites = itertools.groupby(_days(separator, request), lambda day: day.about[0])
        days = (day for _, of_site in sites for day in _joined(of_site))
        while some := list(itertools.islice(days, _DAYS_A_BATCH)):
            rows = [row for day in some for row in _rows(day)]
            yield frame_of(rows, [day.line for day in some for _ in day.values], width)

    return grid_with_header(_HEADER, batches)


def _days(separator: str, request: Request) -> Iterator[_IntervalDay]:
    lines = (line for text in text_pieces(request) for line in text.removesuffix("\n").split("\n"))
    channel: list[str] = []
    day = None
    for number, line in enumerate(lines, 1):
        record = [cell.strip(' "') for cell in line.split(separator)]
        if record[0] == "400" and day and "".join(record[3:4]).upper() == "N":
            _blank_out(day, record, number, request)
        elif record[0] == "200":
            channel = record
        elif record[0] == "300":
            if day:
                yield day
            day = _day(channel, record, number, request)
    if day:
        yield day


def _day(channel: list[str], record: list[str], number: int, request: Request) -> _IntervalDay:
    if len(channel) < 9 or channel[8] not in ("1", "5", "10", "15", "30", "60") or not record[2:]:
        raise request.error(f"line {number}: is not a NEM12 day after a whole 200 record")
    count = DAY_MINUTES // int(channel[8])
    *values, quality = (record[2:] + [""] * count)[: count + 1]
    about = (channel[1], channel[4], channel[7], record[1])
    values = [""] * count if quality.upper() == "N" else values
    return _IntervalDay(about, channel[6], int(channel[8]), values, number)


def _blank_out(day: _IntervalDay, record: list[str], number: int, request: Request) -> None:
    first, last = (int(cell) if re.fullmatch(r"\d{1,4}", cell) else 0 for cell in record[1:3])
    if not 1 <= first <= last <= len(day.values):
        raise request.error(f"line {number}: names intervals that its NEM12 day does not have")
    day.values[first - 1 : last] = [""] * (last - first + 1)


def _joined(days: Iterable[_IntervalDay]) -> Iterator[_IntervalDay]:
    """On the day that a meter is replaced or set to another interval, each record has a part."""
    by_date: dict[tuple[str, ...], list[_IntervalDay]] = {}
    for day in days:
        by_date.setdefault(day.about, []).append(day)
    for parts in by_date.values():
        are_parts = len({(part.meter, part.minutes) for part in parts}) == len(parts) > 1
        if not are_parts or not parts[0].about[2].lower().endswith("h"):
            yield from parts
            continue
        minutes = math.gcd(*(part.minutes for part in parts))
        shares = np.array([_in_steps(part, part.minutes // minutes) for part in parts])
        totals = np.where(np.isnan(shares).all(axis=0), np.nan, np.nansum(shares, axis=0))
        values = ["" if math.isnan(total) else f"{total:.9f}" for total in totals]
        yield parts[0]._replace(minutes=minutes, values=values)


def _in_steps(day: _IntervalDay, steps: int) -> list[float]:
    return [value_of(cell, ".") / steps for cell in day.values for _ in range(steps)]


def _rows(day: _IntervalDay) -> Iterator[list[str]]:
    for start, value in zip(range(0, DAY_MINUTES, day.minutes), day.values, strict=True):
        yield [*day.about, f"{clock_label(start)}-{clock_label(start + day.minutes)}", value]
