"""NEM12, in which Australian distributors export readings: records of several kinds in one CSV."""

import csv
import re
from collections.abc import Iterator

import polars as pl

from experiments.readers.formats.delimited import text_pieces
from experiments.readers.formats.grid import HEAD_ROWS, CellGrid, frame_of
from experiments.readers.options import Request
from shared.horizon import DAY_MINUTES, clock_label

_HEADER = ["NMI", "Channel", "Unit", "Date", "Start (AEST)", "Value"]


def is_nem12(opening: str) -> bool:
    return bool(re.match(r"(100,NEM12.*\n+)?200,.*\n+300,\d{8},", opening, re.IGNORECASE))


def nem12_grid(request: Request) -> CellGrid:
    """A 200 record names a meter's channel, and each 300 record after it holds one day."""
    request.understand("the NEM12 format, in which E channels are drawn from the grid")

    def batches(width: int) -> Iterator[pl.DataFrame]:
        channel: list[str] = []
        for first, lines in _numbered_pieces(request):
            rows, numbers = [], []
            for number, record in enumerate(csv.reader(lines, quoting=csv.QUOTE_NONE), first):
                if record[:1] == ["200"]:
                    channel = record
                elif record[:1] == ["300"]:
                    day = _day(channel, record, number, request)
                    rows += day
                    numbers += [number] * len(day)
            yield frame_of(rows, numbers, width)

    first_rows = next(batches(len(_HEADER))).head(HEAD_ROWS).rows()
    return CellGrid([_HEADER, *(list(row[:-1]) for row in first_rows)], batches)


def _numbered_pieces(request: Request) -> Iterator[tuple[int, list[str]]]:
    first = 1
    for piece in text_pieces(request):
        lines = piece.removesuffix("\n").split("\n")
        # A line becomes up to 288 rows, so take few at a time.
        for start in range(0, len(lines), 1000):
            yield first + start, [line[:100_000] for line in lines[start : start + 1000]]
        first += len(lines)


def _day(channel: list[str], record: list[str], number: int, request: Request) -> list[list[str]]:
    if len(channel) < 9 or channel[8] not in ("1", "5", "10", "15", "30", "60") or not record[2:]:
        raise request.error(f"line {number}: is not a NEM12 day after a whole 200 record")
    starts = range(0, DAY_MINUTES, int(channel[8]))
    # Quality N marks a day for which there is no data, whatever its values say.
    is_null = record[2 + len(starts) : 3 + len(starts)] == ["N"]
    about = [channel[1], channel[4], channel[7], record[1]]
    values = zip(starts, record[2:], strict=False)
    return [[*about, clock_label(minute), "" if is_null else value] for minute, value in values]
